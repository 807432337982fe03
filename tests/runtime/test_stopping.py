"""Intervals keep their coverage when the runs stop on them, and limits are kept."""

from math import exp, log, sqrt

import pytest
from scipy.stats import norm

import simdsl
from tests.answers import assert_covers, codes, run

MODEL = """
X ~ Normal(0, 1)
U ~ Uniform(0, 1)
estimate skewed = E(exp(1.5 * X)) within 3%
estimate step = P(U < 0.3003) within 0.001
estimate rare = P(X > 2.5) within 20%
estimate ratio = E(exp(X)) / E(U) within 2%
estimate q = quantile(-log(U), 0.99) within 2%
"""
ANSWERS = {"skewed": exp(1.125), "step": 0.3003, "rare": norm.sf(2.5), "ratio": 2 * sqrt(exp(1)), "q": log(100)}


@pytest.mark.parametrize("using", ["crude", "antithetic", "rqmc", "latin_hypercube", "rqmc, antithetic"])
def test_coverage(using):
    results = assert_covers(MODEL, ANSWERS, using=using)
    assert all(estimate.met for result in results for estimate in result.values())


@pytest.mark.parametrize("using", ["crude, sectioning", "rqmc, sectioning", "crude, jackknife", "rqmc, bootstrap"])
def test_coverage_of_other_intervals(using):
    assert_covers(MODEL, {name: ANSWERS[name] for name in ("ratio", "q")}, 60, using=using, only=["ratio", "q"])


def test_scrambles_that_agree_on_a_step_do_not_give_a_false_interval():
    # The edge is just past a multiple of 1 / 64, so that nearly every small net gives the same count.
    assert_covers("U ~ Uniform(0, 1)\nestimate p = E(7 * (U < 0.2501)) within 0.01", {"p": 7 * 0.2501}, using="rqmc")


@pytest.mark.parametrize("using", [None, "crude"])
def test_threads_change_no_digit(using):
    one, two, five = (run(MODEL, within="0.3%", using=using, threads=n).to_dict() for n in (1, 2, 5))
    assert one == two == five


@pytest.mark.parametrize("samples", [1, 100, 1000, 12345])
def test_samples_fixes_the_effort_of_crude_runs(samples):
    assert {estimate.samples for estimate in run(MODEL, using="crude", samples=samples).values()} == {samples}


def test_pilots_count_against_the_effort():
    for option in ("samples", "max_samples"):
        estimates = run(MODEL, within=1e-13, only=["q"], **{option: 50_000}).values()
        assert all(40_000 < estimate.samples <= 50_000 and not estimate.met for estimate in estimates)


def test_time_ends_a_run_that_cannot_be_met():
    estimate = run(MODEL, within=1e-13, using="crude", only=["skewed"], time=0.3)["skewed"]
    assert codes(estimate) == ["too-wide"]
    assert "time" in estimate.warnings[0]["message"]


def test_confidence_sets_the_width():
    narrow, wide = (run(MODEL, using="crude", samples=10**6, confidence=level)["step"] for level in (0.9, 0.99))
    assert (wide.high - wide.low) / (narrow.high - narrow.low) == pytest.approx(
        norm.isf(0.005) / norm.isf(0.05), rel=0.01
    )


def test_an_error_is_the_same_on_any_number_of_threads():
    messages = set()
    for threads in (1, 3):
        with pytest.raises(simdsl.ModelError) as error:
            run("X ~ Normal(4.5, 1)\nestimate m = E(log(X))", using="crude", samples=10**7, threads=threads)
        messages.add(str(error.value))
    assert len(messages) == 1
