"""Batches, reruns, a delay and random transport in both approximations, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import labsim
from labsim import Batch, Distribution
from tests.analytic.refined.small_lines import exponential, job_class, line_of, refined

both_methods = pytest.mark.parametrize("method", ["qna", "refined"])
SERVICES = [Distribution(mean=1, scv=0), Distribution(mean=1), Distribution(mean=1, scv=3, family="gamma")]
# Each batch with the first two moments of its size.
BATCHES = [(3, 3, 9), (Batch(mean=4), 4, 28), (Batch(samples=[1, 1, 7]), 3, 17)]


def mean_tat(line, method):
    return labsim.analyze(line, method=method).tat.mean.value


@both_methods
@pytest.mark.parametrize("load", [0.05, 0.6, 0.93])
@pytest.mark.parametrize("service", SERVICES)
@pytest.mark.parametrize(("batch", "size", "size_squared"), BATCHES)
def test_poisson_batches_wait_as_in_the_mx_g_1_queue(method, load, service, batch, size, size_squared):
    wait = (load * (1 + service.scv) + size_squared / size - 1) / (2 * (1 - load))
    result = labsim.analyze(line_of(job_class(load, service, batch=batch)), method=method)
    assert result.modules["0"].wait.value == pytest.approx(wait)
    assert result.tat.mean.value == pytest.approx(wait + 1)


def test_geometric_batches_of_exponential_jobs_have_an_exponential_tat():
    tat = refined(line_of(job_class(0.6, exponential(1), batch=Batch(mean=4)))).tat
    truth = stats.expon(scale=4 / 0.4)
    assert tat.variance.value == pytest.approx(truth.var(), rel=0.001)
    assert [tat.p50.value, tat.p95.value] == pytest.approx(truth.ppf([0.5, 0.95]), rel=0.005)


def test_batches_with_priorities_wait_as_cobhams_formula_for_whole_batches_says():
    urgent, routine = job_class(0.2, 1, batch=2, priority=1), job_class(0.5, 1, batch=5, priority=2)
    # A lower priority holds the first up by one job, and not by its whole batch.
    residual = {"c0": 0.1 * 4 / 2 + 0.5 / 2, "c1": 0.1 * 4 / 2 + 0.1 * 25 / 2}
    classes = refined(line_of(urgent, routine)).classes
    assert classes["c0"].tat.mean.value == pytest.approx(residual["c0"] / 0.8 + 0.5 + 1)
    assert classes["c1"].tat.mean.value == pytest.approx(residual["c1"] / (0.8 * 0.3) + 2 / 0.8 + 1)


@both_methods
@pytest.mark.parametrize(("rate", "rerun"), [(0.1, 0.02), (0.6, 0.3), (0.15, 0.8)])
@pytest.mark.parametrize("service", SERVICES)
def test_reruns_give_the_mean_of_takacs_feedback_queue(method, rate, rerun, service):
    truth = (rate * (1 + service.scv) + 2 * (1 - rate)) / (2 * (1 - rerun - rate))
    assert mean_tat(line_of(job_class(rate, service, rerun=rerun)), method) == pytest.approx(truth)


def test_reruns_of_two_visits_share_their_rounds():
    # Nothing waits. A round takes 10 if it has the first visit, and else 4 if it has the second.
    rounds = np.arange(60)
    first = second = 0.3**rounds
    truth = (10 * first + 4 * (1 - first) * second).sum()
    tat = refined(line_of(job_class(1, (0, 10), (0, 4), rerun=0.3))).tat
    assert tat.mean.value == pytest.approx(truth, rel=0.005)
    assert tat.later_than(10).value == pytest.approx(1 - 0.7**2)


@both_methods
def test_a_delay_and_a_random_transport_add_their_means_to_a_poisson_queue(method):
    line = line_of(job_class(0.5, exponential(1), delay=exponential(7)), transport=exponential(3))
    assert mean_tat(line, method) == pytest.approx(2 + 7 + 3)


def test_a_delay_and_a_random_transport_keep_their_own_distributions():
    time = Distribution(mean=2, scv=0.5, family="gamma")
    tat = refined(line_of(job_class(0.5, 0, delay=time), transport=time)).tat
    assert [tat.p50.value, tat.p95.value] == pytest.approx(stats.gamma(4).ppf([0.5, 0.95]), rel=0.002)


@pytest.mark.parametrize("place", ["delay", "transport"])
def test_a_long_random_time_before_the_queue_breaks_batches_up(place):
    jobs, scatter = job_class(0.5, exponential(1), batch=5), {place: exponential(1e5)}
    line = line_of(replace(jobs, **scatter)) if place == "delay" else line_of(jobs, **scatter)
    assert refined(line).modules["0"].wait.value == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    ("part", "words"), [({"batch": 2}, "batch arrivals"), ({"rerun": 0.1}, "reruns"), ({"delay": 1}, "delay")]
)
@pytest.mark.parametrize("method", ["gradient", "anneal"])
def test_the_searches_on_qna_refuse_what_its_kernels_leave_out(method, part, words):
    with pytest.raises(labsim.NotApplicableError, match=f"a search on QNA cannot represent the {words}"):
        labsim.optimize(line_of(job_class(0.5, 1, 1, **part)), method=method)
