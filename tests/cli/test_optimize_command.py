import json
from pathlib import Path

import pytest

import labsim
from labsim.model.file.reading import STARTER

QUICK = "--budget 1000000 --workers 1"


@pytest.fixture
def run(cli):
    Path("line.toml").write_text(STARTER.read_text())
    return lambda text: cli(*text.split())


@pytest.mark.parametrize("target", ["better.toml", "line.toml"])
def test_the_model_is_written_as_it_was_with_the_routing_added(run, target):
    code, out, _ = run(f"optimize line.toml --load 1.2 -o {target} --json {QUICK}")
    optimum = json.loads(out)
    assert code == 0
    assert optimum["routing"]["routine"] == {"immuno > chemistry": 1}
    assert optimum["gain_over_current"]["value"] > optimum["gain_over_current"]["half_width"] > 0
    assert Path(target).read_text().startswith(STARTER.read_text())
    assert labsim.load(target).routing("optimized").to_dict() == optimum["routing"]


def test_no_other_output_may_replace_the_model(run):
    Path("line.html").write_text(STARTER.read_text())
    for more in ("", "-o line.html"):
        assert run(f"optimize line.html --report line.html {more} {QUICK}")[0] == 2
    assert Path("line.html").read_text() == STARTER.read_text()


@pytest.mark.slow
def test_a_tuned_policy_can_be_used_by_name(run):
    assert run(f"optimize line.toml --routing dynamic -o tuned.toml {QUICK}")[0] == 0
    assert isinstance(labsim.load("tuned.toml").routing("optimized"), labsim.Dynamic)


@pytest.mark.slow
def test_annealing_shows_the_prediction_the_simulated_gain_and_its_trace(run):
    code, out, _ = run(
        f"optimize scenario5 --method anneal --schedule scenarios --plot trace=t.png --report r.html {QUICK}"
    )
    assert code == 0
    assert "predicts" in out
    assert "Simulated" in out
    assert Path("t.png").stat().st_size > 10_000
    assert "The annealing run" in Path("r.html").read_text()


@pytest.mark.slow
def test_repeating_routing_pairs_them(run):
    code, out, _ = run("simulate erasmus --routing historic --routing high-to-low --json --report r.html")
    difference = json.loads(out)["differences"]["high-to-low"]["mean"]
    assert code == 0
    assert abs(difference["value"] - (842.5 - 860.0)) < 2 * difference["half_width"] + 0.1


@pytest.mark.slow
def test_a_page_has_the_changes_before_its_plots(run):
    assert run(f"optimize line.toml --report r.html {QUICK}")[0] == 0
    page = Path("r.html").read_text()
    assert page.index("immuno &gt; chemistry") < page.index("<figure>") < page.index("Each class")
