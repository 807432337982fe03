"""`Categorical`, `Choice` and `Empirical`: laws on a list of values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from simdsl.ir import build
from simdsl.ir.arguments import bind
from simdsl.ir.build import ONE, ZERO
from simdsl.ir.distributions.arrays import Checks, Element, reduced, stored
from simdsl.ir.distributions.draws import margin_of
from simdsl.ir.distributions.primitive import primitive_draw
from simdsl.ir.formulas import formula
from simdsl.ir.nodes import ArrayOp, Node
from simdsl.ir.values import Address, Argument, Distribution, Place, Tensor
from simdsl.laws.phrases import not_negative


@dataclass
class Finite(Distribution):
    name: str
    count: Node
    checked_count: Node  # the same, inside the checks of the arguments
    value: Element
    weight: Element | None  # None if all are equal
    is_discrete: bool = True

    def draw(self, address: Address, place: Place) -> Node:
        law, args = self._position_law(lambda j: j)
        return self.value(primitive_draw(law, address, *args))

    def cdf(self, x: Node, place: Place) -> Node:
        return self._probability(lambda value: build.at_most(value, x))

    def sf(self, x: Node, place: Place) -> Node:
        return self._probability(lambda value: build.less(x, value))

    def log_density(self, x: Node, place: Place) -> Node:
        return build.op("log", self._probability(lambda value: build.equal(value, x)))

    def quantile(self, u: Node, place: Place) -> Node:
        order = ArrayOp("order", self.count, build.array_of(self.count, self.value))
        rank = margin_of(*self._position_law(lambda j: build.index(order, j))).quantile(u)
        return self.value(build.index(order, rank))

    def between(self, low: Node, high: Node, place: Place) -> Finite:
        def weight(j: Node) -> Node:
            return formula("if low <= x <= high then w else 0", low=low, high=high, x=self.value(j), w=self._weight(j))

        has_mass = build.less(ZERO, build.sum_of(self.checked_count, weight))
        cause, mend = f"`{self.name}` has no probability from {{0}} to {{1}}", "Widen the bounds of `Truncated`."
        return replace(
            self, checked_count=place.require(has_mass, self.checked_count, cause, mend, low, high), weight=weight
        )

    def _weight(self, j: Node) -> Node:
        return self.weight(j) if self.weight else ONE

    def _position_law(self, position: Element) -> tuple[str, tuple[Node, ...]]:
        if self.weight is None:
            return "DiscreteUniform", (ZERO, build.subtract(self.checked_count, ONE))
        return "Categorical", (self.checked_count, stored(self.count, lambda j: self._weight(position(j))))

    def _probability(self, holds: Element) -> Node:
        part = build.sum_of(self.count, lambda j: build.select(holds(self.value(j)), self._weight(j), ZERO))
        return build.op("divide", part, build.sum_of(self.checked_count, self._weight))


def checked_weights(checks: Checks, key: str, argument: Argument) -> Tensor:
    weights = checks.tensor(key, argument)
    checks.each(weights, argument.place, *not_negative(key))
    total = reduced("sum", weights.length, weights.number_at)
    cause = f"`{key}` of `{checks.name}` must have a positive and finite sum, but it is {{0}}"
    checks.add(argument.place, formula("0 < total < inf", total=total), cause, "", total)
    return weights


def categorical(arguments: Sequence[Argument], place: Place) -> Finite:
    checks = Checks("Categorical")
    weights = checked_weights(checks, "weights", bind(checks.name, ["weights"], arguments, place)["weights"])
    count = weights.length
    return Finite(checks.name, count, checks.around(count), lambda j: build.add(j, ONE), weights.number_at)


def choice(arguments: Sequence[Argument], place: Place) -> Finite:
    checks = Checks("Choice")
    given = bind(checks.name, ["values", "weights"], arguments, place)
    values, weights = checks.tensor("values", given["values"]), checked_weights(checks, "weights", given["weights"])
    checks.same_length(place, "values", values.length, "weights", weights.length)
    return Finite(checks.name, weights.length, checks.around(weights.length), values.number_at, weights.number_at)


def empirical(arguments: Sequence[Argument], place: Place) -> Finite:
    checks = Checks("Empirical")
    values = checks.tensor("values", bind(checks.name, ["values"], arguments, place)["values"])
    return Finite(checks.name, values.length, checks.around(values.length), values.number_at, None)
