import json
from dataclasses import replace

import pytest

import labsim

MM1 = labsim.loads(
    "[modules.m]\n[classes.c]\narrivals = { rate = 0.5 }\nvisits.m = { service = { mean = 1 } }"
)
SHORT = {"jobs": 2000, "replications": 10, "workers": 1}


def claims(mean):
    def method(line, routing):
        return labsim.Result(
            method="own", line=line, routing=routing, tat=labsim.Tat(mean=labsim.Estimate(mean))
        )

    return method


def test_errors_and_coverage_follow_the_closed_form():
    comparison = labsim.compare(MM1, method={"qna": "qna", "double": claims(4)}, **SHORT)
    mean = comparison.to_frame().query("scope == 'line' and figure == 'mean'").iloc[0]
    assert mean["qna"] == pytest.approx(2)
    assert mean["qna_covered"] and not mean["double_covered"]
    assert mean["double_error"] == pytest.approx(4 / mean["simulation"] - 1)
    assert comparison.simulation == labsim.simulate(MM1, **SHORT)
    row = next(line for line in str(comparison).splitlines() if line.startswith("Mean "))
    assert row.count("*") == 1 and row.endswith("*")


def test_a_method_that_cannot_represent_the_line_is_marked():
    line = replace(MM1, modules={"m": labsim.Module(dispatch="shortest")})
    comparison = labsim.compare(line, **SHORT)
    document = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert document["qna"] is None and document["refined"] is None
    assert "dispatch rule of module 'm'" in document["not_applicable"]["qna"]
    assert "QNA and the refined method cannot take this line" in " ".join(str(comparison).split())
    assert comparison.to_frame()["qna"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": ["qma"]}, "did you mean 'qna'"),
        ({"method": ["qna", "qna"]}, "twice"),
        ({"method": {"format": "qna"}}, "cannot be called"),
        ({"method": [3]}, "not a method"),
        ({"method": [lambda line, routing: 3]}, "must be a labsim.Result"),
        ({"method": "refined", "join": "sum"}, "join rule"),
    ],
)
def test_bad_methods_are_refused(options, message):
    with pytest.raises(labsim.InputError, match=message):
        labsim.compare(MM1, **options)


def test_an_overload_is_refused_even_by_a_method_that_would_not_notice():
    with pytest.raises(labsim.OverloadError):
        labsim.compare(MM1.scaled(2), method=[claims(1)])
