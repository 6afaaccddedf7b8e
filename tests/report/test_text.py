import csv

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from rich.cells import cell_len

from labsim import Estimate
from labsim.report.terminal import table_text
from labsim.report.view import Table
from labsim.report.wording.objectives import ObjectiveWords
from labsim.report.words import duration, figure, percent, spoken_share
from labsim.tables.writing import guarded, unguarded, write_table

NAMES = ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "\t=1", "#N/A", "'=2", "a\rb", "häm", "plain"]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (figure(Estimate(838.84, 4.13)), "838.8 ± 4.1"),
        (figure(Estimate(1417.2, 9.97)), "1417 ± 10"),
        (figure(Estimate(0, 0)), "0 ± 0"),
        (figure(Estimate(123456.7)), "123457"),
        (figure(Estimate(float("nan"))), "-"),
        (percent(Estimate(0.0123, 0.0004)), "1.230 ± 0.040%"),
        (percent(0.0003), "0.03%"),
        (percent(5.7e-18), "0.0%"),
        (percent(3e-9), "<0.001%"),
        (figure(Estimate(2e-16, 3e-17)), "0 ± 0"),
        (figure(Estimate(2.5e-7)), "0.00000025"),
        (spoken_share(3e-9), "less than 0.001%"),
        (spoken_share(Estimate(0.123, 0.0041)), "12.3 ± 0.4%"),
        (duration(900, "s"), "15.0 min"),
        (duration(Estimate(1390.4, 7.6), "s"), "23.2 ± 0.1 min"),
        (duration(Estimate(100, 0.96), "s"), "100 ± 1 s"),
        (duration(Estimate(1.46, 1.4), "s"), "1.5 ± 1.4 s"),
        (duration(0.25, "h"), "15.0 min"),
        (duration(2, "min"), "2.00 min"),
        (duration(0.3, "min"), "18.0 s"),
        (duration(Estimate(float("nan")), "s"), "-"),
        (duration(9, None), "9.00 time units"),
        (
            ObjectiveWords("mean", "s").moves(Estimate(860), Estimate(858)),
            "falls from 14.33 min to 14.30 min",
        ),
        (ObjectiveWords("late", "s").moves(Estimate(0.0155), Estimate(0.766)), "rises from 1.55% to 76.6%"),
    ],
)
def test_numbers_are_written_to_the_digits_they_have(written, expected):
    assert written == expected


@given(
    st.lists(st.text(alphabet="ab .(漢é\u0301\x1b\x9b\n\u202e", max_size=120), min_size=1, max_size=3),
    st.lists(st.tuples(st.floats(0, 1e30), st.floats(0, 1e6)), min_size=1, max_size=12),
)
def test_a_table_fits_80_columns_with_every_number_whole(names, estimates):
    figures = [figure(Estimate(*estimate)) for estimate in estimates]
    columns = ["Name"] * len(names) + ["Mean wait (s)"] * len(figures)
    text = table_text(Table(title="T", columns=columns, rows=[[*names, *figures]], labels=len(names)), 80)
    assert max(map(cell_len, text.split("\n"))) <= 80
    assert all(cell in text for cell in figures)
    assert not any(letter < " " or "\x7f" <= letter <= "\x9f" for letter in text.replace("\n", ""))


@given(st.text(alphabet="'=+-@ \ta1"))
def test_guarded_text_is_no_formula_and_can_be_read_back(text):
    assert not guarded(text).lstrip().startswith(tuple("=+-@")) and unguarded(guarded(text)) == text


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_names_stay_text_in_csv(tmp_path, dtype):
    write_table(pd.DataFrame({"=name": pd.Series(NAMES, dtype=dtype), "x": -1.5}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        names, numbers = zip(*csv.reader(file), strict=True)
    assert not any(name.lstrip().startswith(tuple("=+-@")) for name in names)
    assert [unguarded(name) for name in names] == ["=name", *NAMES] and set(numbers[1:]) == {"-1.5"}


def test_names_stay_text_in_a_workbook(tmp_path):
    names = [name for name in NAMES if "\r" not in name]
    write_table(pd.DataFrame({"=name": names, "x": -1.5, "y": float("nan")}), tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [
        (name, "s") for name in ["=name", *names]
    ]
    assert (sheet["B2"].value, sheet["C2"].value) == (-1.5, None)
