"""The peak that a module's average hides."""

import pytest

import labsim
from labsim.report.show import view_of

SHORT = {"jobs": 2000, "replications": 4, "workers": 1}


def text(result):
    return " ".join(str(result).split())


def peaks(result):
    modules = result.to_dict()["modules"]
    return {name: tuple(module["peak"].values()) for name, module in modules.items() if "peak" in module}


def line_with(profile, module="", more=""):
    return labsim.loads(f"""
        time_unit = "min"
        modules = {{ a = {{ {module} }}, b = {{}} }}
        classes.x = {{ arrivals = {{ rate = 0.1, profile = {profile} }}, visits.a = {{ service = 3 }} }}
        {more}
    """)


def test_the_hospitals_peak_stands_beside_its_busiest_module():
    hospital = labsim.load("hospital")
    # Half of the routine and extended jobs, at 12 and 11 times a profile's average of 51/12.
    load = (12 * 12 * 60 + 6 * 11 * 65) / (51 / 12) / 0.8 / 3600
    result = labsim.simulate(hospital, jobs=20_000, replications=10)
    assert "at its peak is loaded to 106% from 08:00 to 10:00." in view_of(result).headline
    assert "106% 08:00-10:00" in text(result)
    assert peaks(result)["chem_b"] == (pytest.approx(load), "08:00", "10:00", 0)
    assert "106% 08:00-10:00" in text(labsim.compare(hospital, **SHORT))


@pytest.mark.parametrize(
    ("profile", "peak"),
    [
        ([3, 1, 1, 3], (0.45, "18:00", "06:00")),
        ([2, 0, 2, 2, 0, 0], (0.6, "08:00", "16:00")),
        ([1, 3], (0.45, "12:00", "24:00")),
        ([16] + [1] * 1439, (0.3 * 2 * 1440 / 1455, "00:00", "00:15")),
    ],
)
def test_the_peak_is_the_longest_stretch_at_the_highest_load(profile, peak):
    assert peaks(labsim.simulate(line_with(profile), **SHORT)) == {
        "a": (pytest.approx(peak[0]), *peak[1:], 0)
    }


def test_downtime_in_the_peak_is_told():
    result = labsim.simulate(line_with([1, 3, 1, 1], 'downtime = [{ at = "05:00", for = "4 h" }]'), **SHORT)
    assert "Module a is down for 17% of the time." in text(result)
    assert "loaded to 60% from 06:00 to 12:00" in text(result)
    assert "Module a is down for 50% of its peak hours." in text(result)


def test_a_higher_peak_at_another_module_is_told():
    steady = "classes.y = { arrivals = { rate = 0.1 }, visits.b = { service = 6 } }"
    words = text(labsim.simulate(line_with([0, 1, 0, 0], more=steady), **SHORT))
    assert "Module b is the busiest" in words
    assert "Module a has the highest peak: it is loaded to 120% from 06:00 to 12:00." in words


def test_under_live_routing_a_module_peaks_while_its_twin_is_down():
    line = labsim.loads("""
        time_unit = "min"
        modules = { a = { downtime = [{ at = "23:00", for = "3 h" }] }, b = {} }
        groups.g = ["a", "b"]
        classes.x = { arrivals = { rate = 0.2 }, visits.g = { service = 4 } }
    """)
    assert peaks(labsim.simulate(line, "dynamic", **SHORT)) == {
        "a": (pytest.approx(0.4), "02:00", "23:00", 0),
        "b": (pytest.approx(0.8), "23:00", "02:00", 0),
    }


def test_capacity_gives_the_bottlenecks_peak_at_the_load_found():
    capacity = labsim.capacity(line_with([1, 3]), target="mean <= 6", improvements=False, precision=0.1)
    assert capacity.to_dict()["bottleneck_peak"]["load"] == pytest.approx(0.45 * capacity.load.value)
    assert f"loaded to {0.45 * capacity.load.value:.0%} from 12:00 to 24:00" in text(capacity)
