"""Plain draws and paths, as the rows of a table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain, product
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
from simdsl.ir.walk import find, walk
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
    moments = [Axis(fresh(), Param("times", float(len(times))))] if len(times) else []
    for moment in moments:
        values = [paths.at_time(value, build.index(Data("times", times), moment.var)) for value in values]
    lengths = [_greatest_lengths(value, moments, place) for value in values]
    sampler = _Sampler(runs, seed, place, has_two_kernels=bool(find(Wiener, chain(*lengths))))
    shapes = sampler.shapes(lengths)
    lines = max(len(times), 1)
    if (size := lines * sum(map(prod, shapes))) > _MOST_NUMBERS:
        cause = f"each run would print {size:,} numbers, and the most allowed is {_MOST_NUMBERS:,}"
        raise place.error(cause, "Name a part of it in the model, or give an earlier `--until`.")
    blocks: Iterator[Floats] = sampler.blocks(
        [_padded(x, shape, moments, place) for x, shape in zip(values, shapes, strict=True)]
    )
    blocks = chain([next(blocks)], blocks)  # an error comes before any output
    yield [*["run", "t"] * len(moments), *chain(*map(_labels, names, values, shapes))]
    ends = np.cumsum([lines * prod(shape) for shape in shapes])[:-1]
    for run, outputs in enumerate((column for block in blocks for column in block.T), 1):
        table = np.hstack([part.reshape(lines, -1) for part in np.split(outputs, ends)])
        for row in (np.column_stack([np.full(lines, run), times, table]) if moments else table).tolist():
            yield [_cell(number) for number in row]


@dataclass(frozen=True)
class _Sampler:
    runs: int
    seed: int
    place: Place
    has_two_kernels: bool  # that read one Brownian path: the first to find the lengths of arrays

    def shapes(self, lengths: list[list[Node]]) -> list[tuple[int, ...]]:
        known = [value_if_known(length) for length in chain(*lengths)]
        if None in known:
            known = reduce(np.maximum, (block.max(axis=1) for block in self.blocks([*chain(*lengths)]))).tolist()
        rest = iter(known)
        return [tuple(int(max(next(rest) or 0, 0)) for _ in each) for each in lengths]

    def blocks(self, nodes: Sequence[Node]) -> Iterator[Floats]:
        simulator = Simulator(resolve_brownian(nodes, has_other_readings=self.has_two_kernels), self.place.span)
        block = max(_BLOCK_NUMBERS // max(simulator.rows, 1) // WIDTH, 1) * WIDTH
        runner, out = simulator.start(self.seed), aligned(max(simulator.rows, 1) * block).reshape(-1, block)
        for start in range(0, self.runs, block):
            count = min(block, self.runs - start)
            try:
                runner.run(start, count, out)
            except EndlessError as endless:
                cause = f"a run was still waiting here after {endless.steps:,.0f} steps"
                raise ModelError(endless.span, cause, "Give it a horizon, as in `min(first(c), 1000)`.") from None
            yield out[: simulator.rows, :count]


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


def _greatest_lengths(value: Numeric, moments: list[Axis], place: Place) -> list[Node]:
    axes = value.axes if isinstance(value, Tensor) else ()
    return [arrays.reduced("max", [*moments, *axes[:n]], axis.length, place) for n, axis in enumerate(axes)]


def _padded(value: Numeric, shape: tuple[int, ...], moments: list[Axis], place: Place) -> Node:
    if isinstance(value, Node):
        return arrays.flat(Tensor(tuple(moments), value), place) if moments else value
    is_there = build.both(*[build.less(axis.var, axis.length) for axis in value.axes])
    axes = [Axis(axis.var, Param("length", float(length))) for axis, length in zip(value.axes, shape, strict=True)]
    return arrays.flat(Tensor((*moments, *axes), build.select(is_there, value.element, Param("missing", nan))), place)


def _labels(name: str, value: Numeric, shape: tuple[int, ...]) -> list[str]:
    if isinstance(value, Node):
        return [name]
    origins = [1 if (known := value_if_known(axis.origin)) is None else int(known) for axis in value.axes]
    indices = product(*[range(origin, origin + length) for origin, length in zip(origins, shape, strict=True)])
    return [f"{name}[{', '.join(map(str, index))}]" for index in indices]


def _cell(number: float) -> str:
    return "" if isnan(number) else repr(number + 0).removesuffix(".0")
