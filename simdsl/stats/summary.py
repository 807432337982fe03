"""Sums of several outputs, kept in a form that is safe for a mean of 1e9 with spread 1 and for values of 1e-200."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from simdsl.backend.native import compile_function
from simdsl.backend.summing import FOURTHS, HEAD, SCALE, SHIFT, SQUARES, accumulate

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Summary:
    """The first axis of each array is the output. Sums are of `(x - shift) / scale`."""

    counts: Floats  # of each unit
    shift: Floats
    scale: Floats
    sums: Floats  # of each unit
    powers: Floats  # second, third and fourth
    lows: Floats  # of each unit
    highs: Floats

    @cached_property
    def count(self) -> int:
        return int(self.counts.sum())

    def merged(self, other: Summary) -> Summary:
        with np.errstate(all="ignore"):
            gap = other.shift - self.shift
            scale = np.maximum(np.maximum(self.scale, other.scale), np.minimum(np.abs(gap), 1e300))
            (sums, powers), (more_sums, more_powers) = self._moved(0 * gap, scale), other._moved(gap, scale)
            lows, highs = np.minimum(self.lows, other.lows), np.maximum(self.highs, other.highs)
            return Summary(
                self.counts + other.counts, self.shift, scale, sums + more_sums, powers + more_powers, lows, highs
            )

    def _moved(self, gap: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The sums and powers about a shift that is lower by `gap`, on another scale."""
        ratio, a, n = self.scale / scale, gap / scale, self.count
        sums = self.sums * ratio[:, None]
        one, (two, three, four) = sums.sum(axis=1), (self.powers * ratio[:, None] ** [2, 3, 4]).T
        powers = [
            two + a * (2 * one + a * n),
            three + a * (3 * two + a * (3 * one + a * n)),
            four + a * (4 * three + a * (6 * two + a * (4 * one + a * n))),
        ]
        return sums + a[:, None] * self.counts, np.array(powers).T

    @cached_property
    def _centred(self) -> tuple[Floats, Floats, Floats]:
        with np.errstate(all="ignore"):
            offset = self.sums.sum(axis=1) / self.count * self.scale
            return self.shift + offset, *self._moved(-offset, self.scale)

    @property
    def means(self) -> Floats:
        return self._centred[0]

    @cached_property
    def deviations(self) -> Floats:
        """How far the mean of each unit that has runs lies from the mean of all, weighted by its share of the runs."""
        is_used = self.counts > 0
        return np.asarray(self._centred[1][:, is_used] * (is_used.sum() / self.count) * self.scale[:, None])

    @cached_property
    def spreads(self) -> Floats:
        """The standard deviation of one run."""
        return np.asarray(np.sqrt(np.maximum(self._centred[2][:, 0], 0) / max(self.count - 1, 1)) * self.scale)

    @cached_property
    def effective_counts(self) -> Floats:
        """How many runs the variance rests on: k, if k equal outliers make all of it."""
        squares, _, fourths = self._centred[2].T
        with np.errstate(all="ignore"):
            return np.where(fourths > 0, squares**2 / fourths, 0.0)


class Accumulator:
    """Builds a summary from blocks of outputs, each of which starts at unit 0."""

    def __init__(self, rows: int, units: int) -> None:
        self._units, self._kernel = units, compile_function(accumulate)
        self._counts, self._states = np.zeros(units), np.zeros((rows, HEAD + 3 * units))
        self._states[:, HEAD + units :] = np.repeat([np.inf, -np.inf], units)

    def add(self, out: Floats, runs: int) -> None:
        self._kernel(out, len(self._states), out.shape[1], runs, self._units, self._states)
        self._counts += runs // self._units
        self._counts[: runs % self._units] += 1

    def summary(self) -> Summary:
        states, (sums, lows, highs) = self._states, np.hsplit(self._states[:, HEAD:], 3)
        return Summary(
            self._counts, states[:, SHIFT], states[:, SCALE], sums, states[:, SQUARES : FOURTHS + 1], lows, highs
        )
