"""Scenario 1 at class rate 0.4 in Ciw, LINE and cimba, each as its own documentation builds a model.

Run as a script, in the peers' environment: PEER ROUTING JOBS RUNS. It prints each run's mean TAT
and the least CPU time of a run as JSON. Imports and compilation are not timed.
"""

import json
import math
import os
import sys
import time
from collections.abc import Callable

RATE = 0.4
SIGMA = math.sqrt(math.log(3))  # Of the third module's log-normal: mean 1, SCV 2.
MU = -(SIGMA**2) / 2

Model = Callable[[int, int], float]  # From jobs and a seed to the mean TAT.


def ciw_model(opposing: bool) -> Model:
    import ciw

    routes = {"first": [1, 2, 3], "second": [3, 2, 1] if opposing else [1, 2, 3]}

    def run(jobs: int, seed: int) -> float:
        services = [ciw.dists.Deterministic(1), ciw.dists.Exponential(1), ciw.dists.Lognormal(MU, SIGMA)]
        network = ciw.create_network(
            arrival_distributions={
                name: [ciw.dists.Exponential(RATE) if node == route[0] else None for node in (1, 2, 3)]
                for name, route in routes.items()
            },
            service_distributions=dict.fromkeys(routes, services),
            number_of_servers=[1, 1, 1],
            routing={
                name: ciw.routing.ProcessBased(lambda job, simulation, rest=route[1:]: list(rest))
                for name, route in routes.items()
            },
        )
        ciw.seed(seed)
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(jobs / (2 * RATE))
        done = simulation.nodes[-1].all_individuals
        return sum(job.data_records[-1].exit_date - job.data_records[0].arrival_date for job in done) / len(
            done
        )

    return run


def line_model(opposing: bool) -> Model:
    import line_solver as line

    def run(jobs: int, seed: int) -> float:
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
        return float(sum(table["RespT"])) / 2

    return run


def cimba_model(opposing: bool) -> Model:
    import cimba as cb
    from cimba import inputs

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

    def run(jobs: int, seed: int) -> float:
        experiment = cb.Experiment(model, window=cb.Window(duration=jobs / (2 * RATE)), seed=seed)
        return float(experiment.run(workers=1, on_failure="raise")[model].mean_tat.values.mean())

    return run


def _cpu_clock() -> float:
    """Of this process and of those it has started: LINE simulates in one of its own."""
    return time.process_time() + os.times().children_user + os.times().children_system


if __name__ == "__main__":
    peer, routing, jobs, runs = sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
    model = {"Ciw": ciw_model, "LINE": line_model, "cimba": cimba_model}[peer](routing == "opposing")
    model(1000, 99)
    means, seconds = [], []
    for seed in range(1, runs + 1):
        start = _cpu_clock()
        means.append(model(jobs, seed))
        seconds.append(_cpu_clock() - start)
    print(json.dumps({"means": means, "seconds": min(seconds)}))
