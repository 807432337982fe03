"""The kernel that folds the outputs of runs into sums."""

from math import inf

from simdsl.backend.lanes.core import (
    WIDTH,
    Buffer,
    bits,
    fma,
    from_bits,
    helper,
    lane,
    lane_numbers,
    largest,
    load,
    maximum,
    minimum,
    shifted,
    smallest,
    splat,
    store,
    total,
    where,
)

# The state of a row: these, and then the sum, the least and the greatest value of each unit.
SHIFT, SCALE, SQUARES, CUBES, FOURTHS = 0, 1, 2, 3, 4
HEAD = WIDTH
_EXPONENT = 0x7FF0000000000000


@helper
def _spread_seen(values: Buffer, runs: int, units: int, state: Buffer) -> float:
    least, greatest = splat(inf), splat(-inf)
    for unit in range(0, units, WIDTH):
        low, high = load(state, HEAD + units + unit), load(state, HEAD + 2 * units + unit)
        for run in range(unit, runs, units):
            x, is_made = load(values, run), lane_numbers() < runs - run
            low, high = where(is_made, minimum(x, low), low), where(is_made, maximum(x, high), high)
        store(state, HEAD + units + unit, low)
        store(state, HEAD + 2 * units + unit, high)
        least, greatest = minimum(low, least), maximum(high, greatest)
    return largest(greatest) - smallest(least)


@helper
def _rescale(spread: float, units: int, state: Buffer) -> None:
    """Keep the scale a power of two near the spread, so that fourth powers neither overflow nor vanish."""
    scale = lane(from_bits(bits(min(max(spread, 1e-300), 1e300)) & _EXPONENT), 0)
    ratio = state[SCALE] / scale
    state[SCALE] = scale
    state[SQUARES] *= ratio * ratio
    state[CUBES] *= ratio * ratio * ratio
    state[FOURTHS] *= ratio * ratio * ratio * ratio
    for unit in range(0, units, WIDTH):
        store(state, HEAD + unit, load(state, HEAD + unit) * ratio)


@helper
def _add_powers(values: Buffer, runs: int, units: int, state: Buffer) -> None:
    shift, inverse = state[SHIFT], 1.0 / state[SCALE]
    squares, cubes, fourths = splat(0.0), splat(0.0), splat(0.0)
    for unit in range(0, units, WIDTH):
        sums = splat(0.0)
        for run in range(unit, runs, units):
            x = where(lane_numbers() < runs - run, (load(values, run) - shift) * inverse, 0.0)
            square = x * x
            sums, squares = sums + x, squares + square
            cubes, fourths = fma(square, x, cubes), fma(square, square, fourths)
        store(state, HEAD + unit, load(state, HEAD + unit) + sums)
    state[SQUARES] += total(squares)
    state[CUBES] += total(cubes)
    state[FOURTHS] += total(fourths)


def accumulate(out: Buffer, rows: int, stride: int, runs: int, units: int, states: Buffer) -> int:
    """Run r belongs to unit r mod `units`. A state whose scale is 0 is new."""
    for row in range(rows):
        values, state = shifted(out, row * stride), shifted(states, row * (HEAD + 3 * units))
        if state[SCALE] == 0.0 and abs(values[0]) < inf:
            state[SHIFT] = values[0]
        _rescale(_spread_seen(values, runs, units, state), units, state)
        _add_powers(values, runs, units, state)
    return 0
