"""The IR as text, one line for each node that is not a leaf."""

from collections.abc import Mapping

from simdsl.ir.nodes import Addressed, At, Const, Data, Draw, Form, Node, Noise, Op, Param, Reduce, Var
from simdsl.ir.walk import walk


def printed(roots: Mapping[str, Node]) -> str:
    names: dict[Node, str] = {}
    lines: list[str] = []
    for node in walk(roots.values()):
        if isinstance(node, Const | Param | Data | Var):
            names[node] = _leaf(node)
            continue
        names[node] = f"%{len(lines) + 1}"
        text = f"{_head(node)}({', '.join(names[child] for child in node.outer)})"
        if node.bound:
            text += f" {{ {', '.join(map(_leaf, node.bound))}: {', '.join(names[child] for child in node.inner)} }}"
        lines.append(f"{names[node]} = {text}")
    return "\n".join([*lines, *[f"{label}: {names[node]}" for label, node in roots.items()]])


def _leaf(node: Const | Param | Data | Var) -> str:
    match node:
        case Const(value):
            return f"{value:.12g}"
        case Param(name, value):
            return f"<{name} = {value:.6g}>"
        case Data(name, values):
            return f"<{name or 'list'}: {len(values)} numbers>"
    return f"v{node.number}" if node.number >= 0 else "t"


def _head(node: Node) -> str:
    match node:
        case Op(name) | Reduce(kind=name) | Form(kind=name):
            return name
        case Draw(site, law=name) | Noise(site, kind=name):
            return f"{name}@{site}"
        case Addressed(site):
            return f"Brownian@{site}"
        case At(slot=slot):
            return f"state{slot + 1}"
    return str(getattr(node, "name", type(node).__name__.lower()))
