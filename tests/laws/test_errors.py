"""A bad argument is a located error that names the argument and its value."""

import pytest

from simdsl.syntax.errors import ModelError
from tests.laws import support

BAD = {
    "Normal(0, -1)": "`sd` of `Normal` must be positive or 0, but is -1",
    "Normal(inf, 1)": "`mean` of `Normal` must be finite, but is inf",
    "Normal(0, inf)": "`sd` of `Normal` must be finite, but is inf",
    "Normal(p5=3, p95=1)": "`p95` of `Normal` must be at least `p5` (3), but is 1",
    "Normal(0, p95=1)": "`Normal` cannot take `p95` with an argument without a name",
    "Normal(0)": "`Normal` needs `sd`",
    "Normal(0, sigma=1)": "`Normal` has no argument called `sigma`",
    "Normal([1, 2], 1)": "`X[i in 1..n] ~ Normal(...)`",
    "Exponential(2)": "Write `Exponential(rate=...)` or `Exponential(mean=...)`.",
    "Exponential()": "`Exponential` needs `rate` or `mean`",
    "Exponential(rate=1, mean=1)": "`Exponential` cannot take `rate` with `mean`",
    "Exponential(rate=0)": "`rate` of `Exponential` must be positive, but is 0",
    "Gamma(shape=2)": "`Gamma` needs `rate` or `scale`",
    "ChiSquared(-1)": "`df` of `ChiSquared` must be positive or 0, but is -1",
    "Triangular(0, 5, 4)": "`high` of `Triangular` must be at least `mode` (5), but is 4",
    "Bernoulli(1.5)": "`p` of `Bernoulli` must be between 0 and 1, but is 1.5",
    "Binomial(2.5, 0.5)": "`n` of `Binomial` must be a whole number, but is 2.5",
    "Geometric(p=0.5)": "`Geometric` needs `start`",
    "Geometric(p=0.5, start=2)": "`start` of `Geometric` must be 0 or 1, but is 2",
    "Stable(alpha=3, beta=0)": "`alpha` of `Stable` must be above 0 and at most 2, but is 3",
    "Truncated(Stable(alpha=1.5, beta=0), low=0)": "`Stable` has no cdf",
    "Categorical(3)": "`weights` of `Categorical` must be an array",
    "Categorical([1, -2])": "each of `weights` of `Categorical` must be positive or 0, but one is -2",
    "Categorical([0, 0])": "`weights` of `Categorical` must have a positive and finite sum, but it is 0",
    "Choice([1, 2, 3], [1, 1])": "`values` and `weights` of `Choice` differ in length: 3 against 2",
    "Empirical([i for i in 1..0])": "`values` of `Empirical` is empty",
    "Truncated(Normal(0, 1), 0)": "the bounds of `Truncated` need names",
    "Truncated(Normal(0, 1), low=2, high=1)": "`Normal` has no probability from 2 to 1",
    "Truncated(Uniform(0, 1), low=2)": "`Uniform` has no probability from 2 to inf",
    "Truncated(Poisson(3), low=1.2, high=1.8)": "`Poisson` has no probability from 1.2 to 1.8",
    "Truncated(Empirical([1, 2]), low=3)": "`Empirical` has no probability from 3 to inf",
    "Truncated(PERT(0, 1, 2), high=-1)": "`PERT` has no probability from -inf to -1",
    "Truncated(Gamma(shape=2, rate=1), low=1000)": "at least 1e-280",
    "Truncated(Sphere(2), low=0)": "`Sphere` has no cdf",
    "Mixture([1, 2], [1, 1])": "`laws` of `Mixture` must be a list of laws",
    "Mixture([Normal(0, 1)], [1, 1])": "`laws` and `weights` of `Mixture` differ in length: 1 against 2",
    "Mixture([Normal(0, 1), Sphere(2)], [1, 1])": "must be of one kind",
    "Density(3)": "`Density` needs the name of a function",
    "MultiNormal([0, 0], [[1, 2], [2, 1]])": "`cov` of `MultiNormal` is not a covariance matrix",
    "MultiNormal([0, 0], [[1, 0.5], [0, 1]])": "`cov` of `MultiNormal` is not a covariance matrix",
    "MultiNormal([0, 0, 0], [[1, 0], [0, 1]])": "`mean` and `cov` of `MultiNormal` differ in length: 3 against 2",
    "MultiNormal([0, 0], [[1, 0, 0], [0, 1, 0]])": "`cov` of `MultiNormal` must be square, but is 2 by 3",
    "MultiNormal([0, 0], [1, 1])": "`cov` of `MultiNormal` must be a matrix",
    "GaussianCopula([[2, 0], [0, 2]])": "`corr` of `GaussianCopula` must have ones on its diagonal",
    "StudentCopula(0, [[1]])": "`df` of `StudentCopula` must be positive, but is 0",
    "Dirichlet([1, 0])": "each of `alpha` of `Dirichlet` must be positive, but one is 0",
    "Multinomial(3, [1, -1])": "each of `p` of `Multinomial` must be positive or 0, but one is -1",
    "Permutation(2.5)": "`n` of `Permutation` must be a whole number, but is 2.5",
    "PERT(1, 5, 3)": "low <= mode <= high",
    "Sphere(0)": "dim >= 1",
    "GumbelCopula(0.5, 2)": "1 <= theta",
    "ClaytonCopula(-0.5, 3)": "0 <= theta",
    "FrankCopula(-1, 3)": "0 <= theta",
}


@pytest.mark.parametrize("law", BAD)
def test_a_fixed_mistake_is_found_before_any_run(law):
    with pytest.raises(ModelError, match=r"^model\.sim:1:") as error:
        support.names_in(f"X ~ {law}")
    assert BAD[law] in str(error.value)


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ("Poisson(A)", "`mean` of `Poisson` must be positive or 0, but is -"),
        ("Categorical([1, A])", "each of `weights` of `Categorical` must be positive or 0, but one is -"),
        ("Truncated(Uniform(0, 1), high=A)", "`Uniform` has no probability from -inf to -"),
    ],
)
def test_a_random_mistake_stops_the_run(law, cause):
    with pytest.raises(ModelError, match=r"^model\.sim:2:") as error:
        support.sampled([support.names_in(f"A ~ Normal(2, 1)\nX ~ {law}")["X"]], 1024)
    assert cause in str(error.value)
