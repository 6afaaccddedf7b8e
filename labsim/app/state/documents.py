"""Reading and changing the tables of a model file by place. None stands for a key that is left out."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from labsim.errors import Place

Document = dict[str, Any]
Edit = tuple[Place, Any]


def value_at(document: Any, place: Place) -> Any:
    """The value at a place, or None if there is none."""
    for key in place:
        if isinstance(document, Mapping):
            document = document.get(key)
        elif isinstance(document, list) and isinstance(key, int) and key < len(document):
            document = document[key]
        else:
            return None
    return document


def with_value(document: Any, place: Sequence[str | int], value: Any) -> Any:
    """A copy with another value at a place. The rest is shared, so never change it in place."""
    if not place:
        return value
    key, *rest = place
    inner = with_value(value_at(document, (key,)), rest, value)
    if isinstance(key, int):
        items = document or []
        return [*items[:key], *([] if inner is None else [inner]), *items[key + 1 :]]
    table = {**(document if isinstance(document, Mapping) else {}), key: inner}
    return {name: item for name, item in table.items() if item is not None}


def with_edits(document: Document, edits: Iterable[Edit]) -> Document:
    for place, value in edits:
        document = with_value(document, place, value)
    return document


def differences(before: Any, after: Any, place: Place = ()) -> Iterator[Edit]:
    """Yield the edits that turn one document into another."""
    # The routings go whole, since their order counts: the first is the default.
    if isinstance(before, Mapping) and isinstance(after, Mapping) and place != ("routings",):
        for key in {**before, **after}:
            yield from differences(before.get(key), after.get(key), (*place, key))
    elif json.dumps(before) != json.dumps(after):
        yield place, after
