"""The errors of operations, worded once for the host and the kernel."""

from simdsl.ir.formulas import ARITHMETIC
from simdsl.ir.nodes import Complaint, Op
from simdsl.ir.operations import OPERATIONS

_SYMBOLS = {name: symbol for symbol, name in ARITHMETIC.items()}


def not_a_number(node: Op) -> Complaint:
    """For an operation whose result is NaN. The numbers to show are its arguments."""
    assert node.span is not None
    if node.name in _SYMBOLS:
        shown = f"{{0}} {_SYMBOLS[node.name]} {{1}}"
    else:
        shown = f"{node.name}({', '.join(f'{{{position}}}' for position in range(len(node.args)))})"
    mend = OPERATIONS[node.name].undefined or "Keep infinite values out of it with `if` or `min`."
    return Complaint(node.span, f"{shown} is not a number", mend)
