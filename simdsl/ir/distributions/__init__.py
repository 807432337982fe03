"""The laws of the language as values, and their draws as formulas in noise."""

from simdsl.ir.values import Function

CONSTRUCTORS: dict[str, Function] = {}
