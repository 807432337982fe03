"""The point at which a condition turns, as one variable grows.

Operations are undone one by one from the outside. Where the way forks into a part that is free of the variable, as in
`max(x, b)`, the comparison itself is asked about that part, so that ties and rounding fall as they do in the model.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf

from simdsl.analysis.expansion import CONSTANT, NoClosedFormError, Terms, expansion, obstacle, written
from simdsl.ir import build
from simdsl.ir.build import FALSE, INFINITY, TRUE, ZERO
from simdsl.ir.formulas import formula
from simdsl.ir.host import value_if_known
from simdsl.ir.nodes import CHECKS, STEPS, Check, First, Node, Op, Reduce, Select, Var
from simdsl.ir.operations import OPERATIONS
from simdsl.ir.ranges import Ranges
from simdsl.ir.trends import trend
from simdsl.ir.walk import opened, walk

MINUS_INFINITY = build.op("negate", INFINITY)

# Rising operations, undone at a level y. A level that is never reached goes to an infinity.
_INVERSES = {
    "exp": "log(max(y, 0))",
    "expm1": "log1p(max(y, -1))",
    "log": "exp(y)",
    "log1p": "expm1(y)",
    "sqrt": "if y < 0 then -inf else y^2",
    "Phi": "normal_quantile(min(max(y, 0), 1), min(max(1 - y, 0), 1))",
    "atan": "if abs(y) < pi / 2 then tan(y) else y * inf",
    "tanh": "if abs(y) < 1 then (log1p(y) - log1p(-y)) / 2 else y * inf",
}


@dataclass(frozen=True)
class Cut:
    """A condition that is `rises` above the threshold and the opposite below. Nothing is said of the point itself."""

    threshold: Node
    rises: Node = TRUE


Answer = Cut | Node  # a node is a condition that is free of the variable
Test = Callable[[Node], Node]


def may_fail(node: Node) -> bool:
    """Whether it could be an error, or no finite number, in a run that does not need it."""
    if node.is_fixed:
        return not abs(value_if_known(node) or 0.0) < inf or value_if_known(node) is None
    return bool(node.traits & (CHECKS | STEPS)) or any(
        (isinstance(part, Op) and bool(part.span and OPERATIONS[part.name].undefined)) or _is_unbounded(part)
        for part in walk([node])
    )


def _is_unbounded(node: Node) -> bool:
    """Whether it is a source of infinite values."""
    if isinstance(node, Reduce):
        return node.kind in ("max", "min") and not node.count.is_fixed
    return isinstance(node, First) or (not node.children and node in (INFINITY, MINUS_INFINITY))


def _may_be_infinite(node: Node) -> bool:
    if node.is_fixed:
        return abs(value_if_known(node) or 0.0) == inf
    return any(map(_is_unbounded, walk([node])))


def negated(answer: Answer) -> Answer:
    return Cut(answer.threshold, build.negation(answer.rises)) if isinstance(answer, Cut) else build.negation(answer)


def _chosen(condition: Node, then: Answer, otherwise: Answer) -> Answer:
    if condition in (TRUE, FALSE):
        return then if condition == TRUE else otherwise
    if isinstance(then, Node) and isinstance(otherwise, Node):
        return build.select(condition, then, otherwise)
    one, other = _as_cut(then, otherwise), _as_cut(otherwise, then)
    rises = one.rises if one.rises == other.rises else build.select(condition, one.rises, other.rises)
    return Cut(build.select(condition, one.threshold, other.threshold), rises)


def _as_cut(answer: Answer, like: Answer) -> Cut:
    if isinstance(answer, Cut):
        return answer
    rises = like.rises if isinstance(like, Cut) and not like.rises.traits & CHECKS else TRUE
    agrees = answer if rises == TRUE else build.equal(answer, rises)
    return Cut(build.select(agrees, MINUS_INFINITY, INFINITY), rises)


def _both(one: Answer, other: Answer) -> Answer:
    if isinstance(one, Node):
        return _chosen(one, other, FALSE)
    if isinstance(other, Node):
        return _chosen(other, one, FALSE)
    if one.rises != other.rises:
        raise NoClosedFormError("a condition on it turns more than once")
    return Cut(
        formula("if up then max(a, b) else min(a, b)", up=one.rises, a=one.threshold, b=other.threshold), one.rises
    )


def _either(one: Answer, other: Answer) -> Answer:
    return negated(_both(negated(one), negated(other)))


def _on_monotone_side(node: Op, place: int, value: Node, sign: int) -> Node:
    """A branch of a `max` may lie where the `max` never does. It is moved to where the operation is still monotone."""
    if node.name in ("square", "abs") or (node.name, place) in (("power", 0), ("divide", 1)):
        least = 1e-300 if node.name == "divide" else 0.0
        return build.op("max" if sign > 0 else "min", value, sign * least)
    start = OPERATIONS[node.name].domain[0]
    return build.op("max", value, start) if start > -inf else value


@dataclass(frozen=True)
class Solver:
    var: Var
    ranges: Ranges  # which know the range of `var`
    signs: Mapping[Node, int] = field(default_factory=dict)  # beyond what the ranges show

    def sign(self, node: Node) -> int:
        span = self.ranges.of(node)
        return self.signs.get(node, 1 if span.low >= 0 else -1 if span.high <= 0 else 0)

    def cut(self, condition: Node) -> Answer:
        """In closed form, or `NoClosedFormError`."""
        match condition:
            case _ if self._is_free(condition):
                return self._decided(condition)
            case Op("not", (inner,)):
                return negated(self.cut(inner))
            case Op("less" | "at_most" as name, (low, high)):
                return self._comparison(name, low, high)
            case Select(first, then, otherwise) if self._is_free(first):
                return _chosen(self._decided(first), self.cut(then), self.cut(otherwise))
            case Select(first, second, last) if last == FALSE and not may_fail(second):
                return _both(self.cut(first), self.cut(second))
            case Select(first, last, second) if last == TRUE and not may_fail(second):
                return _either(self.cut(first), self.cut(second))
            case Reduce(kind="all" | "any" as kind):
                return self._over(condition, kind == "all", Solver.cut)
        raise obstacle(condition)

    def searched(self, condition: Node, low: Node, high: Node) -> Cut:
        """By bisection between two ends, which needs only that the condition is monotone."""
        direction = trend(condition, self.var, self.ranges)
        moving = walk([condition], lambda node: self.var in node.free)
        if not direction or any(isinstance(x, Check) and self.var in x.condition.free for x in moving):
            raise NoClosedFormError("a condition is not provably monotone in it")
        turned = condition if direction > 0 else build.negation(condition)
        if self.ranges.of(self.var).is_whole:
            turned = build.substitute(turned, {self.var: build.op("floor", self.var)})
        at_low, at_high = (build.substitute(turned, {self.var: end}) for end in (low, high))
        point = build.select(at_high, build.bisect(self.var, low, high, turned), INFINITY)
        return Cut(build.select(at_low, MINUS_INFINITY, point), TRUE if direction > 0 else FALSE)

    def _is_free(self, node: Node) -> bool:
        return self.var not in node.free

    def _decided(self, condition: Node) -> Node:
        span = self.ranges.of(condition)
        return build.node_of(span.low) if span.is_point and not condition.traits & CHECKS else condition

    def _over(self, loop: Reduce, needs_all: bool, solve: Callable[[Solver, Node], Answer]) -> Answer:
        if not self._is_free(loop.count):
            raise obstacle(loop)
        (index,), (body,) = opened(loop)
        each = solve(Solver(self.var, self.ranges.in_loop(index, loop.count), self.signs), body)
        if isinstance(each, Node):
            return build.reduce_over("all" if needs_all else "any", index, loop.count, each)
        if index in each.rises.free:
            raise obstacle(loop)
        last, first = (build.reduce_over(kind, index, loop.count, each.threshold) for kind in ("max", "min"))
        return Cut(build.select(each.rises, *((last, first) if needs_all else (first, last))), each.rises)

    def _comparison(self, name: str, low: Node, high: Node) -> Answer:
        if self._is_free(low):
            return self._high(high, low, lambda value: build.op(name, low, value))
        if self._is_free(high):
            return negated(self._high(low, high, lambda value: build.negation(build.op(name, value, high))))
        if _may_be_infinite(low) and _may_be_infinite(high):
            raise NoClosedFormError("it is added to what may be infinite")
        terms = expansion(build.subtract(high, low), self.var, self.ranges)
        if all(power == 0 for power, _ in terms) and len(terms) == 2 and CONSTANT not in terms:
            ((_, c), a), ((_, d), b) = terms.items()  # a exp(c x) + b exp(d x) has the sign of a exp((c - d) x) + b
            terms = {(0, build.subtract(c, d)): a, CONSTANT: b}
        return self._high(self._simple(terms), ZERO, lambda value: build.op(name, ZERO, value))

    def _simple(self, terms: Terms) -> Node:
        moving = [shape for shape in terms if shape != CONSTANT]
        if len(moving) > 1 or any(power > 2 or (power and rate != ZERO) for power, rate in moving):
            raise NoClosedFormError("it enters a comparison in several ways at once")
        return written(terms, self.var)

    def _high(self, node: Node, level: Node, is_high: Test) -> Answer:
        """Where `is_high(node)` holds, given that it is false below `level` and true above."""
        match node:
            case _ if self._is_free(node):
                return self._decided(is_high(node))
            case Var():
                return Cut(level)
            case Check(condition, value, shown, complaint) if all(map(self._is_free, (condition, *shown))):
                return self._high(value, Check(condition, level, shown, complaint), is_high)
            case Select(condition, then, otherwise) if self._is_free(condition):
                branches = [self._high(branch, level, is_high) for branch in (then, otherwise)]
                return _chosen(self._decided(condition), *branches)
            case Op("max" | "min" as name, (a, b)):
                return (_either if name == "max" else _both)(*[self._high(x, level, is_high) for x in (a, b)])
            case Reduce(kind="max" | "min" as kind):
                found = self._over(node, kind == "min", lambda inner, body: inner._high(body, level, is_high))
                is_empty = self._decided(build.less(node.count, 1))
                return _chosen(is_empty, is_high(build.node_of(build.EMPTY[kind])), found)
            case Op(_, args) if sum(not self._is_free(arg) for arg in args) == 1:
                return self._through(node, level, is_high)
            case Op("add" | "subtract" | "multiply" | "divide") | Reduce(kind="sum"):
                return self._high(self._simple(expansion(node, self.var, self.ranges)), level, is_high)
        raise obstacle(node)

    def _through(self, node: Op, level: Node, is_high: Test) -> Answer:
        """For an operation with the variable in one argument."""
        place = next(at for at, arg in enumerate(node.args) if not self._is_free(arg))
        inner, other, sign = node.args[place], node.args[-1 - place], self.sign(node.args[place])

        def test(value: Node) -> Node:
            value = _on_monotone_side(node, place, value, sign)
            return is_high(build.op(node.name, *node.args[:place], value, *node.args[place + 1 :]))

        def solved(text: str, direction: int = 1) -> Answer:
            inverse = formula(text, y=level, a=other)
            if direction > 0:
                return self._high(inner, inverse, test)
            return negated(self._high(inner, inverse, lambda value: build.negation(test(value))))

        match node.name:
            case "add" | "subtract" if _may_be_infinite(other) and _may_be_infinite(level):
                raise NoClosedFormError("it is added to what may be infinite")
            case "add":
                return solved("y - a")
            case "subtract":
                return solved("a - y", -1) if place else solved("y + a")
            case "negate":
                return solved("-y", -1)
            case "multiply":
                return self._by_sign(other, lambda way: solved("y / a", way), is_high(ZERO))
            case "divide" if place == 0 and (self.ranges.of(other).low >= 0 or not self.ranges.of(other).holds(0)):
                if not (self.ranges.of(other).holds(0) and self.ranges.of(other).is_whole):
                    return self._by_sign(other, lambda way: solved("y * a", way), is_high(ZERO))
            case "divide" if place == 1 and sign and not self._may_be_0(inner):
                text = f"if {sign} * y / a > 0 then a / y else {sign} * inf"
                return self._by_sign(other, lambda way: solved(text, -way), is_high(ZERO))
            case "square" if sign:
                return solved(f"{sign} * (if y < 0 then -inf else sqrt(y))", sign)
            case "abs" if sign:
                return solved(f"{sign} * y", sign)
            case "power" if place == 0 and sign > 0 and not self.ranges.of(other).holds(0):
                text = "if y > 0 then y^(1 / a) else if a < 0 then inf else if y < 0 then -inf else 0"
                return self._by_sign(other, lambda way: solved(text, way), FALSE)
            case "power" if place == 1 and self.ranges.of(other).low > 0:
                text = "log(max(y, 0)) / log(a)"
                return self._by_sign(build.op("log", other), lambda way: solved(text, way), is_high(build.ONE))
            case "floor" | "ceil" | "round" as name:
                least = build.add(build.op("round", level), build.negation(is_high(build.op("round", level))))
                return self._high(inner, build.subtract(least, {"floor": 0, "ceil": 1, "round": 0.5}[name]), test)
            case name if name in _INVERSES:
                start = OPERATIONS[name].domain[0]
                if self.ranges.of(inner).low >= start or (sign > 0 and start <= 0):
                    return solved(_INVERSES[name])
                raise NoClosedFormError(f"it may take `{name}` to where that is not defined")
        raise obstacle(node)

    def _may_be_0(self, node: Node) -> bool:
        """Whether 0 may be an atom, or the value of a part that is free of the variable."""
        if not self.ranges.of(node).holds(0):
            return False
        parts = walk([node], lambda part: not self._is_free(part))
        is_plain = all(
            isinstance(x, Var) or (isinstance(x, Op) and OPERATIONS[x.name].shape == "smooth") for x in parts
        )
        return self.ranges.of(self.var).is_whole or not is_plain

    def _by_sign(self, factor: Node, solved: Callable[[int], Answer], at_zero: Node) -> Answer:
        is_positive, is_negative = self._decided(build.less(0, factor)), self._decided(build.less(factor, 0))
        if TRUE in (is_positive, is_negative):
            return solved(1 if is_positive == TRUE else -1)
        answer = at_zero if is_negative == FALSE else _chosen(is_negative, solved(-1), at_zero)
        return answer if is_positive == FALSE else _chosen(is_positive, solved(1), answer)
