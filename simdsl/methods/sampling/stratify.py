"""Stratified sampling on one draw, a count or a direction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simdsl.analysis.expectation.forms import as_exponential, plain
from simdsl.analysis.expectation.layer import Layer
from simdsl.analysis.expectation.normal import is_normal
from simdsl.analysis.sites import Address, noise_of, sites_of
from simdsl.analysis.sums import chains_as_sums
from simdsl.backend.simulator import Coordinate
from simdsl.backend.source.layout import Stream
from simdsl.ir import build
from simdsl.ir.arguments import bind
from simdsl.ir.host import value_if_known
from simdsl.ir.nodes import Draw, Node
from simdsl.ir.program import Pin
from simdsl.ir.values import Place, as_number
from simdsl.ir.walk import find, walk
from simdsl.methods.focus import averaged
from simdsl.methods.method import Method, Plan, Stage, Study, UnsuitedError
from simdsl.methods.sampling.gaussian import Leading, along_direction, leading_direction
from simdsl.methods.sampling.rqmc import sobol_matrices
from simdsl.methods.sampling.stratify_allocation import by_inversion, share_explained, with_allocation
from simdsl.runtime.design import Design, Net

_MOST_JOINT, _MOST_SINGLES, _MOST_OF_A_SITE = 4, 32, 8
_DOMINANT = 0.5  # of the variance, above which no direction is looked for


class Stratify(Method):
    """Each unit has one run in each of its equally likely strata, and doubling the runs halves the strata.

    It removes the part of the variance that the stratified draw explains, and no more. A draw whose arguments are
    random is stratified together with the draws in them.
    """

    name = "stratify"
    stage = Stage.DESIGN
    rewrites = True
    does = "splits the range of one draw into strata, and gives each its share of the runs"
    literature = "Asmussen and Glynn, Stochastic Simulation (2007), V.7"
    takes_arguments = True

    def apply(self, plan: Plan, study: Study, pin: Pin | None) -> Plan:
        if pin and pin.arguments:
            (argument,) = bind(self.name, ["draw"], pin.arguments, Place(pin.span)).values()
            plan, chosen = _named(plan, study, as_number(argument.value, argument.place))
        elif not plan.problem.is_random:
            return plan
        else:
            plan, chosen = _dominant(plan, study)
        sites, is_all = sites_of(plan.problem.nodes)
        addresses = [site.addresses(len(chosen)) for site in sites]
        is_alone = is_all and all(addresses) and sum(len(each or ()) for each in addresses) <= len(chosen)
        names = " and ".join(_name(draw) for draw in chosen)
        plan = replace(plan, notes=(*plan.notes, f"the strata are on {names}"))
        if not is_alone and len(chosen) == 1:
            plan = with_allocation(plan, study, chosen[0])
        coordinates = [_coordinate(draw) for draw in chosen]
        net = Net(lambda _: coordinates, sobol_matrices)
        return replace(plan, design=Design(net, fastest_rate=1.25 if is_alone else 1.0, keeps_gaining=is_alone))


def _named(plan: Plan, study: Study, node: Node) -> tuple[Plan, list[Draw]]:
    if not node.is_random:
        raise UnsuitedError("what it names is not random")
    node = plain(chains_as_sums([node])[0])
    every = find(Draw, [node])
    used = {site.name: site for site in sites_of(plan.problem.nodes)[0]}
    if missing := [draw.site for draw in every if draw.site not in used]:
        raise UnsuitedError(f"the estimate does not use `{missing[0]}`, or another method has integrated it out")
    outer = set(every) - set(find(Draw, [child for draw in every for child in draw.children]))
    if len(outer) == 1 and _address(every[-1]) is not None:
        return plan, [draw for draw in reversed(every) if _address(draw) is not None][:_MOST_JOINT]
    if every and _is_normal_score(node):
        plan, lead = along_direction(plan, study, node)
        return plan, [lead]
    try:
        plan, lead = along_direction(plan, study, node)
    except UnsuitedError as reason:
        raise UnsuitedError(f"what it names is not one draw at a fixed index, and {reason}") from None
    note = "what is named is not linear in normal draws, so the direction in which it changes most stands for it"
    return replace(plan, notes=(*plan.notes, note)), [lead]


def _is_normal_score(node: Node) -> bool:
    """Whether it is a linear function of normals whose arguments are not random, or the exponential of one."""
    every = find(Draw, [node])
    layer = Layer(frozenset(draw.site for draw in every), node)
    inside = [child for part in walk([node]) if isinstance(part, Draw) or part.bound for child in part.outer]
    core = layer.affine(node)[2]
    return not any(part.is_random for part in inside) and is_normal(layer, (as_exponential(core) or (core, core))[1])


def _dominant(plan: Plan, study: Study) -> tuple[Plan, list[Draw]]:
    """The single draw or the direction that explains most of the variance in a pilot."""
    if any(isinstance(finding, Leading) for finding in plan.findings):
        plan, lead = leading_direction(plan, study)
        return plan, [lead]
    sites = sites_of(plan.problem.nodes)[0]
    singles = [
        site.noise(map(build.node_of, address))
        for site in sorted(sites, key=lambda site: len(site.extents))
        for address in site.addresses(_MOST_OF_A_SITE) or [(0,) * len(site.extents)]
    ][:_MOST_SINGLES]
    if not singles:
        raise UnsuitedError("the model has no draw that can be made by inversion")
    if len(singles) == 1 and sites[0].addresses(1):
        return plan, singles
    focus = averaged(plan.problem, study)
    share, best = _best(focus, singles, study)
    if share < _DOMINANT:
        try:
            turned, lead = along_direction(plan, study, focus)
        except UnsuitedError:
            return plan, [best]
        if _best(averaged(turned.problem, study), [lead], study)[0] > share + 0.05:
            return turned, [lead]
    return plan, [best]


def _best(focus: Node, noises: Sequence[Draw], study: Study) -> tuple[float, Draw]:
    values, *rows = study.sample([by_inversion(focus, {noise.site for noise in noises}), *noises], study.pilot_runs)
    shares = [share_explained(values, row) for row in rows]
    return max(shares), noises[int(np.argmax(shares))]


def _address(draw: Draw) -> Address | None:
    values = [value_if_known(index) for index in draw.indices]
    return None if None in values else tuple(int(value or 0) for value in values)


def _coordinate(draw: Draw) -> Coordinate:
    stream = Stream(draw.site, noise_of(draw, ()).law.lower(), len(draw.indices))
    return Coordinate(stream, _address(draw) or ())


def _name(draw: Draw) -> str:
    if draw.site.startswith("#"):
        return "one direction in the normal scores of the draws"
    positions = ", ".join(str(position + 1) for position in _address(draw) or ())
    return f"draw number {positions} of `{draw.site}`" if positions else f"`{draw.site}`"
