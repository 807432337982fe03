"""From the arguments that the user wrote to a law's checked parameters."""

from collections.abc import Mapping, Sequence

from simdsl.ir.arguments import bind
from simdsl.ir.formulas import formula
from simdsl.ir.nodes import Const, Node
from simdsl.ir.values import Argument, Place, Tensor, as_number
from simdsl.laws.record import Requirement, Spelling
from simdsl.syntax.errors import did_you_mean


def parameters_of(
    name: str, spellings: Sequence[Spelling], parameters: Sequence[str], arguments: Sequence[Argument], place: Place
) -> tuple[Node, ...]:
    spelling = _spelling_used(name, spellings, arguments, place)
    given = bind(name, spelling.arguments, arguments, place, spelling.defaults)
    values: dict[str, Node] = {key: Const(value) for key, value in spelling.defaults.items()}
    values |= {key: one_number(name, key, argument) for key, argument in given.items()}
    values = _required(name, spelling.requirements, values, {key: given[key].place for key in given})
    return tuple(formula(spelling.conversion.get(parameter, parameter), **values) for parameter in parameters)


def one_number(name: str, key: str, argument: Argument) -> Node:
    if isinstance(argument.value, Tensor):
        cause = f"`{key}` of `{name}` must be one number, but is an array"
        raise argument.place.error(cause, f"For one draw per element, write `X[i in 1..n] ~ {name}(...)` with `[i]`.")
    return as_number(argument.value, argument.place)


def require_names(name: str, arguments: Sequence[Argument], usage: str) -> None:
    for argument in arguments:
        if argument.name is None:
            raise argument.place.error(f"the bounds of `{name}` need names", usage)


def _required(
    name: str, requirements: Sequence[Requirement], values: Mapping[str, Node], places: Mapping[str, Place]
) -> dict[str, Node]:
    """The values, each inside the checks of it. The first requirement is the first to be checked."""
    checked = dict(values)
    for requirement in reversed(requirements):
        key = requirement.argument
        if key in places:
            cause = f"`{key}` of `{name}` must be {requirement.wording}, but is {{0}}"
            shown = [values[each] for each in (key, requirement.other) if each]
            condition = formula(requirement.condition, **values)
            checked[key] = places[key].require(condition, checked[key], cause, "", *shown)
    return checked


def _spelling_used(name: str, spellings: Sequence[Spelling], arguments: Sequence[Argument], place: Place) -> Spelling:
    usage = "Write " + " or ".join(f"`{name}({_shown(spelling)})`" for spelling in spellings) + "."
    known = {key for spelling in spellings for key in spelling.arguments}
    for argument in arguments:
        if argument.name and argument.name not in known:
            mend = f"{did_you_mean(argument.name, sorted(known))} {usage}".strip()
            raise argument.place.error(f"`{name}` has no argument called `{argument.name}`", mend)
    if unnamed := [argument for argument in arguments if argument.name is None]:
        spellings = [spelling for spelling in spellings if not spelling.needs_names]
        if not spellings:
            raise unnamed[0].place.error(f"the arguments of `{name}` need names, because conventions differ", usage)
    names = [argument.name for argument in arguments if argument.name]
    fitting = [spelling for spelling in spellings if set(names) <= set(spelling.arguments)]
    if not fitting:
        listed = " with ".join([f"`{key}`" for key in names] + ["an argument without a name"] * bool(unnamed))
        raise place.error(f"`{name}` cannot take {listed}", usage)
    if fitting[0].needs_names and not set(fitting[0].arguments) <= {*names, *fitting[0].defaults}:
        missing = [
            " and ".join(f"`{key}`" for key in each.arguments if key not in (*names, *each.defaults))
            for each in fitting
        ]
        raise place.error(f"`{name}` needs {' or '.join(missing)}", usage)
    return fitting[0]


def _shown(spelling: Spelling) -> str:
    return spelling.signature.replace("=", "=...")
