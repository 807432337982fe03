import pytest
from scipy import stats

from simdsl.stats.critical import binomial_interval, student


@pytest.mark.parametrize("freedom", [1, 2, 3, 15, 16, 127])
@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999999])
def test_student(freedom, confidence):
    assert student(freedom, confidence) == pytest.approx(stats.t.isf((1 - confidence) / 2, freedom), rel=1e-7)


@pytest.mark.parametrize(("hits", "trials"), [(0, 1000), (1, 10), (10, 10), (199, 10**9), (200, 10**9), (5000, 10000)])
def test_binomial_interval_is_clopper_pearson(hits, trials):
    exact = stats.binomtest(hits, trials).proportion_ci(0.95)
    assert binomial_interval(hits, trials, 0.95) == pytest.approx(exact, abs=0.01 * (exact.high - exact.low))
