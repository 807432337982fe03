import numpy as np
import pytest
from scipy.stats import qmc

from simdsl.backend import points
from simdsl.backend.lanes.core import WIDTH
from simdsl.backend.simulator import Coordinate
from simdsl.backend.source.layout import Stream
from simdsl.methods.sampling.latin_hypercube import identity_matrices
from simdsl.methods.sampling.rqmc import MOST_COLUMNS, sobol_matrices
from simdsl.runtime.design import Filler, Net
from tests.answers import assert_right, run


def table_of(matrices, manner, columns, count, first=0, is_mirrored=False):
    """Indexed by unit, point and column."""
    coordinates = [Coordinate(Stream("U", "uniform", 1), (column,)) for column in range(columns)]
    table = np.zeros(count * points.UNITS * columns)
    Filler(Net(None, matrices, manner), coordinates, 1, is_mirrored).fill(
        first * points.UNITS, count * points.UNITS, table
    )
    return table.reshape(count, -1, columns, WIDTH).transpose(1, 3, 0, 2).reshape(points.UNITS, count, columns)


def test_the_points_are_scipys_sobol_points():
    table = table_of(sobol_matrices, points.SHIFTED, MOST_COLUMNS, 1024)[0]
    expected = qmc.Sobol(MOST_COLUMNS, scramble=False).random(1024)
    assert np.abs((table - table[0] - expected + 0.5) % 1 - 0.5).max() < 1e-14


def test_a_later_block_goes_on_with_the_same_sequence():
    whole = table_of(sobol_matrices, points.SCRAMBLED, 5, 64)
    assert np.array_equal(table_of(sobol_matrices, points.SCRAMBLED, 5, 27, first=37), whole[:, 37:])


def test_a_mirrored_net_follows_each_point_with_its_image():
    plain = table_of(sobol_matrices, points.SCRAMBLED, 3, 32)[:, 5:]
    mirrored = table_of(sobol_matrices, points.SCRAMBLED, 3, 54, first=10, is_mirrored=True)
    assert np.array_equal(mirrored[:, ::2], plain)
    assert np.array_equal(mirrored[:, 1::2], 1 - plain)


def test_scrambling_keeps_the_net():
    for unit in table_of(sobol_matrices, points.SCRAMBLED, 2, 256):
        for digits in range(9):
            cells = np.floor(unit * [2**digits, 2 ** (8 - digits)])
            assert len(np.unique(cells, axis=0)) == 256


@pytest.mark.parametrize("count", [16, 256])
def test_a_latin_hypercube_has_one_point_in_each_stratum_and_unrelated_columns(count):
    table = table_of(identity_matrices, points.SHUFFLED, 6, count)
    assert (np.sort(np.floor(table * count), axis=1) == np.arange(count)[:, None]).all()
    correlations = np.corrcoef(table.reshape(-1, 6).T)[np.triu_indices(6, 1)]
    assert np.abs(correlations).max() < 7 / np.sqrt(points.UNITS * count)


def test_draws_past_the_table_are_independent():
    text = "U[i in 1..1000] ~ Uniform(0, 1)\nk ~ DiscreteUniform(1, 1000)\n"
    text += "estimate v = Var(sum(U))\nestimate c = E(U[k] * U[1])"
    result = run(text, using="rqmc", within="3%")
    assert_right(result["v"], 1000 / 12)
    assert_right(result["c"], 0.25 + 1 / 12000)


def test_antithetic_runs_mirror_every_draw():
    text = "X[i in 1..3] ~ Normal(0, 1)\nU ~ Uniform(0, 1)\nG ~ Gamma(shape=2, rate=1)\n"
    result = run(
        text + "estimate odd = E(sum(X) + U + cdf(Gamma(shape=2, rate=1), G))", using="antithetic", samples=1024
    )
    assert result["odd"].value == pytest.approx(1, abs=1e-10)
