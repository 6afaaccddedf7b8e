"""Writing a changed line into the text of a model file."""

from dataclasses import replace

import pytest
from hypothesis import given, settings

import labsim
from labsim.model.file.editing import with_changes
from labsim.model.file.reading import source_text
from labsim.model.file.writing import dumps
from tests.strategies import lines, odd_names

HOSPITAL, TEXT = labsim.load("hospital"), source_text("hospital")


def changed_lines(before, after):
    return [line for line in after.splitlines() if line and line not in before.splitlines()]


def test_only_what_differs_is_written():
    immuno = replace(HOSPITAL.modules["immuno"], servers=1, buffer=5)
    line = replace(
        HOSPITAL, modules={**HOSPITAL.modules, "immuno": immuno, "spare": labsim.Module()}, max_jobs=30
    )
    edited = with_changes(TEXT, line)
    assert labsim.loads(edited) == line
    assert sorted(changed_lines(TEXT, edited)) == ["[modules.spare]", "buffer = 5", "max_jobs = 30"]
    assert changed_lines(edited, TEXT) == ["servers = 2"]
    assert with_changes(TEXT, HOSPITAL) == TEXT


@pytest.mark.slow
@settings(max_examples=25)
@given(lines(names=odd_names, blocking=True), lines(names=odd_names))
def test_any_line_can_take_the_place_of_any_other_and_the_comments_stay(before, after):
    edited = with_changes(f"# Ours.\n{dumps(before)}", after)
    assert labsim.loads(edited) == after and edited.startswith("# Ours.\n")


@pytest.mark.parametrize("moves", [False, True])
def test_a_table_of_orders_is_written_in_when_the_file_leaves_it_behind(tmp_path, moves):
    text = 'modules.m.pipetting.test = 1\ntests.K = { duration = 1, on = "m" }\n'
    text += '[tubes.all]\narrivals.rate = 0.1\norders = "orders.csv"\n'
    (tmp_path / "lab.toml").write_text(text)
    (tmp_path / "orders.csv").write_text("order,weight\nK,3\n")
    edited = with_changes(text, labsim.load(tmp_path / "lab.toml"), tmp_path, moves=moves)
    assert edited == (text.replace('"orders.csv"', "{ K = 3 }") if moves else text)
