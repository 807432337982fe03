"""Noise: from the caller's table where that has a column for it, and otherwise from the generator."""

from simdsl.backend.source.blocks import Block, Kind, Value
from simdsl.backend.source.layout import Stream
from simdsl.ir.nodes import Noise
from simdsl.ir.operations import SAMPLERS

PAIR_COSTS = {"uniform": 50, "normal": 120}
_MOST_IN_LINE = 3


def noise(node: Noise, block: Block) -> Value:
    layout, stream = block.writer.layout, Stream(node.site, node.kind, len(node.indices))
    entry = layout.streams[stream] = layout.streams.get(stream) or layout.entries(2 + stream.rank)
    indices = [block.value(index) for index in node.indices]
    if node.kind in SAMPLERS:
        return _sampled(node, entry, indices, block)
    if all(index.is_uniform for index in indices):
        return _at_one_address(node.kind, entry, indices, block)
    position = "splat_word(0)"
    for extent, index in enumerate(indices, entry + 2):
        position = f"{block.writer.helper('addresses.table_positions')}({position}, {index.words}, job[{extent}])"
    *outer, last = [index.words for index in indices]
    address, read = _address([*outer, f"({last} >> 1)"], block), block.writer.helper(f"addresses.scattered_{node.kind}")
    block.cost += PAIR_COSTS[node.kind] + 10
    return Value(block.let(f"{read}(job, {entry}, columns, run, flip, {position}, {address}, {last})"), Kind.REALS)


def _address(indices: list[str], block: Block) -> str:
    address = indices[0] if indices else "splat_word(0)"
    for index in indices[1:]:
        address = f"{block.writer.helper('noise.mix_index')}({address}, {index})"
    return address


def _sampled(node: Noise, entry: int, indices: list[Value], block: Block) -> Value:
    sampler = SAMPLERS[node.kind]
    args = [f"where({block.mask}, {block.value(arg).reals}, 1.0)" for arg in node.args]
    call = ", ".join([f"job[{entry}]", "run", _address([index.words for index in indices], block), *args])
    block.cost += sampler.cost
    return Value(block.let(f"{block.writer.helper(sampler.kernel)}({call})"), Kind.REALS)


def _at_one_address(kind: str, entry: int, indices: list[Value], block: Block) -> Value:
    """The generator gives two neighbours at once, so a loop keeps the second for its next turn."""
    writer, position = block.writer, "0"
    for extent, index in enumerate(indices, entry + 2):
        position = f"{writer.helper('addresses.table_position')}({position}, int({index.number}), job[{extent}])"
    column, result = block.let(f"{writer.helper('addresses.table_column')}(job, {entry}, {position})"), writer.name()
    with block.nested(f"if {column} >= 0:", block.mask) as given:
        given.line(f"{result} = load(columns, {column} * WIDTH)")
    with block.nested("else:", block.mask) as drawn:
        last = drawn.let(f"int({indices[-1].number})" if indices else "0", "i")
        address = drawn.let(_address([*[index.words for index in indices[:-1]], f"splat_word({last} >> 1)"], block))
        even, odd = writer.name(), writer.name()
        is_repeated = bool(indices) and any(each.role == "loop" for each in block.outwards())
        is_in_line = is_repeated and len(writer.layout.streams) <= _MOST_IN_LINE
        pair = writer.helper(f"addresses.{kind}s{'_in_line' * is_in_line}")
        generate = f"{even}, {odd} = {pair}(job[{entry}], run, {address}, flip)"
        if is_repeated:
            batch = list(block.outwards())[-1]
            held = batch.let("-1", "held")
            batch.line(f"{even} = splat(0.0)", f"{odd} = splat(0.0)")
            with drawn.nested(f"if lane({address}, 0) != {held}:", block.mask) as fresh:
                fresh.line(generate, f"{held} = lane({address}, 0)")
                fresh.cost += PAIR_COSTS[kind]
        else:
            drawn.line(generate)
            drawn.cost += PAIR_COSTS[kind]
        drawn.line(f"{result} = where(({last} & 1) == 1, {odd}, {even})")
    block.cost += 2
    return Value(result, Kind.REALS)
