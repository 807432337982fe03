"""The error function and the normal law against mpmath."""

from math import inf, nan

import mpmath
import numpy as np
import pytest

from simdsl.backend.lanes import normal
from tests.lane_functions import assert_identical, of_any_size, on_arrays, ulps, uniform


def log_cdf(z):
    if z < -1e9:
        return -z * z / 2 - mpmath.log(-z * mpmath.sqrt(2 * mpmath.pi))
    return mpmath.log(mpmath.ncdf(z)) if z < 0 else mpmath.log1p(-mpmath.ncdf(-z))


def quantile_error(z, log_u):
    """The relative error of z as the solution of log_cdf(z) = log_u, by one Newton step."""
    z = mpmath.mpf(z)
    slope = -z if z < -1e9 else mpmath.npdf(z) / mpmath.ncdf(z)
    return abs((log_cdf(z) - log_u) / slope / z)


CASES = {
    "erf": (mpmath.erf, [uniform(-1.5, 1.5), uniform(-7, 7), of_any_size(4, signed=True)]),
    "erfc": (mpmath.erfc, [uniform(-1.5, 1.5), uniform(-7, 28), of_any_size(4, -60, signed=True)]),
    "normal_cdf": (mpmath.ncdf, [uniform(-2, 2), uniform(-39, 9), of_any_size(4, -60, signed=True)]),
    "log_normal_cdf": (log_cdf, [uniform(-3, 3), uniform(-45, 39), uniform(3, 9), -of_any_size(520, -60)]),
}


@pytest.mark.parametrize("name", CASES)
def test_within_two_ulps(name):
    reference, domain = CASES[name]
    x = np.concatenate(domain)
    assert ulps(on_arrays(getattr(normal, name))(x), reference, x).max() <= 2


def test_limits():
    x = [-inf, -1e300, 1e300, inf, nan]
    assert_identical(on_arrays(normal.erf)([*x, 0.0, -0.0]), [-1, -1, 1, 1, nan, 0.0, -0.0])
    assert_identical(on_arrays(normal.erfc)([*x, 0]), [2, 2, 0, 0, nan, 1])
    assert_identical(on_arrays(normal.normal_cdf)([*x, 0]), [0, 0, 1, 1, nan, 0.5])
    np.testing.assert_array_equal(on_arrays(normal.log_normal_cdf)(x), [-inf, -inf, 0, 0, nan])


def test_quantile_in_both_tails():
    near_half = 0.5 - of_any_size(-2, -52)
    u = np.concatenate([uniform(0, 0.5), of_any_size(-1), of_any_size(-1, -30), near_half, [5e-324]])
    z = on_arrays(normal.normal_quantile)(u, 1 - u)
    with mpmath.workprec(150):
        assert max(quantile_error(*pair) for pair in zip(z, map(mpmath.log, u), strict=True)) <= 1e-15
    assert_identical(on_arrays(normal.normal_quantile)(1 - u, u), -z)


def test_quantile_at_its_limits():
    u, v = np.array([[0, 1], [1, 0], [0.5, 0.5], [-0.1, 1.1], [1.1, -0.1], [nan, 0.3], [0.3, nan]]).T
    assert_identical(on_arrays(normal.normal_quantile)(u, v), [-inf, inf, 0, nan, nan, nan, nan])


def test_quantile_of_a_logarithm():
    near_half = np.log(0.5) + of_any_size(-2, -55, signed=True)
    log_u = np.concatenate([uniform(-8, 0), uniform(-900, 0), -of_any_size(), near_half, [-5e-324, -1.7e308]])
    z = on_arrays(normal.normal_quantile_of_log)(log_u)
    with mpmath.workprec(150):
        assert max(quantile_error(*pair) for pair in zip(z, log_u, strict=True)) <= 1e-15
    limits = on_arrays(normal.normal_quantile_of_log)([-inf, 0.0, -0.0, 0.1, inf, nan])
    assert_identical(limits, [-inf, inf, inf, nan, nan, nan])
