import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import labsim
from labsim.report.plots.line.traffic import Traffic, average_job
from labsim.report.show import view_of

SCRIPT, MATH, MARKUP = "<script>x</script>", "$x^$", "_[bold]=1+1"
ODD = labsim.loads(f"""name = "{SCRIPT}"
time_unit = "min"
[modules."{MATH}"]
downtime = [{{ at = "23:30", for = 60 }}]
[modules."{SCRIPT}"]
transport = 1
[modules.unused]
[classes."{MARKUP}"]
arrivals = {{ rate = 0.1, profile = [1, 3] }}
due = 15
visits."{MATH}" = {{ service = {{ mean = 2 }}, incubation = 5 }}
visits."{SCRIPT}" = {{ service = {{ mean = 3 }} }}
[classes.absent]
arrivals = {{ rate = 0 }}
due = 1
visits.unused = {{ service = 1 }}
""")
ERASMUS = labsim.load("erasmus")
SHORT = {"jobs": 1000, "replications": 5, "workers": 1}


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_page_needs_no_other_file_and_names_stay_text(tmp_path):
    result = labsim.simulate(ODD, **SHORT)
    result.report(tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert list(view_of(result).plots) == ["line", "tat", "classes", "time", "hours", "timeline", "warmup"]
    assert len(page.links) == 7 and all(link.startswith("data:image/svg+xml;base64,") for link in page.links)
    assert not re.search(r"url\(|@import", page.text)
    for html in (page, Page(result._repr_html_())):
        assert "script" not in html.tags and all(name in html.text for name in (SCRIPT, MATH, MARKUP))
    drawn = [ElementTree.fromstring(base64.b64decode(link.partition(",")[2])) for link in page.links]
    words = " ".join(text for picture in drawn for text in picture.itertext())
    assert all(name in words for name in (SCRIPT, MATH, MARKUP))
    assert all(name in str(result) for name in (SCRIPT, MATH, MARKUP))


def test_the_python_on_a_page_gives_the_result_again():
    line = ERASMUS.scaled(1.2)
    for result in (
        labsim.simulate(line, labsim.Dynamic(weight=3), seed=4, **SHORT),
        labsim.analyze(line, "low-to-high", join="sum"),
        labsim.compare(line, method="qna", join="exp", **SHORT),
        labsim.sweep(line, method="qna", vary={"modules.1.speed": [1, 2]}),
    ):
        assert eval(view_of(result).repeat, {"labsim": labsim, "line": ERASMUS}) == result


@pytest.mark.parametrize("routing", ["historic", "dynamic"])
def test_flows_and_stages_agree_with_the_simulated_visits(routing):
    line = replace(ERASMUS, modules={**ERASMUS.modules, "2": labsim.Module(speed=1.2, transport=20)})
    result = labsim.simulate(line, routing, jobs=10_000, replications=4, records=True)
    visits, jobs, traffic = result.visits, len(result.records), Traffic(result)
    routes = result.records["route"]
    assert traffic.matrix[1, 2] / line.rate == pytest.approx(routes.str.contains("2 > 3").mean(), abs=0.02)
    assert traffic.matrix[-1, 3] / line.rate == pytest.approx(routes.str.startswith("4").mean(), abs=0.02)
    assert traffic.matrix.sum(axis=0) == pytest.approx(traffic.matrix.sum(axis=1))
    stages = average_job(traffic)
    assert stages["Waiting"] == pytest.approx((visits["start"] - visits["queued"]).sum() / jobs, rel=0.03)
    assert stages["Pipetting"] == pytest.approx((visits["end"] - visits["start"]).sum() / jobs, rel=0.03)
    assert stages["Transport"] == pytest.approx(20 * (visits["module"] == "2").sum() / jobs, rel=0.03)
    assert sum(stages.values()) == pytest.approx(result.tat.mean.value)


def test_plots_show_the_figures_of_the_result():
    comparison = labsim.compare(ERASMUS, method="qna", **SHORT)
    simulation = comparison.simulation
    assert comparison.plot().axes[0].lines[0].get_xdata()[0] == comparison["qna"].tat.mean.value
    cut = simulation.run.warmup.cut
    assert any(list(drawn.get_xdata()) == [cut, cut] for drawn in simulation.plot("warmup").axes[0].lines)
    axes = simulation.plot().axes[0]
    minutes, done = axes.lines[0].get_data()
    assert axes.get_xlabel() == "Turnaround time (min)"
    assert np.interp(simulation.tat.p90.value / 60, minutes, done) == pytest.approx(90, abs=0.5)
    with pytest.raises(labsim.InputError, match=r"no plot 'warm-up'; it has .*warmup"):
        simulation.plot("warm-up")


def test_a_large_line_stays_legible():
    visit = labsim.Visit(service=labsim.Distribution(mean=1), incubation=3)
    line = labsim.Line(
        modules={f"m{m}": labsim.Module() for m in range(40)},
        classes={
            f"c{c}": labsim.JobClass(
                arrivals=labsim.Arrivals(rate=0.05),
                visits={f"m{c % 40}": visit, f"m{(c + 7) % 40}": visit},
                due=9,
            )
            for c in range(200)
        },
    )
    comparison = labsim.compare(line, method="qna", **SHORT)
    for kind in view_of(comparison).plots:
        figure = comparison.plot(kind)
        assert figure.get_figheight() <= 9, kind
        assert all(len(axes.get_yticks()) <= 26 for axes in figure.axes), kind
