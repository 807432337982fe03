"""References are closed forms, or sums over SciPy's laws."""

from math import exp, log, sqrt

import numpy as np
import pytest
from scipy import stats

import simdsl
from tests.answers import assert_covers, assert_right, run

TWO = "U ~ Exponential(rate=1)\nZ ~ Exponential(rate=0.5)\n"
NORMALS = "Z[i in 1..8] ~ Normal(1, 2)\n"
COUNTS = np.arange(1, 101)
DEFAULTS = "P ~ Beta(1, 19)\nN ~ Binomial(100, P)\nX[i in 1..N] ~ Normal(3, 1)\nestimate x = P(sum(X) > 45)"
LARGE = stats.betabinom.pmf(COUNTS, 100, 1, 19) @ stats.norm.sf(45, 3 * COUNTS, np.sqrt(COUNTS))


@pytest.mark.parametrize(
    ("text", "using", "answer", "gain"),
    [
        (f"{TWO}estimate x = P(U + Z > 4)", "stratify(Z)", 2 * exp(-2) - exp(-4), 1.5),
        (f"{TWO}estimate x = quantile(U + Z, 0.95)", "stratify", -2 * log(1 - sqrt(0.95)), 2),
        (f"{NORMALS}estimate x = E(10 * Z[3] + Z[4])", "stratify(Z[3])", 11, 30),
        (f"{NORMALS}estimate x = P(sum(Z) > 10)", "stratify(sum(Z))", stats.norm.sf(10, 8, sqrt(32)), 50),
        (f"{NORMALS}estimate x = P(sum(Z) > 10)", "stratify", stats.norm.sf(10, 8, sqrt(32)), 50),
        ("W ~ Brownian()\nestimate x = E(W(1)^2 + W(0.5) / 10)", "stratify(W(1))", 1, 30),
        ("N ~ Poisson(5)\nV[i in 1..N] ~ Normal(3, 1)\nestimate x = E(sum(V))", "stratify(N)", 15, 4),
        (DEFAULTS, "stratify(N)", LARGE, 4),
    ],
)
def test_strata(text, using, answer, gain):
    estimate = run(text, using=using, within="0.3%")["x"]
    assert_right(estimate, answer)
    assert estimate.gain > gain


def test_allocation_where_a_few_strata_hold_the_variance():
    assert "in proportion to their spread" in simdsl.loads(DEFAULTS).explain(seed=1, using="stratify(P)")
    assert_right(run(DEFAULTS, using="stratify(P)", within="0.3%")["x"], LARGE)


def test_allocation_warps_only_the_named_element_and_keeps_an_offset_harmless():
    text = f"{NORMALS}estimate x = E(1e6 + Z[1] / 100 + (Z[2] > 4) * sum(Z)) within 0.002 using stratify(Z[2])"
    assert "in proportion to their spread" in simdsl.loads(text).explain(seed=1)
    estimate = run(text)["x"]
    assert_right(estimate, 1e6 + 0.01 + 8 * stats.norm.sf(1.5) + 2 * stats.norm.pdf(1.5))
    assert estimate.samples < 3_000_000


def test_a_formula_in_other_laws_is_stratified_along_its_direction():
    estimate = run("X[i in 1..5] ~ Exponential(rate=1)\nestimate x = P(sum(X) > 6) using stratify(sum(X))")["x"]
    assert_right(estimate, stats.gamma.sf(6, 5))
    assert estimate.gain > 2


def test_coverage_of_a_step():
    assert_covers("X ~ Normal(0, 1)\nestimate x = P(X > 1) using stratify(X)", {"x": stats.norm.sf(1)}, samples=1024)


@pytest.mark.parametrize(
    ("using", "message"),
    [
        ("stratify(floor(U + Z))", "not one draw"),
        ("stratify(3)", "not random"),
        ("stratify(Y)", "does not use `Y`"),
        ("stratify([U, Z])", "one number is needed"),
        ("stratify(U, Z)", "takes 1 argument"),
    ],
)
def test_misuse(using, message):
    with pytest.raises(simdsl.ModelError, match=message):
        run(f"{TWO}Y ~ Normal(0, 1)\nestimate x = P(U + Z > 4) using {using}")
