from collections import Counter
from itertools import pairwise

import pytest

import labsim
from labsim import Arrivals, Downtime, JobClass, Line, Module, OverloadError, Routing, Visit
from labsim.model.loads.stability import check_stable

ERASMUS = labsim.load("erasmus")


def line_of(visits, *, rate=0.1, modules=None, **more):
    classes = {"c": JobClass(arrivals=Arrivals(rate=rate), visits=visits)}
    return Line(time_unit="h", modules=modules or dict.fromkeys(visits, Module()), classes=classes, **more)


def test_the_heuristics_split_ties_equally():
    assert ERASMUS.routing("high-to-low").to_dict()["10"] == {"4 > 2 > 3 > 1": 0.5, "4 > 3 > 2 > 1": 0.5}
    assert ERASMUS.routing("low-to-high").to_dict()["12"] == {"2 > 3 > 4": 1}


@pytest.mark.parametrize("count", [5, 7, 20])
def test_a_long_tie_has_the_flows_of_all_its_orders(count):
    routes = line_of({f"m{index}": Visit(service=1) for index in range(count)}).routing()["c"]
    flows = Counter()
    for route, fraction in routes.items():
        for pair in pairwise(("in", *route, "out")):
            flows[pair] += fraction
    assert list(flows.values()) == pytest.approx([1 / count] * (count * (count + 1)))


def test_many_ties_and_groups_keep_their_shares():
    modules = {
        f"m{index}{twin}": Module(speed=speed) for index in range(30) for twin, speed in (("a", 1), ("b", 3))
    }
    groups = {f"g{index}": [f"m{index}a", f"m{index}b"] for index in range(30)}
    visits = {name: Visit(service=1, incubation=index // 3) for index, name in enumerate(groups)}
    routes = line_of(visits, modules=modules, groups=groups).routing()["c"]
    assert len(routes) < 20
    assert sum(fraction for route, fraction in routes.items() if "m7b" in route) == pytest.approx(0.75)


def test_the_default_and_the_classes_left_out():
    assert list(ERASMUS.routings) == ["historic", "optimal-100", "optimal-120", "optimal-140", "optimal-160"]
    assert ERASMUS.routing().name == "historic"
    own = ERASMUS.routing({"7": "1 > 2"})
    assert own == {**ERASMUS.routing("high-to-low"), "7": {("1", "2"): 1}}


def test_fractions_near_one_are_normalised_and_can_be_rounded():
    routing = Routing({"c": {"a > b": 0.28, ("b", "a"): 0.7}})
    assert list(routing["c"].values()) == pytest.approx([2 / 7, 5 / 7])
    assert routing.rounded().to_dict() == {"c": {"b > a": 1}}


def test_a_line_is_frozen():
    with pytest.raises(TypeError):
        ERASMUS.modules["5"] = Module()
    with pytest.raises(AttributeError):
        ERASMUS.name = "other"


def test_stability_counts_servers_speed_and_downtime():
    module = Module(servers=2, speed=2, downtime=[Downtime(at="20:00", duration=6)])
    line = line_of({"m": Visit(service=1)}, rate=1.5, modules={"m": module})
    assert check_stable(line, line.routing()) == pytest.approx([0.5])
    with pytest.raises(OverloadError, match=r"100.0% of the time it is up.*just under 2 times"):
        check_stable(line.scaled(2), line.routing())


def test_with_groups_stability_depends_on_the_routing():
    modules = {"a": Module(), "b": Module()}
    line = line_of({"g": Visit(service=1)}, rate=1.5, modules=modules, groups={"g": ["a", "b"]})
    for routing in ("high-to-low", "dynamic"):
        assert check_stable(line, line.routing(routing)) == pytest.approx([0.75, 0.75])
    with pytest.raises(OverloadError, match=r"'a' is loaded to 120.0% under routing 'custom'"):
        check_stable(line, line.routing({"c": {"a": 0.8, "b": 0.2}}))


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: Routing("a > b"),
        lambda: Module(downtime=Downtime(at="06:00", duration=1)),
        lambda: labsim.Distribution(samples=5),
        lambda: Arrivals(rate=1, profile=3),
        lambda: line_of({"m": Visit(service=1)}, groups=["m"]),
        lambda: line_of({"m": Visit(service=1)}, routings={"x": 5}),
        lambda: labsim.save("line.toml", ERASMUS),
        lambda: labsim.load(None),
        lambda: labsim.compare_lines([ERASMUS, ERASMUS]),
        lambda: labsim.simulate(ERASMUS, engine=int),
    ],
)
def test_mistakes_in_python_are_input_errors(mistake):
    with pytest.raises(labsim.InputError):
        mistake()
