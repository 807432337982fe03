"""Rounding, signs, and the order of the floats."""

from simdsl.backend.lanes.core import (
    Reals,
    Words,
    absolute,
    bits,
    copysign,
    floor,
    fma,
    from_bits,
    helper,
    indicator,
    where,
)

_LARGEST = 1.7976931348623157e308


@helper
def sign(x: Reals) -> Reals:
    return indicator(x > 0.0) - indicator(x < 0.0)


@helper
def round_away(x: Reals) -> Reals:
    whole = floor(absolute(x))
    return copysign(whole + indicator(absolute(x) - whole >= 0.5), x)


@helper
def modulo(x: Reals, y: Reals) -> Reals:
    """With the sign of `y`. The second pass mends a quotient that was rounded across a whole number."""
    rest = fma(-floor(x / y), y, x)
    rest = where(absolute(rest) >= absolute(y), fma(-floor(rest / y), y, rest), rest)
    rest = where(absolute(y) > _LARGEST, x, rest)
    return where(((rest < 0.0) & (y > 0.0)) | ((rest > 0.0) & (y < 0.0)), rest + y, rest)


@helper
def rank_of(x: Reals) -> Words:
    """Whole numbers in the same order as the floats."""
    return where(x < 0.0, -bits(absolute(x)), bits(absolute(x)))


@helper
def at_rank(rank: Words) -> Reals:
    return where(rank < 0, -from_bits(-rank), from_bits(rank))


@helper
def halfway(low: Words, high: Words) -> Words:
    """Rounded up. The gap may overflow, but it is right as an unsigned number."""
    return high - ((high - low) >> 1)
