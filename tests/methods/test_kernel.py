"""Kernel estimates, which `using crude` forces. A check is a false alarm at most once in 10,000 times."""

import pytest
from scipy import stats

import simdsl
from tests.answers import assert_covers, assert_right, codes, run

PEAKS = "Mixture([Normal(0, 1), Normal(0.5, 0.02)], [9, 1])"


def test_a_smooth_density_is_met():
    estimate = run("X ~ Normal(0, 1)\nestimate f = density(X, 1) within 2% using crude")["f"]
    assert_right(estimate, stats.norm.pdf(1))
    assert (estimate.basis, "kernel" in estimate.methods) == ("diagnostic", True)


@pytest.mark.parametrize(
    ("law", "point", "answer"),
    [
        ("Laplace(0, 1)", 0, 0.5),
        ("Exponential(rate=1)", 0, 1),
        ("Exponential(rate=1)", 0.01, stats.expon.pdf(0.01)),
        (PEAKS, 0.5, 0.9 * stats.norm.pdf(0.5) + 0.1 * stats.norm.pdf(0, scale=0.02)),
        (PEAKS, 0.42, 0.9 * stats.norm.pdf(0.42) + 0.1 * stats.norm.pdf(0.08, scale=0.02)),
    ],
)
def test_it_covers_at_kinks_edges_and_peaks(law, point, answer):
    assert_covers(f"X ~ {law}\nestimate f = density(X, {point}) using crude", {"f": answer}, seeds=15, samples=100_000)


@pytest.mark.parametrize(
    "value", ["max(Z, 0)", "max(Z, 0) + min(Z + 7, 0)", "if Z > 7 then 0 else Z", "floor(Z) + (Z > 1) * Z"]
)
def test_an_atom_has_no_density(value):
    estimate = run(f"Z ~ Normal(0, 1)\nestimate f = density({value}, 0)", max_samples=100_000)["f"]
    assert not estimate.met
    assert "atom" in codes(estimate)


@pytest.mark.parametrize("value", ["N", "N / 10", "floor(Z) + 0.5"])
def test_a_discrete_value_has_no_density(value):
    with pytest.raises(simdsl.ModelError, match=r"<model>:3:\d+: this has no density"):
        run(f"N ~ Poisson(3)\nZ ~ Normal(0, 1)\nestimate f = density({value}, 2)")
