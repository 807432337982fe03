"""Looking at a user's function of one number, to learn where its features are.

A narrow peak or a jump sits where some part of the formula changes sign or an exponent is greatest. Those places are
found first, so that no grid can step over them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import NDArray

from simdsl.ir import build
from simdsl.ir.formulas import formula
from simdsl.ir.host import TooLargeError, evaluate_cases
from simdsl.ir.nodes import Const, Data, Floats, Node, Op, Param, Var
from simdsl.ir.walk import walk

Truths = NDArray[np.bool_]

OCTAVES = 2.0 ** np.arange(-996, 997)
_NEARBY = np.concatenate([1 - 2.0 ** -np.arange(1, 54), [1], 1 + 2.0 ** -np.arange(1, 53)])
_SECTIONS = np.linspace(0, 1, 257)
_MOST_LANDMARKS = 200  # of one part; one with more oscillates, and the panels will follow it
_COMPARISONS = ("less", "at_most", "equal", "max", "min")


class UnfitError(Exception):
    """The function cannot be tabulated. The cause follows the function's name in a sentence."""

    def __init__(self, cause: str, mend: str = "") -> None:
        super().__init__(cause, mend)
        self.cause, self.mend = cause, mend


@dataclass(frozen=True)
class Probed:
    body: Node
    var: Var

    def __call__(self, x: Floats) -> Floats:
        return self._values(self.body, x)

    def _values(self, node: Node, x: Floats) -> Floats:
        try:
            return evaluate_cases(node, {self.var: x.ravel()}, is_strict=False).reshape(x.shape)
        except TooLargeError:
            if x.size < 64:
                raise UnfitError("takes too long to evaluate") from None
        return np.concatenate([self._values(node, part) for part in np.array_split(x.ravel(), 8)]).reshape(x.shape)

    @cached_property
    def _parts(self) -> list[Op]:
        return [node for node in walk([self.body]) if isinstance(node, Op) and node.free == {self.var}]

    def is_strained(self, x: Floats) -> Truths:
        """Whether some part of the formula is about to overflow or underflow."""
        return self._any_part("abs(y) > 1e290 or 0 < abs(y) < 1e-290", x)

    def _any_part(self, condition: str, x: Floats) -> Truths:
        return self._values(build.combined("sum", [formula(condition, y=part) for part in self._parts]), x) > 0

    def check(self, x: Floats, values: Floats, *, forgive_overflow: bool = False) -> None:
        is_bad = ~((values >= 0) & (values < inf))
        if forgive_overflow and is_bad.any():
            is_bad &= (values < 0) | ~self._any_part("y == 0 or abs(y) == inf", x)
        if is_bad.any():
            worst = np.abs(np.log(np.abs(x[is_bad]))).argmin()  # the plainest number to show
            at, value = x[is_bad][worst], values[is_bad][worst]
            if value < 0:
                raise UnfitError(f"must not be negative, but is {value:.6g} at {at:.6g}", "Use `max(..., 0)`.")
            evaluate_cases(self.body, {self.var: np.array([at])})
            raise UnfitError(f"is not finite at {at:.6g}", "If it overflows, write it as `exp` of a sum of logs.")

    def probes(self, low: float, high: float) -> tuple[Floats, Floats]:
        """Points between the ends that miss no feature, and the landmarks among them."""
        nodes = list(walk([self.body]))
        numbers = np.array([node.value for node in nodes if isinstance(node, Const | Param)])
        seeds = [OCTAVES, -OCTAVES, low + OCTAVES, high - OCTAVES, low + (high - low) * _SECTIONS, numbers, -numbers]
        seeds += [np.zeros(1), *[node.values for node in nodes if isinstance(node, Data)]]
        points, landmarks = _inside(np.concatenate(seeds), low, high), [np.zeros(1)]
        for part in self._parts:
            landmarks.append(self._landmarks(part, points))
            points = _inside(np.append(points, np.outer(landmarks[-1], _NEARBY)), low, high)
        return points, _inside(np.concatenate(landmarks), low, high)

    def _landmarks(self, part: Op, points: Floats) -> Floats:
        if part.name == "exp":
            return self._peaks(part.args[0], points)
        if part.name in _COMPARISONS:
            return self._zeros(build.subtract(*part.args), points)
        return self._zeros(part, points) if part.name in ("add", "subtract", "log", "log1p") else np.empty(0)

    def _zeros(self, node: Node, points: Floats) -> Floats:
        signs = np.sign(self._values(node, points))
        (starts,) = np.nonzero((np.abs(signs[:-1]) == 1) & (signs[1:] * signs[:-1] <= 0))
        if not 0 < len(starts) <= _MOST_LANDMARKS:
            return np.empty(0)
        ends = boundary(lambda x: self._values(node, x) * signs[starts, None] > 0, points[starts], points[starts + 1])
        return np.concatenate(ends)

    def _peaks(self, node: Node, points: Floats) -> Floats:
        values = self._values(node, points)
        (starts,) = np.nonzero((values[1:-1] > values[:-2]) & (values[1:-1] > values[2:]))
        if not 0 < len(starts) <= _MOST_LANDMARKS:
            return np.empty(0)
        left, right, rows = points[starts], points[starts + 2], np.arange(len(starts))
        for _ in range(7):
            grid = left[:, None] + np.outer(right - left, _SECTIONS)
            best = np.nan_to_num(self._values(node, grid), nan=-inf)[:, 1:-1].argmax(axis=1)
            left, right = grid[rows, best], grid[rows, best + 2]
        return (left + right) / 2


def boundary(holds: Callable[[Floats], Truths], inside: Floats, outside: Floats) -> tuple[Floats, Floats]:
    """Neighbouring floats between each pair of points, at only the first of which the condition holds."""
    rows = np.arange(len(inside))
    for _ in range(8):
        grid = inside[:, None] + np.outer(outside - inside, _SECTIONS)
        grid[:, -1] = outside
        truths = holds(grid)
        truths[:, 0], truths[:, -1] = True, False
        first = truths.argmin(axis=1)
        inside, outside = grid[rows, first - 1], grid[rows, first]
    return inside, outside


def _inside(points: Floats, low: float, high: float) -> Floats:
    return np.unique(points[(points > low) & (points < high) & (np.abs(points) <= OCTAVES[-1])])
