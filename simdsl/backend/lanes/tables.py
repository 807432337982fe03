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
    floor,
    fma,
    from_bits,
    gather,
    helper,
    maximum,
    minimum,
    polynomial,
    rarely_any,
    shifted,
    splat,
    splat_word,
    to_reals,
    to_words,
    where,
)

_FRACTION, _BITS_OF_ONE = 2**52 - 1, 0x3FF0000000000000
_BITS_OF_LEAST_DEPTH = 0x3FE6000000000000  # 0.6875
_PIECES_A_SIDE = 80
_SEARCH_HEADER, _PANEL_HEADER = 2, 2
_SPAN_BITS = 26
_PANEL = 13
_Four = tuple[Reals, Reals, Reals, Reals]


@helper
def _piece(table: Buffer, u: Reals, v: Reals) -> tuple[Words, Reals, Reals, Reals]:
    """Where the coefficients start, the last of them, the position in the piece, and its width."""
    depth = minimum(maximum(-elementary.unchecked_log(minimum(u, v)), 0.6875), 703.99)
    start = (((bits(depth) - _BITS_OF_LEAST_DEPTH) >> 49) + where(u < v, 0, _PIECES_A_SIDE)) << 3
    position, width = from_bits(((bits(depth) << 3) & _FRACTION) | _BITS_OF_ONE), from_bits(bits(depth) & ~_FRACTION)
    last = gather(shifted(table, 7), start)
    while rarely_any(last != last):
        is_cut, quarters = last != last, 4.0 * (position - 1.0)
        start = where(is_cut, to_words(gather(table, start) + floor(quarters)) << 3, start)
        position = where(is_cut, quarters - floor(quarters) + 1.0, position)
        width, last = where(is_cut, 0.25 * width, width), gather(shifted(table, 7), start)
    return start, last, position - 1.5, 0.125 * width


@helper
def curve(table: Buffer, u: Reals, v: Reals, source: Reals) -> Reals:
    start, value, position, _ = _piece(table, u, v)
    for power in range(7):
        value = fma(value, position, gather(shifted(table, 6 - power), start))
    return where((u > 0.0) & (v > 0.0), value, (u - v) * inf)


@helper(inline=False)
def curve_slope(table: Buffer, u: Reals, v: Reals, source: Reals) -> Reals:
    start, _, position, width = _piece(table, u, v)
    slope = splat(0.0)
    for power in range(7):
        slope = fma(slope, position, float(7 - power) * gather(shifted(table, 7 - power), start))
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
def _four(panel: Buffer, start: Words) -> _Four:
    return gather(panel, start), gather(panel, start + 1), gather(panel, start + 2), gather(panel, start + 3)


@helper
def _shape(low: _Four, high: _Four, position: Reals) -> tuple[Reals, Reals]:
    """The share of a panel's area before a position from -1 to 1, and its slope, from its eight coefficients."""
    value = polynomial(position, (low[0], low[1], low[2], low[3], high[0], high[1], high[2], high[3]))
    slopes = (low[1], 2.0 * low[2], 3.0 * low[3], 4.0 * high[0], 5.0 * high[1], 6.0 * high[2], 7.0 * high[3])
    return (position + 1.0) * value, fma(position + 1.0, polynomial(position, slopes), value)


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
    position = 2.0 * minimum(1.0, maximum(0.0, (x - left) / (right - left))) - 1.0
    share, slope = _shape(_four(panel, start + 5), _four(panel, start + 9), position)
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
    position, low, high = 2.0 * share - 1.0, _four(panel, start + 5), _four(panel, start + 9)
    for _ in range(3):
        value, slope = _shape(low, high, position)
        position -= (value - share) / slope
    left, right = gather(panel, start), gather(panel, start + 1)
    return minimum(right, maximum(left, fma(0.5 * (position + 1.0), right - left, left)))
