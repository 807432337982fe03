"""The user's own proposals."""

from simdsl.ir.program import Pin
from simdsl.methods.method import Plan, Study
from simdsl.syntax.errors import not_supported_yet


def with_proposals(plan: Plan, study: Study, pin: Pin) -> Plan:
    raise not_supported_yet(pin.span, "a proposal")
