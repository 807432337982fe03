"""Sampled values against the reference interpreter, or against what the rules say in so many words."""

from math import exp, inf, log

import numpy as np
import pytest
from scipy import stats

import simdsl
from tests.ir.random_models import random_model
from tests.ir.support import assert_agrees_with_reference, sampled

ARRAYS = """
param w = [3, -1, 2]
N ~ DiscreteUniform(0, 4)
V[i in 1..N] ~ Normal(0, 1)
Z[k in -1..1] ~ Normal(0, 1)
R[i in 1..N, j in i..N] ~ Uniform(0, 1)
M[i in 1..3, j in 1..3] ~ Normal(0, 1)
origins = (2 * Z)[-1] + cumsum(Z)[0] + append(Z, 5)[2] + (Z + w)[3] + Z[0..1][1] + sort(Z)[1]
triangle = if N > 1 then R[2, 2] + R[1][N] + len(R[2]) else 0
kept = sort([x * j for x in V for j in 1..2 if x > j - 2])
rows = [sum(row) for row in R]
products = w @ (M @ M @ M) + (M @ w) * dot(w, M[1..3, 2])
between = interp(V, [-1, 0, 2], w)
backwards = [cumsum(V)[N + 1 - i] for i in 1..N]
guarded = sum(if x > 0 then log(x) + mean(y for y in V if y >= x) else 0 for x in V) + (N == 0 or V[N] > 0)
either = if N > 2 then V[2..N] else append(w, V)
"""

CHAINS = """
U[k in 0..60] ~ DiscreteUniform(-1, 2)
T ~ DiscreteUniform(0, 8)
chain {
  state X = 0, old = 0, line = [], seen[k in 0..2] = 0, m[i in 1..2, j in 1..2] = 0
  X' = X + U[t]
  old' = X + X'
  line' = if U[t] > 0 then append(line, t) else line[2..len(line)]
  seen[k in 0..2]' = if k == U[t] then seen[k] + 1 else seen[k]
  m[mod(X, 2) + 1, 1]' = m[1, 1] + m[2, 1] + 1
  m[i in 1..1, j in i + 1..2]' = t
}
chain { state total = 0; total' = total + X + old(floor(t / 2)) }
readings = [X(T), X(3), old(T + 0.5), total(T)]
arrays = append(append(line(T), seen(T)), m(T)[1] + m(T)[2])
chain { state Y = 0; Y' = Y + U[t] }
falling = [Y(8 - k) for k in 0..T]
windows = [max(Y over k..k + T) for k in 0..3]
"""

HORIZONS = """
U[k in 0..60] ~ DiscreteUniform(-1, 2)
T ~ DiscreteUniform(0, 8)
chain { state X = 0; X' = X + U[t] }
# X drifts up, so most runs never get `down`, and a search without a horizon would run off the end of U.
down = first(X < 0) < first(X > 3)
tied = first(X < 0) == min(first(X > 1), first(X < 0))
late = first(X < 0) - 1 >= first(X > 2) + 2
scaled = 2 * first(X < 0) + 1 > T
capped = [min([first(X < 0), T]), min(first(X < -c) for c in 0..2) <= T, clip(first(X < 0), 2, 5)]
stopped = if first(X < 0) <= T then X(first(X < 0)) else sum(X over 0..first(X > 3))
inner = first(X < 0) <= X(first(X > 2))
dip = first(max(X over 0..t) - X > 1) <= 20
"""


@pytest.mark.parametrize("text", [ARRAYS, CHAINS, HORIZONS], ids=["arrays", "chains", "horizons"])
def test_agrees_with_the_reference(text):
    assert_agrees_with_reference(text, runs=32, last_step=60)


@pytest.mark.parametrize("seed", range(0, 12, 3))
def test_random_model(seed):
    """These have no chain. Those that do take seconds to compile: see `random_models` for how to run them."""
    assert_agrees_with_reference(random_model(seed, values=3), runs=20)


def value_of(expression, declarations=""):
    return sampled(f"{declarations}\nx = {expression}", ["x"], runs=1)["x"][0].tolist()


def test_conventions():
    empty = "[sum(e), prod(e), max(e), min(e), all(e > 0), any(e > 0), len(sort(e)), len([1, 2][5..4])]"
    assert value_of(empty, "e = [1 for i in 1..0]") == [0, 1, -inf, inf, 1, 0, 0, 0]
    numbers = "[mod(-1, 3), mod(1, -3), round(-2.5), round(0.5), 0^0, -2^2, 2^3^2, 1 / 0, log(0), true + true]"
    assert value_of(numbers) == [2, -2, -3, 1, 1, -4, 512, inf, -inf, 2]


def test_a_call_skips_names_that_cannot_be_called():
    model = "sum = 3\ndef exp(x) = x + 1\ndef f(max) = max(max, 5)\nchain { state first = 0; first' = first + 2 }"
    assert value_of("[sum([sum, 1]), exp(1), f(7), first(4), f(max=1)]", model) == [4, 2, 7, 8, 5]


def test_monotone_laws_have_the_functions_of_their_draw():
    laws = """
    law Late(base) { s ~ Exponential(mean=base); return base + s }
    law Logged() { x ~ Late(2); return log(x) }
    law Down() { k ~ Poisson(2); return 10 - 2 * k }
    law Minus() { b ~ Bernoulli(0.5); return -b }
    """
    late, counts = stats.expon(2, 2), stats.poisson(2)
    expected = {
        "cdf(Late(2), 3)": late.cdf(3),
        "pdf(Late(2), 1)": 0,
        "icdf(Logged(), 0.3)": log(late.ppf(0.3)),
        "pdf(Logged(), 1)": late.pdf(exp(1)) * exp(1),
        "cdf(Down(), 6)": counts.sf(1),
        "pdf(Down(), 6)": counts.pmf(2),
        "icdf(Minus(), 0.5)": -1,
    }
    assert value_of(f"[{', '.join(expected)}]", laws) == pytest.approx(list(expected.values()), rel=1e-9)


def test_every_draw_has_noise_of_its_own():
    model = """
    law One() { V ~ Normal(0, 1); return V }
    law Walk() { chain { state X = 0; X' ~ One() }; return X }
    chain { state X ~ One(), q = [0, 0]; V ~ Normal(0, 1); X' = V; q[1]' ~ One(); q[2]' ~ One() }
    A[i in 1..2] ~ Walk()
    V ~ One()
    x = append(append([V, X(0), X(1), X(2)], append(q(1), q(2))), append(A(1), A(2)))
    """
    correlations = np.corrcoef(sampled(model, ["x"], runs=2000)["x"].T)
    assert np.abs(correlations - np.eye(12)).max() < 5 / np.sqrt(2000)  # false alarm: 4e-5


@pytest.mark.parametrize("time", ["0.7", "T"], ids=["known dates", "a random date"])
def test_a_brownian_path_is_one_path(time):
    model = f"""
    T ~ Uniform(0.7, 0.7000001)
    W ~ Brownian(corr=[[1, -0.5], [-0.5, 1]])
    x = [[W(s)[i] for i in 1..2] for s in [2, 0.3, {time}]]
    again = W[1](0.1 + 0.2)
    """
    got = sampled(model, ["x", "again"], runs=4000)
    np.testing.assert_allclose(got["again"], got["x"][:, 1, 0], atol=1e-6)
    times = np.array([2, 0.3, 0.7])
    covariance = np.kron(np.minimum.outer(times, times), [[1, -0.5], [-0.5, 1]])
    white = np.linalg.solve(np.linalg.cholesky(covariance), got["x"].reshape(-1, 6).T)
    assert np.abs(np.cov(white) - np.eye(6)).max() < 5 * np.sqrt(2 / 4000)  # false alarm: under 1e-5


def test_a_length_and_its_array_read_one_brownian_path():
    got = sampled("W ~ Brownian()\nn = ceil(abs(W(1)) * 3)\nV[i in 1..n] = W(i / 7)", ["n", "V"], runs=5)
    assert got["V"].shape[1] == got["n"].max()


def test_chains_that_come_to_rest():
    """Each mean is within 5 standard errors of its closed form (false alarm: 3e-6)."""
    model = """
    law Family(m) { chain { state Z = 1, day = 0; Z' ~ Poisson(m * Z); day' = day + 1 }; return Z }
    R ~ Uniform(0.2, 0.6)
    A[i in 1..2] ~ Family(R)
    chain { state Z = 1; splits ~ Binomial(Z, 0.75); Z' = 2 * splits }
    chain { state X = 2; up ~ Bernoulli(0.5); X' = if X == 0 or X == 6 then X else X + 2 * up - 1 }
    chain { state k = 1, s = 0; k' = min(k + 1, 4); s' = s + [1, 2, 3][k] }
    x = [sum(sum(A) over 0..inf), ever(Z == 0), ever(X == 6), sum(0 < X < 6 over 0..inf)]
    last = first(s == 6)
    """
    got = sampled(model, ["x", "last"], runs=2000)
    assert set(got["last"]) == {3}  # the step after it would be an error
    errors = got["x"].mean(axis=0) - [2 * log(0.8 / 0.4) / 0.4, 1 / 3, 1 / 3, 8]
    assert np.all(np.abs(errors) < 5 * stats.sem(got["x"]))


def values_of(model, **options):
    return {each["name"]: each["value"] for each in model.run(seed=1, samples=64, **options).to_dict()["estimates"]}


def test_params_follow_params_in_scenarios_and_when_set():
    model = simdsl.loads("""
    param a = 1
    param b = 2 * a
    param v = [b * i for i in 1..a]
    estimate total = sum(v)
    estimate each[k in 2..3] = scenario(total, a=k)
    estimate nested = scenario(scenario(total, a=2), b=1)
    estimate looped = sum(scenario(total, b=x) for x in [10, 20])
    """)
    assert values_of(model) == {"total": 2, "each[2]": 12, "each[3]": 36, "nested": 3, "looped": 30}
    assert values_of(model, params={"b": 5}) == {"total": 5, "each[2]": 15, "each[3]": 30, "nested": 3, "looped": 30}


def model_in(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return simdsl.load(folder / "main.sim")


def test_imports_are_relative_and_may_meet(tmp_path):
    files = {
        "main.sim": 'import "lib/a.sim"\nimport "lib/b.sim"\nparam c = 100\nestimate e = f(1) + g(1) + base(1)',
        "lib/a.sim": 'import "base.sim"\ndef f(x) = 2 * base(x)',
        "lib/b.sim": 'import "../lib/base.sim"\ndef g(x) = 3 * base(x)',
        "lib/base.sim": "param c = 4\nX ~ Normal(0, 1)\nY = X\ndef base(x) = x + c\nestimate own = E(Y)",
    }
    assert values_of(model_in(tmp_path, files)) == {"e": 30}


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ('import "main.sim"', "other.sim:1:8: these files import each other in a cycle"),
        ("def f(x) = x", "main.sim:2:8: this file defines `f`"),
        ("X ~ Normal(0, 1)\nY = X\ndef g(x) = Y", "other.sim:3:12: `Y` is not a constant"),
        ("c = [1] + zebra", "other.sim:1:11: `zebra` is not declared"),
    ],
)
def test_wrong_import(tmp_path, other, message):
    with pytest.raises(simdsl.ModelError, match=message):
        model_in(tmp_path, {"main.sim": 'def f(x) = x\nimport "other.sim"', "other.sim": other})
