"""From a log's priority labels to the model's numbers."""

from collections.abc import Callable, Sequence

import numpy as np

from labsim.errors import InputError
from labsim.model.tables import Floats
from labsim.tables.headers import header_key
from labsim.tables.numerals import to_number

_RANKS = {
    word: rank
    for rank, words in enumerate(
        (
            "stat s cito emergency critical spoed",
            "urgent u asap a high rush priority yes y true",
            "routine r normal regular standard medium no n false",
            "low",
        )
    )
    for word in words.split()
}


def priority_numbers(
    labels: Sequence[str], order: Sequence[str] | None, place: Callable[[int], str]
) -> Floats:
    """Each label's priority, infinite for none. `order` lists labels from the most urgent down.

    `place` names a cell that holds a label, from the label's position.
    """
    keys = [label.casefold() for label in labels]
    if order is not None:
        wanted = [
            str(label).strip().casefold() for label in (order.split(",") if isinstance(order, str) else order)
        ]
        if not set(wanted) & set(keys):
            raise InputError("none of the labels in --priorities is in the priority column")
        return np.array([wanted.index(key) + 1 if key in wanted else np.inf for key in keys])
    numbers = [to_number(key, ".") for key in keys]
    if all(number is not None and number.is_integer() and 0 <= number <= 1e6 for number in numbers):
        return np.array(numbers, dtype=float)
    keys = [header_key(key) for key in keys]
    if all(key in _RANKS for key in keys):
        ranks = sorted({_RANKS[key] for key in keys})
        return np.array([ranks.index(_RANKS[key]) + 1.0 for key in keys])
    strange = next(
        (index for index, key in enumerate(keys) if key not in _RANKS and numbers[index] is None), 0
    )
    raise InputError(
        f"the order of the priority labels is not known: there are {len(labels):,}, such as that in "
        f"{place(strange)}. List them, most urgent first, as in "
        "--priorities STAT,Routine, or leave the column out with --column priority="
    )
