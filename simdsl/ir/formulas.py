"""Nodes from formulas written in the language, as the records of laws and operations hold them.

A formula may call any of `operations` by name. It is trusted: nothing in it is checked at run time.
"""

from collections.abc import Mapping
from functools import cache
from math import inf, pi

from simdsl.ir import build
from simdsl.ir.build import Operand
from simdsl.ir.nodes import Const, Node
from simdsl.syntax import tree
from simdsl.syntax.parser import parse_expression
from simdsl.syntax.source import Source

ARITHMETIC = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power"}
CONSTANTS = {"pi": Const(pi), "inf": Const(inf)}


def formula(text: str, /, **values: Operand) -> Node:
    return _node(_parsed(text), {**CONSTANTS, **{name: build.node_of(value) for name, value in values.items()}})


def compare(operator: str, left: Node, right: Node) -> Node:
    if operator in (">", ">="):
        left, right = right, left
    if operator in ("==", "!="):
        return build.equal(left, right) if operator == "==" else build.negation(build.equal(left, right))
    return build.less(left, right) if operator in ("<", ">") else build.at_most(left, right)


@cache
def _parsed(text: str) -> tree.Expression:
    return parse_expression(Source("<formula>", text))


def _node(expression: tree.Expression, values: Mapping[str, Node]) -> Node:
    def nodes(*parts: tree.Expression) -> list[Node]:
        return [_node(part, values) for part in parts]

    match expression:
        case tree.Number(value) | tree.Truth(value):
            return Const(float(value))
        case tree.Name(text):
            return values[text]
        case tree.Unary("-" | "not" as operator, operand):
            return build.op("negate" if operator == "-" else "not", *nodes(operand))
        case tree.Binary("and" | "or" as operator, left, right):
            return (build.both if operator == "and" else build.either)(*nodes(left, right))
        case tree.Binary(operator, left, right):
            return build.op(ARITHMETIC[operator], *nodes(left, right))
        case tree.Comparison(operands, operators):
            sides = nodes(*operands)
            return build.both(*map(compare, operators, sides, sides[1:]))
        case tree.Conditional(condition, then, otherwise):
            return build.select(*nodes(condition, then, otherwise))
        case tree.Call(tree.Name(name), arguments):
            return build.op(name, *nodes(*[argument.value for argument in arguments]))
    raise ValueError(f"not a formula: {expression}")
