"""Every recommendation says who loses by it. Each pipettor here is an M/M/1 queue, so the truth is known."""

import math
import re
from dataclasses import replace

import pytest

import labsim
from labsim import Arrivals, Distribution, JobClass, Line, Module, Visit

SMALL = {"budget": 2_000_000, "workers": 1}
APART = {"urgent": "slow", "routine": "fast"}


def twins(*, routine_due=None, routine_classes=("routine",)):
    """Whichever class gets the fast twin has a mean TAT of 1/1.6, and the other one of 1/0.6."""
    visits = {"g": Visit(service=Distribution(mean=1))}
    routine = JobClass(arrivals=Arrivals(rate=0.4 / len(routine_classes)), visits=visits, due=routine_due)
    urgent = JobClass(arrivals=Arrivals(rate=0.4), visits=visits, due=2)
    return Line(
        modules={"slow": Module(), "fast": Module(speed=2)},
        groups={"g": ["slow", "fast"]},
        classes={"urgent": urgent, **dict.fromkeys(routine_classes, routine)},
        time_unit="s",
    )


def headline(optimum):
    return " ".join(str(optimum).split("\n\n")[1].split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "routine_due", "figure", "before", "after"),
    [
        ("mean", None, "mean", 1 / 1.6, 1 / 0.6),
        ("p90", None, "p90", math.log(10) / 1.6, math.log(10) / 0.6),
        ("late", 2, "late", math.exp(-3.2), math.exp(-1.2)),
        ("late", None, "mean", 1 / 1.6, 1 / 0.6),
        ("late", 1000, "mean", 1 / 1.6, 1 / 0.6),  # It is never late, and still loses.
    ],
)
def test_the_headline_names_the_loser_with_its_figure_before_and_after(
    objective, routine_due, figure, before, after
):
    optimum = labsim.optimize(
        twins(routine_due=routine_due), APART, objective=objective, classes=["urgent"], **SMALL
    )
    text = headline(optimum)
    assert "but 1 class loses" in text.split(". ")[0]
    said = re.search(r"Class 'routine' loses ([\d.]+) ± .*? rises from ([\d.]+).*? to ([\d.]*\d)", text)
    assert re.search(r"of class 'urgent' falls from [\d.]+.* to [\d.]+", text)
    assert "The objective leaves out classes that lose" in str(optimum)
    (loser,) = optimum.to_dict()["losers"]
    assert (loser["class"], loser["figure"]) == ("routine", figure)
    truths = {"gain": before - after, "before": before, "after": after}
    for shown, (key, true) in zip(said.groups(), truths.items(), strict=True):
        assert abs(loser[key]["value"] - true) < 2 * loser[key]["half_width"]
        assert float(shown) == pytest.approx(
            abs(loser[key]["value"]) * (100 if figure == "late" else 1), rel=0.01
        )


@pytest.mark.parametrize("method", ["gradient", "anneal"])
@pytest.mark.parametrize("confirm", [True, False])
def test_searches_on_qna_name_the_loser_too(method, confirm):
    # The best split moves urgent jobs to the fast twin, which the routine ones had to themselves.
    line = twins()
    routine = replace(line.classes["routine"], visits={"fast": line.classes["routine"].visits["g"]})
    line = replace(line, classes={**line.classes, "routine": routine})
    options = {"schedule": "scenarios"} if method == "anneal" else {}
    optimum = labsim.optimize(line, APART, method=method, confirm=confirm, **options, **SMALL)
    assert "Class 'routine' loses" in headline(optimum)
    assert ("QNA predicts" in headline(optimum)) != confirm
    (loser,) = optimum.to_dict()["losers"]
    assert abs(loser["before"]["value"] - 1 / 1.6) < 2 * (loser["before"]["half_width"] or 1e-9)


def test_many_losers_are_all_named():
    names = [f"routine{number}" for number in range(6)]
    current = {"urgent": "slow", **dict.fromkeys(names, "fast")}
    text = headline(labsim.optimize(twins(routine_classes=names), current, classes=["urgent"], **SMALL))
    assert all(f"'{name}'" in text for name in names)
    assert "lose up to" in text


def test_it_says_so_where_no_class_loses():
    optimum = labsim.optimize(twins(), dict.fromkeys(APART, "slow"), **SMALL)
    assert "No class clearly loses." in headline(optimum)
    assert optimum.to_dict()["losers"] == []


def test_it_says_so_where_the_losers_are_not_known():
    def mean_only(line, routing):
        return labsim.analyze(line, routing).tat.mean.value

    schedule = labsim.Schedule(start=0.05, stop=0.01, factor=0.5, chain=20, step=0.05)
    optimum = labsim.optimize(
        twins(), APART, method="anneal", evaluator=mean_only, schedule=schedule, confirm=False
    )
    assert "It is not known which classes lose." in headline(optimum)
