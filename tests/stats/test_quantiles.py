import numpy as np
import pytest

from simdsl.stats.leaves import Gauge, Leaf
from simdsl.stats.quantiles import Quantile, Window, WindowMissedError

UNITS, GAUGE = 32, Gauge(0.95, 31)


def quantile_of(window, runs, level):
    mass = Leaf(min(level, 1 - level), np.zeros(UNITS))
    return Quantile(window, np.full(UNITS, runs / UNITS), mass, level >= 0.5, GAUGE, 0.0)


def streamed(values, level):
    window, done = Window.empty(UNITS), 0
    for block in np.split(values, [1024, 8192]):
        window, done = Window.merged([window, window.of(block, np.ones(len(block)))]), done + len(block)
        quantile = quantile_of(window, done, level)
        window = window.narrowed(*quantile.ends(9, 12))
    return quantile, window


@pytest.mark.parametrize("level", [0.01, 0.25, 0.5, 0.99])
@pytest.mark.parametrize("law", ["normal", "poisson"])
def test_a_narrowing_window_gives_the_exact_sample_quantile(level, law):
    values = getattr(np.random.default_rng(1), law)(3, size=65536).astype(float)
    quantile, window = streamed(values, level)
    assert quantile.leaf().value == np.quantile(values, level, method="inverted_cdf")
    assert len(window.values) < 5000


def test_shortfall_is_the_mean_of_the_top_values():
    values = np.random.default_rng(2).exponential(size=65536)
    quantile, _ = streamed(values, 0.875)
    assert quantile.shortfall(Leaf(0, np.zeros(UNITS))).value == pytest.approx(np.sort(values)[-8192:].mean())


def test_a_quantile_outside_the_window_is_noticed():
    window = Window.empty(UNITS, 2.0, 3.0).of(np.random.default_rng(3).normal(size=1024), np.ones(1024))
    with pytest.raises(WindowMissedError):
        quantile_of(window, 1024, 0.5).leaf()
