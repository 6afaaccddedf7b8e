"""The invented labs, against closed forms and cases that can be worked out by hand."""

import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from experiments.labs import (
    SCORED_SEEDS,
    Lab,
    draw_lab,
    simulate,
    true_capacity,
    truth,
    truths,
    write_lis,
    write_middleware,
)
from experiments.labs.drawing import NEVER_QUEUES, PEAK_LOADS
from experiments.labs.lab import (
    DAY,
    HOUR,
    Assay,
    Centrifuges,
    Demand,
    Downtime,
    Module,
    Panel,
    QualityControl,
    Racks,
    Release,
)
from experiments.labs.line import Modules, Work, play
from experiments.labs.preparation import fill_racks, spin
from experiments.labs.samples import Kind
from experiments.labs.styles import LIS_STYLES, MIDDLEWARE_STYLES

slow = pytest.mark.slow  # Whatever simulates has kernels to compile.

# Every tube has test A, and half of them B too, so pipetting takes 40 s or 70 s. One comes every 100 s.
SINGLE_QUEUE = Lab(
    seed=1,
    modules=(Module(name="M", per_rack=4, per_tube=6, per_test=30),),
    assays=tuple(Assay(code=code, duration=600, on=("M",), can=("M",)) for code in "AB"),
    demand=Demand(
        tubes_a_day=864,
        panels=(
            Panel(tests=("A",), chance=1, urgent_chance=1),
            Panel(tests=("B",), chance=0.5, urgent_chance=0),
        ),
    ),
)
RATE, SERVICE, SERVICE_SQUARED = 0.01, 55, (40**2 + 70**2) / 2

STOP = Downtime(start=10 * HOUR, duration=HOUR)
EVERY_MECHANISM = Lab(
    seed=2,
    modules=tuple(
        Module(name=name, per_rack=8, per_tube=3, per_test=20, channels=3, buffer=2, downtime=(STOP,))
        for name in "XY"
    ),
    assays=tuple(
        Assay(code=code, duration=300, on=tuple(on), can=("X", "Y"), rerun=0.05)
        for code, on in (("NA", "X"), ("B", "X"), ("C", "XY"), ("D", "Y"))
    ),
    demand=Demand(
        tubes_a_day=300,
        panels=tuple(Panel(tests=(code,), chance=0.5, urgent_chance=0.3) for code in ("NA", "B", "C", "D")),
        by_hour=(1,) * 8 + (5,) * 4 + (2,) * 12,
        by_weekday=(2, 2, 2, 2, 2, 1, 1),
        carrier_size=4,
        urgent_share=0.1,
        cancelled_share=0.05,
        added_share=0.05,
    ),
    registration=120,
    centrifuges=Centrifuges(units=1, size=40, spin=480, wait=180, opening=30, unloading=4),
    racks=Racks(size=5, timeout=60, urgent_timeout=10),
    transport=20,
    release=Release(automatic=7, manual_share=0.02, manual=300),
    quality_control=QualityControl(times=(6 * HOUR,), orders=(("NA", "D"),)),
)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(truths, "output_folder", lambda name: tmp_path)


@pytest.fixture(scope="module")
def week():
    return simulate(EVERY_MECHANISM, weeks=1)


def play_tubes(loaded, modules_of_tubes, *, buffer=99, urgent=(), rerun=(), down=(np.inf, np.inf)):
    """Play tubes alone through module 0 (10 s) and module 1 (100 s, with this buffer), with no transport."""
    count = len(loaded)
    assay = np.concatenate(modules_of_tubes).astype(np.int16)
    modules = Modules(
        per_rack=np.zeros(2),
        per_tube=np.zeros(2),
        per_test=np.array([10.0, 100.0]),
        buffer=np.array([99, buffer]),
        down_from=np.array([[down[0], np.inf]] * 2),
        down_until=np.array([[down[1], np.inf]] * 2),
        transport=0.0,
        share_in_turn=False,
    )
    work = Work(
        rack_loaded=np.array(loaded, float),
        rack_size=np.ones(count, np.int64),
        rack_samples=np.arange(count).reshape(-1, 1),
        urgent=np.isin(np.arange(count), urgent),
        pace=np.ones(count),
        first_test=np.cumsum([0, *map(len, modules_of_tubes)]),
        assay=assay,
        is_rerun=np.isin(np.arange(len(assay)), rerun),
        duration=np.array([500.0, 500.0]),
        is_loaded=np.eye(2, dtype=bool),
    )
    return play(modules, work)


@slow
def test_the_generator_loads_nothing_of_labsim():
    script = "import sys, experiments.labs.__main__; sys.exit('labsim' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2]).returncode == 0


@slow
@pytest.mark.parametrize("load", [0.6, 1.3])
def test_a_single_queue_meets_pollaczek_and_khinchine(load):
    known = truth(SINGLE_QUEUE, load)
    wait = load * RATE * SERVICE_SQUARED / (2 * (1 - load * RATE * SERVICE))
    mean = known.tat(since="received")
    assert mean.half_width < 2 and abs(mean.value - (wait + SERVICE + 600)) < 2 * mean.half_width
    assert abs(known.wait.value - wait) < 2 * known.wait.half_width
    assert known.peak_loads["M"] == pytest.approx(load * RATE * SERVICE, rel=0.02)


@slow
def test_urgent_tubes_meet_cobhams_formula():
    lab = replace(SINGLE_QUEUE, demand=replace(SINGLE_QUEUE.demand, urgent_share=0.3))
    residual = RATE * (0.3 * 40**2 + 0.7 * SERVICE_SQUARED) / 2
    mean = truth(lab).tat(since="loaded", urgent=True)
    assert abs(mean.value - (residual / (1 - 0.3 * RATE * 40) + 40 + 600)) < 2 * mean.half_width < 1


@slow
@pytest.mark.parametrize("wait", [15, 100])  # One is met only below the lab's own load.
def test_the_capacity_of_a_single_queue_is_that_of_the_formula(wait):
    exact = 2 * wait / (RATE * (SERVICE_SQUARED + 2 * wait * SERVICE))
    capacity = true_capacity(SINGLE_QUEUE, f"mean <= {wait + SERVICE + 600}", since="loaded")
    assert abs(capacity.value - exact) < 2 * capacity.half_width < 0.04 * exact


@slow
def test_a_target_below_the_incubation_has_no_capacity_and_an_overload_is_marked():
    assert true_capacity(SINGLE_QUEUE, "p90 <= 10 min", since="loaded", months=2).value == 0
    assert truth(SINGLE_QUEUE, 1.5, months=2).keeps_up and not truth(SINGLE_QUEUE, 2, months=2).keeps_up


@slow
def test_a_full_buffer_holds_the_pipettor_before_it():
    # The third tube finds the one place taken, so the fourth waits although it never needs module 1.
    tubes = [0, 1, 2, 3], [[0, 1], [0, 1], [0, 1], [0]]
    assert play_tubes(*tubes).pipetted.tolist() == [10, 110, 20, 210, 30, 310, 40]
    assert play_tubes(*tubes, buffer=1).pipetted.tolist() == [10, 110, 20, 210, 30, 310, 120]


@slow
def test_a_stop_lets_the_job_under_way_finish_and_urgent_tubes_go_first_after_it():
    played = play_tubes([0, 1, 2], [[1], [1], [1]], urgent=[2], down=(50, 400))
    assert played.pipetted.tolist() == [100, 600, 500] and played.rack_wait.tolist() == [0, 499, 398]


@slow
def test_a_rerun_queues_again_once_its_first_result_is_ready():
    played = play_tubes([0, 590], [[0, 1], [1]], rerun=[1])
    assert played.pipetted.tolist() == [10, 110, 690]
    np.testing.assert_array_equal(played.pipetted_again, [np.nan, 790, np.nan])


@slow
def test_a_centrifuge_starts_when_full_or_after_its_wait_with_urgent_tubes_first():
    ready = np.array([0.0, 5, 20, 30, 40, 500])
    urgent = np.array([False, False, False, False, True, False])
    # Spins start at 5 (full), 105 (the urgent tube and the oldest), 205, and 560 (after the wait).
    assert spin(ready, urgent, 1, 2, 100.0, 60.0, 10.0, 1.0).tolist() == [116, 117, 217, 316, 216, 671]


@slow
def test_a_rack_leaves_when_full_or_after_its_time_out():
    loaded, sizes = fill_racks(np.array([0.0, 1, 2, 3, 50, 70]), 3, 60.0)
    assert loaded.tolist() == [2, 63, 130] and sizes.tolist() == [3, 2, 1]


@slow
def test_a_pipettor_does_one_test_at_a_time_and_only_those_loaded_on_it(week):
    run_tests = week.tests.dropna(subset="pipetted")
    for module, tests in run_tests.groupby("module", observed=True):
        instants = np.sort(np.concatenate([tests["pipetted"], tests["pipetted_again"].dropna()]))
        assert np.diff(instants).min() > 20 - 1e-6
        assert set(tests["test"]) == {code for code, on in EVERY_MECHANISM.menu.items() if module in on}
    cancelled = week.samples["kind"] == Kind.CANCELLED
    assert cancelled.any() and week.samples["last_release"].isna().equals(cancelled)


@slow
def test_another_menu_gets_the_same_tubes_and_more_load_adds_carriers(week):
    moved = simulate(EVERY_MECHANISM.with_menu({"B": "Y"}), weeks=1)
    assert moved.draws.table.equals(week.draws.table) and moved.tests["test"].equals(week.tests["test"])
    assert set(moved.tests.query("test == 'B'")["module"].dropna()) == {"Y"}
    busier = simulate(EVERY_MECHANISM, load=1.3, weeks=1)
    carriers, more_carriers = (set(run.tubes["received"]) for run in (week, busier))
    assert carriers < more_carriers and len(more_carriers) / len(carriers) == pytest.approx(1.3, abs=0.07)


@pytest.mark.parametrize(
    ("menu", "cause"),
    [
        ({"E": "X"}, "no test E"),
        ({"B": "Z"}, "B must be on"),
        ({"B": []}, "B must be on"),
        ({"D": "X"}, "X has 3 channels"),
    ],
)
def test_a_menu_that_the_lab_cannot_run_is_refused(menu, cause):
    with pytest.raises(ValueError, match=cause):
        EVERY_MECHANISM.with_menu(menu)


@slow
@pytest.mark.parametrize(
    ("write", "name", "style"),
    [(write_middleware, *style) for style in MIDDLEWARE_STYLES.items()]
    + [(write_lis, *style) for style in LIS_STYLES.items()],
)
def test_an_export_shows_the_true_tats_to_its_clocks_resolution(week, tmp_path, write, name, style):
    path = tmp_path / "export.csv.gz"
    write(week, path, name)
    rows = pd.read_csv(path, sep=style.delimiter, keep_default_na=False, dtype=str)
    rows.columns = list(style.headers)
    since, end, resolution = (
        ("loaded", "result", 1) if write is write_middleware else ("received", "released", 60)
    )
    for column in (since, end):
        rows[column] = pd.to_datetime(rows[column], format=style.date + style.time)
    assert rows.duplicated(["sample", "test"]).any() == (write is write_middleware)
    assert rows[end].isna().any() == (write is write_lis)
    assert rows["sample"].str.startswith("QC").any() == style.has_controls

    tubes = (
        rows[rows["sample"].str.startswith("S")].groupby("sample").agg({since: "min", end: "max"}).dropna()
    )
    shown = (tubes[end] - tubes[since]).dt.total_seconds().to_numpy()
    came_back = week.tubes["tube"].isin(week.samples.loc[week.samples["kind"] == Kind.ADDED, "tube"])
    error = shown - week.tubes[f"from_{since}"]
    assert error[~came_back].abs().max() < resolution and HOUR < error[came_back].median() < DAY
    with pytest.raises(FileExistsError):
        write(week, path, name)


@slow
def test_the_scored_labs_hold_every_kind():
    labs = [draw_lab(seed) for seed in SCORED_SEEDS]
    for mechanism in labs[0].mechanisms:
        assert 3 <= sum(lab.mechanisms[mechanism] for lab in labs) <= 27, mechanism
    assert {len(lab.modules) for lab in labs} == {2, 3, 4, 5, 6}
    assert {30, 150} <= {len(lab.assays) for lab in labs}
    bottlenecks, never_queue = Counter(), 0
    for lab in labs:
        run = simulate(lab.with_menu({}))  # That checks the channels.
        peaks, (lowest, highest) = run.load_by_hour().max(), PEAK_LOADS[lab.traffic]
        assert 0.9 * lowest < peaks.max() < 1.15 * highest, lab.seed
        bottlenecks[lab.modules[peaks.argmax()].kind] += 1
        never_queue += lab.traffic == NEVER_QUEUES and run.tubes["wait"].mean() < 10
    assert len(bottlenecks) == 3 and never_queue >= 3
