"""Slips that the grammar accepts because they look like something else."""

from simdsl.syntax import tree
from simdsl.syntax.errors import ModelError
from simdsl.syntax.walking import walk

_TAKE_A_CONDITION = ("P", "first", "ever")


def check_lookalikes(module: tree.Module) -> None:
    if any(isinstance(statement, tree.Import) for statement in module.statements):
        return  # the other file may give these names a meaning
    nodes = list(walk(module))
    variables = {node.name.text for node in nodes if isinstance(node, tree.Target | tree.Param)}
    functions = {node.name.text for node in nodes if isinstance(node, tree.Def | tree.Law)}
    defines_range = "range" in functions | variables
    for node in nodes:
        match node:
            case tree.Binding(domain=tree.Call(tree.Name("range")) as call) if not defines_range:
                raise ModelError(
                    call.span, "there is no `range`", "Write `1..n`, which includes both ends. Indices start at 1."
                )
            case tree.Call(tree.Name(callee), [tree.Argument(name=tree.Name(name)) as argument]) if (
                callee in _TAKE_A_CONDITION and callee not in functions and name in variables
            ):
                raise ModelError(argument.span, "`=` names an argument; it does not compare", f"Write `{name} == ...`.")
