"""References are closed forms, or SciPy's. A right interval misses by three half-widths about once in 1e8 runs."""

import re
from math import exp, pi, sqrt

import pytest
from scipy import integrate, stats

import simdsl

DRAWS = """
Z ~ Normal(0, 1)
Z2 ~ Normal(0, 1)
X ~ Exponential(rate=1)
Y ~ Exponential(rate=0.5)
C ~ Cauchy(0, 1)
A ~ Pareto(shape=1.5, scale=1)
N ~ Poisson(3)
V[i in 1..10] ~ Exponential(rate=1)
law Shifted(by) { E ~ Exponential(rate=1); return by + E }
"""
NORMAL = stats.norm
COMPOUND = "S[i in 1..N] ~ Exponential(rate=1)\n"


def run(text, proposals, **options):
    *statements, quantity = text.split("\n")
    model = "\n".join([DRAWS, *statements, f"estimate answer = {quantity} using importance({proposals})"])
    return simdsl.loads(model).run(seed=1, **options)["answer"]


GOOD = [
    ("P(Z > 6)", "Z=Normal(6, 1)", NORMAL.sf(6)),
    ("P(abs(Z) > 6)", "Z=Mixture([Normal(-6, 1), Normal(6, 1)], [1, 1])", 2 * NORMAL.sf(6)),
    ("E(Z | Z > 6)", "Z=Normal(6, 1)", NORMAL.pdf(6) / NORMAL.sf(6)),
    ("quantile(Z, 1 - 1e-9)", "Z=Normal(6, 1)", NORMAL.isf(1e-9)),
    ("shortfall(Z, 1 - 1e-6)", "Z=Normal(5, 1)", NORMAL.pdf(NORMAL.isf(1e-6)) / 1e-6),
    ("P(X >= 25)", "X=Shifted(25)", exp(-25)),
    ("P(X < 0.001)", "X=Exponential(rate=1000)", stats.expon.cdf(0.001)),
    ("E(sqrt(X))", "X=Cauchy(1, 1)", sqrt(pi) / 2),
    ("E(A)", "A=Pareto(shape=0.7, scale=1)", 3),
    ("P(N >= 20)", "N=Poisson(20)", stats.poisson.sf(19, 3)),
    ("P(X + Y > 4)", "Y=Exponential(rate=0.3)", 2 * exp(-2) - exp(-4)),
    ("P(Z + Z2 > 9)", "Z=Normal(4.5, 1), Z2=Normal(4.5, 1)", NORMAL.sf(9 / sqrt(2))),
    ("P(Z + Z2 > 3)", "Z=Normal(1.5, 1), Z2=Normal(max(3 - Z, 0), 1)", NORMAL.sf(3 / sqrt(2))),
    ("P(sum(V) > 50)", "V=Exponential(mean=5)", stats.gamma.sf(50, 10)),
    ("P(sum(V) < 0.5)", "V=Exponential(mean=0.05)", stats.gamma.cdf(0.5, 10)),
    (
        COMPOUND + "P(sum(S) > 40)",
        "N=Poisson(11), S=Exponential(mean=3.6)",
        sum(stats.poisson.pmf(n, 3) * stats.gamma.sf(40, n) for n in range(1, 80)),
    ),
    (
        "W ~ Gamma(shape=2, scale=X)\nP(W > 1)",
        "X=Laplace(1, 2), W=Lomax(shape=1, scale=2)",
        integrate.quad(lambda x: exp(-x) * stats.gamma.sf(1 / x, 2), 0, 50)[0],
    ),
    ("W ~ Normal(0, sqrt(N))\nP(W <= 0)", "W=Cauchy(0, 2)", (1 + exp(-3)) / 2),
    ("W ~ Choice([0.5, 70], [1, 1e-9])\nP(W > 1)", "W=Choice([0.5, 70], [1, 1])", 1e-9),
    ("W ~ Mixture([Normal(0, 1), Normal(0, 2)], [1, 1])\nP(W > 12)", "W=Normal(12, 2)", NORMAL.sf(6) / 2),
    ("W[i in 1..2] ~ Normal(0, 1)\nP(W[1] + W[2] > 9)", "W=Normal(4.5, 1)", NORMAL.sf(9 / sqrt(2))),
    ("K ~ Categorical([5, 3, 1])\nx = [1, 10, 100]\nE(x[K])", "K=DiscreteUniform(-5, 9)", 15),
    ("W ~ Beta(9, 9)\nE(W)", "W=Beta(12, 12)", 0.5),
    ("W[i in 1..3] ~ Shifted(i)\nE(W[1] + W[3])", "W=Lomax(shape=2, scale=4)", 6),
]


@pytest.mark.parametrize(("text", "proposals", "exact"), GOOD)
def test_a_good_proposal_is_met_soon(text, proposals, exact):
    answer = run(text, proposals, within="2%")
    assert answer.met, answer.warnings
    assert abs(answer.value - exact) <= 1.5 * (answer.high - answer.low)
    assert answer.samples < 2_000_000


@pytest.mark.parametrize(
    ("text", "proposals"),
    [
        ("E(X)", "X=Exponential(rate=3)"),
        ("E(X)", "X=Exponential(rate=2)"),
        ("E(exp(-X))", "X=Exponential(rate=10)"),
        ("E(exp(0.4 * X))", "X=Exponential(rate=1.3)"),
        ("E(X + Y)", "X=Exponential(rate=2)"),
        ("E(sum(V))", "V=Exponential(rate=2)"),
        ("E(Z^2)", "Z=Normal(0, 0.7)"),
        ("P(C > 1)", "C=Normal(0, 10)"),
        ("P(X < 3)", "X=Gamma(shape=2, rate=1)"),
        ("P(X > 5)", "X=Truncated(Normal(5, 1), low=5)"),
        ("E(A)", "A=Pareto(shape=1, scale=1)"),
        ("quantile(X, 0.9)", "X=Exponential(rate=2.5)"),
        ("W ~ Exponential(rate=X)\nP(W > 1)", "W=Exponential(rate=1)"),
        ("W ~ Geometric(p=0.5, start=0)\nE(W)", "W=Poisson(3)"),
    ],
)
def test_an_infinite_variance_is_not_met(text, proposals):
    answer = run(text, proposals, within="50%", samples=2000)
    assert not answer.met
    assert re.search("the variance (is|may be) infinite", answer.warnings[0]["message"])


@pytest.mark.parametrize(
    ("text", "proposals", "exact"),
    [
        ("P(abs(Z) > 6)", "Z=Normal(6, 1)", 2 * NORMAL.sf(6)),
        ("P(abs(Z) > 3.5)", "Z=Normal(3.5, 1)", 2 * NORMAL.sf(3.5)),
        ("P(Z > 6 or Z2 > 6)", "Z=Normal(6, 1)", 2 * NORMAL.sf(6)),
        ("P(abs(Z + Z2) > 5)", "Z=Normal(2.5, 1), Z2=Normal(2.5, 1)", 2 * NORMAL.sf(5 / sqrt(2))),
    ],
)
def test_a_neglected_region_gives_no_confident_half(text, proposals, exact):
    answer = run(text, proposals, within="5%", max_samples=2_000_000)
    assert not answer.met
    assert answer.value == pytest.approx(exact / 2, rel=0.1)


@pytest.mark.parametrize(
    ("text", "proposals", "words"),
    [
        ("E(X)", "X=Uniform(0, 5)", "support of `X`: it never draws values from 5 to inf"),
        ("P(X > 5)", "X=Shifted(5.001)", "support"),
        ("E(X)", "X=Mixture([Uniform(0, 1), Shifted(1.0001)], [1, 1])", "values from 1 to 1.0001"),
        ("P(sum(V) > 50)", "V=Shifted(1)", "support"),
        ("quantile(X, 0.9)", "X=Shifted(1)", "support"),
        ("P(X > Y)", "X=Uniform(0, 9 + Y)", "cannot be shown to cover the support"),
        ("E(X)", "X=Poisson(3)", "support"),
        ("E(N)", "N=Exponential(mean=3)", "support"),
        ("E(N + 1)", "N=Geometric(p=0.2, start=1)", "the value 0"),
        ("E(N)", "N=Binomial(50, 0.1)", "values from 51 to inf"),
        ("W ~ Categorical([1, 1, 1])\nE(W)", "W=Categorical([1, 0, 1])", "the value 2"),
        ("W ~ Choice([0.5, 1.5], [1, 1e-9])\nE(W)", "W=Choice([0.5, 2], [1, 1])", "the value 1.5"),
        ("E(X)", "Exponential(rate=1)", "must name the draw"),
        ("E(X)", "X=2", "must be a law"),
        ("W = 2 * X\nE(W)", "W=Exponential(rate=1)", "not a draw"),
        ("E(X)", "Y=Exponential(rate=1)", "does not depend on `Y`"),
        ("E(Z)", "Z=Normal(Z, 1)", "depends on `Z` itself"),
        ("E(Z + Z2)", "Z=Normal(Z2, 1), Z2=Normal(Z, 1)", "itself"),
        ("W ~ Stable(alpha=1.5, beta=0)\nP(W > 1)", "W=Cauchy(0, 1)", "needs a density"),
        ("W ~ Normal(1, 0)\nE(W * X)", "W=Cauchy(0, 1)", "only one value"),
        ("param r = 1\nW ~ Exponential(rate=r)\nscenario(E(W), r=2)", "W=Exponential(rate=0.5)", "one law"),
    ],
)
def test_a_wrong_proposal_is_a_located_error(text, proposals, words):
    with pytest.raises(simdsl.ModelError, match=r"^[^\n]*:\d+:\d+: ") as caught:
        run(text, proposals)
    assert words in str(caught.value)


def test_draws_that_round_to_a_pole_of_the_density_are_not_dropped_in_silence():
    answer = run("W ~ Beta(0.5, 0.05)\nE(W)", "W=Beta(0.4, 0.04)", within="5%")
    assert not answer.met
    assert "within rounding of 1" in answer.warnings[0]["message"]
