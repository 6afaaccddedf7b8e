"""Model files with tubes: they load back equal, and a bad value gets one message, with its place."""

import pytest
from hypothesis import given, settings, strategies as st

import labsim
from labsim.model.file.writing import dumps
from labsim.model.tubes.orders import order_text, parse_order
from tests.strategies import odd_names
from tests.tube_strategies import tube_lines

MODEL = """
time_unit = "s"
rack = { size = 5, wait = "1 min" }
centrifuge = { size = 40, spin = "8 min" }
release = 30
routings.current = "ise > chem"
[modules]
chem = { pipetting = { rack = 8, tube = 3, test = 4 }, channels = 2 }
ise = { pipetting = { tube = 9 } }
[tests]
K = { duration = 60, on = ["ise"] }
GLU = { duration = 600, on = ["chem"] }
"Uric acid" = { duration = 500, on = "chem", rerun = 0.1 }
[tubes.routine]
arrivals.rate = "60/h"
orders = { "K GLU" = 3, "Uric acid + K" = 1 }
"""
ORDERS = 'orders = { "K GLU" = 3, "Uric acid + K" = 1 }'
odd_tests = odd_names | st.sampled_from(["Uric acid", "Na+", "25-OH D", "β-hCG", "Ca++", "LDL, direct"])


@pytest.mark.slow
@settings(max_examples=40)
@given(tube_lines(names=odd_names, test_names=odd_tests))
def test_a_line_with_tubes_loads_back_equal(line):
    assert labsim.loads(dumps(line)) == line


@given(st.lists(odd_tests, min_size=1, unique=True))
def test_an_order_is_read_as_it_was_written(tests):
    assert parse_order(order_text(tests), tests) == tests


def test_a_routing_may_be_an_order_of_the_modules():
    line = labsim.loads(MODEL)
    assert line.routing()["routine"] == {("ise", "chem"): 1}
    assert line.routing("chem > ise")["routine"] == {("chem", "ise"): 1}
    assert labsim.loads(MODEL.replace('"ise > chem"', '["ise", "chem"]')) == line


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('on = ["ise"]', "on = []", "tests.K.on: the test is on no module"),
        (', on = ["ise"]', "", "tests.K: the test is on no module"),
        ('on = ["ise"]', 'on = ["isee"]', "tests.K.on: unknown module 'isee'; did you mean 'ise'?"),
        ('on = ["ise"]', 'on = ["ise", "ise"]', "tests.K.on: a module is listed twice"),
        ('on = ["ise"]', "on = 3", "tests.K.on: must be a list"),
        ('on = ["ise"]', 'on = "ise", can = "chem"', "tests.K.can: must also name 'ise'"),
        (
            'on = ["ise"]',
            'on = "chem"',
            "modules.chem.channels: the module is full: it has 2 channels, but 3",
        ),
        ("channels = 2", "channels = 2.5", "modules.chem.channels: must be a whole number"),
        ("pipetting = { tube = 9 }", "", "modules.ise: `pipetting` is missing, and test 'K' needs it"),
        ("tube = 9", "tube = -9", "modules.ise.pipetting.tube: must be 0 or more"),
        ("tube = 9", "tubes = 9", "modules.ise.pipetting.tubes: unknown key 'tubes'; did you mean 'tube'?"),
        ("duration = 60, ", "", "tests.K: `duration` is missing"),
        ("rerun = 0.1", "rerun = 1", 'tests."Uric acid".rerun: '),
        ("K = { dur", '"K + NA" = { dur', 'tests."K + NA": a test\'s name cannot hold'),
        ("K = { dur", '"K +" = { dur', 'tests."K +": a test\'s name cannot hold'),
        ('"K GLU"', '"K GLUC"', "tubes.routine.orders.\"K GLUC\": unknown test 'GLUC'; did you mean 'GLU'?"),
        ("acid + K", "acid K", "tubes.routine.orders.\"Uric acid K\": unknown test 'Uric'"),
        ('"K GLU"', '" "', "tubes.routine.orders: "),
        ('"K GLU" = 3', '"K GLU" = -3', 'tubes.routine.orders."K GLU": must be 0 or more'),
        (ORDERS, "", "tubes.routine: the tubes need `orders` or `panels`"),
        (ORDERS, "orders.K = 0", "tubes.routine: the tubes need `orders` or `panels`"),
        (ORDERS, 'orders = ["K"]', "tubes.routine.orders: must be a table"),
        (ORDERS, "panels.K = 30", "tubes.routine.panels.K: must be at most 1"),
        (ORDERS, f"{ORDERS}\ncentrifuge = 0", "tubes.routine.centrifuge: must be true or false"),
        ("size = 5", "size = 0", "rack.size: must be at least 1"),
        ("size = 5", 'size = 5, reruns = "tubes"', "rack.reruns: unknown choice 'tubes'"),
        (', spin = "8 min"', "", "centrifuge: `spin` is missing"),
        ("size = 40", "size = 40, units = 0", "centrifuge.units: must be at least 1"),
        ("release = 30", "release = -1", "release: must be 0 or more"),
        ("release = 30", 'groups.g = ["ise"]', "groups: a line with tubes needs none"),
        ('"ise > chem"', '"ise > chm"', "routings.current: unknown module 'chm'"),
        ('"ise > chem"', '"ise"', "routings.current.routine"),
        ('current = "ise > chem"', 'current.x = "ise > chem"', "routings.current.x: unknown stream 'x'"),
        (
            "release = 30",
            "classes.c = { arrivals.rate = 1, visits.ise.service = 0 }",
            "classes: a line has either `classes` or `tubes`",
        ),
    ],
)
def test_a_bad_value_is_refused_at_its_place(old, new, message):
    assert MODEL.count(old) == 1
    with pytest.raises(labsim.InputError) as refusal:
        labsim.loads(MODEL.replace(old, new))
    assert str(refusal.value).startswith(message)


@pytest.mark.parametrize("part", ["rack.size = 5", "release = 1", "modules.m.channels = 3"])
def test_a_line_of_classes_refuses_the_parts_that_only_tubes_use(part):
    with pytest.raises(labsim.InputError, match="is only for a line with `tubes`"):
        labsim.loads(
            f"{part}\nmodules.m.speed = 1\nclasses.c = {{ arrivals.rate = 1, visits.m.service = 0 }}"
        )
