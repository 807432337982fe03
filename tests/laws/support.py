"""Lowers model text, and works out nodes on the host or in a kernel."""

from pathlib import Path

import numpy as np

from simdsl.backend.simulator import Simulator, aligned
from simdsl.ir import build, host
from simdsl.ir.lowering.modules import Files, lower_program
from simdsl.ir.nodes import Const, Data, Noise, Op, fresh
from simdsl.syntax.parser import parse
from simdsl.syntax.source import Source, Span

X, U, V = fresh(), fresh(), fresh()
LEVEL = build.op("level", U, V)
NEARER = np.array([1e-300, 1e-150, 1e-40, 1e-13, 1e-6, 0.0013, 0.031, 0.17, 0.37, 0.493])
LOWER, UPPER = np.append(NEARER, 1 - NEARER[::-1]), np.append(1 - NEARER, NEARER[::-1])

_NOISE = Noise("#test", (), "uniform")
_NODES_PER_KERNEL = 60


def names_in(text):
    return lower_program(Files(parse(Source("model.sim", text)), Path()), {}).names


def elements(tensor):
    return [tensor.number_at(Const(float(j))) for j in range(int(host.evaluate(tensor.length)))]


def varying(node):
    """The same number, in a form that is not known until a run."""
    return Op("max", (node, Op("subtract", (_NOISE, build.INFINITY))))


def simulator(nodes, *, invert=False):
    return Simulator(nodes, Span(Source("model.sim", "x"), 0, 1), invert=invert)


def sampled(nodes, runs, *, invert=False):
    """One row of runs for each node."""
    rows = []
    for start in range(0, len(nodes), _NODES_PER_KERNEL):
        some = nodes[start : start + _NODES_PER_KERNEL]
        out = aligned(len(some) * runs).reshape(len(some), runs)
        simulator(some, invert=invert).start(seed=1).run(0, runs, out)
        rows.extend(out)
    return np.array(rows)


def on_host(jobs):
    """Each job is a node and the values of its variables."""
    return [host.evaluate_cases(node, values) for node, values in jobs]


def in_kernels(jobs):
    """The same as `on_host`. Each run picks one of the cases at random."""
    pick, nodes = build.op("floor", build.multiply(_NOISE, 64)), []
    for node, values in jobs:
        columns = {var: build.index(Data("case", np.resize(column, 64)), pick) for var, column in values.items()}
        nodes.append(build.substitute(node, columns))
    picks, *rows = sampled([pick, *nodes], 1024)
    cases, runs = np.unique(picks, return_index=True)
    assert len(cases) == 64
    return [row[runs][: len(next(iter(values.values())))] for row, (_, values) in zip(rows, jobs, strict=True)]


def largest_gap(values, cdf):
    """The distance of Kolmogorov and Smirnov, at 200 of the values. Ties are allowed."""
    values = np.sort(values)
    points = values[len(values) // 400 :: len(values) // 200]
    return np.abs(np.searchsorted(values, points, "right") / len(values) - cdf(points)).max()


def allowed_gap(runs, false_alarms=1e-7):
    """By the inequality of Dvoretzky, Kiefer and Wolfowitz, which holds for discrete laws too."""
    return np.sqrt(np.log(2 / false_alarms) / (2 * runs))
