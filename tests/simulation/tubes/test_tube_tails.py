"""A run of a line with tubes allows for its long times: in its warm-up, and in a warning."""

import pytest

import labsim
from labsim.simulation.replications import Replicator

MODEL = """
    centrifuge = {{ size = 50, units = 3, spin = {spin} }}
    release = {release}
    modules.m.pipetting.rack = {rack}
    tests.T = {{ duration = {duration}, on = "m" }}
    tubes.all = {{ arrivals.rate = 0.05, orders.T = 1 }}
"""
CONSTANTS = dict.fromkeys(("spin", "release", "rack", "duration"), 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("release", "delays until a result is released"),
        ("spin", "spin times"),
        ("duration", "durations of test 'T'"),
        ("rack", "pipetting times of a rack at module 'm'"),
    ],
)
def test_a_heavy_tail_is_warned_of_and_a_light_one_is_not(time, cause):
    def warnings(scv):
        line = labsim.loads(MODEL.format(**CONSTANTS | {time: f"{{ mean = 1, scv = {scv} }}"}))
        return " ".join(labsim.simulate(line, jobs=200, warmup=100, workers=1, seed=1).warnings)

    assert cause in warnings(1000)
    assert cause not in warnings(0.5)


def test_the_line_fills_no_sooner_than_a_spin_and_a_rerun_end():
    text = MODEL.format(**CONSTANTS | {"spin": 1000, "duration": "500, rerun = 0.1"})
    line = labsim.loads(text)
    assert Replicator(line, line.routing(), seed=0).filling == pytest.approx(0.05 * (1000 + 2 * 500))
