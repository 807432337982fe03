"""Laws made from arrays and from other laws, and vectors. Each test of samples has a false-alarm rate of 1e-7."""

from functools import cache
from math import inf, log

import mpmath
import numpy as np
import pytest
from scipy import stats

from simdsl.ir import host
from simdsl.ir.distributions import draws
from simdsl.ir.nodes import Node
from tests.laws import support
from tests.laws.support import LEVEL, LOWER, UPPER, U, V, X

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

RUNS = 2**16
PRELUDE = """
law Shifted(by) { Y ~ Exponential(rate=1); return by + Y }
def bell(x) = exp(-x^2 / 2)
def ageing(x) = 2 * x
one ~ Bernoulli(0.5)
unit = max(one, 1)
"""


def on(values, weights):
    return stats.rv_discrete(values=(values, np.divide(weights, np.sum(weights))))


class Between:
    def __init__(self, law, edge, high):
        self.cdf = lambda x: (law.cdf(np.clip(x, edge, high)) - law.cdf(edge)) / (law.cdf(high) - law.cdf(edge))


class Mixed:
    def __init__(self, first, second, share):
        self.cdf = lambda x: share * first.cdf(x) + (1 - share) * second.cdf(x)


SCALARS = {
    "Categorical([2, 0, 5, 1])": on([1, 2, 3, 4], [2, 0, 5, 1]),
    "Categorical([2, 0, 5 * unit, 1, 0])": on([1, 2, 3, 4], [2, 0, 5, 1]),
    "Categorical([unit * i for i in 1..20])": on(np.arange(1, 21), np.arange(1, 21)),
    "Choice([10, -1.5, 3], [5, 4, 1])": on([-1.5, 3, 10], [4, 1, 5]),
    "Empirical([7, 2, 2, 0.5])": on([0.5, 2, 7], [1, 2, 1]),
    "Truncated(Choice([10, -1.5, 3], [5, 4, 1]), low=3)": on([3, 10], [1, 5]),
    "Truncated(Poisson(4), low=2, high=6)": Between(stats.poisson(4), 1, 6),
    "Truncated(Gamma(shape=2 * unit, rate=1), low=1, high=3 * unit)": Between(stats.gamma(2), 1, 3),
    "Truncated(Normal(unit, 2), low=0, high=3)": stats.truncnorm(-0.5, 1, 1, 2),
    "Truncated(Normal(0, 1), low=38)": stats.truncnorm(38, inf),
    "Truncated(LogNormal(meanlog=0, sdlog=unit), high=2)": Between(stats.lognorm(1), 0, 2),
    "Truncated(Weibull(shape=2, scale=unit), low=0.2, high=2)": Between(stats.weibull_min(2), 0.2, 2),
    "Truncated(Laplace(0, unit), low=-1, high=2)": Between(stats.laplace(), -1, 2),
    "Truncated(Logistic(0, unit), low=-1, high=2)": Between(stats.logistic(), -1, 2),
    "Truncated(Gumbel(loc=0, scale=unit), low=-1, high=2)": Between(stats.gumbel_r(), -1, 2),
    "Truncated(Lomax(shape=2, scale=unit), high=2)": Between(stats.lomax(2), 0, 2),
    "Truncated(Cauchy(0, 5), low=0)": stats.halfcauchy(0, 5),
    "Truncated(Shifted(1), low=2, high=4)": stats.truncexpon(2, 2),
    "Truncated(Density(bell), low=1)": stats.truncnorm(1, inf),
    "Truncated(Mixture([Poisson(1), Poisson(4)], [1, 1]), low=2)": Between(
        Mixed(stats.poisson(1), stats.poisson(4), 0.5), 1, inf
    ),
    "Mixture([Normal(0, 1), Exponential(mean=5)], [3, 1])": Mixed(stats.norm(), stats.expon(0, 5), 0.75),
    "Mixture([Poisson(12), Poisson(4)], [unit, 1])": Mixed(stats.poisson(12), stats.poisson(4), 0.5),
    "Mixture([Empirical([0]), Uniform(1, 2)], [1, 4])": Mixed(on([0], [1]), stats.uniform(1, 1), 0.2),
    "Density(bell, high=1)": stats.truncnorm(-inf, 1),
    "Hazard(ageing)": stats.weibull_min(2),
    "PERT(1, 2, 9)": stats.beta(1.5, 4.5, 1, 8),
}


@cache
def scalar_samples():
    names = support.names_in(PRELUDE + "\n".join(f"X{j} ~ {text}" for j, text in enumerate(SCALARS)))
    return dict(zip(SCALARS, support.sampled([names[f"X{j}"] for j in range(len(SCALARS))], RUNS), strict=True))


@pytest.mark.parametrize("text", SCALARS)
def test_samples_follow_the_law(text):
    assert support.largest_gap(scalar_samples()[text], SCALARS[text].cdf) < support.allowed_gap(RUNS)


def value_of(expression):
    value = support.names_in(f"{PRELUDE}y = {expression}")["y"]
    return (
        host.evaluate(value) if isinstance(value, Node) else np.array(list(map(host.evaluate, support.elements(value))))
    )


@pytest.mark.parametrize("text", SCALARS)
def test_functions_of_a_law(text):
    law, text, u = SCALARS[text], text.replace("unit", "1"), np.array([0.013, 0.41, 0.93])
    x = value_of(f"icdf({text}, {u.tolist()})")
    assert np.all((law.cdf(x - 1e-8) < u) & (u <= law.cdf(x + 1e-8)))
    points = np.append(x, [-100, 100])
    np.testing.assert_allclose(value_of(f"cdf({text}, {points.tolist()})"), law.cdf(points), atol=1e-10)
    np.testing.assert_allclose(value_of(f"sf({text}, {points.tolist()})"), 1 - law.cdf(points), atol=1e-10)
    if "Empirical([0])" not in text:
        rise = law.cdf(points + 1e-5) - law.cdf(points - 1e-5)
        expected = rise if rise[1] > 1e-3 else rise / 2e-5
        np.testing.assert_allclose(value_of(f"pdf({text}, {points.tolist()})"), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("low", [38, 1000, 1e6])
def test_a_normal_tail_is_exact_however_far(low):
    quantile = draws.quantile(support.names_in(f"X ~ Truncated(Normal(0, 1), low={low})")["X"], LEVEL)
    jobs = [(quantile, {U: LOWER, V: UPPER})]
    for (values,) in (support.on_host(jobs), support.in_kernels(jobs)):
        with mpmath.workdps(40):
            shares = [float(mpmath.log(mpmath.ncdf(-mpmath.mpf(x)) / mpmath.ncdf(-low))) for x in values]
        assert np.all(np.abs(shares - np.log(UPPER)) / values < 1e-12 * values)


@pytest.mark.parametrize(
    ("text", "point"),
    [
        ("Normal(3, 0)", 3),
        ("LogNormal(meanlog=0, sdlog=0)", 1),
        ("Uniform(2, 2)", 2),
        ("Triangular(2, 2, 2)", 2),
        ("Gamma(shape=0, rate=1)", 0),
        ("Bernoulli(0)", 0),
        ("Bernoulli(1)", 1),
        ("Binomial(0, 0.3)", 0),
        ("Binomial(5, 0)", 0),
        ("Binomial(5, 1)", 5),
        ("Poisson(0)", 0),
        ("Geometric(p=1, start=1)", 1),
        ("NegativeBinomial(successes=0, p=0.5)", 0),
        ("NegativeBinomial(successes=2, p=1)", 0),
        ("DiscreteUniform(4, 4)", 4),
        ("Categorical([3])", 1),
    ],
)
def test_a_law_may_be_one_point(text, point):
    np.testing.assert_array_equal(value_of(f"icdf({text}, [0, 0.3, 1])"), point)
    np.testing.assert_array_equal(value_of(f"cdf({text}, [{point - 0.5}, {point}])"), [0, 1])
    below, at = value_of(f"pdf({text}, [{point - 1}, {point}])")
    assert (below, at) in ((0, 1), (0, inf))


def test_points_are_drawn_with_fixed_and_with_random_arguments():
    points = {"Gamma(shape=z, rate=1)": 0, "Binomial(z, 0.3)": 0, "Binomial(5, 1 - z)": 5, "Poisson(z)": 0}
    points |= {"NegativeBinomial(successes=z, p=0.5)": 0, "Geometric(p=1 - z, start=1)": 1, "PERT(2, 2, 2 + z)": 2}
    for zero, invert in (("0", True), ("unit - 1", True), ("unit - 1", False)):
        names = support.names_in(f"{PRELUDE}z = {zero}\n" + "\n".join(f"X{j} ~ {law}" for j, law in enumerate(points)))
        values = support.sampled([names[f"X{j}"] for j in range(len(points))], 256, invert=invert)
        assert np.all(list(points.values()) == values.T)


STABLE = [(1.5, 0), (1.7, 1), (0.5, 1), (0.7, -0.4), (1, 0), (1, 0.6), (1, -1), (2, 0.5)]


@cache
def stable_draws():
    text = "\n".join(f"X{j} ~ Stable(alpha={a}, beta={b}, scale=2, loc=1)" for j, (a, b) in enumerate(STABLE))
    return [support.names_in(text)[f"X{j}"] for j in range(len(STABLE))]


def test_stable_draws_have_their_characteristic_function():
    for (alpha, beta), values in zip(STABLE, support.sampled(stable_draws(), RUNS), strict=True):
        for s in (0.1, 0.4):
            twist = np.tan(np.pi * alpha / 2) if alpha != 1 else -2 / np.pi * log(s)
            expected = np.exp(1j * s - (2 * s) ** alpha * (1 - 1j * beta * twist))
            assert abs(np.exp(1j * s * values).mean() - expected) < np.sqrt(4 * log(4 * 16 / 1e-7) / RUNS)  # Hoeffding


def test_a_stable_draw_rises_with_its_uniform_given_its_wait():
    for draw in stable_draws():
        given = draws.margin_of(draw.law, (*draw.args[:-1], draw.args[2]))
        x = host.evaluate_cases(given.quantile(LEVEL), {U: LOWER, V: UPPER})
        assert np.all(x[1:] >= x[:-1] - 1e-9)
        middle, step = x[7:13], 1e-6
        np.testing.assert_allclose(host.evaluate_cases(given.cdf(X), {X: middle}), LOWER[7:13], rtol=1e-9)
        rise = np.subtract(*[host.evaluate_cases(given.cdf(X), {X: middle + shift}) for shift in (step, -step)])
        np.testing.assert_allclose(
            np.exp(host.evaluate_cases(given.log_density(X), {X: middle})), rise / 2e-6, rtol=1e-6
        )


def archimedean(generator, inverse):
    return lambda u: generator(np.sum(inverse(np.array(u))))


def clayton(theta):
    return archimedean(lambda s: max(1 + s, 0) ** (-1 / theta), lambda u: u**-theta - 1)


def frank(theta):
    scale = np.expm1(-theta)
    return archimedean(lambda s: -np.log1p(scale * np.exp(-s)) / theta, lambda u: -np.log(np.expm1(-theta * u) / scale))


CORR = [[1, 0.6, -0.2], [0.6, 1, 0.1], [-0.2, 0.1, 1]]
COPULAS = {
    f"GaussianCopula({CORR})": (3, lambda u: stats.multivariate_normal(cov=CORR, seed=1).cdf(stats.norm.ppf(u))),
    f"StudentCopula(3, {CORR})": (3, lambda u: stats.multivariate_t(shape=CORR, df=3, seed=1).cdf(stats.t.ppf(u, 3))),
    "ClaytonCopula(2, 3)": (3, clayton(2)),
    "ClaytonCopula(-0.5, 2)": (2, clayton(-0.5)),
    "ClaytonCopula(-1, 2)": (2, clayton(-1)),
    "ClaytonCopula(0, 2)": (2, np.prod),
    "ClaytonCopula(1e4, 2)": (2, min),
    "GumbelCopula(2.5, 3)": (3, archimedean(lambda s: np.exp(-(s**0.4)), lambda u: (-np.log(u)) ** 2.5)),
    "GumbelCopula(1, 2)": (2, np.prod),
    "GumbelCopula(1e4, 2)": (2, min),
    "FrankCopula(5, 3)": (3, frank(5)),
    "FrankCopula(-3, 2)": (2, frank(-3)),
    "FrankCopula(0, 2)": (2, np.prod),
    "FrankCopula(1e4, 2)": (2, min),
}
VECTORS = (
    *COPULAS,
    "MultiNormal([1, 2, 3], [[4, -1, 3], [-1, 4, 3], [3, 3, 6]])",
    "MultiNormal([i for i in 1..10], [[min(i, j) for j in 1..10] for i in 1..10])",
    "MultiNormal([0, 0], [[unit, 0.5], [0.5, 1]])",
    "MultiStudentT(4, [1, 2], [[4, -1], [-1, 2]])",
    "Dirichlet([0.5, 2, 3])",
    "Dirichlet([1e-4 * i for i in 1..9])",
    "Multinomial(30, [2, 0, 5, 3])",
    "Multinomial(1000, [i * (i < 10) for i in 1..11])",
    "Permutation(3)",
    "Sphere(3)",
    "Mixture([MultiNormal([0, 0], [[1, 0], [0, 1]]), Dirichlet([1, 1])], [1, 1])",
)


@cache
def vector_samples():
    names = support.names_in(PRELUDE + "\n".join(f"X{j} ~ {text}" for j, text in enumerate(VECTORS)))
    parts = [support.elements(names[f"X{j}"]) for j in range(len(VECTORS))]
    rows = support.sampled([node for part in parts for node in part], RUNS)
    return dict(zip(VECTORS, np.split(rows, np.cumsum(list(map(len, parts)))), strict=False))


def drawn(start):
    (values,) = [values for text, values in vector_samples().items() if text.startswith(start)]
    return values


def assert_follows(values, law):
    assert support.largest_gap(values, law.cdf) < support.allowed_gap(RUNS, 1e-8)


@pytest.mark.parametrize("text", COPULAS)
def test_copulas(text):
    (size, copula), values = COPULAS[text], drawn(text)
    assert values.shape == (size, RUNS)
    for row in values:
        assert_follows(row, stats.uniform())
    for corner in ([0.2, 0.2, 0.5], [0.5, 0.5, 0.9], [0.8, 0.6, 0.3], [0.9, 0.9, 0.9]):
        assert abs(np.all(corner[:size] >= values.T, axis=1).mean() - copula(corner[:size])) < support.allowed_gap(
            RUNS, 1e-8
        )


def test_elliptical_laws_have_the_right_projections():
    singular, walk = drawn("MultiNormal([1, 2, 3]"), drawn("MultiNormal([i")
    np.testing.assert_allclose(singular[0] + singular[1], singular[2], atol=1e-12)
    assert_follows(singular[0] - singular[1], stats.norm(-1, np.sqrt(10)))
    assert_follows(walk[9] - walk[5], stats.norm(4, 2))
    assert_follows(np.sum(drawn("MultiNormal([0, 0]"), axis=0), stats.norm(0, np.sqrt(3)))
    assert_follows(np.sum(drawn("MultiStudentT"), axis=0), stats.t(4, 3, 2))


def test_dirichlet():
    plain, sparse = drawn("Dirichlet([0.5"), drawn("Dirichlet([1e-4")
    assert_follows(plain[0] + plain[2], stats.beta(3.5, 2))
    assert_follows(sparse.argmax(axis=0), on(np.arange(9), np.arange(1, 10)))
    np.testing.assert_allclose([plain.sum(axis=0), sparse.sum(axis=0)], 1)


def test_multinomial():
    short, long = drawn("Multinomial(30"), drawn("Multinomial(1000")
    assert np.all((short.sum(axis=0) == 30) & (short[1] == 0) & (long.sum(axis=0) == 1000) & (long[9] + long[10] == 0))
    assert_follows(short[0] + short[3], stats.binom(30, 0.5))
    assert_follows(long[1] + long[6], stats.binom(1000, 0.2))


def test_permutations_are_equally_likely():
    orders, which = np.unique(drawn("Permutation").T @ [100, 10, 1], return_inverse=True)
    assert orders.tolist() == [123, 132, 213, 231, 312, 321]
    assert_follows(which, stats.randint(0, 6))


def test_sphere():
    np.testing.assert_allclose(np.sum(drawn("Sphere") ** 2, axis=0), 1)
    assert_follows(drawn("Sphere").T @ [0.6, 0, 0.8], stats.uniform(-1, 2))


def test_a_mixture_of_vectors_picks_whole_vectors():
    assert_follows(drawn("Mixture").sum(axis=0).round(9), Mixed(stats.norm(0, np.sqrt(2)), on([1], [1]), 0.5))
