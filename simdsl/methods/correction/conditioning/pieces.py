"""The mean of a node over one variable: cut its line where a switch turns, and sum the pieces in closed form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import floor, inf

from simdsl.analysis.expansion import NoClosedFormError, obstacle
from simdsl.analysis.inverse import MINUS_INFINITY, Answer, Cut, Solver, may_fail
from simdsl.ir import build
from simdsl.ir.build import FALSE, INFINITY, ONE, TRUE, ZERO
from simdsl.ir.formulas import formula
from simdsl.ir.host import value_if_known
from simdsl.ir.nodes import CHECKS, STEPS, Check, Index, Node, Op, Reduce, Select, Var
from simdsl.ir.ranges import Range, Ranges
from simdsl.ir.walk import opened, replace_nodes, walk
from simdsl.methods.correction.conditioning.variable import Variable

_MOST_SWITCHES = 24
_MOST_TERMS = 4  # of a loop that is written out
_MOST_VALUES = 2000  # of a finite law that is summed over


@dataclass(frozen=True)
class Fork:
    """`node` is `then` where the condition holds, and `otherwise` elsewhere. With `signed`, that is then negative."""

    node: Node
    condition: Node
    then: Node
    otherwise: Node
    signed: Node | None = None


def fork_of(node: Node) -> Fork | None:
    match node:
        case Select(condition, then, otherwise):
            return Fork(node, condition, then, otherwise)
        case Op("max", (a, b)):
            return Fork(node, build.less(a, b), b, a)
        case Op("min", (a, b)):
            return Fork(node, build.less(a, b), a, b)
        case Op("abs", (a,)):
            return Fork(node, build.less(a, 0), build.op("negate", a), a)
        case Op("sign", (a,)):
            return Fork(node, build.less(a, 0), build.node_of(-1), build.less(0, a))
        case Op("equal", (a, b)):
            return Fork(node, build.at_most(a, b), build.at_most(b, a), FALSE)
    return Fork(node, node, TRUE, FALSE) if build.is_truth(node) else None


def sign_fork(node: Node, solver: Solver) -> Fork | None:
    """For an operation that is monotone only on each side of 0."""
    match node:
        case Op("square", (inner,)) | Op("divide", (_, inner)) if solver.var in inner.free and not solver.sign(inner):
            return Fork(node, build.less(inner, 0), node, node, inner)
    return None


def written_out(node: Node) -> Node | None:
    """A short loop, or a product of a thing with itself, in a form whose switches show."""
    match node:
        case Reduce(var, length, body, kind) if (count := value_if_known(length)) is not None and count <= _MOST_TERMS:
            return build.combined(kind, [build.substitute(body, {var: build.node_of(k)}) for k in range(int(count))])
        case Op("multiply", (a, b)) if a == b:
            return build.op("square", a)
    return None


def with_value(root: Node, var: Var, old: Node, new: Node) -> Node:
    """`new` in the place of `old`, wherever that bears on the variable."""
    return replace_nodes([root], lambda node: new if node == old else None if var in node.free else node)[0]


def integrated(node: Node, variable: Variable, ranges: Ranges, *, may_search: bool = False) -> Node:
    """With `may_search`, a threshold that has no formula is found by bisection."""
    if variable.law in ("Bernoulli", "Categorical"):
        return _enumerated(node, variable, ranges)
    standard, value = variable.standardised()
    whole = _Piece(MINUS_INFINITY, INFINITY, ranges)
    mean = _Integrator(standard, may_search).over(build.substitute(node, {variable.var: value}), whole)
    is_atom = standard.is_one_point(ranges)
    return build.select(is_atom, build.substitute(node, {variable.var: variable.support[0]}), mean)


def _enumerated(node: Node, variable: Variable, ranges: Ranges) -> Node:
    var = variable.var
    if variable.law == "Bernoulli":
        one, zero = (build.substitute(node, {var: value}) for value in (ONE, ZERO))
        text = "(if p > 0 then p * one else 0) + (if p < 1 then (1 - p) * zero else 0)"
        is_safe = not (may_fail(one) or may_fail(zero))
        if is_safe:
            p = variable.args[0]
            return build.add(build.multiply(p, one), build.multiply(build.subtract(1, p), zero))
        return formula(text, p=variable.args[0], one=one, zero=zero)
    count, weights = variable.args
    if ranges.of(count).high > _MOST_VALUES and (node.is_random or node.traits & STEPS):
        raise NoClosedFormError("it has too many values to sum over")
    term = formula("if weight > 0 then weight * value else 0", weight=build.index(weights, var), value=node)
    total = build.reduce_over("sum", var, count, build.index(weights, var))
    return build.divide(build.reduce_over("sum", var, count, term), total)


@dataclass(frozen=True)
class _Piece:
    """The values above `low` and up to `high`, which is never below it."""

    low: Node
    high: Node
    ranges: Ranges
    signs: Mapping[Node, int] = field(default_factory=dict)


class _Integrator:
    def __init__(self, variable: Variable, may_search: bool) -> None:
        self._variable, self._var, self._may_search, self._switches = variable, variable.var, may_search, 0

    def over(self, node: Node, piece: _Piece) -> Node:
        low, high = piece.ranges.of(piece.low).low, piece.ranges.of(piece.high).high
        span = self._variable.span
        if span.is_whole:
            low, high = (floor(x) + step if abs(x) < inf else x for x, step in ((low, 1), (high, 0)))
        span = Range(max(span.low, low), min(span.high, high), span.is_whole)
        is_empty = span.low > span.high or (span.is_point and not span.is_whole and not self._variable.span.is_point)
        if node == ZERO or (is_empty and not (piece.low.traits | piece.high.traits) & CHECKS):
            return ZERO
        ranges = piece.ranges.given({self._var: self._variable.span if is_empty else span})
        value = self._over(node, piece, Solver(self._var, ranges, piece.signs))
        if not may_fail(node) or (piece.low, piece.high) == (MINUS_INFINITY, INFINITY):
            return value
        return build.select(build.less(0, self._variable.mass(piece.low, piece.high)), value, ZERO)

    def _is_free(self, *nodes: Node) -> bool:
        return all(self._var not in node.free for node in nodes)

    def _over(self, node: Node, piece: _Piece, solver: Solver) -> Node:
        match node:
            case _ if self._is_free(node):
                return build.multiply(node, self._variable.mass(piece.low, piece.high))
            case Op("multiply", (factor, rest)) if self._is_free(factor):
                return build.multiply(factor, self._over(rest, piece, solver)) if factor != ZERO else ZERO
            case Op("multiply", (rest, factor)) if self._is_free(factor):
                return build.multiply(factor, self._over(rest, piece, solver)) if factor != ZERO else ZERO
            case Op("divide", (rest, divisor)) if self._is_free(divisor):
                return build.divide(self._over(rest, piece, solver), divisor)
            case Op("add", args):
                return build.total(self._over(arg, piece, solver) for arg in args)
            case Check(condition, value, shown, complaint) if self._is_free(condition, *shown):
                return Check(condition, self._over(value, piece, solver), shown, complaint)
            case Reduce(count=count, kind="sum") if self._is_free(count):
                (index,), (body,) = opened(node)
                term = self.over(body, replace(piece, ranges=piece.ranges.in_loop(index, count)))
                return build.reduce_over("sum", index, count, term)
        if found := self._first_switch(node, solver, piece, set(), is_compared=False):
            return self._forked(node, *found, piece)
        if isinstance(node, Op) and node.name == "subtract" and self._has_loop(node):
            return build.subtract(*[self._over(arg, piece, solver) for arg in node.args])
        return self._variable.expected(node, piece.low, piece.high, solver.ranges)

    def _has_loop(self, node: Node) -> bool:
        return any(isinstance(part, Reduce) for part in walk([node], lambda x: not self._is_free(x)))

    def _first_switch(
        self, node: Node, solver: Solver, piece: _Piece, seen: set[Node], is_compared: bool
    ) -> tuple[Fork, Answer] | None:
        """The first, in the order of evaluation, whose threshold can be found. Loops are not entered."""
        if self._is_free(node) or node in seen:
            return None
        seen.add(node)
        fork = fork_of(node) or (sign_fork(node, solver) if is_compared else None)
        if fork and build.is_truth(node) and fork.condition != node:
            try:  # a whole `and` or `or` may turn at one point
                return Fork(node, node, TRUE, FALSE), solver.cut(node)
            except NoClosedFormError:
                pass
        if fork:
            try:
                return fork, solver.cut(fork.condition)
            except NoClosedFormError as error:
                reason = error
        children = node.outer[:1] if isinstance(node, Select | Check) else node.outer
        if isinstance(node, Check) and self._is_free(node.condition):
            children = (node.value,)
        for child in () if isinstance(node, Index) else children:
            if found := self._first_switch(child, solver, piece, seen, is_compared or fork is not None):
                return found
        is_plain_sum = isinstance(node, Reduce) and node.kind == "sum" and not self._has_switch(node)
        if (is_compared or not is_plain_sum) and (simpler := written_out(node)):
            return Fork(node, TRUE, simpler, simpler), TRUE
        if fork is None:
            return None
        if not self._may_search:
            raise reason
        start = build.add(piece.low, 1) if self._variable.span.is_whole else piece.low
        ends = [clipped(end, start, piece.high) for end in self._variable.far_ends()]
        return fork, solver.searched(fork.condition, *ends)

    def _has_switch(self, node: Node) -> bool:
        return any(fork_of(part) for part in walk([node], lambda x: not self._is_free(x)))

    def _forked(self, root: Node, fork: Fork, answer: Answer, piece: _Piece) -> Node:
        self._switches += 1
        if self._switches > _MOST_SWITCHES:
            raise NoClosedFormError("it passes through too many switches")

        def side(holds: bool, low: Node = piece.low, high: Node = piece.high) -> Node:
            node = with_value(root, self._var, fork.node, fork.then if holds else fork.otherwise)
            if fork.condition.children:
                node = with_value(node, self._var, fork.condition, TRUE if holds else FALSE)
            signs = {**piece.signs, fork.signed: -1 if holds else 1} if fork.signed else piece.signs
            return self.over(node, _Piece(low, high, piece.ranges, signs))

        if isinstance(answer, Node):
            return side(answer == TRUE) if answer in (TRUE, FALSE) else build.select(answer, side(True), side(False))
        point = self._on_lattice(answer, fork.condition, piece) if self._variable.span.is_whole else answer.threshold
        if self._var in point.free:
            raise obstacle(fork.node)
        point = clipped(point, piece.low, piece.high)

        def both_sides(rises: bool) -> Node:
            return build.add(side(not rises, high=point), side(rises, low=point))

        if answer.rises in (TRUE, FALSE):
            return both_sides(answer.rises == TRUE)
        return build.select(answer.rises, both_sides(True), both_sides(False))

    def _on_lattice(self, cut: Cut, condition: Node, piece: _Piece) -> Node:
        """The last whole number before the turn. The condition itself decides on which side the nearest one lies."""
        nearest = clipped(build.op("round", cut.threshold), build.add(piece.low, 1), piece.high)
        nearest = clipped(nearest, *self._variable.support)
        has_turned = build.equal(build.substitute(condition, {self._var: nearest}), cut.rises)
        return formula("if abs(k) < 1e15 then k - has_turned else k", k=nearest, has_turned=has_turned)


def clipped(point: Node, low: Node, high: Node) -> Node:
    point = point if low == MINUS_INFINITY else build.op("max", point, low)
    return point if high == INFINITY else build.op("min", point, high)
