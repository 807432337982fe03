"""Linear combinations of the normal draws of a layer."""

from __future__ import annotations

from math import inf

from simdsl.analysis.expectation.layer import Layer, UnknownError, offset_from
from simdsl.ir import build
from simdsl.ir.build import ZERO
from simdsl.ir.formulas import formula
from simdsl.ir.nodes import Draw, Node, Reduce, Var, fresh


def is_normal(layer: Layer, node: Node) -> bool:
    seen: set[Node] = set()

    def checked(part: Node) -> Node:
        if part not in seen and layer.draws(part) and not (isinstance(part, Draw) and part.law == "Normal"):
            seen.add(part)
            if layer.linearly(part, checked) is None:
                raise UnknownError
        return ZERO

    try:
        checked(node)
    except UnknownError:
        return False
    return True


def normal_variance(layer: Layer, node: Node) -> Node:
    """The sum over all addresses of the square of the coefficient of the standard normal there."""
    parts = []
    for name in dict.fromkeys(draw.site for draw in layer.draws(node)):
        site = layer.sites.get(name)
        if site is None or inf in site.extents:
            raise UnknownError
        address = tuple(fresh() for _ in site.extents)
        part = build.op("square", _Coefficients(layer, name, address).of(node))
        for var, extent in zip(address, site.extents, strict=True):
            part = build.reduce_over("sum", var, extent, part)
        parts.append(part)
    return build.total(parts)


class _Coefficients:
    def __init__(self, layer: Layer, site: str, address: tuple[Var, ...]) -> None:
        self._layer, self._site, self._address = layer, site, address
        self._known: dict[Node, Node] = {}

    def of(self, node: Node) -> Node:
        if node not in self._known:
            self._known[node] = self._computed(node)
        return self._known[node]

    def _computed(self, node: Node) -> Node:
        if all(draw.site != self._site for draw in self._layer.draws(node)):
            return ZERO
        if isinstance(node, Draw):
            return build.select(build.both(*map(build.equal, node.indices, self._address)), node.args[1], ZERO)
        found = self._of_one_term(node) if isinstance(node, Reduce) else None
        found = found or self._layer.linearly(node, self.of)
        if found is None:
            raise UnknownError
        return found

    def _of_one_term(self, node: Reduce) -> Node | None:
        """Where an index tells the terms apart, only one of them can hold the address."""
        var, term = self._layer.entered(node)
        own = [draw for draw in self._layer.draws(term) if draw.site == self._site]
        for axis, wanted in enumerate(self._address):
            offset = offset_from(var, own[0].indices[axis])
            if offset is not None and len({draw.indices[axis] for draw in own}) == 1:
                at = build.subtract(wanted, offset)
                is_inside = formula("k < n" if offset == ZERO else "0 <= k < n", k=at, n=node.count)
                return build.select(is_inside, build.substitute(self.of(term), {var: at}), ZERO)
        return None
