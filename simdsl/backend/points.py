"""Kernels that fill a table with randomised points.

Run r is point r // UNITS of unit r % UNITS, so a batch of lanes is one point under several randomisations. A table
holds, batch after batch, `WIDTH` numbers for each column. `keys` has two random words for each column and unit.
"""

from simdsl.backend.lanes.core import (
    WIDTH,
    Buffer,
    Integers,
    Words,
    helper,
    load_words,
    reverse_bits,
    splat_word,
    store,
)
from simdsl.backend.lanes.noise import unit
from simdsl.backend.lanes.normal import normal_quantile

UNITS = 32
DIGITS = 48  # columns of a generator matrix

# How the digits of a point are randomised.
SCRAMBLED, SHUFFLED, SHIFTED = 0, 1, 2


@helper
def _nested_permutation(word: Words, offset: Words, factor: Words) -> Words:
    """Each bit is flipped by a random function of the bits below it, in the manner of Laine and Karras (2011).

    On reversed digits that is Owen's scrambling. The offset alone makes the result exactly uniform.
    """
    word = word ^ (word * 0x2545F4914F6CDD1E)
    word = (word + offset) * (factor | 1)
    word = word ^ (word * 0x5851F42D4C957F2E)
    return word ^ (word * 0x14057B7EF767814E)


@helper
def _randomised(digits: int, offset: Words, factor: Words, manner: int) -> Words:
    """`digits` has the first digit in its lowest bit, and the result in its highest."""
    word = splat_word(digits)
    if manner == SHIFTED:
        return reverse_bits(word) + offset
    if manner == SHUFFLED:
        word = reverse_bits(_nested_permutation(reverse_bits(word), reverse_bits(factor), reverse_bits(offset)))
    return reverse_bits(_nested_permutation(word, offset, factor))


def fill(
    first_point: int,
    points: int,
    columns: int,
    manner: int,
    is_mirrored: int,
    matrices: Integers,
    is_normal: Integers,
    keys: Integers,
    table: Buffer,
) -> int:
    """Points come in Gray-code order, in which each differs from the last by one column of the matrix.

    If `is_mirrored` is 1, each is followed by its mirror image, which the two counts include.
    """
    for column in range(columns):
        digits, gray = 0, (first_point ^ (first_point >> 1)) >> is_mirrored
        for bit in range(DIGITS):
            if (gray >> bit) & 1:
                digits ^= matrices[column * DIGITS + bit]
        for point in range(points):
            for start in range(0, UNITS, WIDTH):
                at = 2 * column * UNITS + start
                word = _randomised(digits, load_words(keys, at), load_words(keys, at + UNITS), manner)
                u = unit(word ^ -((first_point + point) & is_mirrored))
                if is_normal[column]:
                    u = normal_quantile(u, 1.0 - u)
                store(table, (point * UNITS + start) * columns + column * WIDTH, u)
            bit = 0
            while ((first_point + point) >> bit) & 1:
                bit += 1
            if bit >= is_mirrored:
                digits ^= matrices[column * DIGITS + bit - is_mirrored]
    return 0
