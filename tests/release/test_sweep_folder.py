"""A sweep's folder that the release wrote opens as a table, and its cells are not worked out again."""

import hashlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import labsim
from labsim.studies.sweep import cells as sweep_cells

RELEASED = Path(__file__).with_name("sweep")
AXES = ["modules.immuno.servers", "load", "routing", "method"]
EARLIER = "earlier installation of labsim (version 0.1.0)"
# A cell that was simulated, and one that was refused as overloaded.
LIGHT = {"load": 1.0, "routing": "dynamic", "method": "simulation"}
HEAVY = {"load": 2.2, "routing": "high-to-low", "method": "qna"}


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True))


@pytest.fixture
def no_simulation(monkeypatch):
    monkeypatch.setattr(sweep_cells, "simulate", lambda *_, **__: pytest.fail("a cell was simulated"))


def assert_is_the_released_table(path, *, fresh=False):
    released, table = (
        pd.read_csv(file).set_index(AXES).sort_index().drop(columns="note")
        for file in (RELEASED / "table.csv", path)
    )
    # These allow for an unseen busy spell, whose length under live routing follows from a group's split.
    in_tail = ["p50_half_width", "p90_half_width", "p95_half_width", "late_half_width"] if fresh else []
    exact = released.columns.drop(in_tail)
    pd.testing.assert_frame_equal(table[exact], released[exact], rtol=1e-9 if fresh else 0, atol=0)
    pd.testing.assert_frame_equal(table[in_tail], released[in_tail], rtol=0.1)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("labsim-store/v1/*")}


def rewrite(folder, place, **changes):
    """Change the released cell that has one immuno pipettor, as though the release had written it so."""

    def digest(document, keys):
        return hashlib.sha256(json.dumps({key: document[key] for key in keys}, sort_keys=True).encode())

    for path in folder.glob("labsim-store/v1/*"):
        cell = json.loads(path.read_text())
        if place.items() <= cell.items() and "servers" not in cell["model"]:
            path.unlink()
            cell |= changes
            cell["checksum"] = digest(cell, ["status", "reason", "result"]).hexdigest()[:16]
            name = digest(
                cell, ["model", "load", "routing", "method", "settings", "version", "code", "numpy"]
            )
            path.with_name(f"{name.hexdigest()[:32]}.json").write_text(json.dumps(cell))
            return cell
    raise LookupError(place)


@pytest.mark.parametrize("source", ["labsim-store", "labsim-store/v1", "study.toml"])
def test_the_folder_and_the_same_command_both_give_the_released_table(cli, folder, no_simulation, source):
    code, _, err = cli("sweep", source, "-o", "today.csv")
    assert code == 0 and "In 9 of 16 cells" in err and EARLIER in err
    assert ("Took 16 of 16 cells" in err) == (source == "study.toml")
    assert_is_the_released_table("today.csv")
    table = pd.read_csv("today.csv")
    assert table["note"].str.contains(EARLIER, regex=False).tolist() == (table["status"] == "ok").tolist()
    assert contents(folder) == contents(RELEASED)


def test_python_opens_every_stored_result_whole(folder, no_simulation):
    grid = labsim.read_sweep(folder / "labsim-store")
    assert (
        list(grid.axes) == AXES
        and grid.settings["seed"] == 3
        and grid.line == labsim.load(folder / "line.toml")
    )
    stored = [json.loads(text)["result"] for text in contents(folder).values()]
    assert sorted((cell.result for cell in grid.cells), key=repr) == sorted(stored, key=repr)
    assert len(grid.to_frame(by="module")) == 3 * 16


def test_the_figures_of_revision_1_are_still_todays(cli, folder):
    """If this fails, stored cells would pass for today's: see REVISION in studies/sweep/store.py."""
    assert cli("sweep", "study.toml", "--no-store", "--workers", "1", "-o", "today.csv")[0] == 0
    assert_is_the_released_table("today.csv", fresh=True)


def test_cells_are_reused_whichever_numpy_the_release_had(cli, folder, no_simulation):
    rewrite(folder, LIGHT, numpy="2.0.0")
    assert "Took 16 of 16 cells" in cli("sweep", "study.toml")[2]


def test_figures_of_an_unknown_revision_open_with_a_warning_and_are_not_reused(cli, folder):
    rewrite(folder, LIGHT, code="before the release")
    code, _, err = cli("sweep", "labsim-store")
    assert code == 0 and "In 1 of 16 cells" in err and "may give other figures" in err
    assert "Took 15 of 16 cells" in cli("sweep", "study.toml", "--workers", "1")[2]
    code, out, err = cli("sweep", "labsim-store", "--json")
    assert len(json.loads(out)["cells"]) == 16 and "other figures" not in err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "status"),
    [
        (LIGHT, "overloaded"),
        (LIGHT | {"routing": "high-to-low", "method": "qna"}, "not applicable"),
        (HEAVY, "ok"),
    ],
)
def test_a_status_that_was_since_corrected_is_flagged_and_worked_out_again(cli, folder, place, status):
    result = rewrite(folder, LIGHT)["result"] if status == "ok" else None
    rewrite(folder, place, status=status, reason="", result=result)
    assert f'gave the status "{status}", which this one does not confirm' in cli("sweep", "labsim-store")[2]
    assert "Took 15 of 16 cells" in cli("sweep", "study.toml", "--workers", "1", "-o", "today.csv")[2]
    assert_is_the_released_table("today.csv", fresh=True)
    assert "does not confirm" not in cli("sweep", "labsim-store")[2]


@pytest.mark.parametrize("source", ["labsim-store", "study.toml"])
def test_a_refusal_that_stands_gives_todays_reason(cli, folder, no_simulation, source):
    rewrite(folder, HEAVY, reason="the wrong module is full")
    out = cli("sweep", source, "--json")[1]
    assert "the wrong module" not in out and "'immuno' is loaded to 110.0%" in out
