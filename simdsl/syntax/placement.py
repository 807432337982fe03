"""Which statement may stand in which block, and what may be on its left side."""

from enum import Enum

from simdsl.syntax import tree
from simdsl.syntax.errors import ModelError
from simdsl.syntax.source import Span
from simdsl.syntax.walking import children, walk


class _Place(Enum):
    TOP = "at the top level"
    LAW = "in a `law`"
    CHAIN = "in a `chain`"
    PROCESS = "in a `process`"
    EVENT = "in an event"


_TOP_ONLY = (_Place.TOP,)
_OUTSIDE_TIME = (_Place.TOP, _Place.LAW)
_UPDATING = (_Place.CHAIN, _Place.EVENT)

_HOMES: dict[type[tree.Statement], tuple[str, tuple[_Place, ...]]] = {
    tree.Param: ("`param`", _TOP_ONLY),
    tree.Def: ("`def`", _TOP_ONLY),
    tree.Law: ("`law`", _TOP_ONLY),
    tree.Import: ("`import`", _TOP_ONLY),
    tree.Observe: ("`observe`", _TOP_ONLY),
    tree.Factor: ("`factor`", _TOP_ONLY),
    tree.Estimate: ("`estimate`", _TOP_ONLY),
    tree.Assert: ("`assert`", _OUTSIDE_TIME),
    tree.Chain: ("`chain`", _OUTSIDE_TIME),
    tree.Process: ("`process`", _OUTSIDE_TIME),
    tree.Return: ("`return`", (_Place.LAW,)),
    tree.State: ("`state`", (_Place.CHAIN, _Place.PROCESS)),
    tree.Event: ("`on`", (_Place.PROCESS,)),
    tree.Reflect: ("`reflect`", (_Place.PROCESS,)),
    tree.Sample: ("a draw", (*_OUTSIDE_TIME, *_UPDATING)),
    tree.Assign: ("a definition", tuple(_Place)),
}


def check_placement(module: tree.Module) -> None:
    _check_block(module.statements, _Place.TOP)


def _check_block(statements: tuple[tree.Statement, ...], place: _Place) -> None:
    for statement in statements:
        _check_home(statement, place)
        _check_primes_read(statement, place)
        match statement:
            case tree.Assign(target) | tree.Sample(target):
                _check_definition(target, place)
            case tree.State(declarations):
                for declaration in declarations:
                    _check_new_name(declaration.target)
            case tree.Estimate(target):
                _check_new_name(target)
            case tree.Event(target, body=body):
                _check_new_name(target)
                _check_block(body, _Place.EVENT)
            case tree.Chain(body):
                _check_block(body, _Place.CHAIN)
            case tree.Process(body):
                _check_block(body, _Place.PROCESS)
            case tree.Law(body=body):
                _check_block(body, _Place.LAW)
                _check_return(statement)


def _check_home(statement: tree.Statement, place: _Place) -> None:
    subject, homes = _HOMES[type(statement)]
    if place in homes:
        return
    mend = f"It belongs {' or '.join(home.value for home in homes)}."
    if isinstance(statement, tree.Sample):
        mend = "Draw it before the block, in an event, or as the start of a state: `state X ~ Law(...)`."
    raise ModelError(_first_line(statement.span), f"{subject} cannot stand {place.value}", mend)


def _first_line(span: Span) -> Span:
    return Span(span.source, span.start, span.start + len(span.text.partition("\n")[0]))


def _check_return(law: tree.Law) -> None:
    for statement in law.body[:-1]:
        if isinstance(statement, tree.Return):
            raise ModelError(
                statement.span,
                "`return` must be the last statement of a `law`",
                "To choose between results, write `return if condition then a else b`.",
            )
    if not law.body or not isinstance(law.body[-1], tree.Return):
        raise ModelError(law.name.span, f"the law `{law.name.text}` returns nothing", "End it with `return value`.")


def _check_definition(target: tree.Target, place: _Place) -> None:
    name = target.name.text
    if target.primed and place is _Place.PROCESS:
        raise ModelError(
            target.span,
            "in a `process`, only an event can set a next value",
            f"Put it in an event, `on name at rate r {{ ... }}`, or write `d{name} = ... * dt` for a steady change.",
        )
    if target.primed and place not in _UPDATING:
        raise ModelError(
            target.span,
            f"a next value cannot be set {place.value}",
            f"Declare `state {name} = ...` in a `chain` or a `process`, and update it there.",
        )
    could_be_a_differential = place is _Place.PROCESS and name.startswith("d")
    if not target.primed and not could_be_a_differential:
        _check_new_name(target, f" To update a state, write `{name}[k]'`." if place in _UPDATING else "")


def _check_new_name(target: tree.Target, other_mend: str = "") -> None:
    name = target.name.text
    if target.primed:
        raise ModelError(target.span, "a name is declared without a prime", "Remove the `'`.")
    for index in target.indices:
        if not isinstance(index, tree.Binding):
            raise ModelError(
                index.span,
                "an array is declared whole, with a name and a range for each index",
                f"Write `{name}[i in 1..n]`.{other_mend}",
            )


def _check_primes_read(statement: tree.Statement, place: _Place) -> None:
    if place in _UPDATING and not isinstance(statement, tree.State):
        return
    is_state = isinstance(statement, tree.State)
    for part in children(statement):
        if isinstance(part, tree.Statement) and not is_state:
            continue  # a block has its own place
        for node in walk(part):
            if isinstance(node, tree.Primed):
                raise ModelError(
                    node.span,
                    "a next value can be read only in the updates of a `chain` or an event",
                    "Remove the `'`: it is not a derivative or a transpose. `X(s)` reads a path at time `s`.",
                )
