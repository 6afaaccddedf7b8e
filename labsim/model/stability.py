"""How loaded each module is, and the refusal of a line that cannot keep up."""

import math

import numpy as np

from labsim.errors import InputError, OverloadError
from labsim.model.line import Line
from labsim.model.routing import Plan, Routing
from labsim.model.tables import Floats, LineTable, RouteTable, line_table, route_table, step_rates

# A load that is 1 but for rounding (three classes at 1/3) is still an overload.
FULL = 1 - 1e-9


def utilizations(table: LineTable, routes: RouteTable) -> Floats:
    """The share of all time that each module's pipettors are busy."""
    work = step_rates(table, routes) * table.service_mean[routes.visit]
    return np.bincount(routes.module, work, len(table.servers)) / (table.servers * table.speed)


def balanced_split(table: LineTable) -> tuple[Floats, Floats]:
    """The split of visits over group members that makes the highest load least, and the loads it gives.

    The split has a share for each entry of `table.member`.
    """
    options = np.diff(table.member_start)
    visit = np.repeat(np.arange(len(options)), options)
    work = np.repeat(table.rate, np.diff(table.visit_start)) * table.service_mean
    load = work[visit] / (table.servers * table.speed * table.availability)[table.member]
    shares = np.ones(len(visit))
    if options.max() > 1:
        from scipy import sparse
        from scipy.optimize import linprog

        column, modules = np.arange(len(visit)), len(table.servers)
        by_module = sparse.coo_array(
            (load / (load.max() or 1), (table.member, column)), (modules, len(visit))
        )
        by_visit = sparse.coo_array((shares, (visit, column)), (len(options), len(visit) + 1))
        shares = (
            linprog(
                np.append(np.zeros(len(visit)), 1),
                A_ub=sparse.hstack([by_module, -np.ones((modules, 1))]),
                b_ub=np.zeros(modules),
                A_eq=by_visit,
                b_eq=np.ones(len(options)),
            )
            .x[:-1]
            .clip(0, 1)
        )
    return shares, np.bincount(table.member, load * shares, len(table.servers)).astype(np.float64)


def module_loads(line: Line, plan: Plan) -> Floats:
    """Each module's work as a share of the time it is up. A live policy is given the best split of groups."""
    table = line_table(line)
    if isinstance(plan, Routing):
        return utilizations(table, route_table(line, plan)) / table.availability
    return balanced_split(table)[1]


def check_stable(line: Line, plan: Plan) -> Floats:
    """The module loads of a line that has a steady state; any other is refused."""
    if line.rate == 0:
        raise InputError("no jobs arrive: every class has rate 0", place=("classes",))
    loads = module_loads(line, plan)
    worst = float(loads.max())
    if worst < FULL:
        return loads
    name = list(line.modules)[int(loads.argmax())]
    cause = f"module {name!r} is loaded to {worst:.1%}"
    if line.availability(name) < 1:
        cause += " of the time it is up"
    if isinstance(plan, Routing) and any(name in members for members in line.groups.values()):
        cause += f" under routing {plan.name!r}"
    if worst > 20 * line.load:
        cause += " (are the rates and times in the units you mean?)"
    highest = line.load / worst
    scale = 10.0 ** (3 - math.floor(math.log10(highest)))
    raise OverloadError(
        f"{cause}, so its queue grows without end; the highest load the line takes is just under "
        f"{math.floor(highest * scale + 1e-6) / scale:g} times the model's arrival rates"
    )
