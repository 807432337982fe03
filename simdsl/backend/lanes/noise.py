"""Random bits as a pure function of their address, and the uniforms and normals made from them."""

from simdsl.backend.lanes.coefficients import QUARTER_COSINE, QUARTER_SINE
from simdsl.backend.lanes.core import Reals, Words, bits, fma, from_bits, helper, polynomial, sqrt
from simdsl.backend.lanes.elementary import unchecked_log

_Counter = tuple[Words, Words, Words, Words]

SIGN = -(2**63)
_LOW_HALF, _FRACTION = 0xFFFFFFFF, 2**52 - 1
_BITS_OF_ONE = 0x3FF0000000000000
_JUST_BELOW_ONE = 1.0 - 2.0**-53


@helper
def _round(counter: _Counter, key: int, number: int) -> tuple[Words, Words, Words, Words]:
    """The two products, then the words that are to be xored into their high halves."""
    # Only the low half of each word counts. The multiplier ignores the high half, so the masks cost nothing.
    a, b, c, d = counter
    first_key, second_key = key + number * 0x9E3779B9, (key >> 32) + number * 0xBB67AE85
    return (c & _LOW_HALF) * 0xCD9E8D57, (a & _LOW_HALF) * 0xD2511F53, b ^ first_key, d ^ second_key


@helper
def _advance(counter: _Counter, key: int, number: int) -> _Counter:
    first, second, into_first, into_second = _round(counter, key, number)
    return (first >> 32) ^ into_first, first, (second >> 32) ^ into_second, second


@helper
def _three_rounds(counter: _Counter, key: int, number: int) -> _Counter:
    return _advance(_advance(_advance(counter, key, number), key, number + 1), key, number + 2)


@helper
def philox(key: int, run: Words, index: Words, attempt: int) -> tuple[Words, Words]:
    """128 random bits by Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

    From its lowest bit up, the counter holds 48 bits of `run`, 16 of `attempt` and 64 of `index`; higher bits of `run`
    and `attempt` are ignored. Of the 32-bit outputs a, b, c and d, the results are `a << 32 | b` and `c << 32 | d`.
    """
    counter = run, ((run >> 32) & 0xFFFF) | (attempt << 16), index, index >> 32
    counter = _three_rounds(_three_rounds(_three_rounds(counter, key, 0), key, 3), key, 6)
    first, second, into_first, into_second = _round(counter, key, 9)
    return first ^ (into_first << 32), second ^ (into_second << 32)


@helper
def four_words(key: int, run: Words, index: Words) -> tuple[Words, Words, Words, Words]:
    """Four draws from one call. Each is uniform on all 64 bits, and their high halves are independent.

    They share a low half, which is independent of any three of the high ones. So each has its full tails, and their
    joint law differs from independence only within cells of side 2**-32.
    """
    first, second = philox(key, run, index, 0)
    both = first ^ second
    shared, high = (both ^ (both >> 32)) & _LOW_HALF, ~_LOW_HALF
    return (first & high) | shared, (first << 32) | shared, (second & high) | shared, (second << 32) | shared


@helper
def mix_index(outer: Words, inner: Words) -> Words:
    """Fold one more index into `outer`. Pairs that differ in just one place never collide, others by rare chance.

    `outer` is scattered by the bijection of SplitMix64 (Steele, Lea and Flood, 2014) and `inner` is added, so two
    runs of n consecutive inner indices overlap with probability 2n / 2**64, and a loop over `inner` mixes only once.
    """
    word = outer + 0x9E3779B97F4A7C15
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return (word ^ (word >> 31)) + inner


@helper
def unit(word: Words) -> Reals:
    """(k + 1/2) / 2**52 for the top 52 bits k. It is never 0 or 1, and `unit(~word)` is exactly `1 - unit(word)`."""
    return from_bits((word >> 12) | _BITS_OF_ONE) - _JUST_BELOW_ONE


@helper
def normal_pair(a: Words, b: Words) -> tuple[Reals, Reals]:
    """Two independent standard normals by Box and Muller, with the radius from `a` and the direction from `b`.

    The top bit of `b` gives the sign of the radius. The next bits give half the angle, which is then within pi / 4
    of 0, where short polynomials hold.
    """
    diameter = from_bits(bits(sqrt(-8.0 * unchecked_log(unit(a)))) | (b & SIGN))
    quarters = from_bits(((b >> 11) & _FRACTION) | _BITS_OF_ONE) - 1.5
    square = quarters * quarters
    sine, cosine = quarters * polynomial(square, QUARTER_SINE), polynomial(square, QUARTER_COSINE)
    return diameter * fma(-sine, sine, 0.5), diameter * (sine * cosine)
