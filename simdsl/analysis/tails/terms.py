"""Sums and products written out flat, so that like terms meet and cancel."""

from __future__ import annotations

from collections.abc import Iterable
from math import isfinite
from typing import TypeVar

from simdsl.ir.build import ONE
from simdsl.ir.host import value_if_known
from simdsl.ir.nodes import Check, Node, Op

Terms = dict[tuple[Node, Node], float]  # the weight of each numerator over its denominator
Factors = dict[Node, float]  # the exponent of each
Key = TypeVar("Key")
CONSTANT = ONE, ONE
_ROUNDING = 1e-12


def number(node: Node) -> float | None:
    value = value_if_known(node)
    return value if value is not None and isfinite(value) else None


class Flattener:
    def __init__(self) -> None:
        self._terms: dict[Node, Terms] = {}
        self._factors: dict[Node, Factors] = {}

    def written_out(self, node: Node) -> Node:
        """Another spelling of a node, which may be flatter."""
        return node

    def terms(self, node: Node) -> Terms:
        if node not in self._terms:
            self._terms[node] = self._flat_sum(node)
        return self._terms[node]

    def _flat_sum(self, node: Node) -> Terms:
        if (value := number(node)) is not None:
            return {CONSTANT: value} if value else {}
        match node := self.written_out(node):
            case Check(value=inner):
                return self.terms(inner)
            case Op("add" | "subtract" as name, (a, b)):
                return _combined([(1, self.terms(a)), (1 if name == "add" else -1, self.terms(b))])
            case Op("negate", (a,)):
                return _combined([(-1, self.terms(a))])
            case Op("multiply", (a, b)) if (factor := number(b)) is not None:
                return _combined([(factor, self.terms(a))])
            case Op("multiply", (a, b)) if (factor := number(a)) is not None:
                return _combined([(factor, self.terms(b))])
            case Op("divide", (a, b)) if divisor := number(b):
                return _combined([(1 / divisor, self.terms(a))])
            case Op("divide", (a, b)) if all(under == ONE for _, under in self.terms(a)):
                return {(over, b): weight for (over, _), weight in self.terms(a).items()}
        return {(node, ONE): 1.0}

    def factors(self, node: Node) -> Factors:
        if node not in self._factors:
            self._factors[node] = self._flat_product(node)
        return self._factors[node]

    def _flat_product(self, node: Node) -> Factors:
        match node:
            case Check(value=inner):
                return self.factors(inner)
            case Op("multiply" | "divide" as name, (a, b)):
                return _combined([(1, self.factors(a)), (1 if name == "multiply" else -1, self.factors(b))])
            case Op("square", (a,)):
                return _combined([(2, self.factors(a))])
            case Op("sqrt", (a,)):
                return {a: 0.5}
            case Op("power", (a, b)) if (exponent := number(b)) is not None:
                return _combined([(exponent, self.factors(a) if exponent.is_integer() else {a: 1.0})])
        return {} if node == ONE else {node: 1.0}


def _combined(parts: Iterable[tuple[float, dict[Key, float]]]) -> dict[Key, float]:
    result: dict[Key, float] = {}
    for factor, part in parts:
        for key, weight in part.items():
            before = result.get(key, 0.0)
            result[key] = before + factor * weight
            if abs(result[key]) <= _ROUNDING * abs(before):
                del result[key]
    return result
