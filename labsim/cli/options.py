"""The options that commands share, so that each is spelled and explained once."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from labsim.errors import InputError, within

if TYPE_CHECKING:
    from labsim.model.line import Line


def _factor(text: str | float) -> float:
    try:
        return float(str(text).removesuffix("%")) / (100 if str(text).endswith("%") else 1)
    except ValueError:
        raise BadParameter(f"{text!r} is not a factor such as 1.4 or 140%") from None


def _count(text: str) -> int:
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise BadParameter(f"{text!r} is not a whole number such as 200000 or 2e5")


LineName = Annotated[
    str, Argument(metavar="LINE", help="A model file, or a bundled line such as erasmus.", show_default=False)
]
RoutingName = Annotated[
    str | None,
    Option(
        "--routing",
        metavar="NAME",
        help="One of the model's routings, high-to-low, low-to-high or dynamic. Default: the model's first.",
    ),
]
RoutingNames = Annotated[
    list[str] | None,
    Option(
        "--routing",
        metavar="NAME",
        help="One of the model's routings, high-to-low, low-to-high or dynamic. Default: the model's first. "
        "Repeat it to set routings side by side on the same jobs.",
    ),
]
Load = Annotated[
    float, Option("--load", metavar="FACTOR", parser=_factor, help="Multiplies every arrival rate.")
]
Seed = Annotated[int, Option("--seed", metavar="N", help="The same seed gives the same numbers.")]
Workers = Annotated[
    int | None,
    Option("--workers", metavar="N", help="Cores to use; never changes the numbers. Default: all."),
]
Precision = Annotated[
    float,
    Option(
        "--precision", metavar="SHARE", help="Simulate until the mean TAT's half-width is this share of it."
    ),
]
Jobs = Annotated[
    int | None,
    Option(
        "--jobs",
        metavar="N",
        parser=_count,
        help="Count this many jobs a replication, in place of --precision.",
    ),
]
Replications = Annotated[int | None, Option("--replications", metavar="R", help="Independent runs.")]
Warmup = Annotated[
    str,
    Option("--warmup", metavar="auto|N", help="Jobs to leave out at the start of each replication."),
]
Budget = Annotated[
    int | None,
    Option(
        "--budget", metavar="N", parser=_count, help="About the most jobs to simulate in reaching the answer."
    ),
]
Engine = Annotated[
    str, Option("--engine", metavar="compiled|simpy", help="Both give the same numbers; simpy is far slower.")
]
Join = Annotated[
    str,
    Option(
        "--join",
        metavar="max|exp|sum",
        help="How QNA joins a job's incubations: the paper's (22), (25), (23).",
    ),
]
Percentiles = Annotated[
    list[float] | None,
    Option("--percentile", metavar="P", help="Also give this percentile, such as 99. Repeatable."),
]
Due = Annotated[
    list[str] | None,
    Option(
        "--due", metavar="TIME", help='Also give the share later than this, such as "30 min". Repeatable.'
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON in place of tables.")]
Report = Annotated[Path | None, Option("--report", metavar="FILE.html", help="Write a self-contained page.")]
Plots = Annotated[
    list[str] | None,
    Option(
        "--plot",
        metavar="[KIND=]FILE",
        help="Write the main plot, or the one named, as .png, .svg or .pdf. Repeatable.",
    ),
]


def read_line(source: str, load: float = 1.0) -> "Line":
    """The line that LINE and --load mean."""
    from labsim.model.file import reading

    line = reading.load(source)
    return line if load == 1 else line.scaled(load)


def warmup_of(text: str) -> int | str:
    """What --warmup means."""
    if text == "auto":
        return text
    if not text.isdecimal():
        raise InputError(f'must be "auto" or a whole number, not {text!r}', place=("warmup",))
    return int(text)


def run_options(
    seed: int, precision: float, jobs: int | None, replications: int | None, warmup: str, workers: int | None
) -> dict[str, Any]:
    """The keywords that everything which simulates takes."""
    run = {"seed": seed, "precision": precision, "jobs": jobs, "replications": replications}
    return {**run, "warmup": warmup_of(warmup), "workers": workers}


def asked_figures(
    line: "Line", percentiles: list[float] | None, due: list[str] | None
) -> tuple[list[float], list[float]]:
    """What --percentile and --due mean, checked before the work starts."""
    from labsim.model.units import parse_time
    from labsim.model.values import amount

    for level in percentiles or ():
        if not 1 <= level < 100:
            raise InputError(f"must be in percent, from 1 to below 100, not {level:g}", place=("percentile",))
    with within("due"):
        return percentiles or [], [amount(parse_time(text, line.time_unit)) for text in due or ()]


def split(texts: Iterable[str]) -> list[str]:
    """The items of an option that may be repeated, and may hold several with commas between them."""
    return [item.strip() for text in texts for item in text.split(",")]


def routing_names(line: "Line", texts: list[str] | None) -> list[str]:
    """What a repeated --routing means. Commas part names, unless a routing's own name has them."""
    known = {*line.routings, *line.policies}
    return [name for text in texts or () for name in ([text] if text in known else split([text]))]


def refuse_with(what: str, **given: object) -> None:
    """Refuse the first of the options that was given, since it would be ignored."""
    for name, value in given.items():
        if value is not None and value is not False:
            raise InputError(f"--{name} does not go with {what}")
