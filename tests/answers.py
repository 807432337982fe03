"""Judging estimates against known answers."""

from scipy import stats

import simdsl


def run(text, **options):
    return simdsl.loads(text).run(**{"seed": 1, **options})


def assert_right(estimate, answer, *, met=True):
    """Within 2.5 half-widths, which an honest interval misses about once in 100,000 times."""
    assert estimate.met or not met, estimate
    low, high = (estimate.value + 2.5 * (end - estimate.value) for end in (estimate.low, estimate.high))
    assert low - 1e-12 * abs(answer) <= answer <= high + 1e-12 * abs(answer), estimate


def assert_covers(text, answers, seeds=100, **options):
    """Honest 95% intervals fail this once in 10,000 times for each estimate."""
    model = simdsl.loads(text)
    results = [model.run(seed=seed, threads=1, **options) for seed in range(seeds)]
    for name, answer in answers.items():
        covered = sum(result[name].low <= answer <= result[name].high for result in results)
        assert covered >= stats.binom.ppf(1e-4, seeds, 0.95), (name, covered)
    return results


def codes(estimate):
    return [warning["code"] for warning in estimate.warnings]
