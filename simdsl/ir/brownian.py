"""Turning readings of Brownian paths into draws, once all the readings that must agree are known."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from simdsl.ir import build
from simdsl.ir.build import ONE, ZERO
from simdsl.ir.host import TooLargeError, evaluate_cases
from simdsl.ir.nodes import RANDOM, STEPS, Data, Draw, Floats, Node, Noise, Param, Var, Wiener
from simdsl.ir.occurrences import random_occurrences
from simdsl.ir.ranges import Range, Ranges
from simdsl.ir.walk import replace_nodes
from simdsl.syntax.errors import ModelError

_MOST_DATES = 4_000_000
_ROUNDING = 1e-13  # dates that differ by a smaller share are one date


@dataclass(frozen=True)
class _Dates:
    """The times of one reading, for every value of the loop variables in it."""

    variables: tuple[Var, ...]
    extents: tuple[int, ...]
    times: Floats
    are_valid: bool  # one that is not counts as 0, and is an error if the model ever reads it


def resolve_brownian(roots: Sequence[Node], *, has_other_readings: bool = False) -> list[Node]:
    """Known dates give a running sum of increments, one random date one draw, and the rest a Lévy construction.

    Only the last agrees with readings that are not among the roots.
    """
    readings: dict[str, dict[Node, dict[Var, Range]]] = {}
    for node, ranges in random_occurrences(roots, lambda node: isinstance(node, Wiener)):
        assert isinstance(node, Wiener)
        _note(readings.setdefault(node.site, {}).setdefault(node.time, {}), node.time, ranges)
    paths = {site: _Path(site, {} if has_other_readings else times) for site, times in readings.items()}

    def replacement(node: Node) -> Node | None:
        if isinstance(node, Wiener):
            *indices, time = replace_nodes(node.children, replacement)
            return paths[node.site].at(tuple(indices), time, node.time)
        return None if node.traits & RANDOM else node

    return replace_nodes(roots, replacement) if paths else list(roots)


def _note(variables: dict[Var, Range], time: Node, ranges: Ranges) -> None:
    for var in sorted(time.free, key=lambda var: var.number):
        variables[var] = variables.get(var, ranges.of(var)) | ranges.of(var)


class _Path:
    def __init__(self, site: str, readings: dict[Node, dict[Var, Range]]) -> None:
        self._site = site
        self._is_read_once = len(readings) == 1 and not next(iter(readings)).free
        dates = {time: _dates(time, variables) for time, variables in readings.items()}
        self._dates = {time: known for time, known in dates.items() if known} if all(dates.values()) else {}
        times = np.unique(np.concatenate([[0.0], *[known.times for known in self._dates.values()]]))
        self._grid = times[np.concatenate([[True], np.diff(times) > _ROUNDING * times[1:]])]

    def at(self, indices: tuple[Node, ...], time: Node, as_written: Node) -> Node:
        if self._is_read_once:
            return build.multiply(build.op("sqrt", time), self._normal(indices))
        if not self._dates:
            return Noise(self._site, indices, "brownian", (time,))
        dates = self._dates[as_written]
        counts = (np.searchsorted(self._grid, dates.times, side="right") - 1).astype(np.float64)
        position: Node = ZERO
        for var, extent in zip(dates.variables, dates.extents, strict=True):
            position = build.add(build.multiply(position, Param("dates", float(extent))), var)
        count = build.index(Data("steps", counts), position) if dates.variables else Param("element", float(counts[0]))
        if not dates.are_valid:
            count = build.after_checks(time, count)
        scales = Data("scales", np.sqrt(np.diff(self._grid)))
        return build.sum_of(
            count, lambda step: build.multiply(build.index(scales, step), self._normal((*indices, step)))
        )

    def _normal(self, indices: tuple[Node, ...]) -> Node:
        return Draw(self._site, indices, "Normal", (ZERO, ONE))


def _dates(time: Node, variables: dict[Var, Range]) -> _Dates | None:
    if time.traits & (RANDOM | STEPS) or not all(each.is_whole and each.low >= 0 for each in variables.values()):
        return None
    if prod(each.high + 1 for each in variables.values()) > _MOST_DATES:
        return None
    extents = tuple(int(each.high) + 1 for each in variables.values())
    values = dict(zip(variables, np.indices(extents, dtype=float).reshape(len(extents), prod(extents)), strict=True))
    try:
        return _Dates(tuple(variables), extents, *_times(time, values))
    except TooLargeError:
        return None


def _times(time: Node, values: dict[Var, Floats]) -> tuple[Floats, bool]:
    try:
        times, has_error = evaluate_cases(time, values), False
    except ModelError:
        times, has_error = evaluate_cases(time, values, is_strict=False), True
    is_valid = np.isfinite(times) & (times >= 0)
    return np.where(is_valid, times, 0.0), not has_error and bool(is_valid.all())
