"""Copies of common helpers that are called, not inlined, to keep the special functions quick to compile."""

from simdsl.backend.lanes import elementary, normal
from simdsl.backend.lanes.core import Reals, helper


@helper(inline=False)
def exp(x: Reals) -> Reals:
    return elementary.exp(x)


@helper(inline=False)
def expm1(x: Reals) -> Reals:
    return elementary.expm1(x)


@helper(inline=False)
def log(x: Reals) -> Reals:
    return elementary.log(x)


@helper(inline=False)
def log1p(x: Reals) -> Reals:
    return elementary.log1p(x)


@helper(inline=False)
def normal_quantile(u: Reals, v: Reals) -> Reals:
    return normal.normal_quantile(u, v)
