"""Rules that run a path only as far as the answer needs."""

from simdsl.ir import build
from simdsl.ir.build import FALSE, INFINITY, ZERO
from simdsl.ir.formulas import compare
from simdsl.ir.nodes import SEARCHES, Check, First, Node, Op, Select, Var, fresh
from simdsl.ir.ranges import range_of
from simdsl.syntax.source import Span


def comparison(operator: str, left: Node, right: Node) -> Node:
    if isinstance(left, First) and isinstance(right, First) and operator not in ("==", "!="):
        if operator in (">", "<="):
            left, right = right, left
        return _is_earlier(left, right) if operator in ("<", ">") else build.negation(_is_earlier(left, right))
    return compare(operator, _cut_off(left, right), _cut_off(right, left))


def earlier(left: Node, right: Node) -> Node:
    if isinstance(left, First) and isinstance(right, First):
        step = fresh()
        (one, stop_one), (other, stop_other) = _at(left, step), _at(right, step)
        return build.first(step, build.either(one, other), build.both(stop_one, stop_other), left.span)
    return build.op("min", _cut_off(left, right), _cut_off(right, left))


def product(left: Node, right: Node, span: Span) -> Node:
    """In `(tau <= T) * f(tau)` the first factor guards the second, which would otherwise search without a horizon."""
    if left.traits & right.traits & SEARCHES:
        for guard, other in ((left, right), (right, left)):
            if build.is_truth(guard):
                return build.select(guard, other, ZERO)
            if isinstance(guard, Select) and guard.otherwise == ZERO:
                return build.select(guard.condition, build.op("multiply", guard.then, other, span=span), ZERO)
    return build.op("multiply", left, right, span=span)


def _at(search: First, step: Node) -> list[Node]:
    return build.substitute_all(search.inner, {search.var: step})


def _is_earlier(one: First, other: First) -> Node:
    decided = earlier(one, other)
    return build.both(build.less(decided, INFINITY), build.negation(_at(other, decided)[0]))


def _cut_off(node: Node, bound: Node) -> Node:
    """A node that equals this one up to `bound`, and otherwise is above it."""
    if not node.traits & SEARCHES or bound == INFINITY:
        return node
    match node:
        case First():
            step = fresh()
            condition, stop = _at(node, step)
            return build.first(step, condition, build.either(_has_reached(bound, step), stop), node.span)
        case Check(condition, value, shown, complaint) if not condition.traits & SEARCHES:
            return Check(condition, _cut_off(value, bound), shown, complaint)
        case Op("min" | "max" as name, args):
            return build.op(name, *[_cut_off(arg, bound) for arg in args])
        case Op("add" | "subtract" | "multiply" | "divide" as name, (left, right)) if not bound.traits & SEARCHES:
            if name in ("add", "multiply") and not left.traits & SEARCHES:
                left, right = right, left
            if not right.traits & SEARCHES and (name in ("add", "subtract") or range_of(right).low > 0):
                inverse = {"add": "subtract", "subtract": "add", "multiply": "divide", "divide": "multiply"}[name]
                spare = build.add(build.op(inverse, bound, right), 1)  # one more step, against rounding
                return build.op(name, _cut_off(left, spare), right, span=node.span)
    return node


def _has_reached(bound: Node, step: Var) -> Node:
    match bound:
        case First(stop=stop) if stop == FALSE:
            return _at(bound, step)[0]
        case Op("min", (left, right)):
            return build.either(_has_reached(left, step), _has_reached(right, step))
    return FALSE if bound.traits & SEARCHES else build.at_most(bound, step)
