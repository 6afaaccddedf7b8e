"""What a dispatch rule can know of a job."""

from collections.abc import Iterator, Mapping

from labsim.simulation.engines.simpy.dispatch import WaitingJob
from labsim.simulation.engines.simpy.jobs import Job
from labsim.simulation.engines.simpy.module import Pipettors


def waiting_job(job: Job, now: float, modules: Mapping[str, Pipettors]) -> WaitingJob:
    """Describe a job that joins the queue for the visit that it has begun."""
    *earlier, visit = job.made
    service = visit.expected_service / visit.pipettors.speed
    later_results = (
        _results_along_route(job, modules)
        if job.route or job.is_on_reruns
        else _results_longest_incubation_first(job)
    )
    after_service = max([visit.expected_incubation, *later_results])
    expected_finish = max((made.end + made.expected_incubation for made in earlier), default=0.0)
    return WaitingJob(
        job_class=job.job_class,
        module=visit.pipettors.name,
        arrival=job.arrival,
        now=now,
        service=service,
        incubation=visit.expected_incubation,
        time_left=service + after_service,
        free_until=expected_finish - (service + after_service),
        deadline=job.deadline,
    )


def _results_along_route(job: Job, modules: Mapping[str, Pipettors]) -> Iterator[float]:
    """How long after this pipetting each later visit has its result, if the job never waits."""
    if job.is_on_reruns:
        steps = [(visit, visit.pipettors) for visit in job.ahead]
    else:
        steps = [
            (visit, modules[name]) for name in job.route for visit in job.ahead if name in visit.model.members
        ]
    elapsed = 0.0
    for visit, pipettors in steps:
        elapsed += pipettors.transport.mean + visit.expected_service / pipettors.speed
        yield elapsed + visit.expected_incubation


def _results_longest_incubation_first(job: Job) -> Iterator[float]:
    """When each later visit has its result, in order of incubation, at speed 1 and without transport."""
    for visit in job.ahead:
        elapsed = 0.0
        for other in job.ahead:
            if other.expected_incubation >= visit.expected_incubation:
                elapsed += other.expected_service
        yield elapsed + visit.expected_incubation
