"""Array arguments of laws, and the arrays that laws return. Short ones are written out, so that they simplify."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from simdsl.ir import build
from simdsl.ir.distributions.spellings import one_number
from simdsl.ir.formulas import formula
from simdsl.ir.nodes import Const, Node, Stack, fresh
from simdsl.ir.values import Argument, Axis, Place, Tensor, described
from simdsl.laws.record import Requirement

Element = Callable[[Node], Node]
_LONGEST_WRITTEN_OUT = 8


def positions(count: Node) -> list[Node] | None:
    """Those of an array that is short enough to write out."""
    if isinstance(count, Const) and 1 <= count.value <= _LONGEST_WRITTEN_OUT:
        return [Const(float(position)) for position in range(int(count.value))]
    return None


def stored(count: Node, element: Element) -> Node:
    short = positions(count)
    return Stack(tuple(map(element, short))) if short else build.array_of(count, element)


def reduced(kind: str, count: Node, element: Element) -> Node:
    if short := positions(count):
        return build.combined(kind, list(map(element, short)))
    var = fresh()
    return build.reduce_over(kind, var, count, element(var))


def vector(count: Node, element: Element) -> Tensor:
    axis = Axis(fresh(), count)
    return Tensor((axis,), build.index(stored(count, element), axis.var) if positions(count) else element(axis.var))


@dataclass
class Checks:
    """The requirements on the arguments of one law, which `around` puts on a node that every use needs."""

    name: str
    _pending: list[tuple[Place, Node, str, str, Sequence[Node]]] = field(default_factory=list)

    def add(self, place: Place, condition: Node, cause: str, mend: str = "", *shown: Node) -> None:
        self._pending.append((place, condition, cause, mend, shown))

    def around(self, node: Node) -> Node:
        for place, condition, cause, mend, shown in reversed(self._pending):
            node = place.require(condition, node, cause, mend, *shown)
        return node

    def number(self, argument: Argument, *requirements: Requirement) -> Node:
        key = requirements[0].argument
        x = one_number(self.name, key, argument)
        for requirement in requirements:
            cause = f"`{key}` of `{self.name}` must be {requirement.wording}, but is {{0}}"
            self.add(argument.place, formula(requirement.condition, **{key: x}), cause, "", x)
        return self.around(x)

    def tensor(self, key: str, argument: Argument, rank: int = 1) -> Tensor:
        value = argument.value
        if not isinstance(value, Tensor) or len(value.axes) != rank:
            wanted = "an array such as `[1, 2]`" if rank == 1 else "a matrix such as `[[1, 0], [0, 1]]`"
            raise argument.place.error(f"`{key}` of `{self.name}` must be {wanted}, but is {described(value)}")
        self.add(argument.place, build.less(0, value.length), f"`{key}` of `{self.name}` is empty")
        return value

    def each(self, array: Tensor, place: Place, *requirements: Requirement) -> None:
        for requirement in requirements:
            var = fresh()
            x = array.number_at(var)
            holds = formula(requirement.condition, **{requirement.argument: x})
            culprit = build.reduce_over(
                "max", var, array.length, formula("if holds then -inf else x", holds=holds, x=x)
            )
            cause = f"each of `{requirement.argument}` of `{self.name}` must be {requirement.wording}, but one is {{0}}"
            self.add(place, build.reduce_over("all", var, array.length, holds), cause, "", culprit)

    def same_length(self, place: Place, first: str, length: Node, second: str, other: Node) -> None:
        if length != other:
            cause = f"`{first}` and `{second}` of `{self.name}` differ in length: {{0}} against {{1}}"
            self.add(place, build.equal(length, other), cause, "", length, other)
