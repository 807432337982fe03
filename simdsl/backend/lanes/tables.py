"""Readers of the tables that `simdsl.ir.operations.special.tables` lays out. No input reads outside a table."""

from math import inf

from simdsl.backend.lanes import elementary
from simdsl.backend.lanes.core import (
    Buffer,
    Reals,
    Words,
    any_lane,
    bits,
    ceil,
    fma,
    from_bits,
    gather,
    helper,
    maximum,
    minimum,
    shifted,
    splat,
    splat_word,
    to_reals,
    to_words,
    where,
)

_FRACTION, _BITS_OF_ONE = 2**52 - 1, 0x3FF0000000000000
_BITS_OF_LEAST_DEPTH = 0x3FE6000000000000  # 0.6875
_CURVE_HEADER, _SEARCH_HEADER, _PANEL_HEADER = 2, 2, 2
_SPAN_BITS = 26
_PANEL = 13


@helper
def _piece(table: Buffer, u: Reals, v: Reals) -> tuple[Words, Reals, Reals]:
    """Where the coefficients start, the position in the piece, and the depth -log(min(u, v))."""
    fineness = int(table[0])
    depth = minimum(maximum(-elementary.log(minimum(u, v)), 0.6875), 750.0)
    piece = ((bits(depth) - _BITS_OF_LEAST_DEPTH) >> (52 - fineness)) + where(u < v, 0, int(table[1]))
    position = from_bits(((bits(depth) << fineness) & _FRACTION) | _BITS_OF_ONE) - 1.5
    return (piece << 3) + _CURVE_HEADER, position, depth


@helper
def curve(table: Buffer, u: Reals, v: Reals, source: Reals) -> Reals:
    start, position, _ = _piece(table, u, v)
    value = gather(shifted(table, 7), start)
    for power in range(7):
        value = fma(value, position, gather(shifted(table, 6 - power), start))
    return where((u > 0.0) & (v > 0.0), value, (u - v) * inf)


@helper(inline=False)
def curve_slope(table: Buffer, u: Reals, v: Reals, source: Reals) -> Reals:
    start, position, depth = _piece(table, u, v)
    slope = splat(0.0)
    for power in range(7):
        slope = fma(slope, position, float(7 - power) * gather(shifted(table, 7 - power), start))
    width = from_bits((bits(depth) & ~_FRACTION) - (int(table[0]) << 52))
    return slope / (width * where(u < v, -u, v))


@helper
def search(table: Buffer, u: Reals, v: Reals, source: Reals) -> Reals:
    cells, lower = table[0], u < v
    cell = where(lower, u * cells, cells - ceil(v * cells))
    packed = to_words(gather(shifted(table, _SEARCH_HEADER), to_words(minimum(maximum(cell, 0.0), cells - 1.0))))
    low, span = packed >> _SPAN_BITS, packed & ((1 << _SPAN_BITS) - 1)
    thresholds, key = shifted(table, _SEARCH_HEADER + int(cells)), where(lower, u, -v)
    while any_lane(span > 0):
        half = span >> 1
        beyond = (gather(thresholds, low + half) < key) & (span > 0)
        low, span = where(beyond, low + half + 1, low), where(beyond, span - half - 1, half)
    return to_reals(low) + table[1]


@helper
def _shape(panel: Buffer, start: Words, position: Reals) -> tuple[Reals, Reals]:
    """The share of a panel's area before a position from -1 to 1, and its slope."""
    value, slope = gather(shifted(panel, _PANEL - 1), start), splat(0.0)
    for power in range(7):
        slope = fma(slope, position, value)
        value = fma(value, position, gather(shifted(panel, _PANEL - 2 - power), start))
    return (position + 1.0) * value, fma(position + 1.0, slope, value)


@helper(inline=False)
def _read(table: Buffer, x: Reals) -> tuple[Reals, Reals, Reals]:
    """The areas below and above x, and the height there."""
    panel, count = shifted(table, _PANEL_HEADER), int(table[0])
    number = splat_word(0)
    while count > 1:
        half = count >> 1
        number = where(gather(panel, (number + half) * _PANEL) <= x, number + half, number)
        count -= half
    start = number * _PANEL
    left, right, area = gather(panel, start), gather(panel, start + 1), gather(panel, start + 4)
    share, slope = _shape(panel, start, 2.0 * minimum(1.0, maximum(0.0, (x - left) / (right - left))) - 1.0)
    share = where(x >= right, 1.0, share)
    height = where((x < left) | (x > right), 0.0, 2.0 * slope * area / (right - left))
    return fma(area, share, gather(panel, start + 2)), fma(area, 1.0 - share, gather(panel, start + 3)), height


@helper
def area_below(table: Buffer, x: Reals, source: Reals) -> Reals:
    return minimum(1.0, _read(table, x)[0])


@helper
def area_above(table: Buffer, x: Reals, source: Reals) -> Reals:
    return minimum(1.0, _read(table, x)[1])


@helper
def area_height(table: Buffer, x: Reals, source: Reals) -> Reals:
    return _read(table, x)[2]


@helper(inline=False)
def area_inverse(table: Buffer, u: Reals, v: Reals, source: Reals) -> Reals:
    panel = shifted(table, _PANEL_HEADER)
    start = to_words(search(shifted(table, int(table[1])), u, v, source)) * _PANEL
    share = (minimum(u, v) - gather(panel, start + where(u < v, 2, 3))) / gather(panel, start + 4)
    share = minimum(1.0, maximum(0.0, where(u < v, share, 1.0 - share)))
    position = 2.0 * share - 1.0
    for _ in range(3):
        value, slope = _shape(panel, start, position)
        position -= (value - share) / slope
    left, right = gather(panel, start), gather(panel, start + 1)
    return minimum(right, maximum(left, fma(0.5 * (position + 1.0), right - left, left)))
