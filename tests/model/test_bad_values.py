"""A bad buffer, cap, rerun, batch, delay, transport, week or shift gets one message, with its place."""

import math

import pytest

import labsim
from labsim import Arrivals, Batch, Downtime, InputError, JobClass, Line, Module, Shift, Visit

MODEL = """
{top}
{unit}
modules.m = {{ {module} }}
[classes.c]
arrivals = {{ rate = 0.1, {arrivals} }}
visits.m = {{ service = 1, {visit} }}
{job_class}
"""
GOOD = {
    "top": "",
    "unit": 'time_unit = "min"',
    "module": "",
    "arrivals": "scv = 1",
    "visit": "incubation = 0",
    "job_class": "",
}
PLACES = {
    "top": "",
    "module": "modules.m.",
    "arrivals": "classes.c.arrivals.",
    "visit": "classes.c.visits.m.",
    "job_class": "classes.c.",
}
HOURS = 'at = "08:00", for = "8 h"'
SHIFT = f"{{ {HOURS}, servers = 2 }}"
NOT_DAYS = 'does not name days of the week; write "sun", "mon-fri" or "sat, sun"'


@pytest.mark.parametrize(
    ("where", "text", "message"),
    [
        ("top", "max_jobs = 0", "max_jobs: must be at least 1, not 0"),
        ("top", "max_jobs = 2.5", "max_jobs: must be a whole number, not 2.5"),
        ("top", "max_jobs = inf", "max_jobs: must be a whole number, not inf"),
        ("top", "maxjobs = 4", "maxjobs: unknown key 'maxjobs'; did you mean 'max_jobs'?"),
        ("module", "buffer = -1", "buffer: must be at least 0, not -1"),
        ("module", "buffer = true", "buffer: must be a whole number, not True"),
        ("module", 'buffer = "20"', "buffer: must be a whole number, not '20'"),
        ("module", "buffer = 1e12", "buffer: must be at most 1,000,000,000"),
        ("module", "transport = { scv = 0.3 }", "transport: `mean` is missing"),
        ("module", "transport = { mean = 1, scv = -1 }", "transport.scv: must be 0 or more, not -1"),
        ("module", "transport = [1, 2]", "transport: must be a number, not [1, 2]"),
        ("module", "servers = 0", "servers: must be at least 1, not 0"),
        ("module", "servers = 0, shifts = []", "servers: must be at least 1, not 0"),
        ("module", f"shifts = {SHIFT}", "shifts: must be a list"),
        ("module", 'shifts = ["day"]', "shifts[1]: must be a table"),
        ("module", f"shifts = [{{ {HOURS} }}]", "shifts[1]: `servers` is missing"),
        ("module", 'shifts = [{ at = "08:00", servers = 2 }]', "shifts[1]: `for` is missing"),
        ("module", f"shifts = [{{ {HOURS}, servers = -1 }}]", "shifts[1].servers: must be at least 0"),
        ("module", f"shifts = [{{ {HOURS}, servers = 1.5 }}]", "shifts[1].servers: must be a whole number"),
        ("module", 'shifts = [{ at = "08:00", for = 0, servers = 2 }]', "shifts[1].for: must be above 0"),
        ("module", "shifts = [{ at = 8, for = 1, servers = 2 }]", "shifts[1].at: 8 is not a time of day"),
        (
            "module",
            f'shifts = [{{ {HOURS}, servers = 2, day = "mon" }}]',
            "shifts[1].day: unknown key 'day'; did you mean 'days'?",
        ),
        (
            "module",
            f'shifts = [{SHIFT}, {{ at = "15:00", for = "8 h", servers = 1 }}]',
            "shifts[2]: this shift has 1 and another has 2 pipettors at 15:00",
        ),
        (
            "module",
            f"servers = 0, shifts = [{{ {HOURS}, servers = 0 }}]",
            "shifts: the module never has a pipettor",
        ),
        (
            "module",
            f"servers = 0, shifts = [{SHIFT}], downtime = [{{ {HOURS} }}]",
            "downtime: the module is down in all of its shifts",
        ),
        ("module", 'at_shift_end = "pause"', "at_shift_end: the module has no `shifts`"),
        ("module", 'at_shift_end = "paused"', "at_shift_end: unknown choice 'paused'; did you mean 'pause'?"),
        ("module", "at_shift_end = true", "at_shift_end: must be text in quotes"),
        ("module", f'downtime = [{{ {HOURS}, days = "so" }}]', f"downtime[1].days: 'so' {NOT_DAYS}"),
        ("module", f'downtime = [{{ {HOURS}, days = "mon-" }}]', f"downtime[1].days: 'mon-' {NOT_DAYS}"),
        ("module", f"downtime = [{{ {HOURS}, days = 7 }}]", f"downtime[1].days: 7 {NOT_DAYS}"),
        ("module", f"downtime = [{{ {HOURS}, days = [6, 7] }}]", f"downtime[1].days: 6 {NOT_DAYS}"),
        ("module", f"downtime = [{{ {HOURS}, days = [] }}]", "downtime[1].days: needs at least one day"),
        (
            "module",
            'downtime = [{ days = "sun", at = "06:00", for = "7 d" }]',
            "downtime: the module is down all day",
        ),
        ("arrivals", "batch = 0", "batch: must be at least 1, not 0"),
        ("arrivals", "batch = 2.5", "batch: must be a whole number, not 2.5; for sizes that vary, give a"),
        ("arrivals", "batch = [1, 5]", "batch: must be a whole number, not [1, 5]; for sizes that vary"),
        ("arrivals", "batch = 20000", "batch: must be at most 10,000"),
        ("arrivals", "batch = {}", "batch: a batch needs a `mean` or `samples`"),
        ("arrivals", "batch.mean = 0.5", "batch.mean: must be 1 or more, since no batch is empty"),
        ("arrivals", "batch.mean = nan", "batch.mean: must be a finite number"),
        ("arrivals", "batch = { mean = 4, scv = 1 }", "batch.scv: unknown key 'scv'"),
        ("arrivals", "batch.samples = []", "batch.samples: needs at least one sample"),
        ("arrivals", "batch.samples = [2, 0]", "batch.samples[2]: must be at least 1, not 0"),
        ("arrivals", "batch = { mean = 4, samples = [1, 2] }", "batch.mean: the samples have mean 1.5"),
        ("arrivals", "week = [1, 1, 1, 1, 1]", "week: needs 7 weights, from Monday to Sunday"),
        ("arrivals", "week = [0, 0, 0, 0, 0, 0, 0]", "week: needs a weight above 0"),
        ("arrivals", "week = [1, 1, 1, 1, 1, 1, -1]", "week[7]: must be 0 or more, not -1"),
        ("arrivals", 'week = "mon-fri"', "week: must be a list"),
        ("arrivals", f"week = {[1] * 168}, profile = [1, 2]", "week: has a weight for every hour"),
        ("visit", "rerun = 3", "rerun: is a chance from 0 to 0.99, so 0.03 for 3%, not 3"),
        ("visit", 'rerun = "3%"', "rerun: is a chance from 0 to 0.99, so 0.03 for 3%, not '3%'"),
        ("visit", "rerun = -0.1", "rerun: must be 0 or more, not -0.1"),
        ("visit", "rerun = true", "rerun: must be a number, not True"),
        ("job_class", "delay = -1", "delay: must be 0 or more, not -1"),
        ("job_class", 'delay = "soon"', "delay: 'soon' is not a time such as"),
        ("job_class", "delay = { mean = 1, scv = 2000 }", "delay.scv: must be at most 1000"),
    ],
    ids=lambda value: value[:50],
)
def test_in_a_file(where, text, message):
    with pytest.raises(InputError) as refusal:
        labsim.loads(MODEL.format(**GOOD | {where: text}))
    assert str(refusal.value).startswith(PLACES[where] + message)


@pytest.mark.parametrize(
    ("where", "text", "key"),
    [
        ("arrivals", "week = [1, 1, 1, 1, 1, 0, 0]", "week"),
        ("module", 'shifts = [{ at = "08:00", for = 8, servers = 2 }]', "shifts"),
        ("module", 'downtime = [{ days = "sun", at = "08:00", for = 8 }]', "downtime"),
    ],
)
def test_the_clock_needs_a_time_unit(where, text, key):
    with pytest.raises(InputError) as refusal:
        labsim.loads(MODEL.format(**GOOD | {where: text, "unit": ""}))
    assert str(refusal.value).startswith(f"{PLACES[where]}{key}: times of day need a time_unit")


JOBS = {"arrivals": Arrivals(rate=0.1), "visits": {"m": Visit(service=1)}}
LINE = {"modules": {"m": Module()}, "classes": {"c": JobClass(**JOBS)}}
MORNING = {"at": "08:00", "duration": 1}


@pytest.mark.parametrize(
    ("kind", "fields", "message"),
    [
        (Line, LINE | {"max_jobs": 0}, "max_jobs: must be at least 1, not 0"),
        (Module, {"buffer": math.inf}, "buffer: must be a whole number, not inf"),
        (Module, {"transport": {"mean": 1}}, "transport: must be a number"),
        (Module, {"shifts": Shift(**MORNING, servers=1)}, "shifts: must be a list"),
        (Module, {"shifts": [Downtime(**MORNING)]}, "shifts[1]: must be a labsim.Shift, not Downtime"),
        (Module, {"downtime": [Shift(**MORNING, servers=1)]}, "downtime[1]: must be a labsim.Downtime"),
        (Module, {"at_shift_end": None}, "at_shift_end: unknown choice None"),
        (Shift, MORNING | {"servers": None}, "servers: must be a whole number, not None"),
        (Shift, MORNING | {"servers": 1, "days": "weekdays"}, f"days: 'weekdays' {NOT_DAYS}"),
        (Downtime, MORNING | {"days": range(5)}, f"days: 0 {NOT_DAYS}"),
        (Arrivals, {"rate": 1, "batch": 2.5}, "batch: must be a whole number, not 2.5; for sizes that vary"),
        (Arrivals, {"rate": 1, "batch": {"mean": 4}}, "batch: must be a whole number, not {'mean': 4}"),
        (Arrivals, {"rate": 1, "week": 7}, "week: must be a list, not 7"),
        (Batch, {"samples": 4}, "samples: must be a list, not 4"),
        (Batch, {"mean": "4"}, "mean: must be a number, not '4'"),
        (Visit, {"service": 1, "rerun": 1}, "rerun: is a chance from 0 to 0.99"),
        (Visit, {"service": 1, "rerun": None}, "rerun: must be a number, not None"),
        (JobClass, JOBS | {"delay": "12 min"}, "delay: must be a number, not '12 min'"),
    ],
)
def test_in_python(kind, fields, message):
    with pytest.raises(InputError) as refusal:
        kind(**fields)
    assert str(refusal.value).startswith(message)
