"""Weights for a change of variable, which should cost nothing where the answer is nearly constant."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from simdsl.analysis.continuity import is_stepped
from simdsl.ir import build
from simdsl.ir.nodes import Node, Param
from simdsl.methods.method import Study
from simdsl.runtime.problem import Problem

_CENTRING_RUNS = 32


def centres_of(problem: Problem, study: Study) -> dict[int, Param]:
    """A usual value of each mean's node."""
    rows = study.sample(problem.nodes, min(_CENTRING_RUNS, study.pilot_runs))[: len(problem.means)]
    usual = np.nan_to_num(np.sort(rows, axis=1)[:, rows.shape[1] // 2], posinf=0, neginf=0)
    return {key: Param("usual value", float(value)) for key, value in zip(problem.means, usual, strict=True)}


def weighted_about(
    as_written: Problem, nodes: Sequence[Node], weight: Node, heaviest: float, centres: Mapping[int, Param]
) -> Problem:
    """The problem over the changed `nodes`, with c + w (X - c) for each mean.

    The weight has mean 1, so any c is right, and a large offset adds no variance. It may jump only between strata.
    """

    def moved(problem: Problem, name: str) -> Problem:
        means = {
            key: replace(mean, node=build.op(name, mean.node, centres[key])) if mean.node.is_random else mean
            for key, mean in problem.means.items()
        }
        return replace(problem, means=means)

    smooth = {key: mean.is_continuous or not is_stepped(mean.node) for key, mean in as_written.means.items()}
    problem = moved(moved(as_written.with_nodes(nodes), "subtract").weighted(weight, is_tame=True), "add")
    means = {key: replace(x, unseen=heaviest * x.unseen, is_continuous=smooth[key]) for key, x in problem.means.items()}
    tallies = {key: replace(each, heaviest=heaviest * max(each.heaviest, 1)) for key, each in problem.tallies.items()}
    return replace(problem, means=means, tallies=tallies)
