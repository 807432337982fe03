"""Builds the syntax tree as the parser reduces: one function for each rule of the grammar.

A function gets the span of its rule and the values of the rule's parts. Keywords and punctuation have no value, an
operator's value is its Word, and a missing `[part]` is None. Nothing here recurses.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

from simdsl.syntax import tree
from simdsl.syntax.errors import ModelError
from simdsl.syntax.limits import MAX_EXPRESSION_DEPTH, too_deep
from simdsl.syntax.source import Span
from simdsl.syntax.tree import Argument, Binding, Expression, Name, Statement, Target
from simdsl.syntax.words import Word, literal

_OPERATORS = frozenset({"OR", "AND", "NOT", "COMPARE", "SIGN", "TIMES", "POWER", "PRIME", "PERCENT"})
_TRIGGERS = frozenset({"RATE", "TIME", "AFTER"})


class Built(NamedTuple):
    """`span` takes in the brackets around `value`; `depth` counts the operations nested in it."""

    value: Any
    span: Span
    depth: int


class _Loops(NamedTuple):
    bindings: tuple[Binding, ...] = ()
    condition: Expression | None = None


def build(rule: str, parts: list[Built | Word | None]) -> Built:
    present = [part for part in parts if part is not None]
    span = Span(present[0].span.source, present[0].span.start, present[-1].span.end)
    value = _RULES[rule](span, *_values(rule, parts))
    depth = max((part.depth for part in present if isinstance(part, Built)), default=0)
    if isinstance(value, Expression) and _RULES[rule] is not _inner:
        depth += 1
    if depth > MAX_EXPRESSION_DEPTH:
        raise too_deep(span)
    return Built(value, span, depth)


def _values(rule: str, parts: list[Built | Word | None]) -> Iterable[object]:
    for part in parts:
        if not isinstance(part, Word):
            yield part and part.value
        elif part.type in _OPERATORS or part.type in _TRIGGERS:
            yield part
        elif part.type == "LAW" and rule == "named_argument":  # as in `Truncated(law=...)`
            yield Name(part.text, span=part.span)
        elif value := literal(part):
            yield value


def _inner(span: Span, value: object) -> object:
    return value


def _several(span: Span, *values: object) -> tuple[object, ...]:
    return values


def _node(kind: Callable[..., tree.Syntax]) -> Callable[..., tree.Syntax]:
    """For a rule whose parts are the fields of a node."""
    return lambda span, *fields: kind(*fields, span=span)


def _node_of_several(kind: Callable[..., tree.Syntax]) -> Callable[..., tree.Syntax]:
    return lambda span, *items: kind(items, span=span)


def _refuse_repeats(names: Iterable[Name], role: str) -> None:
    seen = set()
    for name in names:
        if name.text in seen:
            raise ModelError(name.span, f"the {role} `{name.text}` appears twice", "Remove or rename one of them.")
        seen.add(name.text)


def _parameters(span: Span, *names: Name) -> tuple[Name, ...]:
    _refuse_repeats(names, "parameter")
    return names


def _target(span: Span, name: Name, places: tuple[Binding | Expression, ...] | None, prime: Word | None) -> Target:
    return Target(name, places or (), prime is not None, span=span)


def _event(
    span: Span,
    target: Target,
    guard: Expression | None,
    timing: tuple[Word, Expression] | None,
    body: tuple[Statement, ...],
) -> tree.Event:
    if timing:
        return tree.Event(target, guard, timing[0].text, timing[1], body, span=span)
    if guard:
        return tree.Event(target, guard, None, None, body, span=span)
    raise ModelError(
        target.span,
        f"nothing says when `{target.name.text}` fires",
        "Add `at rate r`, `at time s`, `after d` or `when condition` before the `{`.",
    )


def _observe(span: Span, subject: Expression, law: Expression | None, loops: _Loops | None) -> tree.Observe:
    return tree.Observe(subject, law, *(loops or _Loops()), span=span)


def _estimate(
    span: Span, target: Target, quantity: Expression, within: tree.Tolerance | None, using: tuple[tree.Method, ...]
) -> tree.Estimate:
    return tree.Estimate(target, quantity, within, using or (), span=span)


def _tolerance(span: Span, number: tree.Number, percent: Word | None) -> tree.Tolerance:
    amount = number.value / 100 if percent else number.value
    if amount == 0:
        raise ModelError(span, "a tolerance must be above 0", "Give the half-width that you need: `0.001` or `0.1%`.")
    return tree.Tolerance(amount, percent is not None, span=span)


def _method(span: Span, name: Name, arguments: tuple[Argument, ...] | None) -> tree.Method:
    return tree.Method(name, arguments or (), span=span)


def _unary(span: Span, operator: Word, operand: Expression) -> tree.Unary:
    return tree.Unary(operator.text, operand, span=span)


def _binary(span: Span, left: Expression, operator: Word, right: Expression) -> tree.Binary:
    return tree.Binary(operator.text, left, right, span=span)


def _comparison(span: Span, *parts: Any) -> tree.Comparison:
    return tree.Comparison(parts[0::2], tuple(word.text for word in parts[1::2]), span=span)


def _loops(span: Span, *parts: Any) -> _Loops:
    return _Loops(parts) if isinstance(parts[-1], Binding) else _Loops(parts[:-1], parts[-1])


def _comprehension(span: Span, element: Expression, loops: _Loops) -> tree.Comprehension:
    return tree.Comprehension(element, *loops, span=span)


def _subscript(span: Span, base: Expression, *indices: Expression) -> tree.Subscript:
    return tree.Subscript(base, indices, span=span)


def _primed(span: Span, state: Expression, prime: Word) -> tree.Primed:
    if not isinstance(state.base if isinstance(state, tree.Subscript) else state, Name):
        raise ModelError(
            prime.span,
            "only a state or one of its elements can take a prime",
            "`x'` and `q[k]'` are next values; the prime is not a derivative or a transpose.",
        )
    return tree.Primed(state, span=span)


def _call(span: Span, callee: Expression, arguments: tuple[Argument, ...]) -> tree.Call:
    if isinstance(callee, tree.Number):
        raise ModelError(span, "an operator is missing after the number", f"Write `{callee.span.text} * (...)`.")
    return tree.Call(callee, arguments, span=span)


def _named_argument(span: Span, name: Name, value: Expression) -> Argument:
    return Argument(value, name, span=span)


def _arguments(span: Span, *arguments: Argument) -> tuple[Argument, ...]:
    _refuse_repeats((argument.name for argument in arguments if argument.name), "argument")
    for earlier, later in pairwise(arguments):
        if earlier.name and not later.name:
            raise ModelError(
                later.span,
                "an argument without a name cannot follow a named one",
                f"Name it too, or put it first. To compare, write `{earlier.name.text} == ...`.",
            )
    for argument in arguments:
        # `max(0, x[i] for i in 1..n)` could be one maximum or an array of them.
        if len(arguments) > 1 and _is_bare_generator(argument):
            raise ModelError(
                argument.span,
                "a `for` without square brackets must be the only argument",
                "Reduce it first, as in `max(0, max(x[i] for i in 1..n))`, or make it an array with `[ ]`.",
            )
    return arguments


def _is_bare_generator(argument: Argument) -> bool:
    value = argument.value
    if not isinstance(value, tree.Comprehension):
        return False
    before_element = value.span.source.text[value.span.start : value.element.span.start]
    return not before_element.startswith("[")


_RULES: dict[str, Callable[..., object]] = {
    "module": _node_of_several(tree.Module),
    "lone_expression": _inner,
    "lone_tolerance": _inner,
    "lone_methods": _inner,
    "param": _node(tree.Param),
    "define": _node(tree.Def),
    "law": _node(tree.Law),
    "result": _node(tree.Return),
    "include": _node(tree.Import),
    "assertion": _node(tree.Assert),
    "chain": _node(tree.Chain),
    "process": _node(tree.Process),
    "state": _node_of_several(tree.State),
    "reflect": _node(tree.Reflect),
    "event": _event,
    "observe": _observe,
    "factor": _node(tree.Factor),
    "estimate": _estimate,
    "assign": _node(tree.Assign),
    "sample": _node(tree.Sample),
    "target": _target,
    "places": _several,
    "value": _inner,
    "drawn": _inner,
    "parameters": _parameters,
    "block": _several,
    "guard": _inner,
    "timing": _several,
    "within": _inner,
    "tolerance": _tolerance,
    "using": _inner,
    "methods": _several,
    "method": _method,
    "conditional": _node(tree.Conditional),
    "binary": _binary,
    "unary": _unary,
    "comparison": _comparison,
    "range": _node(tree.Range),
    "group": _inner,
    "list_of": _node_of_several(tree.ListOf),
    "comprehension": _comprehension,
    "call": _call,
    "subscript": _subscript,
    "primed": _primed,
    "arguments": _arguments,
    "argument": _node(Argument),
    "named_argument": _named_argument,
    "given": _node(tree.Given),
    "over": _node(tree.Over),
    "window": _node(tree.Range),
    "loops": _loops,
    "binding": _node(Binding),
}
