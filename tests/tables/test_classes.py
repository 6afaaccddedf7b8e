"""Tables of classes become models and back, and nothing is lost without a word."""

import warnings
from dataclasses import replace

import pytest
from hypothesis import given, settings, strategies as st

import labsim
from labsim import Arrivals, Distribution, Downtime, InputError, JobClass, Line, Module, Visit
from labsim.tables.classes.reading import read_classes
from labsim.tables.classes.writing import write_classes

# The header and three classes of Table D.9 in Tsai et al. (2023), which the bundled Erasmus line also has.
TABLE = """\
class,arrival_rate_per_s,arrival_scv,node,service_mean_s,service_scv,incubation_mean_s,incubation_scv
1,0.001957,1.58,2,26.32,0.74,588,0.01
4,0.000395,0.94,1,21.21,0.59,0,0
14,5.6e-05,2.01,3,65.39,0.43,600,0
14,5.6e-05,2.01,4,28.63,0.12,1088.4,0.07
"""


def read(folder, text, encoding="utf-8", **options):
    (folder / "classes.csv").write_text(text, encoding=encoding)
    return read_classes(folder / "classes.csv", **options)


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "Table D.9\n\n" + TABLE.replace(",", ";").replace(".", ",").replace("1088,4", "1.088,4"),
        TABLE.replace("14,5.6e-05,2.01,4", ",,,4"),
        TABLE.replace("arrival_rate_per_s", "Arrival rate (1/s)").replace("service_mean_s", " SERVICE [sec]"),
        TABLE.replace(",600,", ",10 min,"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_papers_table(text, tmp_path):
    line, erasmus = read(tmp_path, text, "utf-16"), labsim.load("erasmus")
    assert line.classes == {name: erasmus.classes[name] for name in ("1", "4", "14")}
    assert (line.time_unit, list(line.modules)) == ("s", ["1", "2", "3", "4"])


def test_units_are_converted(tmp_path):
    job_class = read(
        tmp_path, TABLE.replace("per_s", "per_h").replace("incubation_mean_s", "incubation_min")
    ).classes["1"]
    assert (
        job_class.arrivals.rate == pytest.approx(0.001957 / 3600)
        and job_class.visits["2"].incubation.mean == 588 * 60
    )
    with pytest.raises(InputError, match="'service_mean' does not"):
        read(tmp_path, TABLE.replace("service_mean_s", "service_mean"))


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
@pytest.mark.filterwarnings("error")
def test_all_that_a_table_holds_comes_back(suffix, tmp_path):
    visits = {
        "=1+1": Visit(
            service=Distribution(mean=3, scv=0.5, family="gamma"), incubation=Distribution(samples=[1, 2.5])
        ),
        "007": Visit(service=2),
    }
    classes = {
        "NA": JobClass(arrivals=Arrivals(rate=0.125, profile=[1, 2]), visits=visits, priority=0, due=30),
        "'-ü": JobClass(arrivals=Arrivals(rate=0, samples=[0, 4]), visits={"007": Visit(service=1)}),
    }
    modules = {"007": Module(), "=1+1": Module(servers=2, speed=1.5, transport=4)}
    line = Line(time_unit="min", modules=modules, classes=classes)
    write_classes(line, tmp_path / f"t{suffix}")
    assert read_classes(tmp_path / f"t{suffix}") == line


@settings(max_examples=25)
@given(
    st.text("aé=+-@'\",;|1. ", min_size=1, max_size=8).map(lambda name: " ".join(name.split())).filter(bool)
)
def test_names_come_back(tmp_path_factory, name):
    line = Line(
        modules={name: Module()},
        classes={name: JobClass(arrivals=Arrivals(rate=1), visits={name: Visit(service=1)})},
    )
    write_classes(line, path := tmp_path_factory.mktemp("names") / "t.csv")
    assert read_classes(path) == line


def test_what_a_table_cannot_hold_is_named(tmp_path):
    line = labsim.load("erasmus")
    spare = {"spare": Module(downtime=[Downtime(at="06:00", duration=1)])}
    with pytest.warns(
        UserWarning, match=r"routings \(historic.*groups.*no class names \(spare\).*downtime \(spare\)"
    ):
        write_classes(replace(line, modules=line.modules | spare, groups={"g": ["1"]}), tmp_path / "t.csv")
    assert read_classes(tmp_path / "t.csv").classes == line.classes


def test_what_is_ignored_or_assumed_is_named(tmp_path):
    with warnings.catch_warnings(record=True, action="always") as notes:
        read(tmp_path, TABLE.replace("service_scv", "servce_scv").replace("1.58", ""))
    said = " ".join(str(note.message) for note in notes)
    assert "did you mean 'service_scv'" in said and "taken as constant" in said and "Poisson (row 2)" in said


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("26.32", "n/a", r"row 2, column E \('service_mean_s'\) is not a number"),
        ("26.32", "-1", "row 2: service.mean: must be 0 or more"),
        ("26.32", "26,32", "row 2 has more cells"),
        ("2.01,4", "2.5,4", "row 5: arrival_scv differs"),
        ("2.01,4", "2.01,3", "row 5: its class has a row for this module already"),
        ("0.001957", "", "row 2: arrivals: `rate` is missing"),
        ("node", "place", "needs a column module"),
    ],
)
def test_bad_tables(old, new, message, tmp_path):
    with pytest.raises(InputError, match=f"classes.csv: .*{message}"):
        read(tmp_path, TABLE.replace(old, new))


def test_a_class_may_head_its_rows(tmp_path):
    with pytest.warns(UserWarning, match="Row 3 holds only a class"):
        assert read(tmp_path, TABLE.replace("\n4,", "\n4\n,")) == read(tmp_path, TABLE)


def test_caveats_are_not_dropped_silently(tmp_path):
    with pytest.warns(UserWarning, match=r"caveats \(No result times"):
        write_classes(replace(labsim.load("starter"), caveats=["No result times."]), tmp_path / "t.csv")
