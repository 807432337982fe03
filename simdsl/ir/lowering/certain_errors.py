"""Errors that every run would meet, found before any is made."""

from collections.abc import Iterable
from contextlib import suppress

from simdsl.ir import build
from simdsl.ir.host import TooLargeError, evaluate_array, value_if_known
from simdsl.ir.nodes import FORMS, RANDOM, STEPS, Array, ArrayOp, Chain, Check, Form, Loop, Node, Select, Stack, Var
from simdsl.ir.values import Numeric, Tensor


class CertainErrors:
    def __init__(self) -> None:
        self._seen: set[Node] = set()

    def raise_in(self, value: Numeric) -> None:
        if isinstance(value, Tensor):
            node = value.element
            for axis in reversed(value.axes):
                node = build.reduce_over("max", axis.var, axis.length, node)
            value = node
        self._visit(value, ())

    def _visit(self, node: Node, loops: tuple[tuple[Var, Node], ...]) -> None:
        if node in self._seen or not node.children:
            return None
        if not node.free:
            self._seen.add(node)
        if not node.traits & (RANDOM | STEPS | FORMS) and node.free <= {var for var, _ in loops}:
            return _evaluate(node, loops)
        self._seen.add(node)
        match node:
            case Check(condition, _, shown, complaint) if not any(
                x.traits & (RANDOM | STEPS | FORMS) for x in (condition, *shown)
            ):
                self._visit(Check(condition, build.ONE, shown, complaint), loops)
            case Loop(var, count, body) if value_if_known(count):
                self._visit(body, (*[loop for loop in loops if loop[0] != var], (var, count)))
            case Chain(updates=updates):
                self._visit_all(updates, ())
        self._visit_all(_surely_needed(node), loops)
        return None

    def _visit_all(self, nodes: Iterable[Node], loops: tuple[tuple[Var, Node], ...]) -> None:
        for node in nodes:
            self._visit(node, loops)


def _surely_needed(node: Node) -> tuple[Node, ...]:
    match node:
        case Select(condition, then, otherwise):
            known = value_if_known(condition)
            return (condition,) if known is None else (then if known else otherwise,)
        case Check(condition, value):
            return condition, value
        case Form(given=given) if given != build.TRUE:
            return (given, *node.args[1:]) if node.kind in ("quantile", "shortfall") else (given,)
    return node.outer


def _evaluate(node: Node, loops: tuple[tuple[Var, Node], ...]) -> None:
    if node.free and isinstance(node, Array | ArrayOp | Stack):
        return
    for var, count in reversed(loops):
        if var in node.free:
            node = build.reduce_over("max", var, count, node)
    with suppress(TooLargeError):
        evaluate_array(node)
