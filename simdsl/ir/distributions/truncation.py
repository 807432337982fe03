"""A law, given that it falls from `least` to `most`. Probabilities are always taken from the nearer tail."""

from abc import abstractmethod

from simdsl.ir import build
from simdsl.ir.build import INFINITY, ONE, ZERO
from simdsl.ir.distributions.margin import MINUS_INFINITY, Margin, Written
from simdsl.ir.formulas import formula
from simdsl.ir.host import value_if_known
from simdsl.ir.nodes import Node

LEAST_MASS = 1e-280  # that can be kept without logs
_AMPLE_MASS = 1e-8  # from here on, plain probabilities reach as far as logs do, and are quicker
_Tails = tuple[Node, Node]


class Truncation(Margin):
    """`edge` is the greatest point that is left out below. Probabilities are in the units of the subclass."""

    nothing: Node = ZERO
    everything: Node = ONE

    def __init__(self, whole: Margin, least: Node, most: Node, edge: Node) -> None:
        self._whole, self._least, self._most, self._edge = whole, least, most, edge
        self._start = (self.nothing, self.everything) if least == MINUS_INFINITY else self._tails(edge)
        self._end = (self.everything, self.nothing) if most == INFINITY else self._tails(most)
        if least == MINUS_INFINITY or most == INFINITY:
            self.mass = self._start[1] if most == INFINITY else self._end[0]
        else:
            self.mass = self._between(self._start, self._end)

    @abstractmethod
    def has_mass(self) -> Node: ...

    @abstractmethod
    def _tails(self, x: Node) -> _Tails: ...

    @abstractmethod
    def _difference(self, larger: Node, smaller: Node) -> Node: ...

    @abstractmethod
    def _share(self, part: Node) -> Node: ...

    @abstractmethod
    def _log_mass(self) -> Node: ...

    @abstractmethod
    def _unclipped_quantile(self, u: Node) -> Node: ...

    def quantile(self, u: Node) -> Node:
        x = self._unclipped_quantile(u)
        x = x if self._least == MINUS_INFINITY else build.op("max", x, self._least)
        return x if self._most == INFINITY else build.op("min", x, self._most)

    def cdf(self, x: Node) -> Node:
        return self._extended(x, ZERO, self._between(self._start, self._tails(x)), ONE)

    def sf(self, x: Node) -> Node:
        return self._extended(x, ONE, self._between(self._tails(x), self._end), ZERO)

    def log_density(self, x: Node) -> Node:
        is_kept = build.both(build.at_most(self._least, x), build.at_most(x, self._most))
        return build.select(is_kept, build.subtract(self._whole.log_density(x), self._log_mass()), MINUS_INFINITY)

    def _between(self, start: _Tails, end: _Tails) -> Node:
        from_below, from_above = self._difference(end[0], start[0]), self._difference(start[1], end[1])
        return build.select(build.less(end[0], start[1]), from_below, from_above)

    def _extended(self, x: Node, before: Node, part: Node, after: Node) -> Node:
        inside = build.op("min", self._share(part), 1)
        return build.select(
            build.at_most(self._most, x), after, build.select(build.less(x, self._least), before, inside)
        )


class PlainTruncation(Truncation):
    def has_mass(self) -> Node:
        return build.less(LEAST_MASS, self.mass)

    def mean(self) -> Node | None:
        return self.upper_mean(self._edge)

    def upper_mean(self, x: Node) -> Node | None:
        """Unknown when there is a cut above, where it would be a difference that can lose all its digits."""
        whole = self._whole.upper_mean(build.op("max", x, self._edge)) if self._most == INFINITY else None
        return whole and build.divide(whole, self.mass)

    def _tails(self, x: Node) -> _Tails:
        return self._whole.cdf(x), self._whole.sf(x)

    def _difference(self, larger: Node, smaller: Node) -> Node:
        return formula("max(a - b, 0)", a=larger, b=smaller)

    def _share(self, part: Node) -> Node:
        return build.divide(part, self.mass)

    def _log_mass(self) -> Node:
        return build.op("log", self.mass)

    def _unclipped_quantile(self, u: Node) -> Node:
        text = "level(below + u * mass, above + (1 - u) * mass)"
        return self._whole.quantile(formula(text, below=self._start[0], above=self._end[1], mass=self.mass, u=u))


class LogTruncation(Truncation):
    nothing, everything = MINUS_INFINITY, ZERO

    def __init__(self, whole: Written, least: Node, most: Node, edge: Node) -> None:
        assert whole.law.logs
        self._written, self._logs = whole, whole.law.logs
        super().__init__(whole, least, most, edge)

    def has_mass(self) -> Node:
        return build.less(MINUS_INFINITY, self.mass)

    def _tails(self, x: Node) -> _Tails:
        extended = self._written.extended
        return extended(self._logs.cdf, x, MINUS_INFINITY, ZERO), extended(self._logs.sf, x, ZERO, MINUS_INFINITY)

    def _difference(self, larger: Node, smaller: Node) -> Node:
        return formula("if b < a then a + log(-expm1(b - a)) else -inf", a=larger, b=smaller)

    def _share(self, part: Node) -> Node:
        return build.op("exp", build.subtract(part, self.mass))

    def _log_mass(self) -> Node:
        return self.mass

    def _unclipped_quantile(self, u: Node) -> Node:
        log_u, log_v = self._level(self._start[0], u), self._level(self._end[1], build.subtract(1, u))
        return self._written.formula(self._logs.quantile, log_u=log_u, log_v=log_v)

    def _level(self, outside: Node, share: Node) -> Node:
        inside = build.add(build.op("log", share), self.mass)
        if outside == MINUS_INFINITY:
            return inside
        return formula("if a == -inf then b else max(a, b) + softplus(-abs(a - b))", a=outside, b=inside)


def truncation_of(whole: Written, least: Node, most: Node) -> Truncation:
    edge = build.subtract(least, 1) if whole.law.is_whole else least
    plain = PlainTruncation(whole, least, most, edge)
    if whole.law.logs and (value_if_known(plain.mass) or 0) < _AMPLE_MASS:
        return LogTruncation(whole, least, most, edge)
    return plain
