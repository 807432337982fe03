"""The condition under which a path of chains can never change again, as when an epidemic has died out."""

from __future__ import annotations

from simdsl.ir import build
from simdsl.ir.build import FALSE, TRUE, ZERO
from simdsl.ir.distributions import draws
from simdsl.ir.host import value_if_known
from simdsl.ir.nodes import CLOCK, Array, At, Chain, Check, Draw, Index, Node, Op, Reduce, Select, Var
from simdsl.ir.walk import opened, replace_nodes, walk

Certainty = tuple[Node, Node]  # when a node has one value at every later step, and that value


def has_settled(path: Node) -> Node:
    """A path that is true only where `path` keeps its present value for good."""
    chains: list[Chain] = []

    def frozen(node: Node) -> Node | None:
        if isinstance(node, At) and node.time == CLOCK and not node.chain.free:
            chains.append(node.chain)
            return build.with_children(node, [node.chain, ZERO, *replace_nodes(node.children[2:], frozen)])
        return None if CLOCK in node.free else node

    if CLOCK in replace_nodes([path], frozen)[0].free:
        return FALSE
    return build.both(*map(_is_at_rest, dict.fromkeys(chains)))


def _is_at_rest(chain: Chain) -> Node:
    (step, *states), updates = opened(chain)
    certainties = _Certainties(step)
    conditions = [_stays(state, update, certainties) for state, update in zip(states, updates, strict=True)]
    slots: dict[Node, int] = {state: slot for slot, state in enumerate(states)}

    def read(node: Node) -> Node | None:
        if isinstance(node, Index) and node.array in slots:
            return At(chain, slots[node.array], CLOCK, replace_nodes([node.position], read)[0])
        return At(chain, slots[node], CLOCK) if node in slots else None

    return FALSE if FALSE in conditions else replace_nodes([build.both(*conditions)], read)[0]


def _stays(state: Var, update: Node, certainties: _Certainties) -> Node:
    if isinstance(update, Array):
        (position,), (element,) = opened(update)
        is_sure, value = certainties.of(element)
        same = build.both(is_sure, build.equal(value, build.index(state, position)))
        if same == FALSE or certainties.step in update.count.free:
            return FALSE
        return build.reduce_over("all", position, update.count, same)
    is_sure, value = certainties.of(update)
    return build.both(is_sure, build.equal(value, state))


class _Certainties:
    def __init__(self, step: Var) -> None:
        self.step = step
        self._known: dict[Node, Certainty] = {}

    def of(self, node: Node) -> Certainty:
        if self.step not in node.free:
            return TRUE, node
        if node not in self._known:
            is_sure, value = self._computed(node)
            is_never = value_if_known(is_sure) == 0 or self.step in value.free
            self._known[node] = (FALSE, ZERO) if is_never else (is_sure, value)
        return self._known[node]

    def _computed(self, node: Node) -> Certainty:
        match node:
            case Check(value=value):
                return self.of(value)
            case Op("multiply", (left, right)):
                vanishes = build.either(self._is_zero(left), self._is_zero(right))
                is_sure, value = self._of_children(node)
                return build.either(vanishes, is_sure), build.select(vanishes, ZERO, value)
            case Op():
                return self._of_children(node)
            case Select(condition, then, otherwise):
                (is_sure, truth), one, other = self.of(condition), self.of(then), self.of(otherwise)
                alike = build.both(one[0], other[0], build.equal(one[1], other[1]))
                decided = build.both(is_sure, build.select(truth, one[0], other[0]))
                return build.either(decided, alike), build.select(build.both(is_sure, truth), one[1], other[1])
            case Reduce(count=count, kind=kind):
                (var,), (body,) = opened(node)
                (is_sure, length), (term_is_sure, term) = self.of(count), self.of(body)
                every = build.reduce_over("all", var, length, term_is_sure)
                return build.both(is_sure, every), build.reduce_over(kind, var, length, term)
            case Draw(args=args) if not any(isinstance(part, Draw) for part in walk(args)):
                spread, mean = draws.variance(node), draws.mean(node)
                if spread is not None and mean is not None:
                    return self._is_zero(spread), self.of(mean)[1]
            case Index(array, position) if self.step not in array.free:
                is_sure, at = self.of(position)
                return is_sure, build.index(array, at)
        return FALSE, ZERO

    def _is_zero(self, node: Node) -> Node:
        is_sure, value = self.of(node)
        return build.both(is_sure, build.equal(value, ZERO))

    def _of_children(self, node: Node) -> Certainty:
        conditions, values = zip(*map(self.of, node.children), strict=True)
        return (FALSE, ZERO) if FALSE in conditions else (build.both(*conditions), build.with_children(node, values))
