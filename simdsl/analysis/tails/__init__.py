"""Which moments of a node exist, proved from the tails in the records of its laws.

Each tail of each node gets a ceiling and a floor among the classes of `decay`. `profile` carries them through
arithmetic, and `prover` through the IR. Where nothing is proved, the runs must be judged instead.
"""

from dataclasses import dataclass
from math import inf

from simdsl.analysis.tails.profile import Profile
from simdsl.analysis.tails.prover import Effort, Prover
from simdsl.ir.nodes import Node
from simdsl.ir.ranges import Ranges, range_of

_DIGITS = 9  # of an index that count; the rest are rounding
_EFFORT = 600


@dataclass(frozen=True)
class Moments:
    """E|X|^p is proved finite for p below `finite_below`, and proved infinite for p from `infinite_from` on."""

    finite_below: float = 0.0
    infinite_from: float = inf


def moments(node: Node) -> Moments:
    if range_of(node).width < inf:
        return Moments(inf)
    known: Moments | None = node.__dict__.get("_moments")
    if known is None:
        known = _moments_of(Prover(Ranges(), None).of(node))
        if known.finite_below < known.infinite_from:
            finer = _moments_of(Prover(Ranges(), Effort(_EFFORT)).of(node))
            known = Moments(max(known.finite_below, finer.finite_below), min(known.infinite_from, finer.infinite_from))
        node.__dict__["_moments"] = known
    return known


def _moments_of(profile: Profile) -> Moments:
    floor = min(profile.up.floor, profile.down.floor)
    is_open = floor.is_loose or floor.order == 0
    return Moments(round(profile.order, _DIGITS), round(floor.order, _DIGITS) + is_open * 10.0**-_DIGITS)
