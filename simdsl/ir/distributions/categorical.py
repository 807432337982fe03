"""The position, from 0, that an array of weights picks."""

from collections.abc import Callable
from itertools import accumulate

from simdsl.ir import build
from simdsl.ir.build import ONE, ZERO
from simdsl.ir.distributions.inversion import source_of
from simdsl.ir.distributions.margin import Margin
from simdsl.ir.formulas import formula
from simdsl.ir.host import evaluate_array, value_if_known
from simdsl.ir.nodes import Data, Node, Stack
from simdsl.ir.operations.special.tables import search_table

_IS_PASSED = "before * (1 - u) < later * u * (1 - 1e-14)"  # in odds, so that both tails are exact


class Categorical(Margin):
    """`count` carries the checks of the weights."""

    def __init__(self, count: Node, weights: Node) -> None:
        self._count, self._weights = count, weights
        self._total = self._sum(lambda _: ONE)

    def quantile(self, u: Node) -> Node:
        if self._weights.is_fixed and value_if_known(self._total) is not None:
            table = Data("table", search_table(evaluate_array(self._weights)))
            return build.op("search", table, u, build.subtract(1, u), source_of([self._weights]))
        return build.op("min", self._count_passed(u), build.subtract(self._count, 1))

    def _count_passed(self, u: Node) -> Node:
        if isinstance(self._weights, Stack):
            befores = list(accumulate(self._weights.items[:-1], build.add))
            afters = list(accumulate(self._weights.items[:0:-1], build.add))[::-1]
            return build.total(
                formula(_IS_PASSED, before=a, later=b, u=u) for a, b in zip(befores, afters, strict=True)
            )

        def is_passed(j: Node) -> Node:
            before = build.sum_of(build.add(j, 1), lambda i: build.index(self._weights, i))
            return formula(_IS_PASSED, before=before, later=build.subtract(self._total, before), u=u)

        return build.sum_of(self._count, is_passed)

    def cdf(self, x: Node) -> Node:
        return self._expected(lambda j: build.at_most(j, x))

    def sf(self, x: Node) -> Node:
        return self._expected(lambda j: build.less(x, j))

    def log_density(self, x: Node) -> Node:
        text = "if 0 <= x < count and x == floor(x) then log(weight / total) else -inf"
        return formula(text, x=x, count=self._count, weight=build.index(self._weights, x), total=self._total)

    def mean(self) -> Node:
        return self._expected(lambda j: j)

    def variance(self) -> Node:
        return self._expected(lambda j: formula("(j - mean)^2", j=j, mean=self.mean()))

    def upper_mean(self, x: Node) -> Node:
        return self._expected(lambda j: build.select(build.less(x, j), j, ZERO))

    def _expected(self, function: Callable[[Node], Node]) -> Node:
        return build.divide(self._sum(function), self._total)

    def _sum(self, function: Callable[[Node], Node]) -> Node:
        return build.sum_of(self._count, lambda j: build.multiply(build.index(self._weights, j), function(j)))
