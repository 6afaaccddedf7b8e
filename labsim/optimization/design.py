"""A line together with the way it is routed: what a search proposes, and a confirmation measures."""

from typing import NamedTuple

from labsim.model.line import Line
from labsim.model.routes.routing import Policy, Routing


class Design(NamedTuple):
    line: Line
    plan: Routing | Policy
