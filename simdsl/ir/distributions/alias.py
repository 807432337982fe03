"""Walker's alias method, which picks among many fixed weights in two reads. It is not monotone in its uniform."""

from functools import lru_cache

import numpy as np

from simdsl.ir import build
from simdsl.ir.formulas import formula
from simdsl.ir.host import evaluate_array, value_if_known
from simdsl.ir.nodes import Data, Draw, Floats, Node, Noise

_FEWEST = 64  # below this, inversion is as fast, and its kernel serves every method


def by_alias(draw: Draw) -> Node | None:
    """For a `Categorical` draw, if that is its fastest sampler."""
    count, weights = draw.args
    if not weights.is_fixed or (value_if_known(count) or 0) < _FEWEST:
        return None
    shares, others = _tables(weights)
    scaled = build.multiply(Noise(draw.site, draw.indices, "uniform"), count)
    cell = build.op("floor", scaled)
    text = "if scaled - cell < share then cell else other"
    return formula(text, scaled=scaled, cell=cell, share=build.index(shares, cell), other=build.index(others, cell))


@lru_cache(maxsize=16)
def _tables(weights: Node) -> tuple[Data, Data]:
    """Each of n equal cells keeps a share for its own position, and gives the rest to one other."""
    values: Floats = evaluate_array(weights)
    left = (values * (len(values) / values.sum())).tolist()
    shares, others = np.zeros(len(left)), np.full(len(left), float(values.argmax()))
    small, large = [k for k, x in enumerate(left) if x < 1], [k for k, x in enumerate(left) if x >= 1]
    while small and large:
        cell, giver = small.pop(), large[-1]
        shares[cell], others[cell] = left[cell], giver
        left[giver] -= 1 - left[cell]
        if left[giver] < 1:
            small.append(large.pop())
    shares[small + large] = values[small + large] > 0  # these are full, but for rounding
    return Data("shares", shares), Data("aliases", others)
