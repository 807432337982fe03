"""Noise by its address. `flip` is all ones in the lanes that mirror another run, and otherwise 0."""

from simdsl.backend.lanes.core import (
    WIDTH,
    Buffer,
    Integers,
    Reals,
    Words,
    all_lanes,
    any_lane,
    bits,
    from_bits,
    gather,
    gather_words,
    helper,
    lane_numbers,
    maximum,
    where,
)
from simdsl.backend.lanes.noise import normal_pair, philox, unit


@helper
def uniforms_in_line(key: int, run: Words, address: Words, flip: Words) -> tuple[Reals, Reals]:
    a, b = philox(key, run, address, 0)
    return unit(a ^ flip), unit(b ^ flip)


@helper
def normals_in_line(key: int, run: Words, address: Words, flip: Words) -> tuple[Reals, Reals]:
    a, b = philox(key, run, address, 0)
    even, odd = normal_pair(a, b)
    return from_bits(bits(even) ^ (flip << 63)), from_bits(bits(odd) ^ (flip << 63))


@helper(inline=False)
def uniforms(key: int, run: Words, address: Words, flip: Words) -> tuple[Reals, Reals]:
    """Outside a loop a call costs little, and a model with many draws then compiles quickly."""
    return uniforms_in_line(key, run, address, flip)


@helper(inline=False)
def normals(key: int, run: Words, address: Words, flip: Words) -> tuple[Reals, Reals]:
    return normals_in_line(key, run, address, flip)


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
    even, odd = uniforms(job[entry], run, address, flip)
    return where(column >= 0, given, where((last & 1) == 1, odd, even))


@helper(inline=False)
def scattered_normal(
    job: Integers, entry: int, columns: Buffer, run: Words, flip: Words, position: Words, address: Words, last: Words
) -> Reals:
    column, given = _from_table(job, entry, columns, position)
    if all_lanes(column >= 0):
        return given
    even, odd = normals(job[entry], run, address, flip)
    return where(column >= 0, given, where((last & 1) == 1, odd, even))
