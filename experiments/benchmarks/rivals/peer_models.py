"""Scenario 1 in Ciw, LINE and cimba, each as its own documentation builds a model.

Run as a script, in the peers' environment: PEER CONTEST JOBS. It answers each seed on its input with a line
of JSON: that run's mean TATs and its CPU time. Imports and compilation are not timed.

The contests "same-order" and "opposing" are the scenario's routings. In "tandem" the routes are in the same
order, the first class has priority, and the second and third modules have limited buffers.
"""

import json
import math
import os
import sys
import time
from collections.abc import Callable
from statistics import fmean

RATE, TANDEM_RATE = 0.4, 0.25  # Of each class.
TANDEM_BUFFER = 2
SIGMA = math.sqrt(math.log(3))  # Of the third module's log-normal: mean 1, SCV 2.
MU = -(SIGMA**2) / 2

# From jobs and a seed to the mean TAT. In the tandem that of the first class follows, since only it shows
# whether the priority is kept.
Model = Callable[[int, int], list[float]]


def ciw_model(contest: str) -> Model:
    import ciw

    routes = {"first": [1, 2, 3], "second": [3, 2, 1] if contest == "opposing" else [1, 2, 3]}
    rate, tandem_settings = RATE, {}
    if contest == "tandem":
        rate = TANDEM_RATE
        tandem_settings = {
            "queue_capacities": [math.inf, TANDEM_BUFFER, TANDEM_BUFFER],
            "priority_classes": {"first": 0, "second": 1},
        }

    def mean_tat(jobs: list) -> float:
        return fmean(job.data_records[-1].exit_date - job.data_records[0].arrival_date for job in jobs)

    def run(jobs: int, seed: int) -> list[float]:
        services = [ciw.dists.Deterministic(1), ciw.dists.Exponential(1), ciw.dists.Lognormal(MU, SIGMA)]
        network = ciw.create_network(
            arrival_distributions={
                name: [ciw.dists.Exponential(rate) if node == route[0] else None for node in (1, 2, 3)]
                for name, route in routes.items()
            },
            service_distributions=dict.fromkeys(routes, services),
            number_of_servers=[1, 1, 1],
            routing={
                name: ciw.routing.ProcessBased(lambda job, simulation, rest=route[1:]: list(rest))
                for name, route in routes.items()
            },
            **tandem_settings,
        )
        ciw.seed(seed)
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(jobs / (2 * rate))
        done = simulation.nodes[-1].all_individuals
        if contest == "tandem":
            return [mean_tat(done), mean_tat([job for job in done if job.customer_class == "first"])]
        return [mean_tat(done)]

    return run


def line_model(contest: str) -> Model:
    import line_solver as line

    opposing = contest == "opposing"

    def run(jobs: int, seed: int) -> list[float]:
        model = line.Network("scenario 1")
        source, sink = line.Source(model, "source"), line.Sink(model, "sink")
        queues = [line.Queue(model, f"module {number}", line.SchedStrategy.FCFS) for number in (1, 2, 3)]
        classes = [line.OpenClass(model, name) for name in ("first", "second")]
        routing = model.init_routing_matrix()
        for job_class, route in zip(classes, (queues, queues[::-1] if opposing else queues), strict=True):
            source.set_arrival(job_class, line.Exp(RATE))
            for queue, service in zip(
                queues, (line.Det(1), line.Exp(1), line.Lognormal(MU, SIGMA)), strict=True
            ):
                queue.set_service(job_class, service)
            for here, there in zip([source, *route], [*route, sink], strict=True):
                routing.set(job_class, job_class, here, there, 1.0)
        model.link(routing)
        # It stops after so many service completions, of which a job has three.
        table = line.LDES(model, seed=seed, samples=3 * jobs, verbose=False).avg_table()
        return [float(sum(table["RespT"])) / 2]

    return run


def cimba_model(contest: str) -> Model:
    if contest == "tandem":
        return cimba_tandem()
    import cimba as cb
    from cimba import inputs

    opposing = contest == "opposing"

    class Scenario(cb.Model):
        """A process a pipettor. A job is its arrival time, negated if it goes backwards."""

        first_gap: cb.Input[float] = inputs.dist.exponential(mean=1 / RATE)
        second_gap: cb.Input[float] = inputs.dist.exponential(mean=1 / RATE)
        middle_service: cb.Input[float] = inputs.dist.exponential(mean=1)
        last_service: cb.Input[float] = inputs.dist.lognormal(mean=MU, sigma=SIGMA)
        one: cb.Store[float]
        two: cb.Store[float]
        three: cb.Store[float]
        tats: cb.Dataset
        mean_tat: cb.Output[float]

        @cb.process
        def first_class(self) -> None:
            while True:
                cb.hold(self.first_gap.next())
                self.one.put(cb.now())

        @cb.process
        def second_class(self) -> None:
            while True:
                cb.hold(self.second_gap.next())
                if opposing:
                    self.three.put(-cb.now())
                else:
                    self.one.put(cb.now())

        @cb.process
        def first_pipettor(self) -> None:
            while True:
                job = self.one.get()
                cb.hold(1.0)
                if job > 0:
                    self.two.put(job)
                else:
                    self.tats.record(cb.now() + job)

        @cb.process
        def middle_pipettor(self) -> None:
            while True:
                job = self.two.get()
                cb.hold(self.middle_service.next())
                if job > 0:
                    self.three.put(job)
                else:
                    self.one.put(job)

        @cb.process
        def last_pipettor(self) -> None:
            while True:
                job = self.three.get()
                cb.hold(self.last_service.next())
                if job > 0:
                    self.tats.record(cb.now() - job)
                else:
                    self.two.put(job)

        @cb.on_end
        def measure(self) -> None:
            self.mean_tat = self.tats.sample_mean()

    model = Scenario()

    def run(jobs: int, seed: int) -> list[float]:
        experiment = cb.Experiment(model, window=cb.Window(duration=jobs / (2 * RATE)), seed=seed)
        return [float(experiment.run(workers=1, on_failure="raise")[model].mean_tat.values.mean())]

    return run


def cimba_tandem() -> Model:
    import cimba as cb
    from cimba import inputs

    class Tandem(cb.Model):
        """A process a pipettor, which a full store blocks. A job is its arrival time, negated if urgent."""

        first_gap: cb.Input[float] = inputs.dist.exponential(mean=1 / TANDEM_RATE)
        second_gap: cb.Input[float] = inputs.dist.exponential(mean=1 / TANDEM_RATE)
        middle_service: cb.Input[float] = inputs.dist.exponential(mean=1)
        last_service: cb.Input[float] = inputs.dist.lognormal(mean=MU, sigma=SIGMA)
        one: cb.PriorityStore[float]
        two: cb.PriorityStore[float] = cb.PriorityStore(capacity=TANDEM_BUFFER)
        three: cb.PriorityStore[float] = cb.PriorityStore(capacity=TANDEM_BUFFER)
        tats: cb.Dataset
        urgent_tats: cb.Dataset
        mean_tat: cb.Output[float]
        mean_urgent_tat: cb.Output[float]

        @cb.process
        def first_class(self) -> None:
            while True:
                cb.hold(self.first_gap.next())
                self.one.put(-cb.now(), 1)

        @cb.process
        def second_class(self) -> None:
            while True:
                cb.hold(self.second_gap.next())
                self.one.put(cb.now(), 0)

        @cb.process
        def first_pipettor(self) -> None:
            while True:
                job = self.one.get()
                cb.hold(1.0)
                self.two.put(job, 1 if job < 0 else 0)

        @cb.process
        def middle_pipettor(self) -> None:
            while True:
                job = self.two.get()
                cb.hold(self.middle_service.next())
                self.three.put(job, 1 if job < 0 else 0)

        @cb.process
        def last_pipettor(self) -> None:
            while True:
                job = self.three.get()
                cb.hold(self.last_service.next())
                self.tats.record(cb.now() - abs(job))
                if job < 0:
                    self.urgent_tats.record(cb.now() + job)

        @cb.on_end
        def measure(self) -> None:
            self.mean_tat = self.tats.sample_mean()
            self.mean_urgent_tat = self.urgent_tats.sample_mean()

    model = Tandem()

    def run(jobs: int, seed: int) -> list[float]:
        experiment = cb.Experiment(model, window=cb.Window(duration=jobs / (2 * TANDEM_RATE)), seed=seed)
        outputs = experiment.run(workers=1, on_failure="raise")[model]
        return [float(outputs.mean_tat.values.mean()), float(outputs.mean_urgent_tat.values.mean())]

    return run


def _cpu_clock() -> float:
    """Of this process and of those it has started: LINE simulates in one of its own."""
    return time.process_time() + os.times().children_user + os.times().children_system


def main() -> None:
    peer, contest, jobs = sys.argv[1:]
    answers, sys.stdout = sys.stdout, sys.stderr  # Whatever a peer prints is no answer.
    model = {"Ciw": ciw_model, "LINE": line_model, "cimba": cimba_model}[peer](contest)
    model(1000, 99)
    for seed in sys.stdin:
        start = _cpu_clock()
        means = model(int(jobs), int(seed))
        print(json.dumps({"means": means, "seconds": _cpu_clock() - start}), file=answers, flush=True)


if __name__ == "__main__":
    main()
