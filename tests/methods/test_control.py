"""References are closed forms, or the published price of the Asian option."""

from math import exp, log, sqrt

import numpy as np
import pytest
from scipy import stats

import simdsl
from simdsl.stats.controls import Regression
from simdsl.stats.summary import Accumulator
from tests.answers import assert_covers, assert_right, codes, run

TWO = "U ~ Exponential(rate=1)\nZ ~ Exponential(rate=0.5)\n"
LATE = 2 * exp(-2) - exp(-4)
WALK = "chain { state S = 0; X ~ Exponential(mean=1); S' = S + X }\n"
ASIAN = [
    "S ~ GBM(start=50, drift=0.05, vol=0.1)\naverage = mean(S(k / 16) for k in 1..16)",
    "chain { state S = 50, total = 0; Z ~ Normal(0.045 / 16, 0.025); S' = S * exp(Z); total' = total + S' }\n"
    "average = total(16) / 16",
]


@pytest.mark.parametrize("model", ASIAN)
def test_an_asian_option_however_it_is_spelt(model):
    text = f"{model}\nestimate x = E(exp(-0.05) * max(average - 55, 0)) within 0.1% using control"
    estimate = run(text)["x"]
    assert_right(estimate, 0.202377514)
    assert estimate.gain > 300


def test_the_geometric_twin_serves_more_dates_than_a_pilot_could_fit():
    model = simdsl.loads(f"{ASIAN[0].replace('16', '200')}\nestimate x = E(max(average - 50, 0)) using control")
    assert "geometric twin" in " ".join(model.explain(seed=1).split())
    assert model.run(seed=1)["x"].gain > 1000


@pytest.mark.parametrize(
    ("text", "answer", "gain"),
    [
        (f"{TWO}estimate x = P(U + Z > 4)", LATE, 3),
        (f"{TWO}estimate x = quantile(U + Z, 0.95)", -2 * log(1 - sqrt(0.95)), 2),
        (f"{TWO}estimate x = E(U * Z) / E(U + Z)", 2 / 3, 100),
        (f"{WALK}estimate x = E(first(S > 20))", 21, 15),
        (f"{WALK}estimate x = P(first(S > 20) <= 18)", stats.gamma.sf(20, 18), 2),
        ("chain { state X = 5; X' ~ Poisson(1.05 * X) }\nestimate x = E(X(10))", 5 * 1.05**10, 100),
        (
            "chain { state S = 3; B ~ Bernoulli(0.55); S' = S + 2 * B - 1 }\n"
            "estimate x = P(first(S == 10) < first(S == 0))",
            (1 - (9 / 11) ** 3) / (1 - (9 / 11) ** 10),
            20,
        ),
        (
            "chain { state X = 1; Z ~ Normal(0, 1); X' = 0.9 * X + Z }\nestimate x = P(X(30) > 2)",
            stats.norm.sf(2, 0.9**30, sqrt((1 - 0.81**30) / 0.19)),
            100,
        ),
    ],
)
def test_controls_that_are_found(text, answer, gain):
    estimate = run(text, using="control", within="0.3%")["x"]
    assert_right(estimate, answer)
    assert estimate.gain > gain


def test_a_search_that_looks_ahead_is_no_stopping_time():
    """S stops just before it passes 20, so the sum of the centred steps up to there has mean -1."""
    text = f"{WALK}estimate x = E(first(S(t + 1) > 20)) within 0.1%"
    assert_right(run(text)["x"], 20)
    with pytest.raises(simdsl.ModelError, match="no part of the model has a known mean"):
        run(text, using="control")


def test_a_control_raises_no_error_that_the_model_would_not():
    text = "X ~ Normal(0, 1)\nY ~ Exponential(mean=X)\nestimate x = E(if X > 0 then Y else 0) using control"
    assert_right(run(text)["x"], stats.norm.pdf(0))


def test_a_draw_with_infinite_variance_is_no_control():
    text = "X ~ Pareto(shape=1.5, scale=1)\nestimate x = E(atan(X)) using control"
    explanation = simdsl.loads(text).explain(seed=1)
    assert "controls are" in explanation
    assert "`X`" not in explanation.partition("controls are")[2].partition("\n\n")[0]


@pytest.mark.parametrize(
    "using",
    [
        "control(U + Z)",
        "control(U), control(Z), control(U + Z)",
        "control([U, Z], mean=[1, 2]), rqmc",
        "control([min(U + k, 3) for k in 0..2]), control([Z > k for k in 1..6])",
        "control(sqrt(Z), mean=sqrt(pi / 2)), antithetic",
        "control(Z / 3, mean=0.6667)",
    ],
)
def test_named_controls(using):
    estimate = run(f"{TWO}estimate x = P(U + Z > 4) within 0.3% using {using}")["x"]
    assert_right(estimate, LATE)
    assert estimate.gain > 1.5


@pytest.mark.parametrize("using", ["control(Z, mean=2.01)", "control(sqrt(Z), mean=1.3)"])
def test_a_wrong_stated_mean_is_reported(using):
    estimate = run(f"{TWO}estimate x = P(U + Z > 4) using {using}")["x"]
    assert not estimate.met
    assert codes(estimate) == ["control-mean"]


@pytest.mark.parametrize(
    ("using", "message"),
    [
        ("control(sin(Z))", r"not known(.|\n)*mean=\.\.\."),
        ("control(2)", "not random"),
        ("control(Z, mean=U)", "cannot be random"),
        ("control(Z, mean=inf)", "must be finite"),
        ("control([U, Z], mean=[1, 2, 3])", "has 2 elements"),
        ("control(V)", "fixed length"),
        ("control(W)", "no time is given"),
        ("control(H)", "infinite variance"),
        ("control(Z, average=2)", "no argument called"),
        ("control(Normal(0, 1))", "a number is needed"),
    ],
)
def test_misuse(using, message):
    more = "N ~ Poisson(2)\nV[i in 1..N] ~ Normal(0, 1)\nW ~ Brownian()\nH ~ Pareto(shape=1.5, scale=1)\n"
    with pytest.raises(simdsl.ModelError, match=message):
        run(f"{TWO}{more}estimate x = P(U + Z > 4) using {using}")


def test_coverage_with_few_runs():
    assert_covers(f"{TWO}estimate x = P(U + Z > 4) using control(U + Z), control(Z^2)", {"x": LATE}, samples=1024)


def regression_of(*rows):
    accumulator = Accumulator(len(rows), 32)
    accumulator.add(np.array(rows), len(rows[0]))
    summary = accumulator.summary()
    return Regression(summary, range(1, len(rows))), summary


def test_fitting_the_coefficient_causes_no_bias():
    """A fit to all the units is biased by -4 / runs here, which is 8 standard errors. A false alarm is 1 in 15,000."""
    rng, estimates = np.random.default_rng(1), []
    for _ in range(1000):
        x = rng.exponential(1, 512)
        regression, summary = regression_of(x**2, x - 1)
        estimates.append(summary.means[0] + regression.adjusted(summary.deviations[0]).mean())
    assert abs(np.mean(estimates) - 2) < 4 * stats.sem(estimates)


def test_collinear_and_off_centre_controls_are_dropped():
    x, y = np.random.default_rng(1).normal(size=(2, 4096))
    assert regression_of(x + y, x, y)[0].count == 2
    assert regression_of(x + y, x, 2 * x, y + 1, 0 * y)[0].count == 1


def test_the_mean_of_an_event_in_two_draws_is_derived():
    text = "U ~ Uniform(0, 1)\nV ~ Uniform(0, 1)\nestimate x = P(U^2 + V^2 < 1) using control(U + V < 1.3)"
    estimate = run(text, within="0.1%")["x"]
    assert_right(estimate, np.pi / 4)
    assert estimate.gain > 2
