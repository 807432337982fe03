import numpy as np
from scipy import stats

import simdsl
from simdsl.backend.simulator import Simulator, aligned
from simdsl.syntax.source import NOWHERE


def test_many_fixed_weights_are_drawn_in_proportion():
    """A chi-squared test with a false-alarm rate of 1e-4."""
    weights = np.random.default_rng(1).exponential(size=200) * (np.arange(200) % 7 != 0) + 5.0 * (np.arange(200) == 3)
    draw = simdsl.loads("param w\nK ~ Categorical(w)")._program({"w": weights}).names["K"]
    out = aligned(2**20).reshape(1, -1)
    Simulator([draw], NOWHERE).start(1).run(0, 2**20, out)
    counts, is_possible = np.bincount(out[0].astype(int) - 1, minlength=200), weights > 0
    assert not counts[~is_possible].any()
    assert stats.chisquare(counts[is_possible], 2**20 * weights[is_possible] / weights.sum()).pvalue > 1e-4
