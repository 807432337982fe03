"""The logs of tail probabilities on the host: the lower tail where `lower` holds, and otherwise the upper.

They are SciPy's, mended where the argument or the result is near underflow and where a gamma shape is large.
"""

from collections.abc import Callable
from math import inf, pi
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simdsl.ir.nodes import Floats
from simdsl.ir.operations.elementary import from_scipy
from simdsl.ir.operations.special import terms

Truths = NDArray[np.bool_] | bool

_LARGE_SHAPE = 1e5  # from here on, SciPy's series stops too early in the lower tail
_FAR = -400.0  # below this log tail SciPy's factors may underflow, and a few terms of a continued fraction suffice
_TEMME = (
    (-571 / 261273600, 1 / 25515, -139 / 777600, 1 / 2835, 1 / 864, -2 / 135, 1 / 12, -1 / 3),
    (1 / 4860, -77 / 77760, 1 / 378, -1 / 288, -1 / 540),
)


def either(pick: Truths, first: Callable[..., Any], second: Callable[..., Any], *args: Any) -> Floats:
    """`first` of the arguments where `pick` holds and `second` elsewhere, each given only its own cases."""
    picks, *arrays = np.broadcast_arrays(pick, *args)
    result = np.empty(picks.shape)
    for function, cases in ((first, picks), (second, ~picks)):
        if cases.any():
            result[cases] = function(*[array[cases] for array in arrays])
    return result


def _turned(log_tail: Floats, turn: Truths) -> Floats:
    return np.where(turn, np.log(0.0 - np.expm1(np.minimum(log_tail, 0))), log_tail)


def _mills_ratio(z: Floats) -> Floats:
    return np.asarray(np.sqrt(pi / 2) * from_scipy("erfcx")(z / np.sqrt(2)))


def gamma(a: Floats, x: Floats, log_x: Floats, lower: Truths) -> Floats:
    result = either(a < _LARGE_SHAPE, _moderate_gamma, _large_gamma, a, x, lower)
    if np.any(x < terms.TINY):
        result = np.where(x < terms.TINY, _turned(terms.log_poisson_term(a, x, log_x), np.logical_not(lower)), result)
    return np.where(a == 0, np.where(lower, 0.0, -inf), result)


def _moderate_gamma(a: Floats, x: Floats, lower: Truths) -> Floats:
    plain = np.log(either(lower, from_scipy("gammainc"), from_scipy("gammaincc"), a, x))
    return either((plain < _FAR) & (x > 0) & (x < inf), _far_gamma, _first, plain, a, x, lower)


def _first(first: Floats, *_: Floats) -> Floats:
    return first


def _far_gamma(_: Floats, a: Floats, x: Floats, lower: Truths) -> Floats:
    legendre = x - a + 41
    for m in range(20, 0, -1):
        legendre = x - a + 2 * m - 1 + m * (a - m) / legendre
    hazard = np.where(lower, _lower_hazard(a, x, 0 * x, 1), legendre)
    return gamma_log_kernel(a, x, np.log(x)) - np.log(hazard)


def _lower_hazard(a: Floats, bx: Floats, x: Floats, y: Floats | float) -> Floats:
    """Of a beta law in logit(x), by the fraction of DiDonato and Morris (1992); of a gamma law if x is 0."""
    lead, rest = a * y - bx + 1, np.zeros_like(x)
    for m in range(20, 0, -1):
        shared = m * (bx - m * x) / (a + 2 * m - 1)
        denominator = m + shared + (a + m) * (lead + m * (1 + y)) / (a + 2 * m + 1)
        rest = (a + m - 1) / (a + 2 * m - 1) * ((a + m - 1) * x + bx) * shared / (denominator + rest)
    return a * lead / (a + 1) + rest


def _far_beta(_: Floats, a: Floats, b: Floats, logit: Floats) -> Floats:
    x, y = terms.logistic(logit), terms.logistic(-logit)
    return terms.log_binomial_term(a, b, logit) + np.log(a * b / (a + b) / _lower_hazard(a, b * x, x, y))


def _large_gamma(a: Floats, x: Floats, lower: Truths) -> Floats:
    """Two terms of Temme's uniform expansion (DLMF 8.12.3 to 8.12.9)."""
    deviance, side = terms.deviance(a, x - a, np.log(x / a)), np.where(x < a, -1.0, 1.0)
    eta = side * np.sqrt(2 * deviance / a)
    first = np.where(np.abs(eta) < 0.15, np.polyval(_TEMME[0], eta), a / (x - a) - 1 / eta)
    series = first + np.where(np.abs(eta) < 0.15, np.polyval(_TEMME[1], eta), 0) / a
    scaled = np.fmax(_mills_ratio(np.sqrt(2 * deviance)) + side * series / np.sqrt(a), 0)
    return _turned(np.log(scaled / np.sqrt(2 * pi)) - deviance, (x < a) != lower)


def beta(a: Floats, b: Floats, logit: Floats, lower: Truths) -> Floats:
    mirrored = logit > 0
    first, second, near = np.where(mirrored, b, a), np.where(mirrored, a, b), mirrored != lower
    x = terms.logistic(-np.abs(logit))
    result = np.log(either(near, from_scipy("betainc"), from_scipy("betaincc"), first, second, x))
    as_lower = np.where(lower, a, b), np.where(lower, b, a), np.where(lower, logit, -logit)
    result = either((result < _FAR) & (x > 0), _far_beta, _first, result, *as_lower)
    if np.any(x < terms.TINY):
        leading = terms.log_binomial_term(first, second, -np.abs(logit)) - np.log1p(first / second)
        result = np.where(x < terms.TINY, _turned(leading, ~near), result)
    return np.where(a == 0, np.where(lower, 0.0, -inf), result)


def wald(shape: Floats, log_x: Floats, lower: Truths) -> Floats:
    """The inverse Gaussian law with mean 1."""
    near, far = (2 * np.sqrt(shape) * function(log_x / 2) for function in (np.sinh, np.cosh))
    ratio = np.maximum(_mills_ratio(np.abs(near)) + np.where(log_x < 0, 1, -1) * _mills_ratio(far), 0)
    return _turned(np.log(ratio / np.sqrt(2 * pi)) - near**2 / 2, (log_x < 0) != lower)


def noncentral(a: Floats, mean: Floats, x: Floats, log_x: Floats, lower: Truths) -> Floats:
    """Gamma(a + N), for a Poisson N with this mean."""
    x = np.minimum(x, 1e150)
    peak = np.where(lower, np.minimum(_peak(a, mean, x), mean), np.maximum(_peak(a, mean, x), mean))
    return np.minimum(_poisson_mixture(gamma, peak, mean, a, x, log_x, lower), 0)


def noncentral_log_kernel(a: Floats, mean: Floats, x: Floats, log_x: Floats) -> Floats:
    """The log density of log(x)."""
    x = np.minimum(x, 1e150)
    return _poisson_mixture(gamma_log_kernel, _peak(a, mean, x), mean, a, x, log_x)


def gamma_log_kernel(a: Floats, x: Floats, log_x: Floats) -> Floats:
    return terms.log_poisson_term(a, x, log_x) + np.log(a)


def _peak(a: Floats, mean: Floats, x: Floats) -> Floats:
    return 2 * mean * x / (a + np.sqrt(a**2 + 4 * mean * x))


def _poisson_mixture(log_part: Callable[..., Floats], peak: Floats, *args: Any) -> Floats:
    """The terms form a smooth bump, so every few of a wide one give the sum to full precision."""
    shape = np.broadcast(peak, *args).shape
    peak, mean, a, *rest = (np.broadcast_to(array, shape).ravel() for array in (np.floor(peak), *args))
    stride = np.where(peak < 50, 1, np.floor(np.sqrt(peak) / 2))
    first = np.maximum(peak - stride * np.ceil(9 * np.sqrt(peak) / stride), 0)
    counts = np.nan_to_num((peak + 9 * np.sqrt(peak) + 20 - first) / stride).clip(1, 200).astype(int)
    starts, case = np.cumsum(counts) - counts, np.repeat(np.arange(len(peak)), counts)
    j = first[case] + stride[case] * (np.arange(len(case)) - starts[case])
    logs = terms.log_poisson_term(j, mean[case]) + log_part(a[case] + j, *[array[case] for array in rest])
    most = np.maximum(np.maximum.reduceat(logs, starts), -1e300)
    return np.asarray(most + np.log(stride * np.add.reduceat(np.exp(logs - most[case]), starts))).reshape(shape)
