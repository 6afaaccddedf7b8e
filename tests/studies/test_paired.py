import json
import math
from dataclasses import replace

import pytest
from scipy import stats

import labsim
from labsim import Arrivals, Distribution, Downtime, InputError, JobClass, Line, Module, Visit

ERASMUS = labsim.load("erasmus")


def mm1(speed):
    job_class = JobClass(
        arrivals=Arrivals(rate=0.5), visits={"m": Visit(service=Distribution(mean=1))}, due=4
    )
    return Line(time_unit="min", modules={"m": Module(speed=speed)}, classes={"c": job_class})


@pytest.mark.slow
def test_differences_cover_the_truth_as_often_as_they_claim():
    truth = {"mean": 1 / 0.6 - 2, "p90": math.log(10) * (1 / 0.6 - 2), "late": math.exp(-2.4) - math.exp(-2)}
    lines, seeds = {"now": mm1(1), "faster": mm1(1.1)}, 60
    runs = [
        labsim.compare_lines(lines, seed=s, jobs=1500, replications=12, budget=20_000, workers=1)
        for s in range(seeds)
    ]
    for key, value in truth.items():
        assert sum(run.differences["faster"][key].covers(value) for run in runs) >= stats.binom.ppf(
            0.001, seeds, 0.95
        )
        assert runs[0].differences["faster"][key].half_width < 0.7 * runs[0].values["now"][key].half_width


def test_intervals_are_paired_and_widen_with_their_number():
    options = {"jobs": 2000, "replications": 10, "warmup": 100}
    names = ["historic", "high-to-low", "low-to-high", "dynamic"]
    means = [
        labsim.simulate(ERASMUS, name, records=True, **options).records.groupby("replication").tat.mean()
        for name in names[:2]
    ]
    for count in (2, 4):
        gap = labsim.compare_routings(ERASMUS, names[:count], **options).differences["high-to-low"]["mean"]
        low, high = stats.ttest_rel(means[1], means[0]).confidence_interval(1 - 0.05 / (count - 1))
        assert (gap.value - gap.half_width, gap.value + gap.half_width) == pytest.approx((low, high))


def test_a_routing_does_not_differ_from_itself():
    result = labsim.compare_routings(
        ERASMUS, {"a": "optimal-100", "b": "optimal-120"}, classes=["8", "10"], jobs=500
    )
    assert {(gap.value, gap.half_width) for gap in result.differences["b"].values()} == {(0, 0)}
    assert "cannot be told" in str(result).replace("\n", " ")
    assert result.to_frame().shape == (4, 6)


def test_a_line_with_downtime_pairs_with_one_without():
    down = replace(mm1(1), modules={"m": Module(downtime=[Downtime(at="03:00", duration=30)])})
    result = labsim.compare_lines({"up": mm1(1), "down": down}, precision=0.05)
    assert result.results["up"].run.jobs == result.results["down"].run.jobs
    assert result.differences["down"]["mean"].value > result.differences["down"]["mean"].half_width


def test_what_cannot_be_compared():
    with pytest.raises(InputError, match="two or more"):
        labsim.compare_routings(ERASMUS, ["historic"])
    with pytest.raises(InputError, match="same name"):
        labsim.compare_routings(ERASMUS, ["historic", "historic"])
    with pytest.raises(InputError, match="same time_unit"):
        labsim.compare_lines({"a": ERASMUS, "b": mm1(1)})


TWINS = """
    modules = { a = {}, b = { speed = 0.4 } }
    groups.g = ["a", "b"]
    classes.c = { arrivals = { rate = 0.9 }, visits.g = { service = { mean = 1 } } }
    routings.even.c = { a = 0.5, b = 0.5 }
"""
SHORT = {"jobs": 1000, "replications": 5, "workers": 1}


@pytest.mark.parametrize("place", range(3))
def test_an_overloaded_routing_is_named_and_the_others_are_compared_as_without_it(place):
    line, names = labsim.loads(TWINS), ["high-to-low", "dynamic"]
    result = labsim.compare_routings(line, [*names[:place], "even", *names[place:]], **SHORT)
    without = labsim.compare_routings(line, names, **SHORT)
    assert (result.baseline, result.differences) == ("high-to-low", without.differences)
    assert "module 'b' is loaded to 112.5%" in result.overloaded["even"]
    assert result.to_frame().query("name == 'even'")["value"].isna().tolist() == [True, True]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["simulate", "compare"])
def test_the_one_routing_that_keeps_up_is_given(cli, tmp_path, command):
    (tmp_path / "twins.toml").write_text(TWINS)
    arguments = command, "twins.toml", "--routing", "even,high-to-low", "--jobs", "1000"
    code, out, err = cli(*arguments)
    assert (
        code == 0
        and "With even the line is overloaded" in out
        and "Only high-to-low" in " ".join(out.split())
    )
    assert "even is overloaded: module 'b'" in err
    document = json.loads(cli(*arguments, "--json", "--report", "page.html")[1])
    assert (list(document["overloaded"]), list(document["results"])) == (["even"], ["high-to-low"])
    assert "overloaded" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_each_reason_is_given_when_all_lines_are_overloaded():
    with pytest.raises(labsim.OverloadError, match=r"With slow, .* 125.0%.* With slower, .* 250.0%"):
        labsim.compare_lines({"slow": mm1(0.4), "slower": mm1(0.2)})


def test_an_overload_that_only_shows_in_the_run_is_named_too():
    def piles_up(job, options):
        raise labsim.OverloadError("jobs pile up")

    result = labsim.compare_routings(mm1(1), [piles_up, "high-to-low"], jobs=100, replications=2, budget=4000)
    assert result.overloaded == {"piles_up": "jobs pile up"} and result.baseline == "high-to-low"
