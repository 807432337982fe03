"""Visits a syntax tree without recursion."""

from collections.abc import Iterator

from simdsl.syntax.tree import Syntax


def children(node: Syntax) -> list[Syntax]:
    parts = (part for field in vars(node).values() for part in (field if isinstance(field, tuple) else (field,)))
    return [part for part in parts if isinstance(part, Syntax)]


def walk(root: Syntax) -> Iterator[Syntax]:
    """Every node, parents first and otherwise in the order of the text."""
    pending = [root]
    while pending:
        node = pending.pop()
        yield node
        pending.extend(reversed(children(node)))
