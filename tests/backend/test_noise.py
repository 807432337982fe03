"""Philox against its published vectors, and the uniforms and normals made from it."""

import numpy as np
import pytest
from scipy import stats

from simdsl.backend.lanes import noise
from tests.lane_functions import on_arrays

# Counter, key and output, from the known answers of Random123 (Salmon, Moraes, Dror and Shaw, 2011).
KNOWN_ANSWERS = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


def random_words(*shape):
    return np.random.default_rng(1).integers(-(2**63), 2**63, shape)


@pytest.mark.parametrize(("counter", "key", "output"), KNOWN_ANSWERS)
def test_philox_known_answers(counter, key, output):
    run, attempt = counter[0] | (counter[1] & 0xFFFF) << 32, counter[1] >> 16
    index = np.array([counter[2] | counter[3] << 32], np.uint64)
    words = on_arrays(noise.philox)(key[0] | key[1] << 32, run, index, attempt)
    assert [int(word[0]) % 2**64 for word in words] == [output[0] << 32 | output[1], output[2] << 32 | output[3]]


def test_every_bit_of_an_address_counts():
    philox, powers = on_arrays(noise.philox), 1 << np.arange(64)
    words = [philox(0, 0, 0, 0)[0], *philox(0, powers[:48], 0, 0)[0], *philox(0, 0, powers, 0)[0]]
    words += [philox(0, 0, 0, 1 << bit)[0] for bit in range(16)] + [philox(1 << bit, 0, 0, 0)[0] for bit in range(64)]
    assert len(set(map(int, words))) == 1 + 48 + 64 + 16 + 64


def test_nested_indices_do_not_collide():
    mix, (i, j, k) = on_arrays(noise.mix_index), np.ogrid[-2:62, -2:62, -2:62]
    indices = np.concatenate([each.ravel() for each in (i, mix(i, j), mix(mix(i, j), k))])
    assert len(np.unique(indices)) == 64 + 64**2 + 64**3


def test_unit_is_the_centre_of_a_cell():
    words = np.concatenate([[0, -1], random_words(200)])
    u = on_arrays(noise.unit)(words)
    assert list(u) == [((int(word) % 2**64 >> 12) + 0.5) / 2**52 for word in words]
    assert (u[0], u[1]) == (2.0**-53, 1 - 2.0**-53)
    assert list(on_arrays(noise.unit)(~words)) == list(1 - u)


def test_normal_pair_is_box_muller():
    words = np.hstack([[[0, -1], [-1, 0]], random_words(2, 200)])
    u, v = ((words.view(np.uint64) >> 12) + 0.5) / 2**52
    radius = np.sqrt(-2 * np.log(u))
    angle = np.pi * (2 * v - 0.5)
    expected = radius * np.cos(angle), radius * np.sin(angle)
    np.testing.assert_allclose(on_arrays(noise.normal_pair)(*words), expected, rtol=0, atol=1e-14)


def test_the_four_draws_of_one_call_are_independent_and_fill_their_cells():
    """Two tests at 1 in 10,000 each."""
    words = np.array(on_arrays(noise.four_words)(1, np.arange(200_000), 0)).view(np.uint64)
    cells = ((words >> 61).astype(int) * 8 ** np.arange(4)[:, None]).sum(axis=0)
    assert stats.chisquare(np.bincount(cells, minlength=8**4)).pvalue > 1e-4
    within = (words[0] >> 60).astype(int) * 16 + ((words[0] >> 28) & 15).astype(int)
    assert stats.chisquare(np.bincount(within, minlength=256)).pvalue > 1e-4


def test_normals_at_neighbouring_addresses_are_independent():
    """Four tests at 1 in 10,000 each, so 1 seed in 2,500 fails by chance."""
    run, index = np.ogrid[:400, :250]
    x, y = on_arrays(noise.normal_pair)(*on_arrays(noise.philox)(1, run, index, 0))
    for z in (x, (x + y) / 2**0.5, (x[::2] + x[1::2]) / 2**0.5, (y[:, ::2] + y[:, 1::2]) / 2**0.5):
        assert stats.kstest(z.ravel(), "norm").pvalue > 1e-4
