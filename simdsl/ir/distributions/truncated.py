"""`Truncated(law, low=, high=)`."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from simdsl.ir import build
from simdsl.ir.arguments import bind
from simdsl.ir.build import INFINITY
from simdsl.ir.distributions.finite import Finite
from simdsl.ir.distributions.margin import MINUS_INFINITY, Margin, Written
from simdsl.ir.distributions.primitive import OfMargin, Primitive, primitive_draw
from simdsl.ir.distributions.spellings import one_number, require_names
from simdsl.ir.distributions.truncation import LEAST_MASS, PlainTruncation, Truncation, truncation_of
from simdsl.ir.formulas import formula
from simdsl.ir.nodes import Node
from simdsl.ir.values import Address, Argument, Distribution, Place, as_distribution
from simdsl.laws import LAWS
from simdsl.laws.derived import truncated_name

NAME = "Truncated"
_USAGE = "Write `Truncated(law, low=..., high=...)`; either bound may be left out."


def truncated(arguments: Sequence[Argument], place: Place) -> Distribution:
    require_names(NAME, arguments[1:], _USAGE)
    given = bind(NAME, ["law", "low", "high"], arguments, place, ["low", "high"])
    law = as_distribution(given["law"].value, given["law"].place)
    low, high = (
        one_number(NAME, key, given[key]) if key in given else end
        for key, end in (("low", MINUS_INFINITY), ("high", INFINITY))
    )
    if isinstance(law, Finite):
        return law.between(low, high, place)
    if isinstance(law, Primitive):
        return _of_primitive(law, low, high, place)
    edge = formula("low - max(abs(low) * 1.2e-16, 5e-324)", low=low)  # the float before it, since it may be an atom
    whole = _Borrowed(law, place)
    low, high = _checked(PlainTruncation(whole, low, high, edge), law, low, high, place)
    return _Composite(PlainTruncation(whole, low, high, edge), law.is_discrete)


def _of_primitive(law: Primitive, low: Node, high: Node, place: Place) -> Distribution:
    record, args = LAWS[law.law], law.args
    least, most = (build.op("ceil", low), build.op("floor", high)) if record.is_whole else (low, high)
    if record.base:
        least, most = build.op("max", least, args[-2]), build.op("min", most, args[-1])
        record, args = LAWS[record.base], args[:-2]
    is_cut_below, is_cut_above = place.range_of(least).high > -inf, place.range_of(most).low < inf
    if not (is_cut_below or is_cut_above):
        return law
    least, most = least if is_cut_below else MINUS_INFINITY, most if is_cut_above else INFINITY
    bounds = _checked(truncation_of(Written(record, args), least, most), law, least, most, place, (low, high))
    return Primitive(NAME, truncated_name(record.name, is_cut_below, is_cut_above), (*args, *bounds))


def _checked(
    cut: Truncation, law: Distribution, least: Node, most: Node, place: Place, shown: Sequence[Node] = ()
) -> tuple[Node, Node]:
    cause = f"`{law.name}` has no probability from {{0}} to {{1}}"
    mend = "Widen the bounds of `Truncated`."
    if isinstance(cut, PlainTruncation):
        mend += f" They must keep a probability of at least {LEAST_MASS}."
    holds, shown = build.both(build.at_most(least, most), cut.has_mass()), shown or (least, most)
    if most == INFINITY:
        return place.require(holds, least, cause, mend, *shown), most
    return least, place.require(holds, most, cause, mend, *shown)


@dataclass(frozen=True)
class _Borrowed(Margin):
    law: Distribution
    place: Place

    def quantile(self, u: Node) -> Node:
        return self.law.quantile(u, self.place)

    def cdf(self, x: Node) -> Node:
        return self.law.cdf(x, self.place)

    def sf(self, x: Node) -> Node:
        return self.law.sf(x, self.place)

    def log_density(self, x: Node) -> Node:
        return self.law.log_density(x, self.place)


class _Composite(OfMargin):
    def __init__(self, margin: Margin, is_discrete: bool) -> None:
        self.name, self.margin, self.is_discrete = NAME, margin, is_discrete

    def draw(self, address: Address, place: Place) -> Node:
        return self.margin.quantile(primitive_draw("Uniform", address, 0, 1))
