"""Laws whose draw is one `Draw` node."""

from collections.abc import Sequence

from simdsl.ir import build
from simdsl.ir.distributions.draws import margin_of
from simdsl.ir.distributions.margin import Margin, Written
from simdsl.ir.distributions.spellings import parameters_of
from simdsl.ir.nodes import Draw, Node
from simdsl.ir.values import Address, Argument, Distribution, Function, Place
from simdsl.laws import LAWS
from simdsl.laws.heavy import STABLE_SPELLING
from simdsl.laws.record import Spelling
from simdsl.syntax.errors import ModelError


class OfMargin(Distribution):
    margin: Margin

    def cdf(self, x: Node, place: Place) -> Node:
        return self.margin.cdf(x)

    def sf(self, x: Node, place: Place) -> Node:
        return self.margin.sf(x)

    def log_density(self, x: Node, place: Place) -> Node:
        return self.margin.log_density(x)

    def quantile(self, u: Node, place: Place) -> Node:
        if isinstance(self.margin, Written):  # at level 0 or 1, a scale of 0 would meet an infinite quantile
            return build.select(self.margin.is_one_point(), self.margin.low, self.margin.quantile(u))
        return self.margin.quantile(u)


class Primitive(OfMargin):
    def __init__(self, name: str, law: str, args: tuple[Node, ...]) -> None:
        self.name, self.law, self.args = name, law, args
        self.is_discrete = LAWS[law].is_whole
        self.margin = margin_of(law, args)

    def draw(self, address: Address, place: Place) -> Node:
        return primitive_draw(self.law, address, *self.args)


class Stable(Distribution):
    name = "Stable"

    def __init__(self, arguments: Sequence[Argument], place: Place) -> None:
        self._args = parameters_of(self.name, [STABLE_SPELLING], STABLE_SPELLING.arguments, arguments, place)

    def draw(self, address: Address, place: Place) -> Node:
        return primitive_draw(self.name, address, *self._args, primitive_draw("Exponential", address.part("wait"), 1))

    def _lacks(self, what: str, place: Place) -> ModelError:
        return place.error(f"`Stable` has no {what} in closed form", "Draw from it, and estimate `P` or `quantile`.")


def constructor(name: str, law: str, spellings: Sequence[Spelling]) -> Function:
    def call(arguments: Sequence[Argument], place: Place) -> Primitive:
        return Primitive(name, law, parameters_of(name, spellings, LAWS[law].parameters, arguments, place))

    return Function(name, call, makes_law=True)


def primitive_draw(law: str, address: Address, *args: build.Operand) -> Draw:
    return Draw(address.site, address.indices, law, tuple(map(build.node_of, args)))
