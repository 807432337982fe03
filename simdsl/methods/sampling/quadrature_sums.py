"""Sums over every value of some discrete draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import inf, isfinite, prod

import numpy as np

from simdsl.analysis.expectation import is_quick
from simdsl.analysis.sites import Address, Site, sites_of, whole_numbers
from simdsl.analysis.tails import moments
from simdsl.backend.passes import with_number_checks
from simdsl.ir import build
from simdsl.ir.build import ONE, ZERO
from simdsl.ir.distributions import draws
from simdsl.ir.formulas import formula
from simdsl.ir.host import TooLargeError, evaluate, value_if_known
from simdsl.ir.nodes import CHECKS, Draw, Node, Param, Stack, Var, fresh
from simdsl.ir.ranges import Range, Ranges, range_of
from simdsl.ir.walk import rewrite
from simdsl.methods.method import Plan, Study, UnsuitedError
from simdsl.runtime.problem import Problem
from simdsl.syntax.errors import ModelError

MOST_DRAWS = 16
_MOST_IN_A_RUN = 128
_CASES_A_PILOT_RUN, _MOST_TERMS = 24, 2_000_000  # the second is over all the means
_CUTS = (1e-22, 1e-45, 1e-100, 1e-300)  # the probability left out at each end of a support; the last is underflow
_NEGLIGIBLE = 1e-15


def exactly(plan: Plan, study: Study) -> Plan:
    """For a problem whose draws are all discrete."""
    problem = plan.problem
    if problem.tallies:
        raise UnsuitedError("a quantile is not a sum")
    means, most = dict(problem.means), min(_CASES_A_PILOT_RUN * study.pilot_runs, _MOST_TERMS // len(problem.means))
    counts = [0]
    for key, mean in problem.means.items():
        value, cases = _exact_mean(mean.node, most, study)
        bias = mean.bias and Param("bias", _exact_mean(mean.bias, most, study)[0])
        means[key] = replace(mean, node=Param("sum", value), bias=bias)
        counts.append(cases)
    study.count(max(counts))
    note = f"it summed over all {max(counts):,} cases of the draws that can matter"
    return replace(plan, problem=Problem(means), notes=(*plan.notes, note))


def summed_in_each_run(problem: Problem, sites: Sequence[Site]) -> tuple[Problem, int]:
    """With the draws of these sites summed out, given the others."""
    if problem.tallies:
        raise UnsuitedError("a quantile is not a sum")
    support = _Support(sites)
    if any(node.traits & CHECKS for node in with_number_checks(list(support.draws.values()))):
        raise UnsuitedError("the arguments of a discrete draw may not be valid in every case")
    box = support.box(0.0, _MOST_IN_A_RUN)
    return problem.with_nodes([support.total(node, box) for node in problem.nodes]), int(_size(box))


def _exact_mean(node: Node, most: int, study: Study) -> tuple[float, int]:
    support = _Support(sites_of([node])[0])
    whole = support.box(0.0, inf)
    if _size(whole) <= most:
        return _normalised(support, node, whole, study), int(_size(whole))
    if _size(whole) == inf and range_of(node).width == inf and moments(node).finite_below <= 1:
        raise UnsuitedError("a sum without end is not proved to converge")
    largest = support.ranges(support.box(_CUTS[-1], inf)).of(support.written(node)).magnitude
    for cut in _CUTS:
        box = support.box(cut, most)
        value, left_out = _normalised(support, node, box, study), 2 * len(box) * cut * largest
        if left_out <= _NEGLIGIBLE * (abs(value) or _normalised(support, build.op("abs", node), box, study)):
            return value, int(_size(box))
    raise UnsuitedError("the far terms of the sum are not proved to be negligible")


def _normalised(support: _Support, node: Node, box: list[Range], study: Study) -> float:
    sums = [support.total(part, box, is_summed=True) for part in (node, ONE)]
    try:
        on_host = all(each.is_fixed and is_quick(each) for each in sums)
        value, mass = map(evaluate, sums) if on_host else study.sample(sums, 1)[:, 0]
    except (ModelError, TooLargeError):
        raise UnsuitedError("the model is not defined at some values that its draws can take") from None
    if not isfinite(value) or not abs(mass - 1) < 1e-9:
        raise UnsuitedError("the model is not finite at some values that its draws can take")
    return float(value / mass)


def _size(box: Sequence[Range]) -> float:
    return prod(bounds.width + 1 for bounds in box)


@dataclass(frozen=True)
class _Slot:
    site: str
    address: Address


class _Support:
    """One variable for each draw, in an order in which the arguments of a draw come before it."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self._sites = {site.name: site for site in sites}
        found = {_Slot(site.name, address): draw for site in sites for address, draw in _draws_of(site).items()}
        self.draws = dict(sorted(found.items(), key=lambda each: each[1].depth))
        self._variables = {slot: fresh() for slot in self.draws}
        self._laws = [replace(draw, args=tuple(map(self.written, draw.args))) for draw in self.draws.values()]

    def written(self, node: Node) -> Node:
        """In the variables."""
        return rewrite([node], self._variable_of, lambda part: part.is_random)[0]

    def _variable_of(self, node: Node) -> Node:
        if not isinstance(node, Draw) or node.site not in self._sites:
            return node
        own = {slot.address: var for slot, var in self._variables.items() if slot.site == node.site}
        site = self._sites[node.site]
        if (address := tuple(map(value_if_known, node.indices))) in own:
            return own[address]  # type: ignore[index]
        if prod(site.extents) > 16 * MOST_DRAWS:
            raise UnsuitedError(f"the draws of `{site.name}` lie too far apart")
        unread = next(iter(own.values()))
        items = [own.get(address, unread) for address in product(*[range(int(n)) for n in site.extents])]
        return build.index(Stack(tuple(items)), site.position(node.indices))

    def ranges(self, box: Sequence[Range]) -> Ranges:
        return Ranges().given(dict(zip(self._variables.values(), box, strict=False)))

    def box(self, cut: float, most: float) -> list[Range]:
        """The values of each draw, but for a probability of `cut` at each end where its arguments are fixed."""
        box: list[Range] = []
        for law in self._laws:
            bounds = self.ranges(box).of(law)
            if cut and all(arg.is_fixed for arg in law.args):
                low, high = (
                    value_if_known(draws.quantile(law, build.op("level", *level))) for level in ((cut, 1), (1, cut))
                )
                if low is not None and high is not None and low <= high:
                    bounds = Range(max(low - 1, bounds.low), min(high + 1, bounds.high), True)
            box.append(bounds)
        if _size(box) > most:
            raise UnsuitedError(f"the discrete draws have over {most:,.0f} cases")
        return box

    def total(self, node: Node, box: Sequence[Range], *, is_summed: bool = False) -> Node:
        """The sum over the box, weighted by the probabilities. An impossible case raises no error."""
        if not (is_summed or node.is_random):
            return node
        logs = [draws.log_density(law, var) for law, var in zip(self._laws, self._variables.values(), strict=True)]
        is_possible = build.both(*[build.less(-np.inf, each) for each in logs])
        term = build.select(is_possible, build.multiply(build.op("exp", build.total(logs)), self.written(node)), ZERO)
        case, stride = fresh(), 1.0
        values: dict[Var, Node] = {}
        for var, bounds in zip(self._variables.values(), box, strict=True):
            numbers = {"low": bounds.low, "stride": stride, "size": bounds.width + 1}
            params = {name: Param(f"case {name} {len(values)}", float(x)) for name, x in numbers.items()}
            values[var] = formula("low + mod(floor(case / stride), size)", case=case, **params)
            stride *= bounds.width + 1
        return build.reduce_over("sum", case, Param("cases", stride), build.substitute(term, values))


def _draws_of(site: Site) -> dict[Address, Draw]:
    """The draw at each address, which must have one law however it is reached."""
    found: dict[Address, Draw] = {}
    varies = UnsuitedError(f"the law of `{site.name}` changes from one use to another")
    for draw, ranges in site.uses:
        variables = sorted(draw.free, key=lambda var: var.number) if any(arg.free for arg in draw.args) else []
        bounds = [ranges.of(var) for var in variables]
        if not all(each.is_whole and each.low >= 0 for each in bounds) or _size(bounds) > MOST_DRAWS**2:
            raise varies
        for values in product(*map(whole_numbers, bounds)):
            one = build.substitute(draw, dict(zip(variables, map(build.node_of, values), strict=True)))
            assert isinstance(one, Draw)
            for address in product(*[whole_numbers(ranges.of(index)) for index in one.indices]):
                placed = replace(one, indices=tuple(map(build.node_of, address)))
                if found.setdefault(address, placed) != placed:
                    raise varies
    return found
