"""The laws of the language as values, and their draws as formulas in noise."""

from simdsl.ir.distributions import finite, from_function, mixture, primitive, truncated, vectors
from simdsl.ir.values import Function
from simdsl.laws import ALIASES, LAWS

_ALL = (
    *[primitive.constructor(law.name, law.name, law.spellings) for law in LAWS.values() if law.spellings],
    *[primitive.constructor(alias.name, alias.law, alias.spellings) for alias in ALIASES],
    Function("Stable", primitive.Stable, makes_law=True),
    Function("Categorical", finite.categorical, makes_law=True),
    Function("Choice", finite.choice, makes_law=True),
    Function("Empirical", finite.empirical, makes_law=True),
    Function("Truncated", truncated.truncated, makes_law=True),
    Function("Mixture", mixture.mixture, makes_law=True),
    Function("Density", from_function.density, makes_law=True),
    Function("Hazard", from_function.hazard, makes_law=True),
    *vectors.CONSTRUCTORS,
)

CONSTRUCTORS: dict[str, Function] = {function.name: function for function in _ALL}
