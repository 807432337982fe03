"""A false range would remove a check, so every value that a node takes must lie in its range."""

import numpy as np
import pytest

import simdsl
from simdsl.ir import build
from simdsl.ir.host import evaluate_cases
from simdsl.ir.nodes import fresh
from simdsl.ir.operations import OPERATIONS
from simdsl.ir.ranges import Range, Ranges, range_of
from simdsl.ir.values import nodes_of
from tests.ir import reference
from tests.ir.random_models import random_model
from tests.ir.support import sampled

_UNARY = "negate square abs floor ceil round sign sqrt exp expm1 log log1p sin cos tan atan tanh erf Phi gamma lgamma"
_BINARY = "add subtract multiply divide power mod max min less at_most equal"
_ENDS = np.array([-np.inf, -3, -1.5, -1, -0.25, 0, 0.25, 1, 2, 2.5, 7, np.inf])


def holds(span, values):
    values = values[~np.isnan(values)]
    return np.all((span.low <= values) & (values <= span.high) & ((values == np.floor(values)) | (not span.is_whole)))


@pytest.mark.parametrize("name", [*_UNARY.split(), *_BINARY.split()])
def test_operation(name):
    assert name in OPERATIONS
    chance, variables = np.random.default_rng(1), [fresh() for _ in range(1 + (name in _BINARY.split()))]
    node = build.op(name, *variables)
    for _ in range(300):
        ranges, values = {}, {}
        for var in variables:
            is_whole = bool(chance.integers(2))
            grid = _ENDS[np.floor(_ENDS) == _ENDS] if is_whole else _ENDS
            low, high = np.sort(chance.choice(grid, 2)).tolist()
            ranges[var] = Range(low, high, is_whole)
            values[var] = chance.choice(grid[(low <= grid) & (grid <= high)], 60)
        assert holds(Ranges(ranges).of(node), evaluate_cases(node, values)), list(ranges.values())


def test_names_of_random_models():
    """The draws come from the product, and the other values from the reference."""
    draws = sampled(random_model(0, values=0), list("NKGAVZMRU"), runs=6)
    for seed in range(24):
        text = random_model(seed)
        names, module = simdsl.loads(text)._program().names, reference.parsed(text)
        for run in range(6):
            expected = reference.run(module, {name: values[run] for name, values in draws.items()}, 8)
            for name in (name for name in names if name.startswith("v")):
                values = np.array(reference.flattened(expected[name]), dtype=float)
                assert holds(range_of(nodes_of(names[name])[-1]), values), (seed, name)
