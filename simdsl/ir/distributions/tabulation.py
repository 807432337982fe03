"""Tables of a density or a hazard rate that is known only as a function."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import inf

import numpy as np

from simdsl.ir.distributions.ends import End, MeasuredTail, end_of, finite_end, is_present, tail_of
from simdsl.ir.distributions.panels import Panels, panels_of
from simdsl.ir.distributions.probing import Probed, UnfitError, boundary
from simdsl.ir.nodes import Data, Floats
from simdsl.ir.operations.special.tables import area_table

_MOST_DOUBT = 1e-7  # the share of the area that floats may leave unresolved, at a pole or beyond their range
_CERTAIN_HAZARD, _ENOUGH_HAZARD = 800.0, 40.0  # totals that leave no chance to survive, and less than 1e-17
_NOTHING = "is 0 everywhere, as far as floats can tell", "If it underflows, write it as `exp` of a sum of logs."


@dataclass(frozen=True)
class Tabulation:
    table: Data
    area: float
    support: tuple[float, float]
    tails: tuple[MeasuredTail, MeasuredTail]


def _tabulation(panels: Panels, lower: End, high: float, upper: MeasuredTail) -> Tabulation:
    table = Data("table", area_table(panels.left, panels.right, panels.areas, panels.shapes))
    return Tabulation(table, float(panels.areas.sum()), (lower.at, high), (lower.tail, upper))


@lru_cache(maxsize=32)
@np.errstate(all="ignore")
def of_density(function: Probed, low: float, high: float) -> Tabulation:
    """The range is split at 0 and at each pole, so that trouble is only ever at an end."""
    points, landmarks = function.probes(low, high)
    heights = function(points)
    function.check_probes(points, heights)
    breaks = [low, *landmarks[(landmarks == 0) | ~np.isfinite(function(landmarks))], high]
    ends: list[End] = []
    parts: list[Panels] = []
    for left, right in pairwise(breaks):
        own, values = (each[(points > left) & (points < right)] for each in (points, heights))
        if is_present(values).any():
            centre = float(
                own[np.where(is_present(values), values * np.gradient(own) if len(own) > 1 else 1, 0).argmax()]
            )
            lower = end_of(function, left, own, values, centre)
            upper = end_of(function, right, own[::-1], values[::-1], centre)
            ends += [_integrable(lower), _integrable(upper)]
            parts.append(panels_of(function, _edges(lower.reach, own, upper.reach)))
    if not parts:
        raise UnfitError(*_NOTHING)
    panels = Panels.joined(*parts, *[end.panel() for end in ends if end.area > 0])
    _check_resolved(panels, ends, float(panels.areas.sum()))
    return _tabulation(panels, ends[0], ends[-1].at, ends[-1].tail)


@lru_cache(maxsize=32)
@np.errstate(all="ignore")
def of_hazard(function: Probed) -> Tabulation:
    """The table stops where nothing survives, so the function may misbehave from there on."""
    points, _ = function.probes(0, inf)
    values = function(points)
    if not is_present(values).any():
        function.check(points, values)
        raise UnfitError(*_NOTHING)
    first = int(is_present(values).argmax())
    function.check_probes(points[: first + 1], values[: first + 1])
    (faults,) = np.nonzero(~_is_rate(values) & (points > points[first]))
    last, stop = points[-1:], np.array([inf])
    if len(faults):
        last, stop = boundary(lambda x: _is_rate(function(x)), points[faults[:1] - 1], points[faults[:1]])
        last, stop = (last, np.array([inf])) if function.is_strained(last)[0] else (last, stop)
    lower = _integrable(end_of(function, 0, points[points <= last], values[points <= last], 0))
    wall = finite_end(function, float(stop[0]), float(last[0]), lower.reach) if stop < inf else None
    body = panels_of(function, _edges(lower.reach, points, wall.reach if wall else last[0]), _CERTAIN_HAZARD)
    panels, reach = Panels.joined(lower.panel(), body), float(body.right[-1])
    _check_resolved(panels.picked(np.cumsum(panels.areas) < 10), [lower], 1.0)
    far, near = np.array([reach, reach / 2]) * function(np.array([reach, reach / 2]))
    if wall and wall.area == inf:
        power = float(abs(wall.at - wall.reach) * function(np.array([wall.reach]))[0]) if wall.tail.power == 0 else inf
        panels = Panels.joined(panels, Panels.flat(reach, wall.at, _CERTAIN_HAZARD))
        return _tabulation(panels, lower, wall.at, MeasuredTail("bounded", round(power, 2)))
    if (total := panels.areas.sum()) < _ENOUGH_HAZARD:
        if wall:
            function.check(points[faults], values[faults])
        cause = f"adds up to only {total:.6g}, so the life never ends with probability {np.exp(-total):.3g}"
        raise UnfitError(cause, "A hazard rate must have an infinite integral. Draw a `Bernoulli` for never ending.")
    return _tabulation(panels, lower, inf, tail_of(far, near, reach))


def _is_rate(values: Floats) -> np.typing.NDArray[np.bool_]:
    return (values >= 0) & (values < 1e300)


def _edges(left: float, points: Floats, right: float) -> Floats:
    return np.concatenate([[left], points[(points > left) & (points < right)], [right]])


def _integrable(end: End) -> End:
    if end.area == inf:
        cause = f"has no finite integral towards {end.at:.6g}, or overflows on the way"
        raise UnfitError(cause, "Narrow the range. If it only overflows, write it as `exp` of a sum of logs.")
    return end


def _check_resolved(panels: Panels, ends: list[End], total: float) -> None:
    if not total < inf:
        raise UnfitError("has an integral that overflows", "Divide it by a constant.")
    doubts = np.append(panels.errors / 8, [end.doubt for end in ends])
    if not doubts.sum() <= _MOST_DOUBT * total:
        at = np.append(panels.left, [end.at for end in ends])[np.nan_to_num(doubts, nan=inf).argmax()]
        cause = f"cannot be integrated accurately near {at:.6g}"
        raise UnfitError(cause, "Floats cannot follow it there. Change the variable, or narrow the range.")
