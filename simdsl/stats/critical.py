"""Critical values, without the second that `scipy.stats` takes to import."""

from functools import cache
from math import cos, pi, sin, sqrt, tan
from statistics import NormalDist

_ENOUGH_FOR_WILSON = 200


@cache
def student(freedom: int, confidence: float) -> float:
    """The t with P(|T| <= t) = confidence, from the finite series of Abramowitz and Stegun, 26.7.3 and 26.7.4."""
    low, high = 0.0, pi / 2
    for _ in range(52):
        angle = (low + high) / 2
        low, high = (angle, high) if _within(angle, freedom) < confidence else (low, angle)
    return sqrt(freedom) * tan(high)


def _within(angle: float, freedom: int) -> float:
    is_odd, squared = freedom % 2, cos(angle) ** 2
    term, series = cos(angle) if is_odd else 1.0, 0.0
    for power in range(is_odd, freedom - 1, 2):
        series += term
        term *= squared * (power + 1) / (power + 2)
    return 2 / pi * (angle + sin(angle) * series) if is_odd else sin(angle) * series


def binomial_interval(hits: int, trials: int, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's; for large counts, Wilson's with a continuity correction, which is then the same."""
    if min(hits, trials - hits) >= _ENOUGH_FOR_WILSON:
        z = NormalDist().inv_cdf((1 + confidence) / 2)
        return _wilson(hits - 0.5, trials, -z), _wilson(hits + 0.5, trials, z)
    from scipy.special import betainccinv, betaincinv

    tail = (1 - confidence) / 2
    low = betaincinv(hits, trials - hits + 1, tail) if hits else 0
    return float(low), float(betainccinv(hits + 1, trials - hits, tail) if hits < trials else 1)


def _wilson(hits: float, trials: int, z: float) -> float:
    return (hits + z * z / 2 + z * sqrt(hits * (1 - hits / trials) + z * z / 4)) / (trials + z * z)
