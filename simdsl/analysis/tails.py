"""Which moments of a node exist."""

from dataclasses import dataclass
from math import inf

from simdsl.ir.nodes import Node
from simdsl.ir.ranges import range_of


@dataclass(frozen=True)
class Moments:
    """E|X|^p is proved finite for p below `finite_below`, and proved infinite for p from `infinite_from` on."""

    finite_below: float = 0.0
    infinite_from: float = inf


def moments(node: Node) -> Moments:
    return Moments(inf) if range_of(node).width < inf else Moments()
