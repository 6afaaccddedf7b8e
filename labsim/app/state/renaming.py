"""Renames a module everywhere that a model file names it."""

from collections.abc import Mapping
from typing import Any

from labsim.app.state.documents import Document, value_at, with_value
from labsim.errors import Place
from labsim.model.routes.routing import parse_route, route_text


def with_module_renamed(document: Document, old: str, new: str) -> Document:
    modules = document["modules"]

    def name(text: Any) -> Any:
        return new if text == old else text

    def names(value: Any) -> Any:
        """Rename in a table's keys, in a list, or in a single name."""
        if isinstance(value, Mapping):
            return {name(key): item for key, item in value.items()}
        return list(map(name, value)) if isinstance(value, list) else name(value)

    def routes(value: Any) -> Any:
        """Rename in one route, or in the keys of a table of them."""
        if isinstance(value, Mapping):
            return {routes(route): share for route, share in value.items()}
        return (
            route_text(tuple(map(name, parse_route(value, modules))))
            if isinstance(value, str)
            else names(value)
        )

    def keys(section: str) -> list[str]:
        return list(document.get(section, {}))

    places: list[Place] = [("modules",), ("refits", "speeds"), ("refits", "unknown")]
    places += [("groups", group) for group in keys("groups")]
    places += [("classes", job_class, "visits") for job_class in keys("classes")]
    places += [("tests", test, key) for test in keys("tests") for key in ("on", "can")]
    renamed = document
    for place in places:
        if (value := value_at(document, place)) != names(value):
            renamed = with_value(renamed, place, names(value))
    for routing, plan in document.get("routings", {}).items():
        by_class = isinstance(plan, Mapping)
        changed = {job_class: routes(its) for job_class, its in plan.items()} if by_class else routes(plan)
        renamed = with_value(renamed, ("routings", routing), changed)
    return renamed
