"""The special functions, in kernels and on the host, against mpmath."""

from functools import cache
from importlib import import_module
from itertools import product
from math import inf, nan

import mpmath
import numpy as np
import pytest
from scipy import stats

from simdsl.backend.lanes.core import WIDTH
from simdsl.ir.operations import OPERATIONS, SAMPLERS, special
from simdsl.ir.operations.special import tables
from tests.lane_functions import on_arrays

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SHAPES = [1e-3, 0.5, 1, 11, 99, 150, 1500, 2e5, 1e9]
NEARER = np.array([1e-300, 1e-30, 1e-7, 0.02, 0.45])
U, V = np.append(NEARER, 1 - NEARER), np.append(1 - NEARER, NEARER)
WILD = [nan, -inf, -1, 0, 5e-324, 1e-300, 0.3, 1, 1e20, 1e300, inf]


@cache
def compiled(kernel):
    module, name = kernel.split(".")
    return on_arrays(getattr(import_module(f"simdsl.backend.lanes.{module}"), name))


def both(name, *args):
    operation = OPERATIONS[name]
    args = np.broadcast_arrays(*[np.asarray(arg, dtype=float) for arg in args])
    return compiled(operation.kernel)(*args), operation.host(*args)


def exactly(function, *args):
    with mpmath.workdps(40):
        return np.array([float(function(*map(mpmath.mpf, map(float, each)))) for each in np.broadcast(*args)])


def assert_both_close(name, reference, *args, rtol, atol=0.0):
    expected = exactly(reference, *args)
    for values in both(name, *args):
        np.testing.assert_allclose(values.ravel(), expected, rtol=rtol, atol=atol)


def test_gamma_and_its_log():
    x = np.array([1e-300, 1e-9, 0.3, 0.5, 1 - 1e-9, 1.4616, 2 + 1e-9, 2.5, 9.99, 10, 33.3, 171.2, -1e-9, -0.5, -20.3])
    assert_both_close("gamma", mpmath.gamma, x, rtol=5e-15)
    assert_both_close("digamma", mpmath.digamma, x, rtol=5e-15, atol=2e-15)
    logs = compiled("gamma.lgamma")(np.append(x, [1e5, 1e300]))
    np.testing.assert_allclose(logs, exactly(lambda x: mpmath.loggamma(x).real, np.append(x, [1e5, 1e300])), rtol=5e-15)


def test_factorials_and_poles_are_exact():
    values = compiled("gamma.gamma")([1, 2, 5, 21, 0, -3, 172, inf])
    np.testing.assert_array_equal(values, [1, 1, 24, 2432902008176640000, inf, nan, inf, inf])
    np.testing.assert_array_equal(compiled("gamma.lgamma")([1, 2, 0, -3, inf]), [0, 0, inf, inf, inf])


def test_links():
    x = np.array([-700, -30, -1, -1e-200, 0, 1e-9, 0.7, 40, 700])
    assert_both_close("logistic", lambda x: 1 / (1 + mpmath.exp(-x)), x, rtol=1e-15)
    assert_both_close("softplus", lambda x: mpmath.log1p(mpmath.exp(x)), x, rtol=1e-15)
    assert_both_close("sinh", mpmath.sinh, x, rtol=1e-15)
    assert_both_close("log_level", lambda u, v: mpmath.log(u) if u < v else mpmath.log1p(-v), U, V, rtol=1e-15)


def gamma_kernel(a):
    """The log density of log(x), its slope and its curvature."""
    constant = mpmath.loggamma(a)
    return lambda s: (a * s - mpmath.exp(s) - constant, a - mpmath.exp(s), mpmath.exp(s))


def beta_kernel(a, b):
    constant = mpmath.loggamma(a) + mpmath.loggamma(b) - mpmath.loggamma(a + b)

    def kernel(s):
        odds = mpmath.exp(s)
        x = odds / (1 + odds)
        return a * s - (a + b) * mpmath.log1p(odds) - constant, a - (a + b) * x, (a + b) * x / (1 + odds)

    return kernel


def tail_by_quadrature(kernel, start, side):
    """The tail and the density, for a log-concave kernel. Panels are no wider than the density's local scale."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    at, total, first = start, 0, kernel(start)[0]
    while (reading := kernel(at))[0] > first - 38:
        width = min(4 / (abs(reading[1]) + 2 * mpmath.sqrt(reading[2])), max(1.5, -mpmath.log(reading[2]) / 2))
        heights = [mpmath.exp(kernel(at + side * width * (node + 1) / 2)[0]) for node in nodes]
        total, at = total + width / 2 * mpmath.fdot(heights, weights), at + side * width
    return total, mpmath.exp(first)


def assert_quantiles_and_tails(name, kernel_of, tail_of, *shapes):
    in_kernel, on_host = both(name, *shapes, U, V)
    np.testing.assert_allclose(in_kernel, on_host, rtol=1e-12, atol=2e-12)
    with mpmath.workdps(30):
        for at, u, v in zip(in_kernel, U, V, strict=True):
            tail, density = tail_by_quadrature(kernel_of(*map(mpmath.mpf, shapes)), mpmath.mpf(at), -1 if u < v else 1)
            assert abs(tail - min(u, v)) / density < 1e-12 * max(1, abs(at)), (u, v)
            for value in tail_of(at, u < v):
                assert abs(value - tail) < 1e-11 * tail + 4e-16 * density, (u, v)


@pytest.mark.parametrize("a", SHAPES)
def test_gamma_quantiles_and_tails(a):
    def tail_of(at, lower):
        return both("gamma_cdf" if lower else "gamma_sf", a, [np.exp(at)]) if at > -700 else ()

    assert_quantiles_and_tails("log_gamma_quantile", gamma_kernel, tail_of, a)


@pytest.mark.parametrize(("a", "b"), [(1e-3, 0.5), (0.5, 5e8), (1, 19), (11, 999), (900, 950), (1500, 1e9), (1e9, 3e8)])
def test_beta_quantiles_and_tails(a, b):
    def tail_of(at, lower):
        return both("beta_cdf", a, b, [at]) if lower else both("beta_cdf", b, a, [-at])

    assert_quantiles_and_tails("logit_beta_quantile", beta_kernel, tail_of, a, b)


@pytest.mark.parametrize(
    ("name", "grid"),
    [
        ("logit_beta_quantile", (SHAPES, SHAPES)),
        ("asinh_student_quantile", (SHAPES,)),
        ("log_wald_quantile", (SHAPES,)),
        ("log_noncentral_quantile", ([1e-3, 0.5, 200, 1e9], [0, 1e-3, 30, 500, 1e9])),
        ("poisson_quantile", ([0, 1e-30, *SHAPES],)),
        ("binomial_quantile", ([0, 1, 10, 3000, 1e9], [0, 1e-20, 0.01, 0.5, 1 - 1e-9, 1])),
        ("negative_binomial_quantile", ([0, 1e-3, 1, 150, 1e9], [1e-3, 0.3, 1 - 1e-9, 1])),
    ],
)
def test_kernel_and_host_agree_with_other_arguments_in_every_lane(name, grid):
    """The two share no code, and the host's tails are mostly SciPy's."""
    parameters = np.array(list(product(*grid))).T
    in_kernel, on_host = both(name, *parameters, np.append(U, [0, 1])[:, None], np.append(V, [1, 0])[:, None])
    np.testing.assert_allclose(in_kernel, on_host, rtol=2e-12, atol=2e-12)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        *[("log_gamma_quantile", (a,)) for a in (1e-3, 2, 1e9)],
        ("logit_beta_quantile", (1e-3, 1e-3)),
        ("asinh_student_quantile", (0.1,)),
        ("log_noncentral_quantile", (0.35, 200)),
    ],
)
def test_a_curve_is_its_quantile(name, shapes):
    table = tables.curve_table(lambda u, v: OPERATIONS[name].host(*np.array(shapes), u, v))
    nearer = np.exp(-np.geomspace(np.log(2), 690, 1000))
    u, v = np.append(nearer, 1 - nearer), np.append(1 - nearer, nearer)
    expected = compiled(OPERATIONS[name].kernel)(*shapes, u, v)
    for reader in (compiled("tables.curve"), tables.curve):
        np.testing.assert_allclose(reader(table, u, v, 0), expected, rtol=1e-12, atol=3e-12)


def test_a_search_reaches_every_value_that_has_weight():
    weights = np.array([0, 1e-200, 0, 1e-9, 3, 0, 1, 1e-50, 1e-250, 0])
    u, v = np.array([[0, 1e-201, 1e-200, 0.1, 0.75, 0.76, 1, 1, 1], [1, 1, 1, 0.9, 0.25, 0.24, 1e-60, 1e-260, 0]])
    u[4] -= 1e-10
    for reader in (compiled("tables.search"), tables.search):
        np.testing.assert_array_equal(
            reader(tables.search_table(weights, 10), u, v, 0) - 10, [1, 1, 3, 4, 4, 6, 7, 8, 8]
        )


def test_counts_undo_their_cdf():
    k = np.arange(12.0)
    for name, law in (("poisson_quantile", stats.poisson(3.5)), ("binomial_quantile", stats.binom(12, 0.75))):
        for values in both(name, *law.args, law.cdf(k), law.sf(k)):
            np.testing.assert_array_equal(values, k)


@pytest.mark.parametrize("name", [each.name for each in special.OPERATIONS if not each.kernel.startswith("tables")])
def test_any_input_ends_and_spoils_no_other_lane(name):
    function, count = compiled(OPERATIONS[name].kernel), len(OPERATIONS[name].slopes)
    wild = np.random.default_rng(1).choice(WILD, (count, 20, WIDTH))
    plain = [7.0, 0.4, 0.25, 0.75] if count == 4 else [7.0, 0.25, 0.75][:count]
    wild[:, :, 0] = np.array(plain)[:, None]
    np.testing.assert_array_equal(function(*wild)[:, 0], np.full(20, function(*plain)))


@pytest.mark.parametrize(
    ("name", "law"),
    [
        *[("gamma", stats.gamma(a)) for a in (0.02, 1, 1e9)],
        ("log_gamma", stats.loggamma(1e-3)),
        *[("poisson", stats.poisson(mean)) for mean in (39, 41, 1e9)],
        *[("binomial", stats.binom(n, p)) for n, p in ((198, 0.5), (202, 0.5), (1e5, 0.998), (1e9, 0.3))],
    ],
)
def test_samplers_beside_wild_lanes(name, law):
    """A chi-squared test on about 50 cells, with a false-alarm rate of 1e-7."""
    runs = np.arange(2**19)
    args = [np.where(runs % 512 == 7, np.resize(WILD, len(runs)), arg) for arg in law.args]
    values = compiled(SAMPLERS[name].kernel)(1, runs, 0, *args)
    np.testing.assert_array_equal(values[:7], compiled(SAMPLERS[name].kernel)(1, runs[:7], 0, *law.args))
    values, edges = (
        values[runs % 512 != 7],
        np.unique(law.ppf([1e-4, 1e-3, *np.linspace(0.02, 0.98, 49), 0.999, 0.9999])),
    )
    counts = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    assert stats.chisquare(counts, len(values) * np.diff(law.cdf(edges), prepend=0, append=1)).pvalue > 1e-7
