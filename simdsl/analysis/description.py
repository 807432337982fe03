"""What a model is made of, in plain words."""

from collections.abc import Sequence
from math import inf, prod

from simdsl.analysis.continuity import is_analytic, is_stepped
from simdsl.analysis.tails import moments
from simdsl.ir.nodes import Addressed, Chain, Draw, First, Node
from simdsl.ir.occurrences import random_occurrences
from simdsl.ir.ranges import range_of
from simdsl.ir.walk import find


def findings(nodes: Sequence[Node]) -> list[str]:
    random = [node for node in nodes if node.is_random]
    if not random:
        return ["nothing in it is random"]
    return [_draws(random), *_time(random), _shape(random), _tails(random)]


def _draws(nodes: Sequence[Node]) -> str:
    counts: dict[tuple[str, str], float] = {}
    for node, ranges in random_occurrences(nodes, lambda node: isinstance(node, Addressed)):
        assert isinstance(node, Addressed)
        key = node.site, node.law if isinstance(node, Draw) else "Brownian"
        counts[key] = max(counts.get(key, 1), prod(ranges.of(index).high + 1 for index in node.indices))
    amounts = {1: "", inf: "any number, "}
    parts = [f"`{site}` ({amounts.get(count, f'{count:,.0f}, ')}{law})" for (site, law), count in counts.items()]
    return f"it draws {', '.join(parts[:12])}" + (f" and {len(parts) - 12} more" if len(parts) > 12 else "")


def _time(nodes: Sequence[Node]) -> list[str]:
    if not find(Chain, nodes):
        return []
    return ["it runs a chain " + ("until a condition holds" if find(First, nodes) else "for a given number of steps")]


def _shape(nodes: Sequence[Node]) -> str:
    if any(map(is_stepped, nodes)):
        return "what is averaged can jump as the draws change"
    return (
        "what is averaged is smooth in the draws"
        if all(map(is_analytic, nodes))
        else "what is averaged is continuous, with kinks"
    )


def _tails(nodes: Sequence[Node]) -> str:
    if all(range_of(node).width < inf for node in nodes):
        return "it is bounded"
    known = [moments(node) for node in nodes]
    if any(each.infinite_from <= 2 for each in known):
        return "its variance is infinite"
    return (
        "its variance is finite"
        if all(each.finite_below > 2 for each in known)
        else "its tails must be judged from the runs"
    )
