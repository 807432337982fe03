"""Rewrites that spend memory so that nested loops do not repeat work. None changes a value or an error.

A *reading* is a state of a chain at some time, or a reduction whose count alone changes, as in `cumsum`. A kernel
makes readings in one pass only if their times come in order.
"""

from collections.abc import Sequence

import numpy as np

from simdsl.backend.source.cursors import as_reading
from simdsl.ir import build
from simdsl.ir.host import value_if_known
from simdsl.ir.nodes import (
    CHECKS,
    LOOPS,
    RANDOM,
    SEARCHES,
    STEPS,
    Array,
    ArrayOp,
    At,
    Chain,
    Data,
    Index,
    Loop,
    Node,
    Reduce,
    Stack,
    Var,
    fresh,
)
from simdsl.ir.ranges import COUNTING, Ranges, range_of
from simdsl.ir.trends import trend
from simdsl.ir.walk import always_needed, opened, replace_nodes, rewrite

_LONGEST_TABLE = 2_000_000


def with_reuse(roots: Sequence[Node]) -> list[Node]:
    roots = [_with_histories(root, (), {}) for root in roots]
    return rewrite(rewrite(roots, _with_chains_abreast, _has_loops), _with_tables, _has_loops)


def _has_loops(node: Node) -> bool:
    return bool(node.traits & LOOPS)


def _time_of(node: Node) -> tuple[Node, frozenset[Var]] | None:
    """The time of a reading of one number, and the variables that the path itself needs."""
    if isinstance(node, At) and node.position is None:
        return node.time, node.chain.free
    return (node.count, node.body.free - {node.var}) if isinstance(node, Reduce) else None


def _with_histories(node: Node, nest: tuple[Loop, ...], done: dict[object, Node]) -> Node:
    """Store the whole of a path that loops read out of order, as in `X(n - k)` or in a moving window."""
    if not _has_loops(node):
        return node
    nest = nest if node.free else ()
    if (key := (node.spelling, nest)) not in done:
        inside = (*nest, node) if isinstance(node, Loop) else ()
        outer = [_with_histories(child, nest, done) for child in node.outer]
        rebuilt = build.with_children(node, [*outer, *[_with_histories(child, inside, done) for child in node.inner]])
        last = _last_time_if_disordered(node, nest)
        done[key] = rebuilt if last is None or type(rebuilt) is not type(node) else _from_history(rebuilt, last)
    return done[key]


def _last_time_if_disordered(reading: Node, nest: tuple[Loop, ...]) -> Node | None:
    if (parts := _time_of(reading)) is None:
        return None
    time, path_needs = parts
    while any(loop.var in path_needs for loop in nest):
        nest = nest[1:]
    moving = [loop.var for loop in nest if loop.var in time.free]
    if not moving or (len(moving) == 1 and _seems_to_rise(time, moving[0])):
        return None
    is_sure = all(part in always_needed([loop.body]) for loop, part in zip(nest, [*nest[1:], reading], strict=True))
    if not is_sure and any(part.traits & (CHECKS | SEARCHES) for part in (reading, *[loop.count for loop in nest])):
        return None
    for loop in reversed(nest):
        time = build.reduce_over("max", loop.var, loop.count, time)
    return time


def _seems_to_rise(time: Node, var: Var) -> bool:
    """A wrong guess costs only time."""

    def in_order(node: Node) -> Node:
        match node:
            case Index(Data(_, values), position) if np.all(values[:-1] <= values[1:]):
                return position
            case Index(ArrayOp("sort" | "chosen"), position) | At(time=position, position=None):
                return position
            case Reduce(_, count, body, "sum") if var not in body.free:
                return count
        return node

    (time,) = rewrite([time], in_order, lambda node: var in node.free)
    return trend(time, var, Ranges().given(dict.fromkeys(time.free, COUNTING))) in (0, 1)


def _from_history(reading: Node, last: Node) -> Node:
    step = fresh()
    if isinstance(reading, At):
        time, at_step = reading.time, build.with_children(reading, [reading.chain, step])
    else:
        time, at_step = reading.outer[0], build.with_children(reading, [step, *reading.inner])
    stored = build.index(build.array_over(step, build.add(build.op("max", last, 0), 1), at_step), time)
    fits = build.less(last, _LONGEST_TABLE)
    return build.select(fits if (known := value_if_known(fits)) is None else build.node_of(known), stored, reading)


def _with_chains_abreast(outer: Node) -> Node:
    """Where a loop over times holds a loop over paths, as for a basket of shares, advance the paths together."""
    if not outer.bound:
        return outer
    clock = outer.bound[0]

    def across(inner: Node) -> Node:
        if not isinstance(inner, Loop) or not _has_fixed_room(inner, outer):
            return inner
        needed = always_needed([inner.body])

        def joined(node: Node) -> Node | None:
            if inner.var not in node.free or clock not in node.free:
                return node
            time, path_needs = _time_of(node) or (node, node.free)
            is_safe = node in needed or not node.traits & (CHECKS | SEARCHES)
            if is_safe and inner.var not in time.free and path_needs - outer.free == {inner.var}:
                return _abreast(as_reading(node) if isinstance(node, Reduce) else node, inner)
            return node if node.bound else None

        return build.with_children(inner, [inner.count, *replace_nodes([inner.body], joined)])

    inner = rewrite(outer.inner, across, lambda node: clock in node.free and _has_loops(node))
    return build.with_children(outer, [*outer.outer, *inner])


def _abreast(reading: Node, loop: Loop) -> Node:
    """The reading, from one chain whose states have an element for each turn of the loop."""
    if not isinstance(reading, At) or any(isinstance(start, Array) for start in reading.chain.starts):
        return reading
    (step, *states), updates = opened(reading.chain)
    updates = build.substitute_all(updates, {state: Index(state, loop.var) for state in states})
    starts = [build.array_over(loop.var, loop.count, start) for start in reading.chain.starts]
    updates = [build.array_over(loop.var, loop.count, update) for update in updates]
    return At(build.chain(step, states, starts, updates, reading.chain.span), reading.slot, reading.time, loop.var)


def _has_fixed_room(inner: Loop, outer: Node) -> bool:
    return inner.count.free <= outer.free and range_of(inner.count).low <= _LONGEST_TABLE / 10


def _with_tables(outer: Node) -> Node:
    """Store what an inner loop would work out again in every turn of an outer one, as the Z in `L @ Z`."""
    if not isinstance(outer, Loop):
        return outer

    def in_inner(inner: Node) -> Node | None:
        if outer.var not in inner.free:
            return inner
        if isinstance(inner, Loop) and outer.var in inner.body.free and _has_fixed_room(inner, outer):
            return _tabled(inner, outer.free)
        return inner if inner.bound else None

    return build.with_children(outer, [outer.count, *replace_nodes([outer.body], in_inner)])


def _tabled(loop: Loop, constants: frozenset[Var]) -> Node:
    needed = always_needed([loop.body])

    def stored(node: Node) -> Node | None:
        if loop.var not in node.free or not node.traits & (RANDOM | LOOPS):
            return node
        is_read = isinstance(node, Index) and not node.array.free - constants and not node.position.traits
        is_safe = node in needed or not node.traits & (CHECKS | STEPS)
        if node.free - {loop.var} <= constants and is_safe and not isinstance(node, Array | ArrayOp | Stack | Chain):
            return node if is_read else build.index(build.array_over(loop.var, loop.count, node), loop.var)
        return node if node.bound else None

    return build.with_children(loop, [loop.count, *replace_nodes([loop.body], stored)])
