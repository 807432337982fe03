"""Noise by its address. `flip` is all ones in the lanes that mirror another run, and otherwise 0."""

from simdsl.backend.lanes.core import (
    WIDTH,
    Buffer,
    Integers,
    Reals,
    Words,
    all_lanes,
    any_lane,
    from_bits,
    gather,
    gather_words,
    helper,
    lane_numbers,
    maximum,
    store,
    where,
)
from simdsl.backend.lanes.noise import SIGN, four_words, normal_pair, unit


@helper(inline=False)
def four_uniforms(key: int, run: Words, address: Words, flip: Words, out: Buffer) -> None:
    a, b, c, d = four_words(key, run, address)
    store(out, 0, unit(a ^ flip))
    store(out, WIDTH, unit(b ^ flip))
    store(out, 2 * WIDTH, unit(c ^ flip))
    store(out, 3 * WIDTH, unit(d ^ flip))


@helper(inline=False)
def four_normals(key: int, run: Words, address: Words, flip: Words, out: Buffer) -> None:
    a, b, c, d = four_words(key, run, address)
    first, second = normal_pair(a, b ^ (flip & SIGN))
    third, fourth = normal_pair(c, d ^ (flip & SIGN))
    store(out, 0, first)
    store(out, WIDTH, second)
    store(out, 2 * WIDTH, third)
    store(out, 3 * WIDTH, fourth)


@helper
def _pair_of(key: int, run: Words, address: Words, last: Words) -> tuple[Words, Words]:
    a, b, c, d = four_words(key, run, address)
    return where((last & 2) == 0, a, c), where((last & 2) == 0, b, d)


@helper(inline=False)
def one_uniform(key: int, run: Words, address: Words, flip: Words, last: Words) -> Reals:
    """The one of `four_uniforms` that the low bits of `last` pick."""
    a, b = _pair_of(key, run, address, last)
    return unit(where((last & 1) == 0, a, b) ^ flip)


@helper(inline=False)
def one_normal(key: int, run: Words, address: Words, flip: Words, last: Words) -> Reals:
    a, b = _pair_of(key, run, address, last)
    even, odd = normal_pair(a, b ^ (flip & SIGN))
    return where((last & 1) == 0, even, odd)


@helper
def table_position(outer: int, index: int, extent: int) -> int:
    """One more index folded into a position among a site's columns, or -1 past them."""
    if outer < 0 or index < 0 or index >= extent:
        return -1
    return outer * extent + index


@helper
def table_positions(outer: Words, index: Words, extent: int) -> Words:
    return where((outer < 0) | (index < 0) | (index >= extent), -1, outer * extent + index)


@helper
def table_column(job: Integers, entry: int, position: int) -> int:
    """A site with no columns starts at a -1, which is also what comes just before the columns of any other."""
    return job[job[entry + 1] + position]


@helper
def _from_table(job: Integers, entry: int, columns: Buffer, position: Words) -> tuple[Words, Reals]:
    column = gather_words(job, position + job[entry + 1])
    if any_lane(column >= 0):
        return column, gather(columns, maximum(column, 0) * WIDTH + lane_numbers())
    return column, from_bits(0)


@helper(inline=False)
def scattered_uniform(
    job: Integers, entry: int, columns: Buffer, run: Words, flip: Words, position: Words, address: Words, last: Words
) -> Reals:
    """For an index that differs from lane to lane."""
    column, given = _from_table(job, entry, columns, position)
    if all_lanes(column >= 0):
        return given
    return where(column >= 0, given, one_uniform(job[entry], run, address, flip, last))


@helper(inline=False)
def scattered_normal(
    job: Integers, entry: int, columns: Buffer, run: Words, flip: Words, position: Words, address: Words, last: Words
) -> Reals:
    column, given = _from_table(job, entry, columns, position)
    if all_lanes(column >= 0):
        return given
    return where(column >= 0, given, one_normal(job[entry], run, address, flip, last))
