"""One spelling for lognormal quantities."""

from __future__ import annotations

from dataclasses import replace

from simdsl.ir import build
from simdsl.ir.build import ONE, ZERO
from simdsl.ir.nodes import Check, Draw, Node, Op, Reduce
from simdsl.ir.walk import opened, rewrite


def plain(node: Node) -> Node:
    """Without checks on its random parts, and with logs, powers and products of exponentials moved into exponents."""
    return rewrite([node], _plain, lambda part: part.is_random)[0]


def _plain(node: Node) -> Node:
    match node:
        case Check(value=value):
            return value
        case Draw(law="LogNormal"):
            return build.op("exp", replace(node, law="Normal"))
        case Op("log", (value,)) if parts := as_exponential(value):
            return build.add(build.op("log", parts[0]), parts[1])
        case Op("sqrt" | "square" | "power") | Reduce(kind="prod") if parts := _of_power(node):
            return build.multiply(parts[0], build.op("exp", parts[1]))
    return node


def as_exponential(node: Node) -> tuple[Node, Node] | None:
    """The c and x of `c * exp(x)`, where c is not random."""
    if not node.is_random:
        return node, ZERO
    match node:
        case Op("exp", (exponent,)):
            return ONE, exponent
        case Op("multiply" | "divide" as name, (left, right)):
            if (one := as_exponential(left)) and (other := as_exponential(right)):
                exponent = build.op("add" if name == "multiply" else "subtract", one[1], other[1])
                return build.op(name, one[0], other[0]), exponent
    return None


def _of_power(node: Node) -> tuple[Node, Node] | None:
    if isinstance(node, Reduce):
        (var,), (term,) = opened(node)
        parts = None if node.count.is_random else as_exponential(term)
        return parts and (
            build.reduce_over("prod", var, node.count, parts[0]),
            build.reduce_over("sum", var, node.count, parts[1]),
        )
    assert isinstance(node, Op)
    power = node.args[1] if node.name == "power" else build.node_of(0.5 if node.name == "sqrt" else 2)
    parts = None if power.is_random else as_exponential(node.args[0])
    return parts and (build.op("power", parts[0], power), build.multiply(power, parts[1]))
