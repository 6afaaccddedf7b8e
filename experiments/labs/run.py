"""Simulate some weeks of a lab, tube by tube."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from experiments.labs.lab import DAY, HOUR, WEEK, Lab, Module
from experiments.labs.line import Modules, Played, Work, play
from experiments.labs.preparation import LoadedRacks, load_racks
from experiments.labs.samples import Kind, Samples, draw_samples

_ENDLESS_BUFFER = 2**40


@dataclass(frozen=True)
class Run:
    """What happened in one run. Times are seconds from its first Monday at 00:00."""

    lab: Lab
    load: float
    weeks: int
    draws: Samples
    racks: LoadedRacks
    played: Played

    @cached_property
    def samples(self) -> pd.DataFrame:
        """`Samples.table`, with what happened to each sample.

        It adds its `rack` and `position`, that rack's `wait`, and the times `loaded`, `last_result` and
        `last_release`. `in_period` is false for the samples of the lead-in and the run-out.
        """
        table, racks = self.draws.table, self.racks
        rack, position = np.nonzero(np.arange(racks.samples.shape[1]) < racks.size[:, None])
        on_line = pd.DataFrame(
            {
                "rack": rack,
                "position": position,
                "loaded": racks.loaded[rack],
                "wait": self.played.rack_wait[rack],
            },
            index=racks.samples[rack, position],
        )
        result = self._final_results()
        first_tests = self.draws.first_test[:-1]
        return table.join(on_line).assign(
            last_result=np.maximum.reduceat(result, first_tests),
            last_release=np.maximum.reduceat(result + self.draws.release_delay, first_tests),
            in_period=table["received"].between(0, self.weeks * WEEK, inclusive="left"),
        )

    @cached_property
    def tubes(self) -> pd.DataFrame:
        """The samples that count: patients' tubes, with their TAT `from_loaded` and `from_received`."""
        tubes = self.samples[self.samples["in_period"] & (self.samples["kind"] == Kind.PATIENT)]
        return tubes.assign(
            from_loaded=tubes["last_result"] - tubes["loaded"],
            from_received=tubes["last_release"] - tubes["received"],
        )

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each test of every sample. `result` and `released` are those of its last run."""
        draws, played, result = self.draws, self.played, self._final_results()
        return pd.DataFrame(
            {
                "sample": np.repeat(draws.table.index, np.diff(draws.first_test)),
                "test": pd.Categorical.from_codes(draws.assay, [assay.code for assay in self.lab.assays]),
                "module": pd.Categorical.from_codes(played.module, self._module_names),
                "duration": _durations(self.lab)[draws.assay],
                "pipetted": played.pipetted,
                "pipetted_again": played.pipetted_again,
                "result": result,
                "released": result + draws.release_delay,
            }
        )

    def load_by_hour(self) -> pd.DataFrame:
        """The pipetting that a working day's tubes bring each module, as a share of their hour of receipt.

        Only the pipetting per tube is measured. The number of tubes is known, and would be the noisier part.
        """
        tubes = self.tubes[self.tubes["received"] % WEEK < 5 * DAY]
        hour = (tubes["received"] % DAY // HOUR).to_numpy(int)
        pipetting = pd.DataFrame(self.played.pipetting[tubes.index], columns=self._module_names)
        per_tube = pipetting.groupby(hour).mean().reindex(range(24), fill_value=0.0)
        demand = self.lab.demand
        tubes_an_hour = self.load * (1 - demand.cancelled_share) * demand.tubes_by_hour()[:5].mean(axis=0)
        return per_tube.mul(tubes_an_hour / HOUR, axis="index")

    @property
    def _module_names(self) -> list[str]:
        return [module.name for module in self.lab.modules]

    def _final_results(self) -> np.ndarray:
        last_pipetted = np.fmax(self.played.pipetted, self.played.pipetted_again)
        return last_pipetted + _durations(self.lab)[self.draws.assay]


def simulate(lab: Lab, *, load: float = 1.0, weeks: int = 4, replication: int = 0) -> Run:
    """Run the lab with `load` times its carriers. Replication 0 is for exports, and the truth uses others."""
    if not 0 < load < math.inf or weeks < 1:
        raise ValueError(f"the load and the weeks must be positive, not {load} and {weeks}")
    draws = draw_samples(lab, load, 7 * weeks, replication)
    racks = load_racks(lab, draws.table)
    work = Work(
        rack_loaded=racks.loaded,
        rack_size=racks.size,
        rack_samples=racks.samples,
        urgent=draws.table["urgent"].to_numpy(copy=True),
        pace=draws.table["pace"].to_numpy(copy=True),
        first_test=draws.first_test,
        assay=draws.assay,
        is_rerun=draws.is_rerun,
        duration=_durations(lab),
        is_loaded=np.array([[module.name in assay.on for module in lab.modules] for assay in lab.assays]),
    )
    return Run(lab, load, weeks, draws, racks, play(_module_arrays(lab, until=(weeks + 1) * WEEK), work))


def _durations(lab: Lab) -> np.ndarray:
    return np.array([assay.duration for assay in lab.assays], float)


def _module_arrays(lab: Lab, until: int) -> Modules:
    stops = [_stops(module, until) for module in lab.modules]
    # Each row ends with a stop that never comes.
    padded = np.full((2, len(stops), max(map(len, stops)) + 1), np.inf)
    for number, module_stops in enumerate(stops):
        padded[:, number, : len(module_stops)] = np.reshape(module_stops, (-1, 2)).T
    return Modules(
        per_rack=np.array([module.per_rack for module in lab.modules], float),
        per_tube=np.array([module.per_tube for module in lab.modules], float),
        per_test=np.array([module.per_test for module in lab.modules], float),
        buffer=np.array([module.buffer or _ENDLESS_BUFFER for module in lab.modules]),
        down_from=padded[0],
        down_until=padded[1],
        transport=float(lab.transport),
        share_in_turn=lab.sharing == "in turn",
    )


def _stops(module: Module, until: int) -> list[tuple[float, float]]:
    """The start and end of each of a module's stops, from the week before the run."""
    return sorted(
        (period + stop.start, period + stop.start + stop.duration)
        for stop in module.downtime
        for period in range(-WEEK, until, stop.every)
    )
