"""The highest load that a line takes, and the module that sets it."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, strategies as st

import labsim
from labsim.model.loads.stability import module_loads

SHORT = {"jobs": 2000, "replications": 10, "workers": 1}


def one_module(module, *services, rate=0.05):
    classes = (
        f"[classes.c{number}]\narrivals = {{ rate = {rate}, scv = 0 }}\nvisits.m = {{ service = {service} }}"
        for number, service in enumerate(services)
    )
    return labsim.loads("\n".join(['time_unit = "min"', "[modules.m]", module, *classes]))


def group_then_module(service):
    return labsim.loads(f"""
        modules = {{ a = {{}}, b = {{}}, c = {{}} }}
        groups.g = ["a", "b"]
        [classes.x]
        arrivals = {{ rate = 1 }}
        visits = {{ g = {{ service = {{ mean = 1 }} }}, c = {{ service = {{ mean = {service} }} }} }}
    """)


def refusal(line, routing=None):
    with pytest.raises(labsim.OverloadError) as error:
        labsim.simulate(line.scaled(1000), routing, **SHORT)
    return str(error.value)


def highest_load(line, routing=None):
    return float(re.search(r"just under ([\d.]+) times", refusal(line, routing))[1])


def idle_after(service, uptime, repair):
    """With exponential failures, the chance of being down as a constant service ends, times the repair."""
    return repair / (uptime + repair) * (1 - math.exp(-service * (1 / uptime + 1 / repair))) * repair


FAILING = "failures = { uptime = { mean = 5 }, repair = { mean = 2 } }"


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        (one_module(FAILING, 10), 20 / (10 + idle_after(10, 5, 2))),
        (one_module(FAILING + "\nservers = 3\nspeed = 4", 10), 60 / (2.5 + idle_after(2.5, 5, 2))),
        (one_module(FAILING, 1, 9), 20 / (10 + idle_after(1, 5, 2) + idle_after(9, 5, 2))),
        # An exponential service ends in a repair with the chance (1/5) / (1/5 + 1/2 + 1/4).
        (one_module(FAILING, "{ mean = 4 }"), 20 / (4 + 2 * 0.2 / 0.95)),
        # Jobs of five hours start at 12:00, 17:00 and 22:00.
        (one_module('downtime = [{ at = "00:00", for = "12 h" }]', 300, rate=1 / 1440), 3),
        # One job starts in each uptime.
        (one_module("failures = { uptime = 1, repair = 19 }", 10), 1),
    ],
)
def test_the_highest_load_counts_the_pipetting_that_goes_on_while_down(line, limit):
    assert highest_load(line) == pytest.approx(limit, rel=0.003)


def test_rare_long_failures_are_not_taken_for_short_windows():
    windows = ", ".join(f'{{ at = "{hour:02}:00", for = 1 }}' for hour in range(24))
    line = one_module(f"downtime = [{windows}]\nfailures = {{ uptime = 9e9, repair = 1e9 }}", 10)
    assert highest_load(line) <= 0.9 * 2


@pytest.mark.slow
def test_a_load_beyond_the_time_up_is_simulated_and_compared():
    line = one_module(FAILING, 10).scaled(1.8)  # 126% of the time it is up.
    result = labsim.simulate(line, workers=1, precision=0.03)
    assert result.run.converged and not result.warnings
    assert result.modules["m"].utilization.value == pytest.approx(0.9, abs=0.005)
    assert labsim.compare(line, **SHORT).simulation.tat.mean.value < 15
    found = labsim.capacity(line, target="mean <= 1000", improvements=False, workers=1, budget=2_000_000)
    assert found.saturation == pytest.approx(20 / (10 + idle_after(10, 5, 2)), rel=0.003)
    assert found.interval[0] > 1.8


def test_a_group_under_live_routing_has_the_limit_of_its_members_together():
    line = labsim.loads(f"""
        modules = {{ a = {{ {FAILING} }}, b = {{ speed = 0.5 }} }}
        groups.g = ["a", "b"]
        classes.x = {{ arrivals = {{ rate = 0.1 }}, visits.g = {{ service = 10 }} }}
    """)
    assert highest_load(line, "dynamic") == pytest.approx(10 / (10 + idle_after(10, 5, 2)) + 0.5, rel=0.003)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("service", "named", "modules"),
    [(0.8, "module 'c'", ["c"]), (0.3, "group 'g' (modules 'a', 'b')", ["a", "b"])],
)
def test_live_routing_names_what_limits_the_line(service, named, modules):
    line = group_then_module(service)
    assert refusal(line, "dynamic").startswith(f"{named} is loaded")
    found = labsim.capacity(line, "dynamic", target="mean <= 6", improvements=False, precision=0.1, workers=1)
    assert found.bottleneck == modules[0] and found.to_dict()["bottleneck_modules"] == modules
    assert f"bottleneck is {named.split(' (')[0].replace(chr(39), '')}" in " ".join(str(found).split())


@given(
    st.lists(st.sampled_from([0.5, 1, 3]), min_size=6, max_size=6),
    st.lists(st.tuples(st.sets(st.integers(0, 5), min_size=1), st.integers(0, 9)), min_size=1, max_size=7),
)
def test_groups_are_balanced_all_the_way_down(speeds, visits):
    line = labsim.Line(
        modules={f"m{number}": labsim.Module(speed=speed) for number, speed in enumerate(speeds)},
        groups={f"g{k}": [f"m{number}" for number in members] for k, (members, _) in enumerate(visits)},
        classes={
            f"c{k}": labsim.JobClass(
                arrivals=labsim.Arrivals(rate=1), visits={f"g{k}": labsim.Visit(service=work)}
            )
            for k, (_, work) in enumerate(visits)
        },
    )
    # By brute force: the set of modules with the most work that cannot go elsewhere, then the rest likewise.
    expected, left, confined = np.zeros(6), set(range(6)), visits
    while left:
        subsets = [{number for number in left if mask >> number & 1} for mask in range(64)]
        load, fullest = max(
            (
                sum(work for members, work in confined if members <= subset) / sum(speeds[m] for m in subset),
                subset,
            )
            for subset in filter(None, subsets)
        )
        expected[list(fullest)], left = load, left - fullest
        confined = [(members - fullest, work) for members, work in confined if members - fullest]
    assert module_loads(line, labsim.Dynamic()) == pytest.approx(expected, abs=1e-6)
