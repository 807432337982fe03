"""Chains and running totals, read through cursors.

A cursor holds the state that its last reading reached. The next reading goes on from there, or starts again if it
asks for an earlier time. So a path that is read in order costs one pass and no memory.
"""

from __future__ import annotations

from dataclasses import dataclass

from simdsl.backend.source import arrays
from simdsl.backend.source.blocks import Block, Kind, Value
from simdsl.backend.source.loops import folded, literal
from simdsl.backend.source.placement import can_fail
from simdsl.ir import build
from simdsl.ir.formulas import formula
from simdsl.ir.nodes import Array, At, Chain, Index, Node, Op, Reduce, Select, Var, fresh
from simdsl.syntax.source import NOWHERE


@dataclass(eq=False)
class _Cursor:
    position: str
    step: str
    states: list[Value]
    slots: dict[int, arrays.Slot]


def is_running(node: Reduce, block: Block) -> bool:
    """Whether a loop around it changes only how many terms it takes."""
    terms_need = node.body.free - {node.var}
    return not node.count.free <= terms_need and any(each.role == "loop" for each in block.path_home(terms_need)[:-1])


def as_reading(node: Reduce) -> At:
    """The same value, as the state of a chain that takes one term at each step."""
    total, start = fresh(), build.node_of(build.EMPTY[node.kind])
    update = build.combined({"all": "min", "any": "max"}.get(node.kind, node.kind), [total, node.body])
    return At(build.chain(node.var, [total], [start], [update], NOWHERE), 0, node.count)


def running_total(node: Reduce, block: Block) -> Value:
    count = block.value(node.count)
    if can_fail(node.body) or not count.is_uniform:
        return state(as_reading(node), block)
    home, empty = block.path_home(node.body.free - {node.var})[-1], f"splat({literal(build.EMPTY[node.kind])})"
    step, result = home.let("0.0", "x"), home.let(empty, "total")
    with block.nested(f"if {count.number} < {step}:", home.mask) as again:
        again.line(f"{step} = 0.0", f"{result} = {empty}")
    header, variables = f"while {step} < {count.number}:", {node.var: Value(step, Kind.FLOAT)}
    with block.nested(header, home.mask, [node.body], role="loop", variables=variables, parent=home) as body:
        body.line(f"{result} = {folded(node.kind, result, body.value(node.body))}", f"{step} += 1.0")
        body.cost += 2
    return Value(block.let(result), Kind.REALS)


def state(node: At, block: Block) -> Value:
    time, position = block.value(node.time), node.position and block.value(node.position)
    cursor = _cursor_for(node.chain, time, block)
    if block.positions.get(cursor) != time.text:
        home = block.path_home(node.chain.free)[-1]
        _restart(node.chain, cursor, time, block, home)
        is_in_loop = any(each.role == "loop" for each in block.path_home(node.chain.free)[:-1])
        (_advance_far if time.is_uniform and not is_in_loop else _advance)(node.chain, cursor, time, block, home)
        block.positions[cursor] = time.text
    value = cursor.states[node.slot]
    return arrays.element(value, position, block) if position else Value(block.let(value.text), Kind.REALS)


def _cursor_for(chain: Chain, time: Value, block: Block) -> _Cursor:
    """Inside one loop each time has a cursor of its own, or reading X(k) and X(k - 1) would keep starting again."""
    home = block.path_home(chain.free)[-1]
    loops = block.loops_around(home)
    claims = loops[-1].kept.setdefault(("claims", chain), {}) if loops else {}
    number = claims.setdefault(time.text, len(claims))
    if (chain, number) not in home.kept:
        slots = {
            slot: arrays.Slot.for_count(home.writer, start.count)
            for slot, start in enumerate(chain.starts)
            if isinstance(start, Array)
        }
        states = [
            slots[slot].value if slot in slots else Value(home.let("splat(0.0)", "state"), Kind.REALS)
            for slot in range(len(chain.states))
        ]
        home.kept[chain, number] = _Cursor(home.let("splat(inf)", "at"), home.let("0.0", "x"), states, slots)
    cursor: _Cursor = home.kept[chain, number]
    return cursor


def _restart(chain: Chain, cursor: _Cursor, time: Value, block: Block, home: Block) -> None:
    again = block.let(f"{block.mask} & ({time.number} < {cursor.position})", "mask")
    with block.nested(f"if rarely_any({again}):", again, chain.starts, parent=home) as body:
        _assign(cursor, chain.states, chain.starts, body)
        body.line(f"{cursor.position} = where({again}, 0.0, {cursor.position})")


def _advance(chain: Chain, cursor: _Cursor, time: Value, block: Block, home: Block) -> None:
    """All lanes that move are at one step, so that the step's noise and indices are the same across them."""
    at, step, active = cursor.position, cursor.step, block.writer.name("mask")
    behind = block.let(f"{block.mask} & ({at} < {time.number})", "mask")
    variables = {chain.step: Value(step, Kind.FLOAT), **dict(zip(chain.states, cursor.states, strict=True))}
    with block.nested(
        f"while any_lane({behind}):", active, chain.updates, role="loop", variables=variables, parent=home
    ) as body:
        with body.nested(f"if rarely_any({behind} & ({at} != {step})):", behind) as regroup:
            regroup.line(f"{step} = smallest(where({behind}, {at}, inf))")
        body.line(f"{active} = {behind} & ({at} == {step})")
        _assign(cursor, chain.states, chain.updates, body)
        body.line(
            f"{step} += 1.0", f"{at} = where({active}, {step}, {at})", f"{behind} = {behind} & ({at} < {time.number})"
        )
        body.fail_if_too_long(f"any_lane({behind})")
        body.cost += 6


def _advance_far(chain: Chain, cursor: _Cursor, time: Value, block: Block, home: Block) -> None:
    """The same for many steps to one time, with the lanes sorted out only where some of them join in."""
    at, step = cursor.position, cursor.step
    behind = block.let(f"{block.mask} & ({at} < {time.number})", "mask")
    variables = {chain.step: Value(step, Kind.FLOAT), **dict(zip(chain.states, cursor.states, strict=True))}
    with block.nested(f"while any_lane({behind}):", behind) as stretch:
        stretch.line(f"{step} = smallest(where({behind}, {at}, inf))")
        active = stretch.let(f"{behind} & ({at} == {step})", "mask")
        end = stretch.let(f"smallest(where({behind} & ~{active}, {at}, {time.number}))", "x")
        header = f"while {step} < {end}:"
        with stretch.nested(header, active, chain.updates, role="loop", variables=variables, parent=home) as body:
            _assign(cursor, chain.states, chain.updates, body)
            body.line(f"{step} += 1.0")
            body.fail_if_too_long(f"{step} < {time.number}")
            body.cost += 2
        stretch.line(f"{at} = where({active}, {step}, {at})", f"{behind} = {behind} & ({at} < {time.number})")


def _assign(cursor: _Cursor, states: tuple[Var, ...], nodes: tuple[Node, ...], body: Block) -> None:
    """Every new value is worked out before any state changes."""
    changes = []
    for slot, (own, value, node) in enumerate(zip(states, cursor.states, nodes, strict=True)):
        if not isinstance(node, Array):
            new = body.let(body.value(node).reals)
            changes.append(f"{value.text} = where({body.mask}, {new}, {value.text})")
            body.cost += 1
        elif (points := _points_changed(own, node)) is not None:
            put = body.writer.helper("arrays.put")
            for position, element in reversed(points):
                hits = formula("0 <= p and p < n and p == floor(p)", p=position, n=node.count)
                at, new = (body.let(body.value(part).reals) for part in (position, build.select(hits, element, 0)))
                changes.append(f"{put}({value.text}, {value.last}, {at}, {new}, {body.mask} & {body.value(hits).mask})")
                body.cost += 30
        else:
            spare = arrays.Slot.for_count(body.writer, node.count)
            length = spare.fill(node, body)
            cursor.slots[slot].reserve(body, length)
            changes.append(
                f"{body.writer.helper('arrays.copy')}({spare.value.text}, {value.text}, {length}, {body.mask})"
            )
    body.line(*changes)


def _points_changed(own: Var, update: Array) -> list[tuple[Node, Node]] | None:
    """The positions and new values, if the update leaves every other element of the array as it is."""
    points: list[tuple[Node, Node]] = []
    rest = update.body
    while rest != Index(own, update.var):
        if not isinstance(rest, Select) or (at := _only_position(rest.condition, update.var)) is None:
            return None
        is_first = build.negation(build.either(*[build.equal(at, earlier) for earlier, _ in points]))
        points.append((at, build.select(is_first, build.substitute(rest.then, {update.var: at}), 0)))
        rest = rest.otherwise
    return points


def _only_position(condition: Node, var: Var) -> Node | None:
    """The value of `var` that `var == k` or `var + 1 == k` picks."""
    if not isinstance(condition, Op) or condition.name != "equal":
        return None
    for own, other in (condition.args, condition.args[::-1]):
        if var not in other.free and own in (var, build.add(var, 1)):
            return other if own == var else build.subtract(other, 1)
    return None
