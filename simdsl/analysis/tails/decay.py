"""How fast the probability beyond a point falls, and what arithmetic does to that."""

from __future__ import annotations

from enum import IntEnum
from math import exp, inf, log
from typing import NamedTuple

_DIGITS = 9  # of a power that count, so that two routes to the same one agree
_CLEARLY = 1 + 1e-6


class Scale(IntEnum):
    LOG = 0
    PLAIN = 1
    BOUNDED = 2


class Decay(NamedTuple):
    """-log P(X > x) grows as `rate * y^power`, where y is log(x) or x. The greater of two is the lighter tail.

    As a ceiling on a tail, a rate of 0 stands for some positive rate, and one of inf for every rate. A floor holds up
    to a constant factor, unless it `is_loose`; that settles the moment at the very index of a power tail.
    """

    scale: Scale
    power: float = 0.0
    rate: float = 0.0
    is_loose: bool = False

    @property
    def order(self) -> float:
        """The order at which moments stop being finite."""
        if self.scale > Scale.LOG or self.power > 1:
            return inf
        return self.rate if self.power == 1 else 0.0

    def loosened(self) -> Decay:
        return self if self == BOUNDED else self._replace(is_loose=True)

    def is_clearly_above(self, other: Decay) -> bool:
        return self[:3] > (other.scale, other.power, other.rate * _CLEARLY)


BOUNDED = Decay(Scale.BOUNDED)  # as a floor, it claims nothing
ARBITRARY = Decay(Scale.LOG)  # as a ceiling, it claims nothing; as a floor, that no moment is finite


def power_tail(index: float) -> Decay:
    return Decay(Scale.LOG, 1.0, index)


def stretched(power: float, rate: float) -> Decay:
    return Decay(Scale.PLAIN, round(power, _DIGITS), rate if power < inf else inf)


ALL_MOMENTS = power_tail(inf)


class End(NamedTuple):
    """One tail, which is proved no heavier than `ceiling` and no lighter than `floor`."""

    ceiling: Decay = ARBITRARY
    floor: Decay = BOUNDED


UNKNOWN, NO_TAIL = End(), End(BOUNDED)


def raised(base: float, exponent: float) -> float:
    """Without overflow, for a base from 0 to inf."""
    if exponent == 0 or base == 1:
        return 1.0
    size = exponent * (log(base) if base > 0 else -inf)
    return exp(size) if size < 700 else inf


def scaled(decay: Decay, factor: float) -> Decay:
    """Of `factor * X`. An infinite factor stands for one that is only known to be finite."""
    if decay.scale != Scale.PLAIN or decay.rate in (0, inf):
        return decay
    return decay._replace(rate=min(decay.rate * raised(factor, -decay.power), 1e300))


def to_power(decay: Decay, exponent: float) -> Decay:
    if decay.scale == Scale.PLAIN:
        return stretched(decay.power / exponent, decay.rate)._replace(is_loose=True)
    return decay if decay.rate in (0, inf) else decay._replace(rate=decay.rate * raised(exponent, -decay.power))


def exponentiated(end: End) -> End:
    def of(decay: Decay) -> Decay:
        return {Scale.LOG: ARBITRARY, Scale.PLAIN: decay._replace(scale=Scale.LOG)}.get(decay.scale, decay)

    return End(of(end.ceiling), of(end.floor))


def logarithm(end: End) -> End:
    def of(decay: Decay, otherwise: Decay) -> Decay:
        return decay._replace(scale=Scale.PLAIN) if decay.scale == Scale.LOG and decay.power else otherwise

    lighter = stretched(inf, inf) if end.ceiling.scale == Scale.PLAIN else end.ceiling
    return End(of(end.ceiling, lighter), of(end.floor, BOUNDED))


def of_sum(a: Decay, b: Decay, are_independent: bool) -> Decay:
    """A ceiling from two ceilings. For independent terms, also a floor from two floors."""
    if a.scale != Scale.PLAIN or a[:2] != b[:2] or a.power == inf or (are_independent and a.power <= 1):
        return min(a, b)
    norm = a.power / (a.power - 1) if are_independent else 1.0
    small, large = sorted(raised(each.rate, -1 / a.power) for each in (a, b))  # the widths, which add in that norm
    width = large * (1 + (small / large) ** norm) ** (1 / norm) if 0 < large < inf else large
    return Decay(a.scale, a.power, raised(width, -a.power), is_loose=True)


def of_repeated_sum(term: Decay, count: float, are_independent: bool) -> Decay:
    if term.scale != Scale.PLAIN:
        return term
    return scaled(term, max(count, 1) ** (max(1 - 1 / term.power, 0) if are_independent else 1))


def of_product(a: Decay, b: Decay, are_independent: bool) -> Decay:
    """A ceiling from two ceilings, by Young's inequality or by the sum of the logs."""
    if BOUNDED in (a, b):
        return scaled(min(a, b), inf)
    if a.scale == b.scale == Scale.PLAIN:
        if inf in (a.power, b.power):
            return stretched(0.99 * min(a.power, b.power), 0)
        return stretched(a.power * b.power / (a.power + b.power), inf if inf in (a.rate, b.rate) else 0)
    return exponentiated(End(of_sum(logarithm(End(a)).ceiling, logarithm(End(b)).ceiling, are_independent))).ceiling


def of_least(a: End, b: End, are_independent: bool) -> End:
    """Independent numbers are both large with the product of their probabilities."""

    def both(x: Decay, y: Decay) -> Decay:
        return Decay(x.scale, x.power, x.rate + y.rate, x.is_loose or y.is_loose) if x[:2] == y[:2] else max(x, y)

    if not are_independent:
        return End(max(a.ceiling, b.ceiling))
    floor = both(a.floor, b.floor)
    return End(both(a.ceiling, b.ceiling), floor if a.floor[:2] == b.floor[:2] else floor.loosened())


def of_least_of_many(term: End, fewest: float, most: float) -> End:
    """Of a number of independent terms that is at least 1."""
    floor = term.floor._replace(rate=term.floor.rate * most) if most < inf else BOUNDED
    return End(term.ceiling._replace(rate=term.ceiling.rate * fewest), floor)


def of_greatest(*ends: End) -> End:
    return End(min(end.ceiling for end in ends), min(end.floor for end in ends))
