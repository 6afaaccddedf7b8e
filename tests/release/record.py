"""Record what a release offers and writes, so that every later commit can be held to it.

Run this once, on the released commit, in an empty folder: `python record.py`. The tests beside it
import its functions to describe the current code in the same way.
"""

import contextlib
import dataclasses
import inspect
import io
import json
from importlib import import_module
from pathlib import Path

import typer

import labsim
from labsim.cli.app import COMMANDS, main, module_of

EVERY_KEY = """\
format = 1
name = "Every key"
time_unit = "s"
caveats = ["The figures are invented."]
groups.chemistry = ["chem_a", "chem_b"]
policies.cautious.weight = 8

[modules]
chem_a.transport = "15 s"
chem_a.downtime = [{ at = "06:00", for = "30 min" }]
chem_a.failures = { uptime = { mean = "4 h" }, repair = { mean = "5 min", scv = 0.5 } }
chem_b.speed = 0.8
immuno.servers = 2

[classes.routine]
arrivals = { rate = "30/h", scv = 1.9, profile = [1, 4, 3, 1] }
visits.chemistry = { service = { mean = 59.6, scv = 0.32, family = "weibull" }, incubation = "10 min" }
visits.immuno = { service = { mean = 31, scv = 0.3, family = "gamma" }, incubation = { mean = "18 min" } }

[classes.urgent]
priority = 1
due = "20 min"
arrivals = { rate = "4/h", scv = 2, family = "hyperexponential" }
visits.chemistry = { service = { samples = [22, 25, 31, 60] }, incubation = "10 min" }

[routings.historic]
routine = { "chem_a > immuno" = 0.7, "immuno > chem_b" = 0.3 }
urgent = "chem_a"
"""

TANDEM = """\
modules = { a = {}, b = {} }
classes.jobs.arrivals.rate = 0.5
classes.jobs.visits.a = { service.mean = 1, incubation.mean = 8 }
classes.jobs.visits.b = { service.mean = 0.8, incubation.mean = 1 }
"""

# Each writes the file that it names last. Later ones read what earlier ones wrote.
WRITING = [
    "init starter.toml",
    "convert typed.toml -o saved.toml",
    "convert scenario3 -o classes.csv",
    "convert scenario3 -o classes.xlsx",
    "convert classes.csv -o converted.toml",
    "simulate starter.toml --jobs 150 --seed 1 --log log.csv",
    "fit log.csv -o fitted.toml",
    "optimize starter.toml --method gradient --no-confirm -o optimized.toml",
]

SHORT = "--jobs 2000 --replications 4"
# These give the same JSON, numbers included, in every later release.
SAME_NUMBERS = {
    "simulate-default": "simulate starter.toml --seed 1 --percentile 99 --due 1500",
    "simulate-in-order": f"simulate scenario1 --routing same-order --seed 2 {SHORT}",
    "simulate-opposing": f"simulate scenario4 --routing opposing --seed 3 {SHORT}",
    "simulate-hospital": "simulate hospital --seed 4",
    "simulate-live": "simulate hospital --routing dynamic --seed 5",
    "simulate-every-key": f"simulate saved.toml --load 1.2 --seed 6 {SHORT}",
    "simulate-simpy": "simulate saved.toml --routing cautious --engine simpy --jobs 500 --replications 2"
    " --budget 1000",
    "simulate-paired": f"simulate scenario3 --routing opposing,high-to-low,dynamic --seed 7 {SHORT}",
    "compare": "compare erasmus --load 1.4 --seed 8",
    "analyze-exact": "analyze tandem.toml --method exact",
    "optimize-simulation": "optimize scenario4 --routing opposing --budget 2000000 --seed 9",
    "optimize-gradient": "optimize scenario4 --method gradient --no-confirm",
    "sweep": "sweep starter.toml --load 1,9 --method qna --vary modules.*.servers=1,2 --no-store",
    "replay": "replay log.csv",
}
# These keep their keys. Their numbers are the outcome of a search or a fit, which may improve.
SAME_KEYS = {
    "capacity": "capacity starter.toml --target p90<=3000 --precision 0.05 --budget 2000000",
    "fit": "fit log.csv",
}


def run(command):
    """What a command prints."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):
        try:
            main(command.split())
        except SystemExit as stop:
            assert not stop.code, command
    return printed.getvalue()


def parameters(function):
    """Each parameter's name, how it is passed, and its default."""
    return [
        [name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def attributes(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted({name for name in (*dir(kind), *fields) if not name.startswith("_")})


def public_names():
    """Every public function and class, with its parameters and attributes."""
    described = {}
    for name in labsim.__all__:
        member = getattr(labsim, name)
        described[name] = {
            "parameters": parameters(member) if callable(member) else [],
            "attributes": attributes(member) if inspect.isclass(member) else [],
        }
    return described


def flags():
    """Every command's arguments and options, by each of their spellings."""
    described = {}
    for name in COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command()(getattr(import_module(module_of(name)), name))
        described[name] = {
            spelling if spelling.startswith("-") else f"argument {position}": {
                "required": option.required,
                "repeatable": bool(option.multiple),
                "flag": bool(getattr(option, "is_flag", False)),
            }
            for position, option in enumerate(typer.main.get_command(app).params)
            for spelling in (*option.opts, *option.secondary_opts)
        }
    return described


def one_entry_a_line(entries):
    return "{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in entries) + "\n}\n"


if __name__ == "__main__":
    Path("typed.toml").write_text(EVERY_KEY)
    Path("tandem.toml").write_text(TANDEM)
    for command in WRITING:
        run(command)
    for name, command in (SAME_NUMBERS | SAME_KEYS).items():
        Path(f"{name}.json").write_text(one_entry_a_line(json.loads(run(f"{command} --json"))))
    Path("names.json").write_text(one_entry_a_line(public_names()))
    Path("flags.json").write_text(one_entry_a_line(flags()))
