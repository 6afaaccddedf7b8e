import json
import math
from dataclasses import replace

import pytest

import labsim
from experiments.capacity_coverage import CASES, GAINS, MM1, one_module
from labsim.studies.capacity_changes import SHORTER, changes
from labsim.studies.capacity_targets import parse_target

QUICK = {"improvements": False, "workers": 1, "precision": 0.03}


def near(estimate, truth):
    """Twice a 95% half-width: a sound interval practically never fails this."""
    return abs(estimate.value - truth) <= 2 * estimate.half_width


def test_the_load_and_the_gains_agree_with_mm1_and_mm2():
    line, target, truth = CASES["M/M/1, p90 <= 10"]
    found = labsim.capacity(line, target=target, workers=1, precision=0.02)
    assert found.status == "found" and near(found.load, truth)
    assert found.load.half_width <= 0.02 * found.load.value and not found.warnings
    assert found.surrogate == ("refined", pytest.approx(truth, rel=0.02))
    assert (found.bottleneck, found.saturation) == ("m", pytest.approx(1))
    assert [own.change for own in found.improvements] == ["one more pipettor", "10% faster pipetting"]
    for own in found.improvements:
        assert near(own.gain, GAINS[own.change]) and own.gain.half_width < 0.3 * own.gain.value
    (low,), (high,) = (found.curve[load] for load in found.interval)
    assert low.value + low.half_width <= 10 < high.value - high.half_width
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["load"] == found.load.to_dict()
    assert len(found.to_frame()) == 3
    assert len(found.plot("improvements").axes[0].patches) == 2


def test_the_strictest_target_binds_and_loads_count_from_the_models_own_rates():
    found = labsim.capacity(MM1.scaled(3), target=["mean <= 5", "c: late <= 2%"], **QUICK)
    assert found.binding.text == "c: late <= 2%"
    assert near(found.load, 1 - math.log(50) / 8)
    assert "That is less than the" in " ".join(str(found).split())


def test_simulation_alone_finds_it_where_no_surrogate_applies():
    line = replace(MM1, modules={"m": labsim.Module(failures=labsim.Failures(uptime=50, repair=1e-9))})
    found = labsim.capacity(line, target="mean <= 2", **QUICK)
    assert found.surrogate is None and near(found.load, 0.5)


def test_a_target_that_an_empty_line_misses_is_said_to_be_so():
    found = labsim.capacity(MM1, target="p90 <= 2", **QUICK)
    assert (found.status, found.load.value, found.interval) == ("unreachable", 0, (0, 0))
    assert found.figures[0].value == pytest.approx(math.log(10), rel=0.02)
    assert "even an empty line has" in " ".join(str(found).split())


def test_a_target_that_holds_until_the_line_is_full():
    line = labsim.loads(
        "[modules.m]\n[classes.c]\narrivals = { rate = 0.5, scv = 0 }\nvisits.m = { service = 1 }"
    )
    found = labsim.capacity(line, target="mean <= 1.5", **QUICK)
    assert found.status == "saturated" and found.interval == pytest.approx((1.96, 2))
    assert "at least 196" in " ".join(str(found).split())


def test_a_short_budget_is_told():
    found = labsim.capacity(MM1, target="p90 <= 4", improvements=False, workers=1, budget=100_000)
    assert any("not the ±1% asked for" in warning for warning in found.warnings)
    assert near(found.load, 1 - math.log(10) / 4)


def test_a_target_on_jobs_that_were_never_seen_is_not_called_met():
    line = one_module(
        "{ mean = 1 }", "[classes.rare]\narrivals = { rate = 1e-9 }\nvisits.m = { service = 1 }"
    )
    with pytest.raises(labsim.InputError, match="too few jobs to judge"):
        labsim.capacity(line, target="rare: p90 <= 5", budget=100_000, **QUICK)


def test_shorter_incubation_keeps_the_routes_and_the_shape():
    line = labsim.load("erasmus")
    shorter = {own.module: own for own in changes(line, "high-to-low", line.modules) if own.kind == SHORTER}
    assert list(shorter) == ["2", "3", "4"]  # Nothing incubates at module 1.
    assert shorter["2"].plan == line.routing("high-to-low") != shorter["2"].line.routing("high-to-low")
    assert shorter["2"].line.classes["1"].visits["2"].incubation == labsim.Distribution(
        mean=0.9 * 588, scv=0.01
    )
    sampled = one_module("1, incubation = { samples = [1, 3] }")
    *_, change = changes(sampled, None, ["m"])
    assert change.line.classes["c"].visits["m"].incubation.parameters == pytest.approx((0.9, 2.7))


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("p90 <= 30 min", (None, "p90", 1800)),
        ("8: P99.5≤1h", ("8", "p99.5", 3600)),
        ("mean<900", (None, "mean", 900)),
    ],
)
def test_targets_are_read(text, meaning):
    target = parse_target(text, labsim.load("erasmus"))
    assert (target.job_class, target.figure, target.limit) == meaning


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (MM1, "p90 >= 3", "not a target"),
        (MM1, "p100 <= 3", "unknown figure"),
        (MM1, "d: mean <= 3", "unknown class"),
        (MM1, "mean <= 3 min", "needs a time_unit"),
        (MM1, "mean <= 0", "above 0"),
        (MM1, "late <= 5", "below 100%"),
        (MM1, "late <= nan", "below 100%"),
        (one_module("1"), "late <= 5%", "needs a due time"),
        (one_module("0"), "mean <= 5", "the load changes nothing"),
        (MM1, [], "at least one"),
    ],
)
def test_bad_targets_are_refused(line, text, message):
    with pytest.raises(labsim.InputError, match=message):
        labsim.capacity(line, target=text)
