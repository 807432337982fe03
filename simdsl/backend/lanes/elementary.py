"""The elementary functions on lanes, each within 2 ulp over its whole range and with C's special values."""

from simdsl.backend.lanes.exponential import exp, expm1, power, tanh
from simdsl.backend.lanes.logarithm import log, log1p, unchecked_log
from simdsl.backend.lanes.trigonometric import atan, cos, sin, sincos_turns, tan

__all__ = [
    "atan",
    "cos",
    "exp",
    "expm1",
    "log",
    "log1p",
    "power",
    "sin",
    "sincos_turns",
    "tan",
    "tanh",
    "unchecked_log",
]
