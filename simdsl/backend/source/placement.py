"""Which block works a node out. The aim is once, outside any loop that it does not depend on."""

from collections.abc import Callable

from simdsl.backend.source.blocks import Block, Kind, Value
from simdsl.ir.nodes import CHECKS, LOOPS, STEPS, Node, Var

Compute = Callable[[Node, Block], Value]


def can_fail(node: Node) -> bool:
    """Whether it could raise an error, or run without end, in a lane that does not need it."""
    return bool(node.traits & (CHECKS | STEPS))


def place(node: Node, block: Block, compute: Compute) -> Value:
    path = block.path_home(node.free)
    if isinstance(node, Var):
        return path[-1].variables[node]
    for each in path:
        if node in each.values:
            return each.values[node]
    path = _from_where_needed(node, path)
    loops = [depth for depth, each in enumerate(path[:-1]) if each.role == "loop"]
    if can_fail(node):
        target, is_in_cell = path[0], any(each.role == "cell" for each in path[: loops[0]]) if loops else True
        value = compute(node, target) if is_in_cell or not node.traits & LOOPS else _once(node, path, compute)
    else:
        path = path[loops[-1] + 1 :] if loops else path
        target = next((each for each in path if each.role != "flat"), path[-1])
        value = compute(node, target)
    target.values[node] = value
    return value


def _from_where_needed(node: Node, path: list[Block]) -> list[Block]:
    """From the outermost block that needs it anyway. It does not leave a cell only to stay in the loop around that."""
    start = 0
    for depth, each in enumerate(path):
        if node in each.needed:
            leaves_cell = any(block.role == "cell" for block in path[start:depth])
            start = start if leaves_cell and any(block.role == "loop" for block in path[depth:-1]) else depth
    return path[start:]


def _once(node: Node, path: list[Block], compute: Compute) -> Value:
    """Work it out inside the loop, where it is known to be needed, but again only for lanes that lack it."""
    block, home = path[0], path[-1]
    have, result = home.let("splat_mask(False)", "have"), home.let("splat(0.0)")
    with block.nested(f"if any_lane({block.mask} & ~{have}):", have, [node], role="cell") as cell:
        cell.line(f"{have} = {have} | {block.mask}")
        value = compute(node, cell)
        if value.kind in (Kind.LANE_ARRAY, Kind.SHARED_ARRAY):
            return value
        cell.line(f"{result} = {value.reals}")
    return Value(result, Kind.REALS)
