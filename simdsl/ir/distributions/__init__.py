"""The laws of the language as values, and their draws as formulas in noise."""

from simdsl.ir.distributions.primitive import constructor
from simdsl.ir.values import Function
from simdsl.laws import ALIASES, LAWS

CONSTRUCTORS: dict[str, Function] = {
    **{law.name: constructor(law.name, law.name, law.spellings) for law in LAWS.values() if law.spellings},
    **{alias.name: constructor(alias.name, alias.law, alias.spellings) for alias in ALIASES},
}
