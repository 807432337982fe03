"""Whether a node is monotone in a variable."""

from __future__ import annotations

from collections.abc import Iterable

from simdsl.ir.nodes import Check, Node, Op, Reduce, Select, Var
from simdsl.ir.operations import OPERATIONS
from simdsl.ir.ranges import Range, Ranges

Trend = int | None  # 1 if it never falls, -1 if it never rises, 0 if it does not change, None if that is not proved


def trend(node: Node, var: Var, ranges: Ranges) -> Trend:
    """`ranges` must know the range of `var`."""
    return _Trends(var, ranges).of(node)


class _Trends:
    def __init__(self, var: Var, ranges: Ranges) -> None:
        self._var, self._ranges = var, ranges
        self._known: dict[Node, Trend] = {var: 1}

    def of(self, node: Node) -> Trend:
        if self._var not in node.free:
            return 0
        if node not in self._known:
            self._known[node] = self._computed(node)
        return self._known[node]

    def _computed(self, node: Node) -> Trend:
        match node:
            case Check(value=value):
                return self.of(value)
            case Op(name, args):
                signs = _signs_of_slopes(name, [self._ranges.of(arg) for arg in args])
                return _agreed(_times(sign, self.of(arg)) for sign, arg in zip(signs, args, strict=True))
            case Select(condition, then, otherwise):
                high, low = self._ranges.of(then), self._ranges.of(otherwise)
                step = 1 if high.low >= low.high else -1 if high.high <= low.low else None
                return _agreed([_times(step, self.of(condition)), self.of(then), self.of(otherwise)])
            case Reduce(_, count, body, kind) if self._var not in count.free:
                inside = self._ranges.inside(node)
                return trend(body, self._var, inside) if kind != "prod" or inside.of(body).low >= 0 else None
        return None


def _signs_of_slopes(name: str, args: list[Range]) -> list[Trend]:
    a, b = args[0], args[-1]
    match name:
        case "multiply":
            return [_sign(b), _sign(a)]
        case "divide":
            return [_sign(b), _sign(b) and _times(-1, _sign(a))]
        case "abs" | "square":
            return [_sign(a)]
        case "power" if a.low >= 0:
            return [_sign(b), _sign(Range(a.low - 1, a.high - 1))]
        case "power" if b.is_point and b.low > 0 and b.low % 2 == 1:
            return [1, None]
    return [sign or None for sign in OPERATIONS[name].trends or [0] * len(args)]


def _sign(span: Range) -> Trend:
    return 1 if span.low >= 0 else -1 if span.high <= 0 else None


def _times(sign: Trend, change: Trend) -> Trend:
    return 0 if change == 0 else None if sign is None or change is None else sign * change


def _agreed(trends: Iterable[Trend]) -> Trend:
    moving = set(trends) - {0}
    return 0 if not moving else moving.pop() if len(moving) == 1 else None
