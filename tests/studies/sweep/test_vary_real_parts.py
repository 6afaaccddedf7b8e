"""`vary` reaches buffers, reruns, batches, delays, the week and shifts, also where the model lacks them."""

import pytest

import labsim
from labsim.studies.sweep.values import parse_values, varied

PLAIN = """
time_unit = "s"
{line}
[modules.a]
{a}
[modules.b]
{b}
[classes.c]
arrivals = {{ rate = 0.5 {arrivals} }}
{c}
visits.a = {{ service = {{ mean = 1 }}, incubation = 2 {visit} }}
visits.b = {{ service = {{ mean = 1 }} }}
"""
SHIFT = 'shifts = [{ days = "sat, sun", at = "08:00", for = "9 h", servers = 3 }]'


def text(**parts):
    return PLAIN.format(**dict.fromkeys(["line", "a", "b", "arrivals", "c", "visit"], "") | parts)


@pytest.mark.parametrize(
    ("settings", "parts"),
    [
        ({"max_jobs": "4"}, {"line": "max_jobs = 4"}),
        ({"modules.*.buffer": "0"}, {"a": "buffer = 0", "b": "buffer = 0"}),
        ({"modules.a.transport.mean": "20 s"}, {"a": "transport = 20"}),
        (
            {"modules.a.transport": '{ mean = "20 s", scv = 0.3 }'},
            {"a": "transport = { mean = 20, scv = 0.3 }"},
        ),
        ({"classes.c.delay": "2 min"}, {"c": "delay = 120"}),
        ({"classes.*.delay.mean": "9", "classes.*.delay.scv": "1"}, {"c": "delay = { mean = 9 }"}),
        ({"classes.c.visits.a.rerun": "0.03"}, {"visit": ", rerun = 0.03"}),
        ({"classes.c.arrivals.batch": "3"}, {"arrivals": ", batch = 3"}),
        ({"classes.c.arrivals.batch.mean": "2.5"}, {"arrivals": ", batch = { mean = 2.5 }"}),
        ({"classes.c.arrivals.week[7]": "0.4"}, {"arrivals": ", week = [1, 1, 1, 1, 1, 1, 0.4]"}),
        ({"classes.c.arrivals.week": "[2,2,2,2,2,1,1]"}, {"arrivals": ", week = [2, 2, 2, 2, 2, 1, 1]"}),
        ({"modules.a.shifts": SHIFT.partition("= ")[2]}, {"a": SHIFT}),
        (
            {
                "modules.a.shifts[1].days": '"sat, sun"',
                "modules.a.shifts[1].at": "08:00",
                "modules.a.shifts[1].for": "9 h",
                "modules.a.shifts[1].servers": "3",
                "modules.a.at_shift_end": "pause",
            },
            {"a": SHIFT + '\nat_shift_end = "pause"'},
        ),
    ],
)
def test_a_key_that_the_model_lacks_gives_the_line_that_has_it(settings, parts):
    values = {key: value for key, written in settings.items() for value in parse_values(written)}
    assert varied(labsim.loads(text()), values) == labsim.loads(text(**parts))


def test_a_star_skips_modules_without_that_shift_and_none_takes_a_key_out():
    line = labsim.loads(text(line="max_jobs = 4", a=SHIFT, b="buffer = 2"))
    changed = varied(line, {"modules.*.shifts[1].servers": 2, "modules.*.buffer": "none", "max_jobs": "x2"})
    assert changed == labsim.loads(text(line="max_jobs = 8", a=SHIFT.replace("= 3", "= 2")))


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("modules.a.bufer", "none", "buffer"),
        ("modules.a.buffer", "x2", "no number"),
        ("modules.a.shifts[1].servers", "2", "`at` is missing"),
        ("modules.a.shifts[3].servers", "2", "has no item 3"),
        ("max_jobs", "0", "max_jobs"),
        ("modules.a.shifts", "[{ at = 08:00:00 }]", "not a value"),
        ("modules.a.shifts", "[{", "not a value"),
    ],
)
def test_a_bad_setting_is_refused(key, value, words):
    with pytest.raises(labsim.InputError, match=words):
        varied(labsim.loads(text()), {key: parse_values(value)[0]})


@pytest.mark.slow
def test_stored_cells_keep_the_loader_and_blocking(cli, tmp_path):
    (tmp_path / "line.toml").write_text(text(visit="").replace(", incubation = 2", ""))
    vary = ["--vary", "max_jobs=1,2,none", "--vary", "classes.c.arrivals.batch={ samples = [1, 1] }"]
    status, out, _ = cli(
        "sweep", "line.toml", *vary, "--store", "cells", "--workers", "1", "--precision", "0.03"
    )
    assert status == 0 and "Loader" in out
    frame = labsim.read_sweep(tmp_path / "cells").to_frame()
    assert list(frame["status"]) == ["overloaded", "ok", "ok"]
    # Two exponential stations at arrival rate 0.5 have a mean TAT of 5.6 with room for 2, and otherwise 4.
    assert list(frame["mean"][1:]) == pytest.approx([5.6, 4], rel=0.06)
    assert frame["loader_wait"][1] > 1 and frame["blocked"][1] == 0
