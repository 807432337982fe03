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
from simdsl.ir.host import TooLargeError, evaluate_cases, value_if_known
from simdsl.ir.nodes import Const, Data, Floats, Node, Op, Param, Reduce, Var, fresh
from simdsl.ir.walk import find, walk

Truths = NDArray[np.bool_]

OCTAVES = 2.0 ** np.arange(-996, 997)
_NEARBY = np.concatenate([1 - 2.0 ** -np.arange(1, 54), [1], 1 + 2.0 ** -np.arange(1, 53)])
_SECTIONS = np.linspace(0, 1, 257)
_MOST_LANDMARKS = 200  # of one part; one with more oscillates, and the panels will follow it
_SLIVER = 1e-7
_MOST_TERMS = 1000
_NO_INDEX = fresh()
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
        strains = [formula("abs(y) > 1e290 or 0 < abs(y) < 1e-290", y=part) for part in self._parts]
        return self._values(build.combined("sum", strains), x) > 0

    def check_probes(self, x: Floats, values: Floats) -> None:
        """As `check`, but floats may fail where a part overflows, or cancel on a sliver, as in x / (exp(x) - 1)."""
        self.check(x[values < 0], values[values < 0])
        changes = np.flatnonzero(np.diff(np.isfinite(values), prepend=True, append=True))
        for start, stop in changes.reshape(-1, 2):
            if x[stop - 1] - x[start] > _SLIVER * max(1, abs(x[start])):
                pairs = [(good, bad) for good, bad in ((start - 1, start), (stop, stop - 1)) if 0 <= good < len(x)]
                good, bad = x[np.array(pairs, dtype=int).reshape(-1, 2).T]
                if not pairs or not self.is_strained(boundary(lambda x: np.isfinite(self(x)), good, bad)[0]).all():
                    self.check(x[start:stop], values[start:stop])

    def check(self, x: Floats, values: Floats) -> None:
        is_bad = ~((values >= 0) & (values < inf))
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
            found = self._peaks(part.args[0], points) if part.name == "exp" else self._zeros(part, points)
            points = _inside(np.append(points, np.outer(found, _NEARBY)), low, high)
            landmarks.append(found)
        for loop in [node for node in nodes if isinstance(node, Reduce) and node.free == {self.var}]:
            for part in find(Op, [loop.body]):
                if part.free == {self.var, loop.var} and (count := value_if_known(loop.count)):
                    landmarks.append(self._zeros(part, points, loop.var, count))
                    points = _inside(np.append(points, landmarks[-1]), low, high)
        return points, _inside(np.concatenate(landmarks), low, high)

    def _zeros(self, part: Op, points: Floats, index: Var = _NO_INDEX, count: float = 1) -> Floats:
        """The floats on either side of each change of sign, for each value of the index of a sum."""
        if part.name not in (*_COMPARISONS, "add", "subtract", "log", "log1p"):
            return np.empty(0)
        if count > _MOST_TERMS:
            raise UnfitError(
                f"has over {_MOST_TERMS:,} terms", "Draw a term with `Categorical`, and then from that term."
            )
        node = build.subtract(*part.args) if part.name in _COMPARISONS else part

        def signs_at(x: Floats, indices: Floats) -> Floats:
            x, indices = np.broadcast_arrays(x, indices[:, None])
            values = evaluate_cases(node, {self.var: x.ravel(), index: indices.ravel()}, is_strict=False)
            return np.sign(values).reshape(x.shape)

        signs = signs_at(points, np.arange(count, dtype=float))
        terms, starts = np.nonzero((np.abs(signs[:, :-1]) == 1) & (signs[:, 1:] * signs[:, :-1] <= 0))
        if not 0 < len(starts) <= _MOST_LANDMARKS + 4 * count:
            return np.empty(0)
        first_signs, indices = signs[terms, starts, None], terms.astype(float)
        return np.concatenate(
            boundary(lambda x: signs_at(x, indices) == first_signs, points[starts], points[starts + 1])
        )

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
