"""A folder's axes are found from its cells alone."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies as st

import labsim

MM1 = labsim.loads(
    'time_unit = "min"\n[modules.m]\n[classes.c]\n'
    "arrivals = { rate = 0.5 }\nvisits.m = { service = { mean = 1 } }"
)
ERASMUS = labsim.load("erasmus")
VALUES = {
    "modules.m.servers": [1, 2, 3],
    "modules.m.speed": [0.4, 1.0, 2.0],
    "classes.c.arrivals.scv": [0.5, 1.0],
    "classes.c.visits.m.incubation": [0.0, 3.0],
}


def by_place(grid):
    return {frozenset(cell.values.items()): (cell.status, cell.result) for cell in grid.cells}


@pytest.mark.slow
@settings(max_examples=10)
@given(st.sets(st.sampled_from(list(VALUES)), max_size=3))
def test_a_folder_gives_back_the_sweep_that_filled_it(tmp_path_factory, keys):
    folder = tmp_path_factory.mktemp("store")
    vary = {key: VALUES[key] for key in keys}
    grid = labsim.sweep(MM1, load=[1, 1.5], method="qna", vary=vary, store=folder, workers=1)
    opened = labsim.read_sweep(folder)
    assert by_place(opened) == by_place(grid) and dict(opened.axes) == dict(grid.axes)
    assert not any("installation" in warning for warning in opened.warnings)


def test_keys_that_change_together_share_an_axis_that_says_so(tmp_path):
    labsim.sweep(ERASMUS, method="qna", vary={"modules.*.speed": [1, 1.1]}, store=tmp_path, workers=1)
    grid = labsim.read_sweep(tmp_path)
    assert grid.axes["modules.1.speed (and 3 more)"] == (1, 1.1) and "modules.4.speed" in grid.warnings[0]


def test_settings_and_routings_given_as_objects_become_axes(tmp_path):
    policies = [labsim.Dynamic(weight=1), labsim.Dynamic(weight=3)]
    for seed in (1, 2):
        labsim.sweep(MM1, policies, seed=seed, jobs=100, replications=2, store=tmp_path, workers=1)
    grid = labsim.read_sweep(tmp_path)
    assert {axis: len(values) for axis, values in grid.axes.items() if values[1:]} == {
        "seed": 2,
        "routing": 2,
    }
    assert all(cell.values["seed"] == cell.result["settings"]["seed"] for cell in grid.cells)
    assert "share their random numbers" not in str(grid)


def test_each_line_of_a_folder_keeps_its_own_unit_and_parts(cli):
    labsim.sweep(replace(MM1, name="Mine"), load=[1, 1.5], method="qna", store="store", workers=1)
    labsim.sweep(ERASMUS, method="qna", store="store")
    frame = labsim.read_sweep("store").to_frame(by="module")
    assert frame[["model", "time_unit", "module"]].drop_duplicates().to_numpy().tolist() == [
        *(["Erasmus MC", "s", name] for name in ERASMUS.modules),
        ["Mine", "min", "m"],
    ]
    code, out, _ = cli("sweep", "store", "--plot", "mean-2=mine.svg")
    assert code == 0 and "Mean (s)" in out and "Mean (min)" in out and "(min)" in Path("mine.svg").read_text()
    assert json.loads(cli("sweep", "store", "--json")[1])["time_unit"] is None


def test_a_curve_with_gaps_is_drawn_at_its_own_values(tmp_path):
    names = ["high-to-low", "historic", "low-to-high"]
    labsim.sweep(ERASMUS, names, method="qna", store=tmp_path, workers=1)
    labsim.sweep(ERASMUS, names[2], method="qna", join="sum", store=tmp_path)
    axes = labsim.read_sweep(tmp_path).plot().axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == names
    places = [curve.get_xdata().round().tolist() for curve in axes.lines if len(curve.get_xdata())]
    assert places == [[0, 1, 2], [2]]


@pytest.mark.parametrize("damage", [lambda text: text[:50], lambda text: text.replace("0.5", "0.6", 1)])
def test_a_damaged_file_is_left_out_with_a_warning(tmp_path, damage):
    labsim.sweep(MM1, load=[1, 1.5], method="qna", store=tmp_path, workers=1)
    path = next(tmp_path.glob("v1/*"))
    path.write_text(damage(path.read_text()))
    grid = labsim.read_sweep(tmp_path)
    assert len(grid.cells) == 1 and "damaged" in grid.warnings[0]


def test_a_folder_takes_no_option_that_would_run_cells_and_hides_no_bundled_line(cli):
    for _ in range(2):
        assert cli("sweep", "erasmus", "--method", "qna", "--store", "erasmus")[0] == 0
    assert cli("sweep", "./erasmus", "--by", "class")[0] == 0
    assert "--load does not go with a folder" in cli("sweep", "./erasmus", "--load", "2")[2]
    assert "holds no cells" in cli("sweep", ".")[2]
