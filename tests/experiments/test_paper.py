"""The verdicts of the reproduction must be able to fail."""

import pytest

from experiments.paper import __main__ as paper, tandems
from experiments.paper.checks import AGREES, BETTER, KNOWN, UNEXPLAINED, WITHIN, equal, no_worse, overlapping
from labsim import Estimate


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "output_folder", lambda _: tmp_path)
    return tmp_path


def test_verdicts():
    assert [equal("", "1.20", ours).verdict for ours in (1.204, 1.206)] == [AGREES, UNEXPLAINED]
    optima = [no_worse("", "10.00", ours, tolerance=0.005).verdict for ours in (9.9, 10.04, 10.06)]
    assert optima == [BETTER, AGREES, UNEXPLAINED]
    runs = [overlapping("", "10.00", "1", Estimate(ours, 0.1)) for ours in (11, 11.5, 12)]
    assert [run.verdict for run in runs] == [WITHIN, UNEXPLAINED, UNEXPLAINED]
    assert [run.among_many().verdict for run in runs] == [WITHIN, WITHIN, UNEXPLAINED]
    assert [runs[2].known_error("", evidence=evidence).verdict for evidence in (True, False)] == [
        KNOWN,
        UNEXPLAINED,
    ]


def test_one_table_runs_alone(folder):
    paper.main(["table1"])
    assert sorted(path.name for path in folder.iterdir()) == ["summary-table1.md", "table1.csv"]
    assert KNOWN in (folder / "table1.csv").read_text(encoding="utf-8")


def test_an_unexplained_difference_fails_the_run(folder, monkeypatch):
    monkeypatch.setattr(tandems, "ARRIVAL_RATE", 0.501)
    with pytest.raises(SystemExit, match="unexplained"):
        paper.main(["table2"])
