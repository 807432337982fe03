"""Special functions and samplers that the laws are made of."""

from math import inf

import numpy as np

from simdsl.ir.nodes import Floats
from simdsl.ir.operations.record import Operation, Sampler


def _log_level(u: Floats, v: Floats) -> Floats:
    return np.where(v < 0.5, np.log1p(-v), np.log(u))


OPERATIONS: tuple[Operation, ...] = (
    Operation("log_level", _log_level, "links.log_level", 32, ("1 / a", "0"), (1, -1), (-inf, 0), (0, 1)),
)
SAMPLERS: tuple[Sampler, ...] = ()
