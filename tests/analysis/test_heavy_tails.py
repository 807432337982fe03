"""The whole guard against heavy tails, as a user meets it."""

from math import cos, pi

import pytest

import simdsl


def hidden(index, quantity="E(X)"):
    """No rule knows the poles of `tan`, so only the runs can show this tail."""
    return simdsl.loads(f"U ~ Uniform(0, 1)\nX = tan(pi * U / 2)^(1 / {index})\nestimate answer = {quantity}")


@pytest.mark.parametrize(
    ("law", "quantity"),
    [("StudentT(4)", "Var(X)"), ("Pareto(shape=2, scale=1)", "shortfall(X, 0.9)"), ("Cauchy(0, 1)", "E(X | X > 1)")],
)
def test_a_proved_infinite_variance_is_given_up_soon(law, quantity):
    answer = simdsl.loads(f"X ~ {law}\nestimate answer = {quantity} using crude").run(seed=1, within="50%")["answer"]
    assert not answer.met
    assert answer.warnings[0]["code"] == "heavy-tail"
    assert answer.samples < 1_000_000


@pytest.mark.parametrize("using", ["crude", "antithetic", "rqmc"])
def test_a_hidden_infinite_variance_is_not_met(using):
    """Each run is met by chance less than once in 500, so two of 20 are less than once in 1,000."""
    model = hidden(1.7)
    answers = [model.run(seed=seed, using=using, within="20%", max_samples=2**18)["answer"] for seed in range(20)]
    assert sum(answer.met for answer in answers) <= 1


def test_a_hidden_finite_variance_is_met():
    """At a coverage of 95%, five misses in 20 have a chance of 0.3%."""
    model, exact = hidden(4), 1 / cos(pi / 8)
    answers = [model.run(seed=seed, using="crude")["answer"] for seed in range(20)]
    assert all(answer.met for answer in answers)
    assert sum(answer.low <= exact <= answer.high for answer in answers) >= 16
