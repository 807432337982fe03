"""How a user's function behaves towards one end of its range, as far as floats can follow it."""

from dataclasses import dataclass
from math import copysign, inf

import numpy as np

from simdsl.ir.distributions.panels import Panels
from simdsl.ir.distributions.probing import Probed, Truths, boundary
from simdsl.ir.nodes import Floats
from simdsl.laws.record import TailKind

LEAST_POWER = 0.005  # an integral that converges more slowly than this cannot be told from one that does not
_CLEARANCE = 2.0**20  # floats between a finite end and the panels, which keeps the rounding of x out of them


@dataclass(frozen=True)
class MeasuredTail:
    kind: TailKind
    power: float
    rate: float = 0.0


@dataclass(frozen=True)
class End:
    at: float  # where the support ends
    reach: float  # where the panels do
    tail: MeasuredTail
    area: float  # between the two, by extrapolation; inf if the integral diverges
    doubt: float  # about that area

    def panel(self) -> Panels:
        return Panels.flat(min(self.at, self.reach), max(self.at, self.reach), self.area)


def is_present(values: Floats) -> Truths:
    return (values > 1e-300) & (values < inf)


def end_of(function: Probed, at: float, points: Floats, values: Floats, centre: float) -> End:
    """`points` run inwards from the end, and the function is present at some. Its bulk lies around `centre`."""
    first = int(is_present(values).argmax())
    last = points[first : first + 1]
    if first:
        last, outside = boundary(lambda x: is_present(function(x)), last, points[first - 1 : first])
        if not function.is_strained(last)[0]:  # the function itself stops here
            at = float(outside[0])
    if abs(at) == inf:
        return _infinite_end(function, at, float(last[0]), centre)
    return finite_end(function, at, float(last[0]), float(points[-1]))


def finite_end(function: Probed, at: float, last: float, other_end: float) -> End:
    """The function is taken to be a power of the distance between the end and `last`, or a little beyond."""
    room, distance = abs(other_end - at), abs(last - at)
    clear = max(_CLEARANCE * np.spacing(abs(at)), distance * (_CLEARANCE if distance < 1e-100 else 1))
    points = at + copysign(max(distance, min(clear, room / 1024)), other_end - at) * np.array([1, 2, 8, 16])
    distances, heights = np.abs(points - at), function(points)
    near, far = 1 + np.diff(np.log(heights))[::2] / np.diff(np.log(distances))[::2]
    is_steady, size = abs(near - far) < 0.02 * max(near, 1), float(distances[0] * heights[0])
    tail = MeasuredTail("bounded", round(float(near), 2) if is_steady else inf)
    if not is_steady and not near < far:
        return End(at, float(points[0]), tail, size / 2 if heights[0] > 1e-250 else 0.0, size)
    if near < LEAST_POWER:
        return End(at, float(points[0]), tail, inf, inf)
    return End(at, float(points[0]), tail, size / near, size * abs(1 / near - 1 / far))


def _infinite_end(function: Probed, at: float, last: float, centre: float) -> End:
    distances = abs(last - centre) * np.array([1, 0.99, 0.5, 0.495])
    heights = function(centre + np.copysign(distances, at))
    far, near = -np.diff(np.log(heights))[::2] / np.diff(np.log(distances))[::2] - 1
    size = float(max(distances[0], abs(last)) * heights[0])
    doubt = size / far if far > LEAST_POWER else size if size < 1e-200 else inf
    return End(at, last, tail_of(far + 1, near + 1, float(distances[0]), 1), 0.0 if doubt < inf else inf, doubt)


def tail_of(far: float, near: float, distance: float, offset: float = 0) -> MeasuredTail:
    """From the slopes of minus the log tail in log(x), plus `offset`, at a distance and at half of it."""
    shape = float(np.log2(np.divide(far, near)))
    if abs(shape) < 0.002:
        return MeasuredTail("power", round(float(far - offset), 2))
    shape = max(round(shape, 1), 0.01) if shape < inf else 1.0
    return MeasuredTail("stretched", shape, float((far / shape) ** (1 / shape) / distance) if shape > 0.05 else 1.0)
