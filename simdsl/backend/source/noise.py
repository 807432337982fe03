"""Noise: from the caller's table where that has a column for it, and otherwise from the generator."""

from simdsl.backend.source.arrays import Slot
from simdsl.backend.source.blocks import Block, Kind, Value
from simdsl.backend.source.layout import Stream
from simdsl.ir.nodes import Noise
from simdsl.ir.operations import SAMPLERS

_COST_OF_ONE, _COST_OF_FOUR = {"uniform": 55, "normal": 100}, {"uniform": 60, "normal": 150}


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
    address, read = _address([*outer, f"({last} >> 2)"], block), block.writer.helper(f"addresses.scattered_{node.kind}")
    block.cost += _COST_OF_ONE[node.kind] + 10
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
    writer, position = block.writer, "0"
    for extent, index in enumerate(indices, entry + 2):
        position = f"{writer.helper('addresses.table_position')}({position}, int({index.number}), job[{extent}])"
    column, result = block.let(f"{writer.helper('addresses.table_column')}(job, {entry}, {position})"), writer.name()
    with block.nested(f"if {column} >= 0:", block.mask) as given:
        given.line(f"{result} = load(columns, {column} * WIDTH)")
    with block.nested("else:", block.mask) as drawn:
        drawn.line(f"{result} = {_generated(kind, entry, indices, drawn)}")
    block.cost += 2
    return Value(result, Kind.REALS)


def _generated(kind: str, entry: int, indices: list[Value], block: Block) -> str:
    """The generator gives four neighbours at once, so a loop keeps the rest for its next turns."""
    writer, last = block.writer, block.let(f"int({indices[-1].number})" if indices else "0", "i")
    address = block.let(_address([*[index.words for index in indices[:-1]], f"splat_word({last} >> 2)"], block))
    arguments = f"job[{entry}], run, {address}, flip"
    if not indices or not any(each.role == "loop" for each in block.outwards()):
        block.cost += _COST_OF_ONE[kind]
        return f"{writer.helper(f'addresses.one_{kind}')}({arguments}, splat_word({last}))"
    held, kept = list(block.outwards())[-1].let("-1", "held"), Slot(writer, 4).value.text
    with block.nested(f"if lane({address}, 0) != {held}:", block.mask) as fresh:
        fresh.line(f"{writer.helper(f'addresses.four_{kind}s')}({arguments}, {kept})", f"{held} = lane({address}, 0)")
        fresh.cost += _COST_OF_FOUR[kind]
    return f"load({kept}, ({last} & 3) * WIDTH)"
