"""Hypothesis strategies for lines with tubes."""

from dataclasses import replace

from hypothesis import strategies as st

from labsim import Arrivals, Centrifuge, Line, Pipetting, Rack, Test, TubeStream
from labsim.model.tubes.orders import order_text
from tests.strategies import batches, modules, plain_names, times, whole_times

pipettings = st.builds(Pipetting, rack=times, tube=whole_times, test=whole_times)
racks = st.builds(
    Rack,
    size=st.integers(1, 4),
    wait=whole_times,
    urgent_apart=st.booleans(),
    reruns=st.sampled_from(["rack", "tube"]),
)
centrifuges = st.builds(
    Centrifuge,
    size=st.integers(2, 6),
    spin=times,
    units=st.integers(1, 2),
    wait=whole_times,
    unload=st.sampled_from([0, 0.25]),
    urgent_first=st.booleans(),
)


def streams(tests):
    orders = st.lists(st.sampled_from(tests), min_size=1, unique=True).map(order_text)
    chances = st.sampled_from([0.25, 0.5, 1])
    common = {
        "arrivals": st.builds(
            Arrivals,
            rate=st.sampled_from([0.02, 0.05]),
            scv=st.sampled_from([0, 1, 2]),
            batch=batches,
            profile=st.sampled_from([None, [0, 3, 1]]),
        ),
        "priority": st.sampled_from([None, 1, 2]),
        "due": st.none() | whole_times,
        "delay": st.none() | times,
        "centrifuge": st.booleans(),
    }
    some, any_number = (st.dictionaries(orders, chances, min_size=least, max_size=3) for least in (1, 0))
    return st.builds(TubeStream, orders=some, panels=any_number, **common) | st.builds(
        TubeStream, panels=some, **common
    )


@st.composite
def tube_lines(draw, *, names=plain_names, test_names=plain_names):
    """Lines with tubes, timed in hours. They need not keep up."""
    by_name = draw(st.dictionaries(names, modules(plain=False, blocking=True), min_size=1, max_size=3))
    tests = {}
    for name in draw(st.lists(test_names, min_size=1, max_size=5, unique=True)):
        can = draw(st.lists(st.sampled_from(list(by_name)), min_size=1, unique=True))
        on = can[: draw(st.integers(1, len(can)))]
        tests[name] = Test(duration=draw(times), on=on, can=can, rerun=draw(st.sampled_from([0, 0, 0.3])))
    return Line(
        time_unit="h",
        modules={
            name: replace(module, pipetting=draw(pipettings), channels=draw(st.sampled_from([None, 5])))
            for name, module in by_name.items()
        },
        tests=tests,
        tubes=draw(st.dictionaries(names, streams(list(tests)), min_size=1, max_size=2)),
        rack=draw(racks | st.none()),
        centrifuge=draw(centrifuges | st.none()),
        release=draw(st.none() | times),
        max_jobs=draw(st.sampled_from([None, None, 2])),
        routings={"order": draw(st.permutations(list(by_name)))},
    )
