"""Sampling a model's names, and comparing them with the reference interpreter."""

from collections import defaultdict

import numpy as np

import simdsl
from simdsl.ir.limits import room_to_recurse
from simdsl.ir.lowering.paths import is_path
from simdsl.report.samples import sample_rows
from simdsl.syntax import tree
from tests.ir import reference


def sampled(model, names, runs=40, params=None):
    """For each name, an array with a row for each run. NaN pads an array that is short."""
    model = simdsl.loads(model) if isinstance(model, str) else model
    with room_to_recurse():
        header, *rows = sample_rows(model._program(params), names, runs, 1, None)
    table = np.array([[float(cell or "nan") for cell in row] for row in rows]).reshape(runs, -1)
    columns = defaultdict(list)
    for column, label in enumerate(header):
        name, _, index = label.rstrip("]").partition("[")
        columns[name].append((column, index.split(",") if index else []))
    return {name: _shaped(table, columns[name]) for name in names}


def _shaped(table, columns):
    shape = [len(set(each)) for each in zip(*[index for _, index in columns], strict=True)] if columns else [0]
    return table[:, [column for column, _ in columns]].reshape(len(table), *shape)


def assert_agrees_with_reference(text, runs=40, last_step=8):
    """Every name that is not a path, in each run, against what the reference makes of the same draws."""
    module, model = reference.parsed(text), simdsl.loads(text)
    statements = [each for each in module.statements if isinstance(each, tree.Assign | tree.Sample)]
    names = [each.target.name.text for each in statements]
    got = sampled(model, [name for name in names if not is_path(model._program().names[name])], runs)
    for run in range(runs):
        expected = reference.run(module, {name: values[run] for name, values in got.items()}, last_step)
        for name, values in got.items():
            numbers = np.ravel(values[run])
            wanted = reference.flattened(expected[name])
            np.testing.assert_allclose(numbers[~np.isnan(numbers)], wanted, 1e-10, 1e-10, err_msg=f"{name}, run {run}")
