"""The paper's lower bound on the QNA objective (Section 4.3)."""

import numpy as np

from labsim.analytic.qna import join_number, search_routing
from labsim.analytic.qna_kernels import EXP, MAX, Workspace, add_flows, mean_tat, set_waits, workspace
from labsim.kernels import lean_kernel
from labsim.model.line import Line
from labsim.model.loads.stability import check_stable
from labsim.model.tables import LineTable, RouteTable, line_table, route_table


def lower_bound(line: Line, *, join: str = "max") -> float | None:
    """A mean TAT that QNA puts no routing below. It bounds the QNA objective, not the real line.

    It is high-to-low with the waits of evenly spaced arrivals. Waits rise with the arrival SCV, which
    is all of them that a routing changes, and for given waits high-to-low is best under "max" (Jackson's
    rule) and as good as any under "sum". "exp" is never below "max", and takes its bound. Where a class
    visits a group of several modules the routing also moves load, and there is no bound: None.
    """
    rule = join_number(join)
    routing = search_routing(line, line.routing("high-to-low"))
    table = line_table(line)
    if np.diff(table.member_start).max() > 1:
        return None
    check_stable(line, routing)
    routes = route_table(line, routing)
    return _tat_with_even_arrivals(table, routes, workspace(table), MAX if rule == EXP else rule)


@lean_kernel
def _tat_with_even_arrivals(table: LineTable, routes: RouteTable, space: Workspace, join: int) -> float:
    """QNA's `objective`, with the SCV of the arrivals at every module taken to be 0."""
    add_flows(table, routes, routes.fraction, space)
    space.excess.fill(-1.0)
    set_waits(table, space)
    return mean_tat(table, routes, routes.fraction, space, join, 0.0)
