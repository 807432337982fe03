"""The gain on the 64-date Asian call, from the spread of the answers over seeds, for three spellings."""

import numpy as np
from common import ASIAN, ASIAN_PRICE, print_table

import simdsl

SEEDS = 60
PAYOFF = "\nestimate price = E(exp(-0.05) * max(average - 100, 0))"
SPELLINGS = {
    "path law": ASIAN.read_text(),
    "chain": """
chain {
  state S = 100, total = 0
  Z ~ Normal(0, 1)
  S' = S * exp(0.03 / 64 + 0.2 / 8 * Z)
  total' = total + S'
}
average = total(64) / 64"""
    + PAYOFF,
    "cumsum": "Z[k in 1..64] ~ Normal(0, 1)\naverage = mean(100 * exp(cumsum(0.03 / 64 + 0.2 / 8 * Z)))" + PAYOFF,
}


def crude_variance() -> float:
    steps = np.random.default_rng(1).normal(0.03 / 64, 0.2 / 8, (200_000, 64))
    return float(np.var(np.exp(-0.05) * np.maximum(100 * np.exp(steps.cumsum(axis=1)).mean(axis=1) - 100, 0)))


def main() -> None:
    variance, rows = crude_variance(), []
    for name, text in SPELLINGS.items():
        model = simdsl.loads(text)
        for tolerance in (1e-4, 2e-5):
            prices = [model.run(seed=seed, within=tolerance)["price"] for seed in range(SEEDS)]
            samples = np.mean([price.samples for price in prices])
            error = np.mean([(price.value - ASIAN_PRICE) ** 2 for price in prices])
            rows.append([name, f"{tolerance:g}", f"{samples:,.0f}", f"{variance / (samples * error):.2g}"])
    print_table(["spelling", "within", "samples, pilots included", "gain"], rows)


if __name__ == "__main__":
    main()
