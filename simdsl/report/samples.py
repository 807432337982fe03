"""Plain draws and paths, as the rows of a table."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import isnan, nan, prod

import numpy as np

from simdsl.backend.lanes.core import WIDTH
from simdsl.backend.simulator import EndlessError, Simulator, aligned
from simdsl.ir import build
from simdsl.ir.brownian import resolve_brownian
from simdsl.ir.host import value_if_known
from simdsl.ir.lowering import arrays, paths
from simdsl.ir.nodes import CLOCK, FORMS, Data, Floats, Node, Param, Wiener, fresh
from simdsl.ir.program import Program
from simdsl.ir.values import Axis, Numeric, Place, Tensor, as_numeric, nodes_of
from simdsl.ir.walk import walk
from simdsl.syntax.errors import ModelError

_BLOCK_NUMBERS, _MOST_NUMBERS = 2**18, 2_000_000
_STEPS = 100


def sample_rows(
    program: Program, names: Sequence[str], runs: int, seed: int, until: float | None
) -> Iterator[list[str]]:
    """A header and a row for each run; with a path, a row for each run and time. A short array leaves cells empty."""
    place = Place(program.spans[names[0]])
    values = [_drawable(program, name) for name in names]
    times = _times(values, until, place)
    moment = Axis(fresh(), Param("times", float(len(times))))
    values = (
        [paths.at_time(value, build.index(Data("times", times), moment.var)) for value in values]
        if len(times)
        else values
    )
    outer = [moment] if len(times) else []
    shapes = _shapes(values, outer, runs, seed, place)
    if (size := max(len(times), 1) * sum(map(prod, shapes))) > _MOST_NUMBERS:
        raise place.error(f"each run would print {size:,} numbers, and the most allowed is {_MOST_NUMBERS:,}")
    tables = [_padded(value, shape, outer, place) for value, shape in zip(values, shapes, strict=True)]
    blocks = _runs(tables, runs, seed, place)
    block = next(blocks)  # an error comes before any output
    header = [
        label for name, value, shape in zip(names, values, shapes, strict=True) for label in _labels(name, value, shape)
    ]
    yield [*["run", "t"] * len(outer), *header]
    ends, run = np.cumsum([max(len(times), 1) * prod(shape) for shape in shapes])[:-1], 0
    for each in (block,), blocks:
        for outputs in (column for part in each for column in part.T):
            run += 1
            rows = np.hstack([part.reshape(max(len(times), 1), -1) for part in np.split(outputs, ends)]).tolist()
            for number, row in enumerate(rows):
                yield [_cell(x) for x in ([run, float(times[number]), *row] if outer else row)]


def _drawable(program: Program, name: str) -> Numeric:
    place = Place(program.spans[name])
    value = as_numeric(program.names[name], place)
    if any(node.traits & FORMS for node in nodes_of(value)):
        raise place.error(f"`{name}` is an estimate, and has no draws", "Use `simdsl run` for it.")
    return value


def _times(values: Sequence[Numeric], until: float | None, place: Place) -> Floats:
    moving = list(walk([node for value in values for node in nodes_of(value)], lambda node: CLOCK in node.free))
    if not moving:
        return np.zeros(0)
    if any(isinstance(node, Wiener) for node in moving):
        return np.arange(_STEPS + 1) * (until or 1.0) / _STEPS
    if (until or 0) > _MOST_NUMBERS:
        raise place.error(f"a path is printed for at most {_MOST_NUMBERS:,} steps")
    return np.arange(int(until or _STEPS) + 1, dtype=float)


def _shapes(values: Sequence[Numeric], outer: list[Axis], runs: int, seed: int, place: Place) -> list[tuple[int, ...]]:
    """The greatest lengths that occur. The values are in the same kernel, so that they share a Brownian path."""
    axes = [value.axes if isinstance(value, Tensor) else () for value in values]
    lengths = [
        arrays.reduced("max", [*outer, *each[:n]], axis.length, place) for each in axes for n, axis in enumerate(each)
    ]
    known = [value_if_known(length) for length in lengths]
    if None in known:
        known = np.max([block.max(axis=1) for block in _runs(lengths, runs, seed, place)], axis=0).tolist()
    rest = iter(known)
    return [tuple(int(max(next(rest) or 0, 0)) for _ in each) for each in axes]


def _padded(value: Numeric, shape: tuple[int, ...], outer: list[Axis], place: Place) -> Node:
    if isinstance(value, Node):
        return arrays.flat(Tensor(tuple(outer), value), place) if outer else value
    is_there = build.both(*[build.less(axis.var, axis.length) for axis in value.axes])
    axes = [Axis(axis.var, Param("length", float(length))) for axis, length in zip(value.axes, shape, strict=True)]
    return arrays.flat(Tensor((*outer, *axes), build.select(is_there, value.element, Param("missing", nan))), place)


def _runs(nodes: Sequence[Node], runs: int, seed: int, place: Place) -> Iterator[Floats]:
    simulator = Simulator(resolve_brownian(nodes), place.span)
    block = max(_BLOCK_NUMBERS // max(simulator.rows, 1) // WIDTH, 1) * WIDTH
    runner, out = simulator.start(seed), aligned(max(simulator.rows, 1) * block).reshape(-1, block)
    for start in range(0, runs, block):
        try:
            runner.run(start, min(block, runs - start), out)
        except EndlessError as endless:
            cause = f"a run was still waiting here after {endless.steps:,.0f} steps"
            raise ModelError(endless.span, cause, "Give it a horizon, as in `min(first(c), 1000)`.") from None
        yield out[: simulator.rows, : min(block, runs - start)]


def _labels(name: str, value: Numeric, shape: tuple[int, ...]) -> list[str]:
    if isinstance(value, Node):
        return [name]
    origins = [1 if (known := value_if_known(axis.origin)) is None else int(known) for axis in value.axes]
    indices = product(*[range(origin, origin + length) for origin, length in zip(origins, shape, strict=True)])
    return [f"{name}[{', '.join(map(str, index))}]" for index in indices]


def _cell(number: float) -> str:
    return "" if isnan(number) else repr(number + 0).removesuffix(".0")
