"""Random expressions, each written in the language and worked out with NumPy side by side."""

from typing import NamedTuple

import numpy as np

HEADER = """
A ~ Normal(0.5, 1.5)
B ~ Normal(-1, 0.5)
L ~ LogNormal(meanlog=0, sdlog=0.4)
U ~ Uniform(-1, 2)
G ~ Gamma(shape=2.5, scale=0.6)
X ~ Exponential(mean=0.6)
T ~ Triangular(-1, 0, 3)
N ~ Poisson(1.5)
K ~ Binomial(4, 0.4)
D ~ Bernoulli(0.3)
C ~ Choice([-1, 0.5, 2], [1, 2, 1])
H ~ Normal(U, K / 2)
V[i in 1..N] ~ Exponential(mean=0.6)
Y[i in 1..5] ~ Normal(i / 5, 1)
R[i in 1..5] ~ Uniform(0, i)
Q[i in 1..5] ~ Poisson(0.4)
W ~ Brownian()
"""


class Expression(NamedTuple):
    text: str
    values: np.ndarray


def leaves(runs, rng):
    i = np.arange(1, 6)[:, None]
    u, n, k = rng.uniform(-1, 2, runs), rng.poisson(1.5, runs), rng.binomial(4, 0.4, runs)
    a = rng.normal(0.5, 1.5, runs)
    v = rng.exponential(0.6, (16, runs)) * (np.arange(16)[:, None] < n)
    y, r, q = rng.normal(i / 5, 1, (5, runs)), rng.uniform(0, i, (5, runs)), rng.poisson(0.4, (5, runs))
    w = np.cumsum(rng.normal(0, 0.5, (4, runs)), axis=0)
    named = {
        "A": a,
        "B": rng.normal(-1, 0.5, runs),
        "L": rng.lognormal(0, 0.4, runs),
        "U": u,
        "G": rng.gamma(2.5, 0.6, runs),
        "X": rng.exponential(0.6, runs),
        "T": rng.triangular(-1, 0, 3, runs),
        "N": n,
        "K": k,
        "D": rng.random(runs) < 0.3,
        "C": rng.choice([-1, 0.5, 2], runs, p=[0.25, 0.5, 0.25]),
        "H": rng.normal(u, k / 2),
        "sum(V)": v.sum(0),
        "max(max(V), 0)": v.max(0),
        "sum(v > 0.5 for v in V)": (v > 0.5).sum(0),
        "sum(Y)": y.sum(0),
        "Y[2]": y[1],
        "Y[K + 1]": y[k, np.arange(runs)],
        "max(Y)": y.max(0),
        "sum(Y > A)": (y > a).sum(0),
        "sum(Y * Q)": (y * q).sum(0),
        "any(Y > 2)": (y > 2).any(0),
        "min(R)": r.min(0),
        "mean(R[2..4])": r[1:4].mean(0),
        "R[5]": r[4],
        "sum(i * (R[i] < 1) for i in 1..5)": (i * (r < 1)).sum(0),
        "sum(Q)": q.sum(0),
        "max(Q)": q.max(0),
        "Q[1]": q[0],
        "W(1)": w[3],
        "W(0.5)": w[1],
        "max(W(j / 4) for j in 1..4)": w.max(0),
    }
    return [Expression(text, values.astype(float)) for text, values in named.items()]


NUMBERS = {
    "({0} + {1})": np.add,
    "({0} - {1})": np.subtract,
    "({0} + 2 * {1})": lambda a, b: a + 2 * b,
    "({0} * {1})": np.multiply,
    "max({0}, {1})": np.maximum,
    "min({0}, {1})": np.minimum,
    "max({0} - 1, 0)": lambda a, _: np.maximum(a - 1, 0),
    "abs({0})": lambda a, _: np.abs(a),
    "({0})^2": lambda a, _: a**2,
    "floor({0})": lambda a, _: np.floor(a),
    "exp(min({0}, 4) / 2)": lambda a, _: np.exp(np.minimum(a, 4) / 2),
    "({0} / (1 + abs({1})))": lambda a, b: a / (1 + np.abs(b)),
    "(if {0} > 1 then {1} else 2)": lambda a, b: np.where(a > 1, b, 2),
}
COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal}


class Generator:
    def __init__(self, seed, runs):
        self._rng = np.random.default_rng(seed)
        self._leaves = leaves(runs, self._rng)

    def _pick(self, items):
        return list(items)[self._rng.integers(len(items))]

    def number(self, pool, depth):
        if depth == 0 or self._rng.random() < 0.2:
            return self._pick(pool)
        text, a, b = self._pick(NUMBERS), self.number(pool, depth - 1), self.number(pool, depth - 1)
        return Expression(text.format(a.text, b.text), NUMBERS[text](a.values, b.values))

    def event(self, pool):
        sign, a, level = self._pick(COMPARISONS), self.number(pool, 2), self._pick([0, 1, 2])
        b = self.number(pool, 1) if self._rng.random() < 0.3 else Expression(str(level), level)
        gaps = np.abs(a.values - b.values)
        if ((gaps > 0) & (gaps < 1e-12)).any():  # a tie that rounding decides has no right answer
            return self.event(pool)
        return Expression(f"({a.text} {sign} {b.text})", COMPARISONS[sign](a.values, b.values))

    def averaged(self):
        """Its few leaves recur, which is where a rewrite can go wrong."""
        pool = [self._pick(self._leaves) for _ in range(3)]
        one, other, number = self.event(pool), self.event(pool), self.number(pool, 2)
        choices = [
            one,
            number,
            Expression(f"{one.text} and {other.text}", one.values & other.values),
            Expression(f"{one.text} or not {other.text}", one.values | ~other.values),
            Expression(f"{one.text} * {number.text}", one.values * number.values),
        ]
        return self._pick(choices)
