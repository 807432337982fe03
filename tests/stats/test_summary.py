from fractions import Fraction
from functools import reduce

import numpy as np
import pytest

from simdsl.stats.summary import Accumulator, Summary

UNITS = 32


def summarised(values):
    padded = np.pad(values, (0, -len(values) % UNITS), constant_values=np.nan)
    accumulator = Accumulator(1, UNITS)
    accumulator.add(padded[None, :], len(values))
    return accumulator.summary()


@pytest.mark.parametrize(("centre", "scale"), [(0, 1), (1e9, 1), (0, 1e-200), (-3e250, 1e250)])
def test_merged_blocks_give_the_moments_of_the_whole(centre, scale):
    values = centre + scale * np.random.default_rng(1).lognormal(size=1000)
    summary = reduce(Summary.merged, map(summarised, np.split(values, [64, 640])))
    exact = [Fraction(value) for value in values]
    mean = sum(exact) / len(exact)
    standard = np.array([float((value - mean) / Fraction(scale)) for value in exact])
    assert summary.count == 1000
    assert summary.means[0] == pytest.approx(float(mean), rel=1e-15, abs=1e-14 * scale)
    assert summary.spreads[0] / scale == pytest.approx(standard.std(ddof=1), rel=1e-9)
    assert summary.effective_counts[0] == pytest.approx((standard**2).sum() ** 2 / (standard**4).sum(), rel=1e-9)
    by_unit = [standard[unit::UNITS].sum() * UNITS / 1000 for unit in range(UNITS)]
    assert summary.deviations[0] / scale == pytest.approx(by_unit, abs=1e-9)
    assert summary.highs[0].tolist() == [values[unit::UNITS].max() for unit in range(UNITS)]


def test_tiny_values_after_a_block_of_zeros_keep_their_spread():
    values = np.concatenate([np.zeros(64), np.full(64, 2e-200)])
    accumulator = Accumulator(1, UNITS)
    for block in np.split(values, 2):
        accumulator.add(block[None, :], 64)
    assert accumulator.summary().spreads[0] / 1e-200 == pytest.approx(np.sqrt(128 / 127))
