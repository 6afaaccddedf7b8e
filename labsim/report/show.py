"""Shows any result: in the terminal, in a notebook, as a plot or as a page.

To add a view
    For a result class `FooBar(Shown)`, write labsim/report/views/foo_bar.py with one function, and
    it is found by that name. Hand over plain text; each renderer escapes it.

        def view(result: FooBar) -> View:
            unit = result.line.time_unit
            return View(
                title=f"Foo of {result.line.name}",
                headline=f"A {job_noun(result.line)} takes {duration(result.tat.mean, unit)}.",
                tables=[Table(title="By class", columns=["Class", with_unit("Mean", unit)], rows=rows)],
                plots={"foo": Plot(title="Foo by bar", draw=lambda figure: draw_foo(figure, result))},
                warnings=result.warnings,
            )

    labsim.report.view has the three classes, labsim.report.words writes numbers,
    labsim.report.wording has shared sentences, and labsim.report.style has the colours. Terms such
    as TAT are explained for you, by labsim.report.wording.terms. A view is built for every command,
    so it leaves slow work to `draw` and imports Matplotlib for type checking only. Add the new
    result to tests/report/test_prose.py, which holds every view to the rules for its text.

To add a command, see labsim.cli.app.
"""

import re
import shutil
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from labsim.errors import InputError
from labsim.files import PAGE, FilePath, write_text
from labsim.report.terminal import view_text
from labsim.report.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_WIDTH, _MOST_WIDTH = 40, 120


def view_of(result: object) -> View:
    """Build the view of a result, by its class or the nearest base class. A view is given back as it is."""
    if isinstance(result, View):
        return result
    for result_class in type(result).__mro__:
        snake_case_name = re.sub(r"(?<=.)(?=[A-Z])", "_", result_class.__name__).lower()
        module = f"labsim.report.views.{snake_case_name}"
        if result_class.__module__.startswith("labsim.") and find_spec(module):
            return import_module(module).view(result)
    raise TypeError(f"{type(result).__name__} has no view in labsim.report.views")


def as_text(result: object, *, width: int | None = None, warnings: bool = True) -> str:
    """Give what the terminal shows: the words and the tables."""
    width = width or min(max(shutil.get_terminal_size().columns, _LEAST_WIDTH), _MOST_WIDTH)
    return view_text(view_of(result), width=width, warnings=warnings)


def as_html(result: object) -> str:
    """Give what a notebook shows: the words and the tables."""
    from labsim.report.page import fragment

    return fragment(view_of(result))


def plot(result: object, kind: str | None = None) -> "Figure":
    """Draw the main plot, or the one named by `kind`."""
    from labsim.report.figures import drawn

    view = view_of(result)
    if not view.plots:
        raise InputError("this result has no plot")
    kind = kind or view.main_plot or next(iter(view.plots))
    if kind not in view.plots:
        raise InputError(f"this result has no plot {kind!r}; it has {', '.join(view.plots)}")
    return drawn(view.plots[kind])


def write_plot(result: object, path: FilePath, kind: str | None = None) -> None:
    from labsim.report.figures import save

    save(plot(result, kind), path)


def write_report(result: object, path: FilePath, *, command: str = "") -> None:
    """Write the page. `command` is the command line that gave the result, if one did."""
    from labsim.report.page import page

    write_text(path, page(view_of(result), command=command), kind=PAGE)
