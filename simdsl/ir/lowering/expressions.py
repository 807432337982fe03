"""The meaning of an expression."""

from collections.abc import Sequence
from dataclasses import replace

from simdsl.ir import build, horizons
from simdsl.ir.build import TRUE
from simdsl.ir.formulas import ARITHMETIC
from simdsl.ir.host import value_if_known
from simdsl.ir.limits import DEEPEST_NODE
from simdsl.ir.lowering import arrays, forms, paths
from simdsl.ir.lowering.functions import BUILT_INS, REDUCTIONS
from simdsl.ir.lowering.scope import Scope, too_deep
from simdsl.ir.nodes import Const, Node, Param, fresh
from simdsl.ir.values import (
    Argument,
    Axis,
    Distribution,
    Function,
    Numeric,
    Place,
    Tensor,
    Value,
    along,
    as_distribution,
    as_number,
    as_numeric,
    as_tensor,
    described,
    nodes_of,
)
from simdsl.syntax import tree
from simdsl.syntax.errors import not_supported_yet

_MOST_LAWS = 100  # in one list


def lower(expression: tree.Expression, scope: Scope, place: Place) -> Value:
    if isinstance(expression, tree.Number | tree.Truth):
        return Const(float(expression.value))
    place = place.at(expression.span)
    with scope.effort.expression(place):
        value = _lowered(expression, scope, place)
    if isinstance(value, Node | Tensor) and any(node.depth > DEEPEST_NODE for node in nodes_of(value)):
        raise too_deep(place)
    return value


def numeric(expression: tree.Expression, scope: Scope, place: Place) -> Numeric:
    return as_numeric(lower(expression, scope, place), place.at(expression.span))


def number(expression: tree.Expression, scope: Scope, place: Place) -> Node:
    return as_number(lower(expression, scope, place), place.at(expression.span))


def truth(expression: tree.Expression, scope: Scope, place: Place) -> Numeric:
    value = numeric(expression, scope, place)
    return arrays.by_element(lambda place, x: arrays.as_truth(x, place), [value], place.at(expression.span))


def _lowered(expression: tree.Expression, scope: Scope, place: Place) -> Value:
    match expression:
        case tree.Text(text):
            return text
        case tree.Name():
            return _named(expression, scope, place)
        case tree.Unary("not", operand):
            return arrays.by_element(lambda _, x: build.negation(x), [truth(operand, scope, place)], place)
        case tree.Unary(sign, operand):
            value = numeric(operand, scope, place)
            return value if sign == "+" else arrays.by_element(lambda _, x: build.op("negate", x), [value], place)
        case tree.Binary():
            return _binary(expression, scope, place)
        case tree.Comparison(operands, operators):
            sides = [numeric(operand, scope, place) for operand in operands]
            return arrays.by_element(
                lambda _, *x: build.both(*map(horizons.comparison, operators, x, x[1:])), sides, place
            )
        case tree.Conditional():
            return _conditional(expression, scope, place)
        case tree.ListOf(items):
            values = [lower(item, scope, place) for item in items]
            if values and isinstance(values[0], Distribution):
                return tuple(as_distribution(x, place.at(item.span)) for x, item in zip(values, items, strict=True))
            return arrays.listed(
                [as_numeric(x, place.at(item.span)) for x, item in zip(values, items, strict=True)], place
            )
        case tree.Range():
            axis = axis_of(expression, scope, place)
            return Tensor((Axis(axis.var, axis.length),), arrays.index_along(axis))
        case tree.Comprehension():
            return _comprehension(expression, scope, place)
        case tree.Subscript():
            return _subscript(expression, scope, place)
        case tree.Call():
            return _call(expression, scope, place)
        case tree.Primed() if scope.next_value:
            return scope.next_value(expression, scope, place)
        case tree.Primed():
            raise place.error("a primed name is the next value of a state, and means nothing outside its block")
        case tree.Over():
            raise place.error("`over` belongs in `sum`, `mean`, `max` or `min`", "Write `max(X over 0..10)`.")
    raise place.error(
        "`|` belongs in `E`, `P` and their like", "Write `E(X | c)` for a condition, and `or` for either."
    )


def _named(name: tree.Name, scope: Scope, place: Place) -> Value:
    for value in scope.meanings(name.text):
        return value
    if name.text in forms.NAMES:
        raise place.error(
            f"`{name.text}` needs something to work on", f"Write `{name.text}(...)`, or declare the name."
        )
    raise scope.unknown(name, place)


def _binary(expression: tree.Binary, scope: Scope, place: Place) -> Numeric:
    operator, sides = expression.operator, (expression.left, expression.right)
    if operator in ("and", "or"):
        join = build.both if operator == "and" else build.either
        return arrays.by_element(lambda _, a, b: join(a, b), [truth(side, scope, place) for side in sides], place)
    values = [numeric(side, scope, place) for side in sides]
    if operator == "@":
        left, right = (as_tensor(value, place.at(side.span)) for value, side in zip(values, sides, strict=True))
        return arrays.matrix_product(left, right, place)
    if operator == "*":
        return arrays.by_element(lambda _, a, b: horizons.product(a, b, place.span), values, place)
    return arrays.by_element(lambda _, a, b: build.op(ARITHMETIC[operator], a, b, span=place.span), values, place)


def _conditional(expression: tree.Conditional, scope: Scope, place: Place) -> Value:
    condition = truth(expression.condition, scope, place)
    parts = (expression.then, expression.otherwise)
    branches = [lower(part, scope, place) for part in parts]
    if any(isinstance(branch, Distribution) for branch in branches):
        known = value_if_known(as_number(condition, place))
        if known is None:
            raise place.error("only params can choose between laws", "Draw from both and choose between the draws.")
        return branches[0 if known else 1]
    then, otherwise = (as_numeric(value, place.at(part.span)) for value, part in zip(branches, parts, strict=True))
    if isinstance(condition, Node) and isinstance(then, Tensor) and isinstance(otherwise, Tensor):
        return _either_array(condition, then, otherwise, place)
    return arrays.by_element(lambda _, *args: build.select(*args), [condition, then, otherwise], place)


def _either_array(condition: Node, then: Tensor, otherwise: Tensor, place: Place) -> Numeric:
    """The two may differ in length, as in `if arrives then append(line, t) else line`."""
    if len(then.axes) != len(otherwise.axes):
        raise place.error(f"one branch is {described(then)} and the other is {described(otherwise)}")
    one, other = then.axes[0], otherwise.axes[0]
    length, origin = (
        a if a == b else build.select(condition, a, b)
        for a, b in ((one.length, other.length), (one.origin, other.origin))
    )
    axis = Axis(fresh(), length, origin)
    match then.at(axis.var), otherwise.at(axis.var):
        case Tensor() as a, Tensor() as b:
            return along([axis], _either_array(condition, a, b, place))
        case a, b:
            return along([axis], build.select(condition, as_number(a, place), as_number(b, place)))


def axis_of(span: tree.Range, scope: Scope, place: Place) -> Axis:
    return arrays.axis_between(number(span.low, scope, place), number(span.high, scope, place), place.at(span.span))


def enter(bindings: Sequence[tree.Binding], scope: Scope, place: Place) -> tuple[list[Axis], Scope, Place]:
    """An axis for each `name in domain`, and the scope and place inside them all."""
    axes, scope = [], scope.child()
    for binding in bindings:
        item: Numeric
        if isinstance(binding.domain, tree.Range):
            axis = axis_of(binding.domain, scope, place)
            item = arrays.index_along(axis)
        else:
            domain = as_tensor(lower(binding.domain, scope, place), place.at(binding.domain.span))
            axis = Axis(fresh(), domain.length)
            item = domain.at(axis.var)
        scope.declare(binding.name, item)
        axes.append(axis)
        place = place.inside(axis)
    return axes, scope, place


def _generated(generator: tree.Comprehension, scope: Scope, place: Place) -> tuple[list[Axis], Node, Value]:
    axes, scope, place = enter(generator.bindings, scope, place)
    condition = TRUE if generator.condition is None else as_number(truth(generator.condition, scope, place), place)
    return axes, condition, lower(generator.element, scope, place)


def _comprehension(generator: tree.Comprehension, scope: Scope, place: Place) -> Value:
    axes, condition, element = _generated(generator, scope, place)
    if not isinstance(element, Distribution):
        return arrays.filtered(axes, condition, as_numeric(element, place.at(generator.element.span)), place)
    count = value_if_known(axes[0].length)
    if count is None or count > _MOST_LAWS or len(axes) > 1 or generator.condition:
        raise place.error(f"a list of laws takes one `for`, with a fixed length of at most {_MOST_LAWS}, and no `if`")
    (binding,) = generator.bindings
    items = as_tensor(lower(binding.domain, scope, place), place)
    scopes = [scope.child({binding.name.text: items.at(Param("", float(k)))}) for k in range(int(count))]
    return tuple(as_distribution(lower(generator.element, each, place), place) for each in scopes)


def _subscript(expression: tree.Subscript, scope: Scope, place: Place) -> Value:
    base = expression.base
    if isinstance(base, tree.Name) and base.text in ("E", "P") and _is_form_in_brackets(expression, scope, place):
        return _form(base.text, [tree.Argument(x, span=x.span) for x in expression.indices], scope, place)
    value = lower(base, scope, place)
    name = f"`{base.text}`" if isinstance(base, tree.Name) else "the array"
    return indexed(value, expression.indices, name, scope, place)


def _is_form_in_brackets(expression: tree.Subscript, scope: Scope, place: Place) -> bool:
    assert isinstance(expression.base, tree.Name)
    own, index = next(scope.meanings(expression.base.text), None), expression.indices[0]
    if not isinstance(own, Tensor) or isinstance(index, tree.Given):
        return True
    if not scope.is_outer or len(expression.indices) > 1 or isinstance(index, tree.Range):
        return False
    return own.element.is_random or nodes_of(numeric(index, replace(scope, is_outer=False), place))[-1].is_random


def indexed(value: Value, indices: Sequence[tree.Expression], name: str, scope: Scope, place: Place) -> Numeric:
    tensor = arrays.indexable(value, len(indices), name, place)
    index, *rest = indices
    kept: list[Axis] = []
    if isinstance(index, tree.Range):
        axis, offset = arrays.checked_slice(tensor.axes[0], axis_of(index, scope, place), place.at(index.span), name)
        kept, part = [axis], tensor.at(build.add(axis.var, offset))
    else:
        chosen = as_number(lower(index, scope, place), place.at(index.span), "Write `[x[k] for k in indices]`.")
        part = arrays.part_at(tensor, arrays.checked_position(tensor.axes[0], chosen, place.at(index.span), name))
    if rest:
        part = indexed(part, rest, name, scope, place.inside(*kept))
    return along(kept, part)


def _call(call: tree.Call, scope: Scope, place: Place) -> Value:
    callee: Value
    if isinstance(call.callee, tree.Name):
        name = call.callee.text
        usable = [value for value in scope.meanings(name) if isinstance(value, Function) or paths.is_path(value)]
        if name in forms.NAMES and (scope.is_outer or not usable):
            if name == "scenario" and scope.scenario:
                return scope.scenario(call, scope, place)
            return _form(name, call.arguments, scope, place)
        own = next(scope.meanings(name), None)
        if place.block and isinstance(own, Node | Tensor) and not usable:
            usable = [own]  # so that reading a state's past gets its own error
        if not usable:
            raise _not_callable(call.callee, own, scope, place)
        callee = usable[0]
    else:
        callee = lower(call.callee, scope, place)
    if isinstance(callee, Function):
        return _called(callee, call.arguments, scope, place)
    if not isinstance(callee, Node | Tensor) or not (place.block or paths.is_path(callee)):
        raise place.error(f"this is {described(callee)}, which cannot be called", "To multiply, write `*`.")
    if len(call.arguments) != 1 or call.arguments[0].name:
        raise place.error("a path is read at one time", "Write `X(s)`.")
    moment = call.arguments[0].value
    time = as_number(lower(moment, scope, place), place.at(moment.span), "Write `[X(s) for s in times]`.")
    value = paths.read(callee, time, place.at(moment.span))
    if not paths.is_path(callee):
        raise place.error("this does not change over time, so it cannot be read at one", "To multiply, write `*`.")
    return value


def _not_callable(name: tree.Name, own: Value | None, scope: Scope, place: Place) -> Exception:
    if own is None:
        return scope.unknown(name, place, *forms.NAMES)
    mend = f"To index it, write `{name.text}[i]`." if isinstance(own, Tensor) else "To multiply, write `*`."
    mend = f"Draw from it with `X ~ {name.text}`." if isinstance(own, Distribution) else mend
    mend = "The normal law is `Normal(mean, sd)`. " + mend if name.text == "N" else mend
    return place.at(name.span).error(f"`{name.text}` is {described(own)}, which cannot be called", mend)


def _called(function: Function, arguments: Sequence[tree.Argument], scope: Scope, place: Place) -> Value:
    if function.name in (*REDUCTIONS, "integral", "steady") and function is BUILT_INS[function.name] and arguments:
        if function.name not in REDUCTIONS or any(each.name == tree.Name("event") for each in arguments):
            raise not_supported_yet(place.span, "`event=`" if function.name in REDUCTIONS else f"`{function.name}`")
        match [argument.value for argument in arguments]:
            case [tree.Over(path, tree.Range(low, high))]:
                ends = number(low, scope, place), number(high, scope, place)
                return paths.over(function.name, numeric(path, scope, place), *ends, place)
            case [tree.Comprehension() as generator]:
                axes, condition, term = _generated(generator, scope, place)
                mend = f"Reduce each one first, as in `{function.name}({function.name}(row) for row in m)`."
                term = as_number(term, place.at(generator.element.span), mend)
                return arrays.reduced(function.name, axes, term, place, condition)
    values = [argument_of(argument, scope, place) for argument in arguments]
    if function.makes_law and place.block:
        values = [replace(each, value=in_present(each.value, place)) for each in values]
    return function.call(values, place)


def in_present(value: Value, place: Place) -> Value:
    """Inside a block, a path that is not read at a time stands for its value at the step being left."""
    return paths.at_time(value, place.block[0]) if place.block and isinstance(value, Node | Tensor) else value


def argument_of(argument: tree.Argument, scope: Scope, place: Place) -> Argument:
    return Argument(lower(argument.value, scope, place), place.at(argument.span), argument.name and argument.name.text)


def _form(kind: str, arguments: Sequence[tree.Argument], scope: Scope, place: Place) -> Value:
    if kind in forms.LATER:
        raise not_supported_yet(place.span, f"`{kind}`")
    if kind == "scenario":
        raise place.error("`scenario` belongs at the outer level of an estimate")
    scope, given, plain = replace(scope, is_outer=False, scenario=None), None, []
    for argument in arguments:
        if isinstance(argument.value, tree.Given):
            if given is not None:
                raise place.at(argument.span).error("there is already a condition", "Join the two with `and`.")
            condition = argument.value.condition
            given = Argument(lower(condition, scope, place), place.at(condition.span))
            argument = replace(argument, value=argument.value.value)
        plain.append(argument_of(argument, scope, place))
    return forms.form(kind, plain, given, place)
