"""A node as a sum of terms a x^p exp(c x) in one variable x."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from simdsl.ir import build
from simdsl.ir.build import ONE, ZERO
from simdsl.ir.host import value_if_known
from simdsl.ir.nodes import Check, Node, Op, Reduce, Select, Var
from simdsl.ir.ranges import Ranges
from simdsl.ir.walk import opened

Shape = tuple[int, Node]  # the power p and the rate c
Terms = dict[Shape, Node]  # the coefficient of each shape
CONSTANT, LINEAR = (0, ZERO), (1, ZERO)
_MOST_TERMS, _HIGHEST_POWER = 12, 4


class NoClosedFormError(Exception):
    """Its text says what stands in the way, in words that follow "because", with "it" for the variable."""


def obstacle(node: Node) -> NoClosedFormError:
    match node:
        case Op(name):
            name = {"divide": "/", "power": "^", "square": "^", "multiply": "*", "add": "+"}.get(name, name)
            return NoClosedFormError(f"it passes through `{name}` in a way that has no closed form")
        case Check():
            return NoClosedFormError("some of its values may be an error, which must stay in sight")
        case Reduce(count=count, kind=kind):
            place = "the terms of" if count.is_fixed else "the terms or the length of"
            return NoClosedFormError(f"it enters {place} a `{kind}` in a way that has no closed form")
    return NoClosedFormError("it enters an array, an index or a chain")


def affine(node: Node, var: Var, ranges: Ranges) -> tuple[Node, Node] | None:
    """The a and b of `a * var + b`."""
    try:
        terms = expansion(node, var, ranges)
    except NoClosedFormError:
        return None
    return (terms.get(LINEAR, ZERO), terms.get(CONSTANT, ZERO)) if terms.keys() <= {CONSTANT, LINEAR} else None


def expansion(node: Node, var: Var, ranges: Ranges) -> Terms:
    return _Expander(var, ranges).of(node)


def written(terms: Terms, var: Var) -> Node:
    return build.total(
        build.multiply(a, build.multiply(build.op("power", var, p) if p else ONE, _growth(c, var)))
        for (p, c), a in terms.items()
    )


def _growth(rate: Node, var: Var) -> Node:
    return build.op("exp", build.multiply(rate, var))


def factored(node: Node, var: Var) -> tuple[Node, Node]:
    """Two factors of the node: one that is free of `var`, and the rest."""
    match node:
        case _ if var not in node.free:
            return node, ONE
        case Op("multiply" | "divide" as name, (left, right)):
            (a, f), (b, g) = factored(left, var), factored(right, var)
            return build.op(name, a, b), build.op(name, f, g)
        case Op("negate", (inner,)):
            a, f = factored(inner, var)
            return build.op("negate", a), f
        case Op("square", (inner,)):
            a, f = factored(inner, var)
            return build.op("square", a), build.op("square", f)
        case Select(condition, then, otherwise) if otherwise == ZERO and then.is_fixed:
            return then, condition
    return ONE, node


def summed(var: Var, count: Node, term: Node) -> Node:
    """A sum with its common factor outside, so that sums of the same terms are one node."""
    common, rest = factored(term, var)
    total = build.multiply(common, build.reduce_over("sum", var, count, rest))
    return total if common.is_fixed or count.is_fixed else build.select(build.less(0, count), total, ZERO)


class _Expander:
    def __init__(self, var: Var, ranges: Ranges) -> None:
        self._var, self._ranges = var, ranges
        self._known: dict[Node, Terms] = {var: {LINEAR: ONE}}

    def of(self, node: Node) -> Terms:
        if self._var not in node.free:
            return {} if node == ZERO else {CONSTANT: node}
        if node not in self._known:
            terms = self._known[node] = self._computed(node)
            if len(terms) > _MOST_TERMS or any(power > _HIGHEST_POWER for power, _ in terms):
                raise NoClosedFormError("its closed form would have too many terms")
        return self._known[node]

    def _is_free(self, *nodes: Node) -> bool:
        return all(self._var not in node.free for node in nodes)

    def _computed(self, node: Node) -> Terms:
        match node:
            case Op(name, args):
                terms = self._of_operation(name, args)
                if terms is not None:
                    return terms
            case Select(condition, then, otherwise) if self._is_free(condition):
                one, other = self.of(then), self.of(otherwise)
                return {k: build.select(condition, one.get(k, ZERO), other.get(k, ZERO)) for k in one | other}
            case Check(condition, value, shown, complaint) if self._is_free(condition, *shown):
                return _mapped(self.of(value), lambda a: Check(condition, a, shown, complaint))
            case Reduce(count=count, kind="sum") if self._is_free(count):
                (index,), (body,) = opened(node)
                terms = expansion(body, self._var, self._ranges.in_loop(index, count))
                if all(index not in rate.free for _, rate in terms):
                    return _mapped(terms, lambda a: summed(index, count, a))
        raise obstacle(node)

    def _of_operation(self, name: str, args: tuple[Node, ...]) -> Terms | None:
        a, b = args[0], args[-1]
        match name:
            case "add":
                return _collected([*self.of(a).items(), *self.of(b).items()])
            case "subtract":
                return _collected([*self.of(a).items(), *_negated(self.of(b)).items()])
            case "negate":
                return _negated(self.of(a))
            case "multiply" | "square":
                return _product(self.of(a), self.of(b))
            case "divide" if self._is_free(b):
                return _mapped(self.of(a), lambda coefficient: build.divide(coefficient, b))
            case "divide" if power := self._raised(b, build.node_of(-1)):
                return _product(self.of(a), power)
            case "sqrt":
                return self._raised(a, build.node_of(0.5))
            case "power" if self._is_free(b):
                return self._raised(a, b)
            case "power" if self._is_free(a) and self._ranges.of(a).low > 0:
                return self._of_operation("exp", (build.multiply(build.op("log", a), b),))
            case "exp" if (terms := self.of(a)).keys() <= {CONSTANT, LINEAR}:
                return _collected([((0, terms.get(LINEAR, ZERO)), build.op("exp", terms.get(CONSTANT, ZERO)))])
            case "log" if single := self._one_exponential(a):
                return {CONSTANT: build.op("log", single[0]), LINEAR: single[1]}
        return None

    def _one_exponential(self, node: Node) -> tuple[Node, Node] | None:
        """The a and c of a exp(c x), if a is not negative."""
        match list(self.of(node).items()):
            case [((0, rate), coefficient)] if self._ranges.of(coefficient).low >= 0:
                return coefficient, rate
        return None

    def _raised(self, base: Node, exponent: Node) -> Terms | None:
        single = self._one_exponential(base)
        return single and {(0, build.multiply(single[1], exponent)): build.op("power", single[0], exponent)}


def _mapped(terms: Terms, change: Callable[[Node], Node]) -> Terms:
    return {shape: change(coefficient) for shape, coefficient in terms.items()}


def _negated(terms: Terms) -> Terms:
    return _mapped(terms, lambda coefficient: build.op("negate", coefficient))


def _product(one: Terms, other: Terms) -> Terms:
    return _collected(
        ((p + q, build.add(c, d)), build.multiply(a, b)) for (p, c), a in one.items() for (q, d), b in other.items()
    )


def _collected(parts: Iterable[tuple[Shape, Node]]) -> Terms:
    """Rates with one value are one rate, however they are spelt."""
    terms: Terms = {}
    rates: dict[float, Node] = {0.0: ZERO}
    for (power, rate), coefficient in parts:
        value = value_if_known(rate)
        shape = power, rate if value is None else rates.setdefault(value, rate)
        terms[shape] = build.add(terms.get(shape, ZERO), coefficient)
    return terms
