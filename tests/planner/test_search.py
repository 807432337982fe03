from math import exp, sqrt

from scipy.stats import gamma, norm

import simdsl
from tests.answers import assert_right, run

SUM = "X[i in 1..5] ~ Exponential(rate=1)\n"


def test_a_short_job_is_not_planned():
    model = simdsl.loads(SUM + "estimate m = E(sqrt(sum(X)))")
    assert model.run(seed=1)["m"].methods == ["crude"]
    assert "finishing the job costs less" in " ".join(model.explain().split())


def test_a_long_job_gets_the_exact_answer_where_there_is_one():
    estimate = run(SUM + "estimate p = P(sum(X) > 40)")["p"]
    assert (estimate.basis, estimate.methods) == ("exact", ["condition"])
    assert_right(estimate, gamma.sf(40, 5))


def test_a_method_that_does_harm_is_not_chosen():
    text = "Z[i in 1..300] ~ Normal(0, 1)\nestimate m = E(cos(sum(Z[i] * Z[i + 1] for i in 1..299) / 17)) within 0.001"
    estimate = run(text)["m"]
    assert estimate.met
    assert "antithetic" not in estimate.methods


def test_every_seed_gives_the_same_plan():
    model = simdsl.loads("Z ~ Normal(0, 1)\nU ~ Uniform(0, 1)\nestimate m = E(exp(Z * U)) within 1e-5")
    assert model.explain(seed=1) == model.explain(seed=2)


def test_estimates_of_the_same_draws_share_their_runs():
    result = run("Z ~ Normal(0, 1)\nestimate a = E(exp(Z))\nestimate b = E(2 * exp(Z))", using="crude", samples=5000)
    assert result["b"].value == 2 * result["a"].value
    assert_right(result["a"], sqrt(exp(1)), met=False)


def test_a_union_of_rare_events_is_never_met_by_one_of_its_parts():
    text = "X ~ Normal(0, 1)\nY ~ Normal(0, 1)\nestimate p = P(sinh(X) > sinh(5) or Y^3 + Y > 130)"
    estimate = run("def sinh(x) = exp(x) - exp(-x)\n" + text, max_samples=300_000)["p"]
    assert_right(estimate, 2 * norm.sf(5) - norm.sf(5) ** 2, met=False)
