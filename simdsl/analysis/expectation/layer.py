"""How a node is built from the draws of some sites, with everything else held fixed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from simdsl.analysis.sites import Site, sites_of
from simdsl.ir import build
from simdsl.ir.build import ONE, ZERO
from simdsl.ir.host import value_if_known
from simdsl.ir.nodes import Addressed, Array, Draw, Index, Node, Op, Reduce, Select, Stack, Var
from simdsl.ir.ranges import Ranges
from simdsl.ir.walk import opened

_MOST_STEPS = 3000
_MOST_PAIRS = 10_000


class UnknownError(Exception):
    """No rule applies."""


class Layer:
    """No argument, index or count in `root` may depend on the draws of `sites`."""

    def __init__(self, sites: frozenset[str], root: Node) -> None:
        self._names, self._root, self._steps = sites, root, 0
        self._draws: dict[Node, tuple[Addressed, ...]] = {}
        self.ranges = Ranges()

    @cached_property
    def sites(self) -> dict[str, Site]:
        return {site.name: site for site in sites_of([self._root])[0]}

    def step(self) -> None:
        """Expanding products can take exponential time, so it is cut short."""
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise UnknownError

    def draws(self, node: Node) -> tuple[Addressed, ...]:
        if not node.is_random:
            return ()
        if node not in self._draws:
            is_own = isinstance(node, Addressed) and node.site in self._names
            inside = [draw for child in node.children for draw in self.draws(child)]
            self._draws[node] = (node,) if is_own and isinstance(node, Addressed) else tuple(dict.fromkeys(inside))
        return self._draws[node]

    def only_draw(self, node: Node) -> Draw | None:
        """The one draw that it is a function of. A draw in a loop of its own is many."""
        draw, *others = self.draws(node)
        return draw if not others and isinstance(draw, Draw) and draw.free <= node.free else None

    def entered(self, loop: Reduce) -> tuple[Var, Node]:
        (var,), (term,) = opened(loop)
        self.ranges = self.ranges.in_loop(var, loop.count)
        return var, term

    def are_independent(self, one: Node, other: Node) -> bool:
        if len(self.draws(one)) * len(self.draws(other)) > _MOST_PAIRS:
            return False
        return all(a.site != b.site or _differ(a, b) for a in self.draws(one) for b in self.draws(other))

    def has_independent_terms(self, var: Var, term: Node) -> bool:
        """Whether each site has an index that tells the terms apart."""
        telling: dict[str, set[tuple[int, Node]]] = {}
        for draw in self.draws(term):
            own = {(axis, index) for axis, index in enumerate(draw.indices) if offset_from(var, index) is not None}
            telling[draw.site] = telling.get(draw.site, own) & own
        return all(telling.values())

    def linearly(self, node: Node, function: Callable[[Node], Node]) -> Node | None:
        """A linear function of a node that is a linear combination, from that of its parts. None for any other node."""
        self.step()
        match node:
            case Op("add" | "subtract" | "negate" as name, args):
                return build.op(name, *map(function, args))
            case Op("multiply", (factor, rest)) if not self.draws(factor):
                return build.multiply(factor, function(rest))
            case Op("multiply", (rest, factor)) if not self.draws(factor):
                return build.multiply(function(rest), factor)
            case Op("divide", (rest, divisor)) if not self.draws(divisor):
                return build.divide(function(rest), divisor)
            case Select(condition, then, otherwise) if not self.draws(condition):
                return build.select(condition, function(then), function(otherwise))
            case Index(Stack(items), position) if not self.draws(position):
                return build.index(Stack(tuple(map(function, items))), position)
            case Index(Array(var, _, body), position) if not self.draws(position):
                return function(build.substitute(body, {var: position}))
            case Reduce(count=count, kind="sum"):
                var, term = self.entered(node)
                return summed(var, count, function(term))
        return None

    def affine(self, node: Node) -> tuple[Node, Node, Node]:
        """The a, b and x of `a + b * x`, with as much as can be in a and b."""
        if not (isinstance(node, Op) and node.name in ("add", "subtract", "negate", "multiply", "divide")):
            return ZERO, ONE, node
        moving = [position for position, arg in enumerate(node.args) if self.draws(arg)]
        if len(moving) != 1 or (node.name == "divide" and moving != [0]):
            return ZERO, ONE, node
        (position,), other = moving, node.args[-1 - moving[0]]
        offset, scale, core = self.affine(node.args[position])
        if node.name in ("multiply", "divide"):
            scaled = build.multiply if node.name == "multiply" else build.divide
            return scaled(offset, other), scaled(scale, other), core
        offset = build.op(node.name, *node.args[:position], offset, *node.args[position + 1 :])
        is_negated = (node.name, position) in (("negate", 0), ("subtract", 1))
        return offset, build.op("negate", scale) if is_negated else scale, core


def summed(var: Var, count: Node, term: Node) -> Node:
    return build.reduce_over("sum", var, count, term) if var in term.free else build.multiply(count, term)


def offset_from(var: Var, index: Node) -> Node | None:
    """The fixed c of `var + c`."""
    match index:
        case Var() if index == var:
            return ZERO
        case Op("add" | "subtract" as name, (rest, shift)) if shift.is_fixed:
            inner = offset_from(var, rest)
            return inner and build.op(name, inner, shift)
    return None


def _differ(one: Addressed, other: Addressed) -> bool:
    pairs = [(value_if_known(a), value_if_known(b)) for a, b in zip(one.indices, other.indices, strict=False)]
    return any(a is not None and b is not None and a != b for a, b in pairs)
