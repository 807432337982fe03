"""Sums, products and quotients as a rounded head and a tail that holds what the rounding lost (Dekker, 1971)."""

from simdsl.backend.lanes.core import Reals, fma, helper

# Adding this to a float below 2**51 in size rounds it to a whole number, which the lowest bits of the sum then hold.
ROUNDER = 1.5 * 2.0**52


@helper
def exact_sum(a: Reals, b: Reals) -> tuple[Reals, Reals]:
    head = a + b
    from_b = head - a
    return head, (a - (head - from_b)) + (b - from_b)


@helper
def ordered_sum(larger: Reals | float, smaller: Reals) -> tuple[Reals, Reals]:
    """A cheaper `exact_sum` for when the first term is zero or the larger in size."""
    head = larger + smaller
    return head, smaller - (head - larger)


@helper
def exact_product(a: Reals, b: Reals | float) -> tuple[Reals, Reals]:
    head = a * b
    return head, fma(a, b, -head)


@helper
def long_quotient(top: Reals, top_tail: Reals | float, bottom: Reals, bottom_tail: Reals) -> tuple[Reals, Reals]:
    head = top / bottom
    return head, fma(-head, bottom_tail, fma(-head, bottom, top) + top_tail) / bottom
