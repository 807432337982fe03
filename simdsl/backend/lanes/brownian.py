"""A Brownian path that can be read at any times in any order, by Lévy's construction on addressed noise."""

from simdsl.backend.lanes.addresses import one_normal
from simdsl.backend.lanes.core import Reals, Words, any_lane, bits, helper, splat, splat_word, sqrt, where
from simdsl.backend.lanes.noise import mix_index

_SHORTEST = 2.0**-44  # as a share of the time: shorter gaps are rounding


@helper
def _normal_at(key: int, run: Words, index: Words, time: Reals) -> Reals:
    return one_normal(key, run, mix_index(index, bits(time)), splat_word(0), splat_word(0))


@helper(inline=False)
def brownian_at(key: int, run: Words, index: Words, time: Reals) -> Reals:
    """The path is drawn at 1, 2, 4, ... as far as needed, and then at midpoints. Each point has its own address."""
    time = where((time > 0.0) & (time < 1e300), time, 0.0)
    early, late, before = splat(0.0), splat(1.0), splat(0.0)
    after = _normal_at(key, run, index, late)
    while any_lane(late < time):
        grows = late < time
        further = after + sqrt(late) * _normal_at(key, run, index, 2.0 * late)
        early, before = where(grows, late, early), where(grows, after, before)
        late, after = where(grows, 2.0 * late, late), where(grows, further, after)
    is_open = (time > early) & (time < late)
    while any_lane(is_open):
        middle = 0.5 * (early + late)
        between = 0.5 * (before + after) + 0.5 * sqrt(late - early) * _normal_at(key, run, index, middle)
        rises, falls = is_open & (middle < time), is_open & (middle >= time)
        early, before = where(rises, middle, early), where(rises, between, before)
        late, after = where(falls, middle, late), where(falls, between, after)
        is_open = is_open & (time < late) & (late - early > _SHORTEST * time) & (late > 1e-300)
    return where(time - early < late - time, before, after)
