"""`Mixture(laws, weights)`."""

from collections.abc import Sequence
from dataclasses import dataclass

from simdsl.ir import build
from simdsl.ir.arguments import bind
from simdsl.ir.distributions.arrays import Checks
from simdsl.ir.distributions.finite import checked_weights
from simdsl.ir.distributions.primitive import primitive_draw
from simdsl.ir.formulas import formula
from simdsl.ir.nodes import CLOCK, Const, Node, Stack, fresh
from simdsl.ir.values import Address, Argument, Axis, Distribution, Numeric, Place, Tensor, along, described, nodes_of


@dataclass
class Mixture(Distribution):
    laws: tuple[Distribution, ...]
    weights: tuple[Node, ...]
    checks: Checks
    name: str = "Mixture"

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return all(law.is_discrete for law in self.laws)

    def draw(self, address: Address, place: Place) -> Numeric:
        count = self.checks.around(Const(float(len(self.laws))))
        position = primitive_draw("Categorical", address, count, Stack(self.weights))
        parts = [law.draw(address.part(str(number)), place) for number, law in enumerate(self.laws, 1)]
        if len({(len(nodes_of(part)), CLOCK in nodes_of(part)[-1].free) for part in parts}) > 1:
            raise place.error("the laws of a `Mixture` must be of one kind: all numbers, all vectors or all paths")
        return _picked(position, parts)

    def cdf(self, x: Node, place: Place) -> Node:
        return self._average([law.cdf(x, place) for law in self.laws])

    def sf(self, x: Node, place: Place) -> Node:
        return self._average([law.sf(x, place) for law in self.laws])

    def log_density(self, x: Node, place: Place) -> Node:
        logs = [law.log_density(x, place) for law in self.laws]
        if len({law.is_discrete for law in self.laws}) > 1:
            raise place.error("this `Mixture` has no pdf, because it mixes discrete and continuous laws", "Use `cdf`.")
        logs = [formula("if w > 0 then y else -inf", w=w, y=y) for w, y in zip(self.weights, logs, strict=True)]
        most = formula("min(max(x, -1e300), 1e300)", x=build.combined("max", logs))
        return build.add(most, build.op("log", self._average([formula("exp(y - most)", y=y, most=most) for y in logs])))

    def quantile(self, u: Node, place: Place) -> Node:
        """It lies among the quantiles of the parts."""
        x, parts = fresh(), [law.quantile(u, place) for law in self.laws]
        lean = 1e-12 if self.is_discrete else 0.0
        text = "if u < 1 - u then cdf >= u * (1 - lean) else sf <= (1 - u) * (1 + lean) and 1 - u > 0"
        is_reached = formula(text, u=u, cdf=self.cdf(x, place), sf=self.sf(x, place), lean=lean)
        return build.bisect(x, build.combined("min", parts), build.combined("max", parts), is_reached)

    def _average(self, values: Sequence[Node]) -> Node:
        weighted = build.total(map(build.multiply, self.weights, values))
        return build.op("divide", weighted, self.checks.around(build.total(self.weights)))


def _picked(position: Node, parts: Sequence[Numeric]) -> Numeric:
    if tensors := [part for part in parts if isinstance(part, Tensor)]:
        lengths = [tensor.length for tensor in tensors]
        axis = Axis(fresh(), lengths[0] if len(set(lengths)) == 1 else _picked_number(position, lengths))
        return along([axis], _picked(position, [tensor.at(axis.var) for tensor in tensors]))
    return _picked_number(position, [part for part in parts if isinstance(part, Node)])


def _picked_number(position: Node, parts: Sequence[Node]) -> Node:
    picked = parts[-1]
    for number in reversed(range(max(len(parts) - 1, 1))):
        picked = build.select(build.at_most(position, number), parts[number], picked)
    return picked


def mixture(arguments: Sequence[Argument], place: Place) -> Mixture:
    checks = Checks("Mixture")
    given = bind(checks.name, ["laws", "weights"], arguments, place)
    laws = given["laws"].value
    if not isinstance(laws, tuple) or not laws:
        cause = f"`laws` of `Mixture` must be a list of laws, but is {described(laws)}"
        raise given["laws"].place.error(cause, "Write `Mixture([Normal(0, 1), Normal(5, 2)], [3, 1])`.")
    weights = checked_weights(checks, "weights", given["weights"])
    checks.same_length(place, "laws", Const(float(len(laws))), "weights", weights.length)
    return Mixture(laws, tuple(weights.number_at(Const(float(j))) for j in range(len(laws))), checks)
