"""Expectations in closed form.

By the tower rule, sites are integrated out in layers: first those on which no argument, index or count depends. Given
the rest, the draws of a layer are independent wherever their addresses differ.

Every answer supposes that the mean exists and that the node raises no error. See `tails.moments` for the first.
"""

from __future__ import annotations

from collections.abc import Collection
from math import isfinite

from simdsl.analysis.expectation.forms import plain
from simdsl.analysis.expectation.layer import Layer, UnknownError
from simdsl.analysis.expectation.rules import Integral
from simdsl.analysis.sums import chains_as_sums
from simdsl.ir.host import value_if_known
from simdsl.ir.nodes import LOOPS, Addressed, Draw, Loop, Node
from simdsl.ir.ranges import Ranges
from simdsl.ir.walk import walk
from simdsl.laws import LAWS

_MOST_CASES = 2_000_000  # of nested loops, on the host


def expectation(node: Node, over: Collection[str] | None = None) -> Node | None:
    """A formula for the mean, or None if none is known. With `over`, it is given all but the draws of those sites."""
    node = plain(chains_as_sums([node])[0])
    while present := {x.site for x in _addressed([node]) if over is None or x.site in over}:
        for sites in _layers(node, present):
            try:
                node = Integral(Layer(sites, node)).mean(node)
                break
            except UnknownError:
                continue
        else:
            return None
    return node


def known_mean(node: Node) -> float | None:
    """The mean as a number, if it is finite and quick to work out."""
    mean = expectation(node)
    value = value_if_known(mean) if mean is not None and is_quick(mean) else None
    return value if value is not None and isfinite(value) else None


def is_quick(node: Node, repeats: float = 1) -> bool:
    """Whether the host can work it out in some milliseconds."""
    known: dict[Node, float] = {}

    def cases(part: Node, ranges: Ranges) -> float:
        if not part.traits & LOOPS:
            return 1.0
        if part not in known:
            known[part] = max(cases(child, ranges) for child in part.outer or part.inner)
            if isinstance(part, Loop):
                own = ranges.of(part.count).high * cases(part.body, ranges.inside(part))
                is_shared = part.body.free <= {part.var} and part.free and own <= _MOST_CASES
                known[part] = max(known[part], 1.0 if is_shared else own)
        return known[part]

    return repeats * cases(node, Ranges()) <= _MOST_CASES


def _addressed(nodes: list[Node]) -> list[Addressed]:
    return [node for node in walk(nodes, lambda node: node.is_random) if isinstance(node, Addressed)]


def _layers(node: Node, present: set[str]) -> list[frozenset[str]]:
    """All the sites that can go next; or else just the continuous ones, as when a discrete draw picks a branch."""
    parts = list(walk([node], lambda part: part.is_random))
    earlier = [child for part in parts if isinstance(part, Addressed) for child in part.children]
    earlier += [part.count for part in parts if isinstance(part, Loop)]
    last = frozenset(present - {draw.site for draw in _addressed(earlier)})
    continuous = last - {part.site for part in parts if isinstance(part, Draw) and LAWS[part.law].is_whole}
    return [sites for sites in dict.fromkeys([last, continuous]) if sites]
