"""A very long name from a user's file cannot bury the message about it."""

import pytest

from labsim.errors import InputError, some, unknown

LONG = "first " + "x y" * 5000 + " last"


@pytest.mark.parametrize(
    "error",
    [
        InputError("is wrong", place=("modules", LONG, "speed")),
        InputError("is wrong", place=("modules", LONG.replace(" ", "_"))),
        InputError(unknown("module", LONG, ["a"])),
        InputError(unknown("module", "a", [LONG])),
        InputError(some([LONG])),
        InputError(f"the class's name {LONG!r} is wrong"),
    ],
)
def test_a_long_name_keeps_only_its_ends(error):
    assert len(str(error)) < 300 and "first" in str(error) and "last" in str(error)


def test_a_name_of_ordinary_length_stays_whole():
    name = "Immunoassay module on the second floor, by the window"
    assert str(InputError(unknown("module", name, []))) == f"unknown module {name!r}; there are none"
