"""`chain` blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from simdsl.ir import build
from simdsl.ir.build import FALSE, TRUE
from simdsl.ir.formulas import formula
from simdsl.ir.lowering import arrays, expressions, paths
from simdsl.ir.lowering.declarations import asserted, declared, value_of
from simdsl.ir.lowering.scope import Scope
from simdsl.ir.nodes import CLOCK, Array, At, Node, Var, fresh
from simdsl.ir.ranges import range_of
from simdsl.ir.values import (
    Address,
    Axis,
    Numeric,
    Place,
    Tensor,
    Value,
    as_numeric,
    as_tensor,
    described,
)
from simdsl.syntax import tree

Setting = tree.Assign | tree.Sample


@dataclass
class _State:
    name: tree.Name
    var: Var
    start: Numeric
    present: Numeric
    next: Numeric
    is_set: Node = FALSE  # for an array, in the variables of the present value's axes
    length: Var | None = None  # for an array that may change its length


def lower_chain(block: tree.Chain, scope: Scope, address: Address, place: Place) -> None:
    """Declare the states of the block, as paths, in `scope`."""
    _Block(block, scope, address, place).finish()


class _Block:
    def __init__(self, block: tree.Chain, scope: Scope, address: Address, place: Place) -> None:
        self._scope, self._place, self._step = scope, place.at(block.span), fresh()
        self._states: dict[str, _State] = {}
        self._checks: list[Callable[[Node], Node]] = []
        inner = replace(scope.child(), next_value=self._next_value)
        self._declare_states(block, address, inner)
        own = [var for state in self._states.values() for var in (state.var, state.length) if var]
        place = replace(place, block=(self._step, *own), loops={**place.loops, self._step: build.INFINITY})
        address = address.part(next(iter(self._states))).at(self._step)
        for statement in block.body:
            self._lower(statement, inner, address, place.at(statement.span))

    def _declare_states(self, block: tree.Chain, address: Address, inner: Scope) -> None:
        settings = [each for each in block.body if isinstance(each, Setting) and each.target.primed]
        replaced_whole = {each.target.name.text for each in settings if not each.target.indices}
        starts = self._scope.child()
        for declaration in [each for line in block.body if isinstance(line, tree.State) for each in line.declarations]:
            name, place = declaration.target.name, self._place.at(declaration.span)
            start = paths.at_time(as_numeric(declared(declaration, starts, address, place), place), build.ZERO)
            starts.declare(name, start)
            state = self._states[name.text] = _new_state(name, start, name.text in replaced_whole, place)
            inner.declare(name, state.present)
        if not self._states:
            raise self._place.error("this `chain` has no state", "Declare one, as in `state X = 0`.")

    def _lower(self, statement: tree.Statement, scope: Scope, address: Address, place: Place) -> None:
        match statement:
            case tree.Assign(target) | tree.Sample(target) if target.primed:
                self._update(statement, scope, address.part(f"{target.name.text}'"), place)
            case tree.Assign(target) | tree.Sample(target):
                if target.name.text in self._states:
                    mend = f"Its next value is `{target.name.text}'`, with a prime."
                    raise place.at(target.span).error(f"`{target.name.text}` is a state, and already has a value", mend)
                value = expressions.in_present(declared(statement, scope, address, place), place)
                scope.declare(target.name, value, is_draw=isinstance(statement, tree.Sample))
            case tree.Assert():
                self._checks.append(asserted(statement, scope, place))

    def _state(self, name: tree.Name, place: Place) -> _State:
        if name.text not in self._states:
            mend = f"Declare it in this block, as in `state {name.text} = 0`."
            raise place.at(name.span).error(f"`{name.text}` is not a state of this block", mend)
        return self._states[name.text]

    def _update(self, statement: Setting, scope: Scope, address: Address, place: Place) -> None:
        target = statement.target
        state = self._state(target.name, place)
        if state.is_set == TRUE or (state.is_set != FALSE and not target.indices):
            mend = "Set it once, choosing the value with `if ... then ... else ...`."
            raise place.at(target.span).error(f"`{target.name.text}'` is set twice in one step", mend)
        if target.indices:
            _update_part(state, statement, scope, address, place)
        else:
            value = as_numeric(expressions.in_present(value_of(statement, scope, address, place), place), place)
            state.next, state.is_set = _fitted(value, state, place), TRUE

    def _next_value(self, primed: tree.Primed, scope: Scope, place: Place) -> Value:
        name = primed.state.base if isinstance(primed.state, tree.Subscript) else primed.state
        if not isinstance(name, tree.Name):
            raise place.error("only a state, or an element of one, takes a prime")
        state = self._state(name, place)
        cause, mend = f"`{place.span.text}` is read before it is set", "Move its update to an earlier line."
        if state.is_set == FALSE:
            raise place.error(cause, mend)
        if not isinstance(primed.state, tree.Subscript):
            return state.next
        value = as_tensor(state.next, place)
        if state.is_set != TRUE:
            value = replace(value, element=place.require(state.is_set, value.element, cause, mend))
        return expressions.indexed(value, primed.state.indices, f"`{name.text}`", scope, place)

    def finish(self) -> None:
        variables, starts, updates, steady = [], [], [], {}
        for state in self._states.values():
            variables.append(state.var)
            starts.append(self._stored(state.start))
            updates.append(self._stored(state.next))
            if state.length and isinstance(state.start, Tensor) and isinstance(state.next, Tensor):
                if _keeps_length(state.length, state.start.length, state.next.length):
                    steady[state.length] = state.start.length
                else:
                    variables.append(state.length)
                    starts.append(state.start.length)
                    updates.append(state.next.length)
        for check in self._checks:
            head = updates[0]
            updates[0] = (
                build.array_over(head.var, check(head.count), head.body) if isinstance(head, Array) else check(head)
            )
        updates = build.substitute_all(updates, {CLOCK: self._step, **steady})
        chain = build.chain(self._step, variables, starts, updates, self._place.span)
        for state in self._states.values():
            slot = variables.index(state.var)
            path: Numeric = At(chain, slot, CLOCK)
            if isinstance(state.start, Tensor):
                axes = state.start.axes
                if state.length in variables:
                    axes = (replace(axes[0], length=At(chain, slot + 1, CLOCK)),)
                path = Tensor(axes, At(chain, slot, CLOCK, arrays.flat_position(axes)))
            self._scope.declare(state.name, path)

    def _stored(self, value: Numeric) -> Node:
        return arrays.flat(value, self._place) if isinstance(value, Tensor) else value


def _new_state(name: tree.Name, start: Numeric, is_replaced_whole: bool, place: Place) -> _State:
    var = fresh()
    if isinstance(start, Node):
        return _State(name, var, start, var, var)
    if arrays.is_ragged(start.axes):
        raise place.error("the rows of a state must all have one length")
    length = fresh() if is_replaced_whole and len(start.axes) == 1 else None
    axes = tuple(Axis(fresh(), length or axis.length, axis.origin) for axis in start.axes)
    present = Tensor(axes, build.index(var, arrays.flat_position(axes)))
    return _State(name, var, start, present, present, length=length)


def _keeps_length(length: Var, start: Node, after: Node) -> bool:
    again = build.substitute(after, {length: start})
    return after == length or again == start or range_of(build.equal(again, start)).low == 1


def _fitted(value: Numeric, state: _State, place: Place) -> Numeric:
    """The value in the shape of the state. A number fills an array."""
    present = state.present
    if isinstance(value, Tensor) and (isinstance(present, Node) or len(value.axes) != len(present.axes)):
        raise place.error(f"`{state.name.text}` is {described(present)}, but its next value is {described(value)}")
    if state.length and isinstance(value, Tensor) and isinstance(present, Tensor):
        return Tensor((replace(value.axes[0], origin=present.axes[0].origin),), value.element)
    return arrays.by_element(lambda _, old, new: new, [present, value], place)


def _update_part(state: _State, statement: Setting, scope: Scope, address: Address, place: Place) -> None:
    target, name = statement.target, f"`{state.name.text}`"
    whole = as_tensor(state.next, place.at(target.span))
    if len(target.indices) > len(whole.axes):
        raise place.at(target.span).error(f"{name} has fewer indices than this")
    hits, positions, looped = [], {}, []
    for axis, index in zip(whole.axes, target.indices, strict=False):
        if isinstance(index, tree.Binding):
            if not isinstance(index.domain, tree.Range):
                raise place.at(index.span).error("the elements to update are given by a range", "Write `i in 1..n`.")
            (part,), scope, inside = expressions.enter([index], scope, place)
            part, offset = arrays.checked_slice(axis, part, place.at(index.span), name)
            place, positions[part.var] = inside, build.subtract(axis.var, offset)
            looped.append(part.var)
            if offset != build.ZERO or part.length != axis.length:
                hits.append(formula("0 <= p < n", p=positions[part.var], n=part.length))
        else:
            at = arrays.checked_position(axis, expressions.number(index, scope, place), place.at(index.span), name)
            hits.append(build.equal(axis.var, at))
    value = as_numeric(value_of(statement, scope, address.at(*looped), place), place)
    element = _element_for(value, whole.axes[len(target.indices) :], place)
    hit, element = build.substitute_all([build.both(*hits), element], positions)
    cause, mend = f"an element of {name} is set twice in one step", "Make sure that the indices differ."
    element = place.at(target.span).require(build.negation(state.is_set), element, cause, mend)
    state.next = replace(whole, element=build.select(hit, element, whole.element))
    state.is_set = build.either(state.is_set, hit)


def _element_for(value: Numeric, axes: Sequence[Axis], place: Place) -> Node:
    """The part of `value` that goes to the positions along the axes that an update leaves open."""
    if isinstance(value, Node):
        return value
    if len(value.axes) != len(axes):
        raise place.error(f"this is {described(value)}, which does not fit the part of the state that it updates")
    fits = build.both(*[build.equal(axis.length, own.length) for axis, own in zip(axes, value.axes, strict=True)])
    return place.require(fits, value.number_at(*[axis.var for axis in axes]), "this differs in length from the state")
