"""Which moments of a node exist."""

from dataclasses import dataclass
from math import inf

from simdsl.ir.formulas import formula
from simdsl.ir.nodes import Check, Draw, Node, Op
from simdsl.ir.ranges import range_of
from simdsl.laws import LAWS


@dataclass(frozen=True)
class Moments:
    """E|X|^p is proved finite for p below `finite_below`, and proved infinite for p from `infinite_from` on."""

    finite_below: float = 0.0
    infinite_from: float = inf


def moments(node: Node) -> Moments:
    if range_of(node).width < inf:
        return Moments(inf)
    match node:
        case Check(value=value) | Op("negate" | "abs", (value,)):
            return moments(value)
        case Op("add" | "subtract" | "multiply", (value, other)) if other.is_fixed:
            return moments(value)
        case Op("square", (value,)):
            inner = moments(value)
            return Moments(inner.finite_below / 2, inner.infinite_from / 2)
        case Draw(law=name, args=args) if all(arg.is_fixed for arg in args):
            law = LAWS[name]
            values = dict(zip(law.parameters, args, strict=True))
            powers = [range_of(formula(tail.power, **values)).low for tail in law.tails if tail.kind == "power"]
            return Moments(min(powers, default=inf), min(powers, default=inf))
    return Moments()
