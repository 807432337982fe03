"""Poisson and binomial terms on the host, in the saddle-point form that keeps its digits when the counts are large."""

from math import inf, lgamma, pi

import numpy as np

from simdsl.ir.nodes import Floats

_STIRLING = (-3617 / 122400, 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_ATANH = tuple(1 / n for n in range(25, 1, -2))
TINY = 1e-290


def logistic(x: Floats) -> Floats:
    small = np.exp(-np.abs(x))
    return np.asarray(np.where(x < 0, small, 1.0) / (1 + small))


def stirling_excess(a: Floats) -> Floats:
    """log(a!) - (a log(a) - a)."""
    a = np.asarray(a)
    excess = np.array(np.polyval(_STIRLING, 1 / a**2) / a + np.log(2 * pi * a) / 2)
    small = (a >= 0) & (a < 10)
    values, places = np.unique(a[small], return_inverse=True)
    excess[small] = np.array([lgamma(x + 1) - x * (np.log(x) - 1) if x else 0.0 for x in values])[places]
    return excess


def deviance(count: Floats, gap: Floats, log_ratio: Floats) -> Floats:
    """gap - count log(mean / count), where mean = count + gap."""
    w = gap / (2 * count + gap)
    near = w * (gap - 2 * count * w**2 * np.polyval(_ATANH, w**2))
    return np.where((count == 0) | (gap == inf), gap, np.where(np.abs(w) < 0.2, near, gap - count * log_ratio))


def log_ratio(count: Floats, scale: Floats | float, share: Floats, log_share: Floats) -> Floats:
    """log(scale * share / count). The log of the share serves where the share underflows."""
    ratio = share * (scale / count)
    is_plain = (share > TINY) & (ratio > TINY) & (ratio < inf)
    return np.where(is_plain, np.log(ratio), log_share + np.log(scale) - np.log(count))


def log_poisson_term(count: Floats, mean: Floats, log_mean: Floats | None = None) -> Floats:
    log_mean = np.log(mean) if log_mean is None else log_mean
    return -deviance(count, mean - count, log_ratio(count, 1.0, mean, log_mean)) - stirling_excess(count)


def log_binomial_term(a: Floats, b: Floats, logit: Floats) -> Floats:
    x, y, n = logistic(logit), logistic(-logit), a + b
    gap = b * x - a * y
    deviances = deviance(a, gap, log_ratio(a, n, x, logit)) + deviance(b, -gap, log_ratio(b, n, y, -logit))
    return stirling_excess(n) - stirling_excess(a) - stirling_excess(b) - deviances
