"""A kernel estimate of a density, for when no draw can be integrated out."""

from __future__ import annotations

from dataclasses import replace
from math import inf, isfinite, sqrt

import numpy as np

from simdsl.analysis.atoms import is_discrete, plateaus
from simdsl.ir import build
from simdsl.ir.build import ZERO
from simdsl.ir.formulas import formula
from simdsl.ir.host import evaluate_cases
from simdsl.ir.nodes import (
    Floats,
    Node,
    Op,
    Param,
    Select,
    fresh,
)
from simdsl.ir.program import Pin
from simdsl.ir.ranges import range_of
from simdsl.ir.walk import replace_nodes, walk
from simdsl.methods.correction.conditioning.density import impulses
from simdsl.methods.method import Method, Plan, Stage, Study, UnsuitedError
from simdsl.runtime.problem import Mean, Target, is_impulse
from simdsl.stats.leaves import Doubt
from simdsl.syntax.errors import ModelError

# Both are exact for a cubic density. Each is scaled to the bandwidth h, and the second looks only at u > 0.
_CENTRED = "if abs(u) < 1 then 15 / 32 * (3 - u^2 * (10 - 7 * u^2)) / h else 0"
_ONE_SIDED = "if 0 < u < 1 then (16 - u * (120 - u * (240 - 140 * u))) / h else 0"
_WIDER = 2.5  # than the centred kernel, so that a one-sided one is not much noisier
_AT_AN_EDGE = 2.5  # the bias over its change as h doubles, for a density that starts like a square root
_DEFAULT_TOLERANCE = 0.01
_CLEAR = 3.5  # standard errors at which a pilot shows a bias


class Kernel(Method):
    """Counts the runs near the point with weights that cancel the density's slope and curvature.

    The bias is measured as the distance to two more estimates, one from each side of the point. A kink, a jump or a
    narrow peak sets these apart, where a second centred estimate would share the error. It is wrong only where the
    density has a feature that is both far narrower than the bandwidth and of negligible mass.
    """

    name = "kernel"
    stage = Stage.FALLBACK
    does = "counts the runs that fall near the point, and adds the measured bias of that to the interval"
    literature = "Asmussen and Glynn, Stochastic Simulation (2007), III.6"

    def apply(self, plan: Plan, study: Study, pin: Pin | None) -> Plan:
        has_impulse = {key: found[0] for key, mean in plan.problem.means.items() if (found := impulses(mean.node))}
        if not has_impulse:
            raise UnsuitedError("no density is left to estimate")
        means, widths = dict(plan.problem.means), []
        targets = {key: target for target in study.targets for key in target.means}
        for key, impulse in has_impulse.items():
            if is_discrete(impulse.args[0]):
                mend = "Estimate `P(X == x)`, or the probability of an interval."
                raise ModelError(targets[key].span, "this has no density, because it takes only separate values", mend)
        probes = [_gap_or_inf(means[key].node) for key in has_impulse]
        pilot = study.sample(probes, study.pilot_runs * (4 if len(probes) < 50 else 1))
        for (key, impulse), gaps in zip(has_impulse.items(), pilot, strict=True):
            side = _side(impulse.args[0])
            widths.append(_bandwidth(gaps, side, targets[key], study.fixed_runs))
            means[key] = _smoothed(means[key], impulse, Param("bandwidth", widths[-1]), side, gaps)
        note = f"the bandwidth is {min(widths):.3g}" + f" to {max(widths):.3g}" * (len(set(widths)) > 1)
        return replace(plan, problem=replace(plan.problem, means=means), notes=(*plan.notes, note))


def _gap_or_inf(node: Node) -> Node:
    """The distance from the point, in the runs that count."""
    match node:
        case Op("impulse", (gap,)):
            return gap
        case Select(condition, then):
            return build.select(condition, _gap_or_inf(then), inf)
    return _gap_or_inf(next(child for child in node.children if any(map(is_impulse, walk([child])))))


def _scale(gaps: Floats) -> float:
    """The standard deviation that a normal law with the same body would have."""
    seen = np.unique(gaps[np.isfinite(gaps)])
    if len(seen) < 4:
        return 1.0
    low, high = np.quantile(seen, [0.25, 0.75])
    return min(float(high - low) / 1.35, float(seen.std())) or 1.0


def _side(gap: Node) -> int:
    """1 or -1 if the point is at or beyond an end of the range, and the values lie on that side of it."""
    span = range_of(gap)
    return 1 if span.low >= 0 else -1 if span.high <= 0 else 0


def _estimates(gap: Node, width: Node, side: int) -> tuple[Node, list[Node]]:
    """The estimate, and the measures of its bias."""

    def kernel(text: str, h: Node, sign: int = 1) -> Node:
        return formula(text, u=build.multiply(gap, build.divide(sign, h)), h=h)

    wide = build.multiply(_WIDER, width)
    if side == 0:
        estimate = kernel(_CENTRED, width)
        return estimate, [build.subtract(estimate, kernel(_ONE_SIDED, wide, sign)) for sign in (1, -1)]
    estimate, others = kernel(_ONE_SIDED, wide, side), [build.multiply(times, wide) for times in (2, 3)]
    gaps = [build.subtract(estimate, kernel(_ONE_SIDED, other, side)) for other in others]
    return estimate, [build.multiply(_AT_AN_EDGE, gaps[0]), gaps[1]]


def _bandwidth(gaps: Floats, side: int, target: Target, runs: int | None) -> float:
    """As narrow as a normal law would need, and narrower where the pilot shows more bias than that would have."""
    scale, gaps = _scale(gaps), gaps[np.isfinite(gaps)]
    near = np.sort(np.abs(gaps))[: max(len(gaps) // 25, 8)]
    height = len(near) / len(gaps) / (2 * near[-1]) if len(near) and near[-1] > 0 else 0.4 / scale
    tolerance = target.tolerance
    share = _DEFAULT_TOLERANCE if not tolerance else tolerance.amount / (1 if tolerance.relative else height)
    share = min(2 * runs**-0.4 if runs else share, 0.1)
    scale = min(scale, 1 / height)
    width = 0.7 * scale * share**0.25 / (2 if side else 1)
    gap, h = fresh(), fresh()
    _, biases = _estimates(gap, h, side)
    for trial in scale * 0.5 ** np.arange(-1.0, 8) if len(gaps) > 1 else ():
        cases = {gap: gaps[np.abs(gaps) < 8 * trial], h: np.full(int((np.abs(gaps) < 8 * trial).sum()), trial)}
        if len(cases[gap]) < 30:
            break
        for values in (evaluate_cases(bias, cases) for bias in biases):
            total = abs(float(values.sum()))
            if total > _CLEAR * sqrt(float(np.square(values).sum())):
                width = min(width, 0.5 * float(trial) * (share * height * len(gaps) / total / 4) ** (1 / 3))
    return width if isfinite(width) and width > 0 else 1.0


def _smoothed(mean: Mean, impulse: Op, width: Node, side: int, pilot: Floats) -> Mean:
    gap = impulse.args[0]
    estimate, biases = _estimates(gap, width, side)
    if not range_of(gap).holds(0):
        estimate, biases = ZERO, []
    node, *measures = (replace_nodes([mean.node], {impulse: x}.get)[0] for x in (estimate, *biases))  # type: ignore[arg-type]
    doubts = mean.doubts
    if (pilot == 0).any() or 0 in plateaus(gap):
        doubts = (
            Doubt("atom", "some runs give exactly this value, so there is no density here; estimate `P` instead"),
        )
    return replace(mean, node=node, bias=tuple(measures), doubts=doubts)
