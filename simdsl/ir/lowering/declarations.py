"""`x = ...`, `x ~ ...` and `assert`, which mean the same in a model, a law and a block."""

from collections.abc import Callable

from simdsl.ir import build
from simdsl.ir.lowering import arrays, comprehensions, expressions, paths
from simdsl.ir.lowering.scope import Scope
from simdsl.ir.nodes import CLOCK, Draw, Node
from simdsl.ir.values import Address, Place, Tensor, Value, along, as_distribution, as_numeric, nodes_of
from simdsl.ir.walk import walk
from simdsl.syntax import tree, walking


def declared(statement: tree.Assign | tree.Sample, scope: Scope, address: Address, place: Place) -> Value:
    """The value that a declaration gives its name."""
    target = statement.target
    axes, scope, inside = comprehensions.enter(bindings_of(target, place), scope, place)
    value = value_of(statement, scope, address.part(target.name.text).at(*[axis.var for axis in axes]), inside)
    return along(axes, as_numeric(value, place)) if axes else value


def bindings_of(target: tree.Target, place: Place) -> list[tree.Binding]:
    for index in target.indices:
        if not (isinstance(index, tree.Binding) and isinstance(index.domain, tree.Range)):
            mend = f"Write `{target.name.text}[i in 1..n]`."
            raise place.at(index.span).error("an array is declared all at once, over a range of indices", mend)
    return [index for index in target.indices if isinstance(index, tree.Binding)]


def value_of(statement: tree.Assign | tree.Sample, scope: Scope, address: Address, place: Place) -> Value:
    if isinstance(statement, tree.Assign):
        return expressions.lower(statement.value, scope, place)
    place = place.at(statement.law.span)
    value = as_distribution(expressions.lower(statement.law, scope, place), place).draw(address, place)
    if place.block and paths.is_path(value):
        raise place.error("a path cannot be drawn afresh at every step", "Draw it before the block.")
    for node in walk(nodes_of(value), lambda node: CLOCK in node.free):
        if isinstance(node, Draw) and not any(CLOCK in index.free for index in node.indices):
            raise place.error("this law changes over time, and no time is given", "Read the path, as in `X(1)`.")
    return value


def asserted(statement: tree.Assert, scope: Scope, place: Place) -> Callable[[Node], Node]:
    """A function that makes a node depend on the assertion."""
    condition = expressions.truth(statement.condition, scope, place)
    if isinstance(condition, Tensor):
        condition = arrays.reduced("all", condition.axes, condition.element, place)
    names = [part.text for part in walking.walk(statement.condition) if isinstance(part, tree.Name)]
    named = {name: next(scope.meanings(name), None) for name in names}
    shown = {name: x for name, x in named.items() if isinstance(x, Node) and name not in ("pi", "inf", "t")}
    values = ", ".join(f"{name} = {{{position}}}" for position, name in enumerate(shown))
    cause = f"`{statement.condition.span.text}` must hold, but does not" + (f": {values}" if values else "")
    place, holds = place.at(statement.condition.span), condition
    mend = "Change the arguments of this law." if place.is_borrowed else "Change the values, or the `assert`."
    return lambda node: node if holds == build.TRUE else place.require(holds, node, cause, mend, *shown.values())
