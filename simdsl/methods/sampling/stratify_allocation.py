"""More runs for the strata in which the answer varies more."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from simdsl.analysis.sites import noise_of
from simdsl.ir import build
from simdsl.ir.distributions import draws
from simdsl.ir.distributions.inversion import tabulated
from simdsl.ir.formulas import formula
from simdsl.ir.nodes import Data, Draw, Floats, Node
from simdsl.ir.walk import rewrite
from simdsl.laws import LAWS
from simdsl.methods.focus import averaged
from simdsl.methods.method import Plan, Study
from simdsl.methods.sampling.weighting import centres_of, weighted_about

_PIECES, _GROUPS = 32, 16
_FLOOR = 0.2  # no stratum gets less than this share of its proportional runs
_CLEAR_GAIN, _FEWEST_RUNS = 1.5, 256


def with_allocation(plan: Plan, study: Study, draw: Draw) -> Plan:
    """Runs in proportion to the spread within each stratum, if a pilot shows that to be a clear gain."""
    if len(study.targets) > 1 or study.pilot_runs < _FEWEST_RUNS:
        return plan
    noise = noise_of(draw, draw.indices)
    focus = by_inversion(averaged(plan.problem, study), {noise.site})
    variances = _variances_within(*study.sample([focus, noise], study.pilot_runs))
    if not 0 < variances.sum() < np.inf:
        return plan
    density = _FLOOR + (1 - _FLOOR) * np.sqrt(variances) / np.sqrt(variances).mean()
    gain = variances.mean() / (variances / density).mean()
    if gain < _CLEAR_GAIN:
        return plan
    edges = np.interp(
        np.linspace(0, 1, _PIECES + 1), np.append(0, np.cumsum(density) / density.sum()), np.linspace(0, 1, _GROUPS + 1)
    )
    edges[-1] = 1
    level, weight = _warped(build.op("Phi", noise) if noise.law == "Normal" else noise, edges)
    nodes = _at_level(plan.problem.nodes, noise, level)
    problem = weighted_about(plan.problem, nodes, weight, 1 / _FLOOR, centres_of(plan.problem, study))
    note = f"the strata get runs in proportion to their spread, which gained a further {gain:.2g} times in a pilot"
    return replace(plan, problem=problem, notes=(*plan.notes, note))


def share_explained(values: Floats, noise: Floats) -> float:
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(1 - _variances_within(values, noise).mean() / values.var(), posinf=0, neginf=0))


def _variances_within(values: Floats, noise: Floats) -> Floats:
    """In equally likely groups of fine strata, from the differences between neighbouring runs."""
    with np.errstate(all="ignore"):
        halves = np.square(np.diff(values[np.argsort(noise)])) / 2
        return np.array([group.sum() / max(len(group), 1) for group in np.array_split(halves, _GROUPS)])


def by_inversion(node: Node, sites: Collection[str]) -> Node:
    """With the draws of these sites as functions of their noise, which independent runs do not promise."""

    def inverted(part: Node) -> Node:
        if isinstance(part, Draw) and part.site in sites and LAWS[part.law].recipe:
            return _from_noise(part, noise_of(part, part.indices))
        return part

    return rewrite([node], inverted, lambda part: part.is_random)[0]


def _from_noise(draw: Draw, noise: Node) -> Node:
    value = draws.from_normal(draw, noise) if LAWS[draw.law].from_normal else draws.quantile(draw, noise)
    return rewrite([value], tabulated, lambda part: part not in (*draw.args, noise))[0]


def _warped(uniform: Node, edges: Floats) -> tuple[Node, Node]:
    """A level that is linear in `uniform` between the edges, and its weight."""
    piece = formula("min(floor(n * v), n - 1)", n=_PIECES, v=uniform)
    tables = {"below": edges[:-1], "above": 1 - edges[1:], "slope": _PIECES * np.diff(edges)}
    parts = {name: build.index(Data(f"strata {name}", table), piece) for name, table in tables.items()}
    text = "level(below + slope * (v - k / n), above + slope * ((1 - v) - (n - 1 - k) / n))"
    return formula(text, v=uniform, k=piece, n=_PIECES, **parts), parts["slope"]


def _at_level(nodes: list[Node], noise: Draw, level: Node) -> list[Node]:
    moved = formula("normal_quantile(u, 1 - u)", u=level) if noise.law == "Normal" else level

    def warped(node: Node) -> Node:
        if not isinstance(node, Draw) or node.site != noise.site:
            return node
        return build.select(build.both(*map(build.equal, node.indices, noise.indices)), _from_noise(node, moved), node)

    return rewrite(nodes, warped, lambda node: node.is_random)
