"""The estimates that a quantity is made of, and what stands against trusting each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, isfinite, log, sqrt

import numpy as np

from simdsl.stats.critical import student
from simdsl.stats.summary import Floats, Summary

FEWEST_EFFECTIVE = 30  # runs that the variance must rest on
_ROUNDING = 2e-15


@dataclass(frozen=True)
class Doubt:
    """A reason why an interval cannot be trusted. `growth` times as many runs may end it."""

    code: str
    message: str
    growth: float = inf


@dataclass(frozen=True)
class Facts:
    """What the model proves about an output."""

    low: float = -inf
    high: float = inf
    is_stepped: bool = True
    is_analytic: bool = False  # and integrated by a rule that reaches the ends, so that nothing can hide
    has_variance: bool = False
    unseen: float = 0.0  # a size that a rare turn of events could give it


@dataclass(frozen=True)
class Gauge:
    """How the spread between units becomes a half-width."""

    confidence: float
    freedom: int
    adjusted: Callable[[Floats], Floats] = lambda deviations: deviations  # by control variates

    @property
    def critical(self) -> float:
        return student(self.freedom, self.confidence) if self.freedom > 0 else inf

    @property
    def unseen_runs(self) -> float:
        """An event that this many of the runs should have met may, at this confidence, have been met by none."""
        return -log(1 - self.confidence)


@dataclass(frozen=True)
class Leaf:
    value: float
    deviations: Floats  # of the units, with mean 0
    allowance: float = 0.0  # for what the runs are too few to have seen
    bias: float = 0.0
    doubts: tuple[Doubt, ...] = ()
    effective_count: float = inf
    ends: tuple[float, float] | None = None  # an interval of its own
    reweighted: Callable[[Floats], Floats] | None = field(default=None, repr=False)  # if that is not linear

    def under(self, weights: Floats) -> Floats:
        """Its value for each row of weights on the units, which add up to 1."""
        return self.reweighted(weights) if self.reweighted else self.value + weights @ self.deviations


def standard_error(deviations: Floats) -> float:
    size, count = float(np.abs(deviations).max()), len(deviations)
    if count < 2 or not isfinite(size):
        return inf
    return size and size * sqrt(float(np.square(deviations / size).sum()) / (count * (count - 1)))


def mean_leaf(summary: Summary, row: int, facts: Facts, gauge: Gauge) -> Leaf:
    is_used = summary.counts > 0
    lows, highs, still = summary.lows[row, is_used], summary.highs[row, is_used], np.zeros(int(is_used.sum()))
    least, most, mean = float(lows.min()), float(highs.max()), float(summary.means[row])
    if facts.low == facts.high:
        return Leaf(facts.low, still)
    if least == -inf or most == inf:
        doubt = Doubt("infinite", "some runs give an infinite value, so the mean is not finite")
        return Leaf(least + most if least == -most else most if most == inf else least, still, inf, doubts=(doubt,))
    seen, effective = most - least, float(summary.effective_counts[row])
    is_flat = seen <= _ROUNDING * abs(mean)
    size = seen if facts.is_stepped else max(float(summary.spreads[row]), _spread(lows), _spread(highs))
    size = 0.0 if facts.is_analytic else size
    size = facts.unseen if facts.unseen > 2 * seen else size
    size = size or (0.0 if facts.is_analytic else min(facts.high - facts.low, abs(mean) or inf))
    doubts: tuple[Doubt, ...] = ()
    if size == inf:
        doubts = (Doubt("no-hits", "every run gave 0, which says nothing of how large a rare value might be", 16),)
    elif not is_flat and facts.high - facts.low > 2 * max(seen, facts.unseen):
        doubts = _doubts(effective, np.maximum(highs - mean, mean - lows), facts)
    adjusted = gauge.adjusted(summary.deviations[row])
    allowance = gauge.unseen_runs * size / summary.count + _ROUNDING * abs(mean)
    correction = float(adjusted.mean())
    return Leaf(mean + correction, adjusted - correction, allowance, 0.0, doubts, inf if is_flat else effective)


def _spread(extremes: Floats) -> float:
    return standard_error(extremes - extremes.mean()) * sqrt(len(extremes))


def _doubts(effective: float, extremes: Floats, facts: Facts) -> tuple[Doubt, ...]:
    index = inf if facts.has_variance else tail_index(extremes)
    if (index < 2 and np.median(extremes) > 2 * extremes.min()) or (index < 2 and effective >= FEWEST_EFFECTIVE):
        message = f"the largest values fall off like a power of about {index:.1f}, and an interval needs more than 2"
        return (Doubt("heavy-tail", message, 4),)
    if effective < FEWEST_EFFECTIVE:
        message = f"about {max(effective, 1):.0f} of the runs make nearly all of the spread, too few for an interval"
        return (Doubt("heavy-tail" if index < 2 else "few-hits", message, 1.5 * FEWEST_EFFECTIVE / max(effective, 1)),)
    return ()


def tail_index(extremes: Floats) -> float:
    """Hill's estimate, from the largest of the units' extremes."""
    top = np.sort(extremes)[-max(len(extremes) // 4, min(16, len(extremes))) :]
    if len(top) < 2 or top[0] <= 0 or top[-1] == top[0]:
        return inf
    return 1 / float(np.log(top[1:] / top[0]).mean())
