"""Time `fit` on a million-row CSV, and the reading of an invented lab's exports.

Each is set against pandas reading the same file and parsing its dates, and the fit against a tenth of it.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import labsim
from experiments import labs
from experiments.common import Targets, cpu_seconds, output_folder, peak_megabytes
from experiments.labs.styles import LIS_STYLES, MIDDLEWARE_STYLES, Style
from labsim.logs.reading.read import read_export
from labsim.logs.writing import TIMES, write_log
from labsim.tables.sheets import MAX_BYTES


def read_with_pandas(path: Path) -> None:
    frame = pd.read_csv(path)
    for name in TIMES:
        frame[name] = pd.to_datetime(frame[name], format="ISO8601")


def fit(path: Path) -> None:
    labsim.fit(path, workers=1)


def write(path: Path, rows: int) -> None:
    """Write a log of the Erasmus line with about so many rows."""
    line = labsim.load("erasmus")
    visits = (
        sum(job_class.arrivals.rate * len(job_class.visits) for job_class in line.classes.values())
        / line.rate
    )
    write_log(line, path, jobs=round(rows / visits))


def added_memory(path: Path) -> float:
    """How far a fit raises the peak memory of a process that has everything loaded, in MB on Linux."""
    labsim.simulate(labsim.load("erasmus"), workers=1)
    before = peak_megabytes()
    fit(path)
    return peak_megabytes() - before


def refuse(path: Path) -> None:
    try:
        fit(path)
    except labsim.InputError as error:
        if "limit" in error.cause:
            return
    raise AssertionError("a file past the limit was not refused for its size")


def reading_ratio(path: Path, style: Style, repeats: int) -> float:
    """How many times as long an export takes to read as it takes pandas, which is told its format."""

    def with_pandas() -> None:
        frame = pd.read_csv(path, sep=style.delimiter)
        for name in style.headers.keys() & {"received", "loaded", "pipetted", "result", "released"}:
            pd.to_datetime(frame[style.headers[name]], format=style.date + style.time)

    ratio = cpu_seconds(lambda: read_export(path, {}), repeats) / cpu_seconds(with_pandas, repeats)
    print(f"{path.name}: {read_export(path, {}).reading.rows:,} rows, {ratio:.2f} times pandas")
    return ratio


def time_exports(folder: Path, targets: Targets, *, quick: bool) -> None:
    """Read a month of one lab's work, as its middleware and its LIS export it."""
    run = labs.simulate(
        labs.draw_lab(labs.TUNING_SEEDS[0]), load=0.2 if quick else 1, weeks=2 if quick else 4
    )
    exports = {"middleware": (labs.write_middleware, MIDDLEWARE_STYLES), "lis": (labs.write_lis, LIS_STYLES)}
    for name, (write_export, styles) in exports.items():
        (path := folder / f"{name}.csv").unlink(missing_ok=True)
        write_export(run, path, "plain")
        ratio = reading_ratio(path, styles["plain"], repeats=1 if quick else 3)
        path.unlink()
        if not quick:
            targets.at_most(f"Reading the {name} export / pandas", ratio, 4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small log, too small to hold to the targets")
    quick = parser.parse_args().quick
    rows, folder, targets = 20_000 if quick else 1_000_000, output_folder("fitting"), Targets()
    small, large, huge = (folder / f"{name}.csv" for name in ("small", "large", "huge"))
    # A child starts with its parent's peak memory, so each of these gets a fresh one before that grows.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        if quick:
            write(small, rows // 10), write(large, rows)
        else:
            list(pool.map(write, (small, large), (rows // 10, rows)))
            memory = list(pool.map(added_memory, (small, large)))
    fit(small)
    repeats = 1 if quick else 2
    pandas = cpu_seconds(lambda: read_with_pandas(large), repeats)
    tenth, whole = (cpu_seconds(lambda path=path: fit(path), repeats) for path in (small, large))
    print(
        f"{rows:,} rows, {large.stat().st_size / 1e6:.0f} MB: pandas {pandas:.2f} s, fit {whole:.2f} "
        f"s; a tenth {tenth:.2f} s"
    )
    with huge.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    targets.at_most("Refusal past the limit / fit of a tenth", cpu_seconds(lambda: refuse(huge)) / tenth, 0.1)
    if not quick:
        print(f"Added memory: {memory[0]:.0f} MB and {memory[1]:.0f} MB")
        targets.at_most("Fit / pandas", whole / pandas, 5)
        targets.at_most("Time for ten times the rows", whole / tenth, 12)
        targets.at_most("Memory for ten times the rows", memory[1] / memory[0], 12)
    for path in (small, large, huge):
        path.unlink()
    time_exports(folder, targets, quick=quick)
    targets.finish()


if __name__ == "__main__":
    main()
