"""Hypothesis strategies for lines, shared by the property tests."""

from dataclasses import replace

from hypothesis import strategies as st

from labsim import (
    Arrivals,
    Batch,
    Distribution,
    Downtime,
    Dynamic,
    Failures,
    JobClass,
    Line,
    Module,
    Shift,
    Visit,
)
from labsim.model.loads.stability import module_loads

# Small whole numbers, so that much happens at the same instant.
whole_times = st.sampled_from([0.0, 0.0, 1.0, 1.0, 2.0, 3.0])
means = st.floats(0.1, 4)
random_times = st.one_of(
    st.builds(Distribution, mean=means),
    st.builds(
        Distribution, mean=means, scv=st.floats(0.01, 4), family=st.sampled_from([None, "gamma", "weibull"])
    ),
    st.builds(Distribution, mean=means, scv=st.floats(1, 4), family=st.just("hyperexponential")),
    st.builds(Distribution, samples=st.lists(whole_times, min_size=1, max_size=4)),
)
times = st.one_of(whole_times, random_times)
plain_names = st.text("abcdef", min_size=1, max_size=3)
odd_names = st.one_of(
    plain_names,
    st.sampled_from(
        ["<script>", "=1+1", "[bold]", "$x^", 'a"b', "a.b", "007", "NA", "é ü", "a\\b", "x>y", "visits"]
    ),
)
days = st.sampled_from([None, None, "mon", "sat-tue"])
windows = st.builds(
    Downtime, at=st.sampled_from(["00:00", "03:00", "04:00", "23:00"]), duration=whole_times, days=days
)
shifts = st.tuples(
    *(
        st.builds(Shift, at=st.just(at), duration=st.just(hours), servers=st.integers(least, 3), days=on)
        for at, hours, least, on in (("02:00", 3, 0, days), ("05:00", 9, 1, st.none()), ("22:00", 4, 0, days))
    )
)
dispatch_rules = st.sampled_from(
    [{}, {}, {}, {"dispatch": "slack", "slack_weight": 2}]
    + [
        {"dispatch": rule, "longest_wait": wait}
        for rule in ("shortest", "due", "slack")
        for wait in (None, 2)
    ]
)
batches = st.sampled_from([None, None, 2, Batch(mean=2.5), Batch(samples=[1, 1, 4])])


def modules(plain, blocking):
    if plain:
        return st.builds(Module, speed=st.sampled_from([1, 1, 2, 0.7]))
    common = {
        "speed": st.sampled_from([1, 1, 2, 0.7]),
        "transport": whole_times | times,
        "downtime": st.lists(windows, max_size=2),
        "failures": st.none()
        | st.builds(Failures, uptime=st.just(7) | st.just(Distribution(mean=9)), repair=times),
        "buffer": st.sampled_from([None, 0, 0, 1, 2]) if blocking else st.none(),
    }
    without_a_rule = st.builds(Module, servers=st.integers(1, 3), **common) | st.builds(
        Module,
        servers=st.integers(0, 2),
        shifts=shifts,
        at_shift_end=st.sampled_from(["finish", "pause"]),
        **common,
    )
    return st.builds(lambda module, rule: replace(module, **rule), without_a_rule, dispatch_rules)


@st.composite
def lines(draw, *, plain=False, names=plain_names, most_modules=4, blocking=False):
    """Lines timed in hours, so that a short run spans days. Plain ones suit the fastest engine.

    No module is overloaded. With `blocking` the line as a whole may be.
    """
    by_name = draw(st.dictionaries(names, modules(plain, blocking), min_size=1, max_size=most_modules))
    groups, reruns = {}, st.sampled_from([0] if plain else [0, 0, 0.4])
    if len(by_name) > 1 and draw(st.booleans()):
        groups["twins"] = list(by_name)[:2]
    classes, routing = {}, {}
    for name in draw(st.lists(names, min_size=1, max_size=3, unique=True)):
        places = list(by_name)
        if groups and draw(st.booleans()):
            places[:2] = ["twins"]
        visited = draw(st.permutations(places))[: draw(st.integers(1, len(places)))]
        gaps = draw(random_times.filter(lambda time: time.mean > 0) | st.just(Distribution(mean=1, scv=0)))
        classes[name] = JobClass(
            arrivals=Arrivals(
                rate=draw(st.sampled_from([0, 0.25, 1])) if classes else 0.5,
                scv=gaps.scv,
                family=gaps.family,
                samples=gaps.samples,
                profile=draw(st.sampled_from([None, None, [0, 3, 1]])),
                week=draw(st.sampled_from([None, None, None, [2, 0, 1, 1, 1, 1, 3]])),
                batch=draw(batches),
            ),
            visits={
                place: Visit(service=draw(times), incubation=draw(times), rerun=draw(reruns))
                for place in visited
            },
            priority=None if plain else draw(st.sampled_from([None, 1, 2])),
            delay=None if plain else draw(st.none() | times),
            due=draw(st.none() | whole_times),
        )
        routes = {
            tuple(
                draw(st.sampled_from(groups.get(place, [place]))) for place in draw(st.permutations(visited))
            )
            for _ in range(draw(st.integers(1, 3)))
        }
        routing[name] = dict.fromkeys(sorted(routes), 1 / len(routes))
    line = Line(
        name=draw(names),
        time_unit="h",
        modules=by_name,
        groups=groups,
        known_times=not plain and draw(st.booleans()),
        max_jobs=draw(st.sampled_from([None, None, 1, 3, 6])) if blocking else None,
        classes=classes,
        routings={"mixed": routing},
        policies={"tuned": Dynamic(weight=draw(st.sampled_from([0, 0.5, 3])))},
    )
    heaviest = max(module_loads(line, line.routing(name)).max() for name in ("mixed", "high-to-low"))
    return line.scaled(0.9 / heaviest) if heaviest > 0.9 else line
