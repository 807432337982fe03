"""Accuracy against mpmath, and special values against NumPy, which follows C."""

import math

import mpmath
import numpy as np
import pytest

from simdsl.backend.lanes import elementary
from tests.lane_functions import SAMPLES, SPECIAL, assert_identical, of_any_size, on_arrays, ulps, uniform

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

# The float that lies closest to a multiple of pi / 2 (Muller, Elementary Functions).
HARDEST_ANGLE = 6381956970095103 * 2.0**797
ANGLES = [
    uniform(-7, 7),
    uniform(-(2.0**31), 2.0**31),
    of_any_size(signed=True),
    np.arange(1, 200) * (math.pi / 2),
    [HARDEST_ANGLE],
]

DOMAINS = {
    "exp": [uniform(-2, 2), uniform(-746, 710), uniform(-746, -707), [709.782712893384, 709.7827128933841]],
    "expm1": [uniform(-2, 2), uniform(-60, 710), of_any_size(0, signed=True), [709.782712893384, 709.7827128933841]],
    "log": [uniform(0, 4), of_any_size(), 1 + of_any_size(-1, -53, signed=True), [5e-324, 1.7976931348623157e308]],
    "unchecked_log": [uniform(0, 1), of_any_size(1024, -1021)],
    "log1p": [uniform(-1, 4), of_any_size(), of_any_size(0, -60, signed=True), of_any_size(0, -52) - 1],
    "sin": ANGLES,
    "cos": ANGLES,
    "tan": ANGLES,
    "atan": [uniform(-3, 3), of_any_size(60, -30, signed=True), of_any_size()],
    "tanh": [uniform(-2, 2), uniform(-25, 25), of_any_size(9, signed=True)],
}


@pytest.mark.parametrize("name", DOMAINS)
def test_within_two_ulps(name):
    x = np.concatenate(DOMAINS[name])
    computed = on_arrays(getattr(elementary, name))(x)
    assert ulps(computed, getattr(mpmath, name.removeprefix("unchecked_")), x).max() <= 2


@pytest.mark.parametrize("name", sorted(DOMAINS.keys() - {"unchecked_log"}))
def test_special_values(name):
    computed, expected = on_arrays(getattr(elementary, name))(SPECIAL), getattr(np, name)(SPECIAL)
    exact = ~np.isfinite(expected) | (expected == np.rint(expected))
    assert_identical(computed[exact], expected[exact])
    np.testing.assert_allclose(computed, expected, rtol=1e-15)


def test_power_is_within_two_ulps():
    x = np.concatenate([uniform(0, 4), uniform(0.6, 1.5), of_any_size(), 1 + of_any_size(-1, -50, signed=True)])
    y = np.resize(uniform(-746, 710), len(x)) / np.log(x)
    x, y = np.concatenate([x, uniform(-9, 9)]), np.concatenate([y, np.arange(SAMPLES) % 61 - 30])
    assert ulps(on_arrays(elementary.power)(x, y), mpmath.power, x, y).max() <= 2


def test_power_has_the_special_values_of_c():
    x, y = np.meshgrid(SPECIAL, [*SPECIAL, 3, -3, 2.0**53 - 1, 2.0**53])
    computed, expected = on_arrays(elementary.power)(x, y), np.power(x, y)
    exact = ~np.isfinite(expected) | np.isin(expected, (-1, 0, 1))
    assert_identical(computed[exact], expected[exact])
    np.testing.assert_allclose(computed, expected, rtol=1e-15)


def test_whole_powers_that_a_float_can_hold_are_exact():
    pairs = [(x, y) for x in range(-120, 121) for y in range(54) if abs(x**y) <= 2**53]
    x, y = np.array(pairs).T
    assert list(on_arrays(elementary.power)(x, y)) == [x**y for x, y in pairs]


def test_sine_and_cosine_of_turns():
    u = np.concatenate([uniform(0, 1), uniform(-1e6, 1e6), of_any_size(signed=True), np.arange(-8, 9) / 8])
    sine, cosine = on_arrays(elementary.sincos_turns)(u)
    assert ulps(sine, lambda u: mpmath.sinpi(2 * u), u).max() <= 2
    assert ulps(cosine, lambda u: mpmath.cospi(2 * u), u).max() <= 2
    sine, cosine = on_arrays(elementary.sincos_turns)([0.0, -0.0, math.inf, math.nan])
    assert_identical(sine, [0.0, -0.0, math.nan, math.nan])
    assert_identical(cosine, [1, 1, math.nan, math.nan])


def test_a_slow_path_leaves_the_other_lanes_alone():
    x = uniform(-100, 100)
    mixed = np.where(np.arange(SAMPLES) % 2, 1e200, x)
    assert_identical(on_arrays(elementary.sin)(mixed)[::2], on_arrays(elementary.sin)(x)[::2])
