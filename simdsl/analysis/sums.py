"""A chain that only adds up, or only multiplies, is the reduction that it spells."""

from collections.abc import Sequence

from simdsl.ir import build
from simdsl.ir.build import ONE, ZERO
from simdsl.ir.host import value_if_known
from simdsl.ir.nodes import LOOPS, SEARCHES, STEPS, Array, At, Chain, Check, First, Node, Op, Reduce, Var
from simdsl.ir.walk import opened, replace_nodes, rewrite


def chains_as_sums(roots: Sequence[Node]) -> list[Node]:
    """Readings in a search, or at a time that one finds, are left as they are."""

    def summed(node: Node) -> Node:
        if isinstance(node, At) and node.position is None and not node.time.traits & SEARCHES:
            return _closed_form(node.chain, node.slot, node.time, ()) or node
        return node

    return rewrite(roots, summed, lambda node: bool(node.traits & STEPS) and not isinstance(node, First))


def _closed_form(chain: Chain, slot: int, time: Node, waiting: tuple[int, ...]) -> Node | None:
    (step, *states), updates = opened(chain)
    parts = None if slot in waiting or len(waiting) > 4 else _affine(updates[slot], states[slot])
    if parts is None or not (parts[0] == ONE or parts[1] == ZERO):
        return None
    is_sum, is_closed = parts[0] == ONE, True
    readings: dict[Node, tuple[int, Node]] = {
        x: (n, build.add(step, ONE)) for n, x in enumerate(updates) if states[n] in x.free
    }
    readings |= {state: (n, step) for n, state in enumerate(states)}

    def read(node: Node) -> Node | None:
        nonlocal is_closed
        if node not in readings:
            return None if node.free.intersection(states) else node
        closed = _closed_form(chain, *readings[node], (*waiting, slot))
        is_closed &= closed is not None
        return closed or node

    (term,), start = replace_nodes([parts[1] if is_sum else parts[0]], read), chain.starts[slot]
    if not is_closed or isinstance(start, Array):
        return None
    if is_sum:
        return build.add(start, build.reduce_over("sum", step, time, term))
    if isinstance(term, Op) and term.name == "exp":
        return build.multiply(start, build.op("exp", build.reduce_over("sum", step, time, term.args[0])))
    return build.multiply(start, build.reduce_over("prod", step, time, term))


def _affine(node: Node, var: Var) -> tuple[Node, Node] | None:
    """The a and b of `a * var + b`."""
    if var not in node.free:
        return ZERO, node
    match node:
        case Var():
            return ONE, ZERO
        case Check(value=value):
            return _affine(value, var)
        case Op("add" | "subtract" as name, (left, right)):
            one, other = _affine(left, var), _affine(right, var)
            return one and other and (build.op(name, one[0], other[0]), build.op(name, one[1], other[1]))
        case Op("multiply", (factor, rest)) if var not in factor.free:
            return _scaled(rest, var, factor)
        case Op("multiply", (rest, factor)) if var not in factor.free:
            return _scaled(rest, var, factor)
        case Op("divide", (rest, divisor)) if var not in divisor.free:
            return _scaled(rest, var, build.divide(ONE, divisor))
    return None


def _scaled(node: Node, var: Var, factor: Node) -> tuple[Node, Node] | None:
    parts = _affine(node, var)
    return parts and (build.multiply(parts[0], factor), build.multiply(parts[1], factor))


def unrolled(roots: Sequence[Node], most: int, var: Var) -> list[Node]:
    """With the short reductions that depend on `var` written out."""

    def written_out(node: Node) -> Node | None:
        if var not in node.free or not node.traits & LOOPS:
            return node
        if isinstance(node, Reduce) and (count := value_if_known(node.count)) is not None and count <= most:
            terms = [build.substitute(node.body, {node.var: build.node_of(k)}) for k in range(int(count))]
            return build.combined(node.kind, terms)
        return node if node.bound else None

    return replace_nodes(roots, written_out)
