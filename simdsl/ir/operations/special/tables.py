"""The layout of the tables that kernels read, and the same readers on the host.

A curve   [8 coefficients a piece] is a quantile as a function of the depth -log(min(u, v)): the pieces of the lower
          tail, then of the upper, 8 to an octave of depth so that its bits say which. A piece that was cut in four
          has NaN for its last coefficient, and for its first the number of its first quarter.
A search  [cells, first value, one entry a cell, one threshold a value] is a discrete quantile by a guide table (Chen
          and Asau, 1974). A threshold is the cdf while that is below 1/2 and minus the sf from there on.
An area   [panels, where its search starts, 13 numbers a panel, a search for the panel] is a density. A panel holds its
          two edges, the areas below, above and in it, and the polynomial p for which (1 + s) p(s) is the share of
          its area before the position s, from -1 to 1.
"""

from collections.abc import Callable
from math import inf

import numpy as np
from numpy.typing import NDArray

from simdsl.ir.nodes import Floats
from simdsl.ir.operations.special.quantiles import LEAN

TERMS = 8
MOST_VALUES = 2**26 - 1
_LEAST_DEPTH, _MOST_DEPTH = 0.6875, 703.99  # beyond, at levels below 2e-306, a curve is flat
_PIECES_A_SIDE, _MOST_PIECES = 80, 2000
_NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS) / 2
_PANEL = 5 + TERMS


def curve_table(quantile: Callable[[Floats, Floats], Floats]) -> Floats | None:
    """None if no table comes within about 1e-12 of the quantile."""
    edges = np.outer(2.0 ** np.arange(-1, 10), 1 + np.arange(8) / 8).ravel()[3 : 4 + _PIECES_A_SIDE]
    left, width = np.tile(edges[:-1], 2), np.tile(np.diff(edges), 2)
    lower, earlier_errors = np.arange(len(left)) < _PIECES_A_SIDE, np.full(len(left), inf)
    rounds, count = [], 0
    while len(left):
        if (count := count + len(left)) > _MOST_PIECES:
            return None
        p = np.exp(-left[:, None] - np.outer(width, np.append(_NODES, 0) + 0.5))
        values = quantile(np.where(lower[:, None], p, 1 - p), np.where(lower[:, None], 1 - p, p))
        if not np.isfinite(values).all():
            return None
        rows = np.linalg.solve(np.vander(_NODES, increasing=True), (values[:, :-1] - values[:, -1:]).T).T
        errors = np.abs(rows[:, 0]) / (1e-12 + 1e-14 * np.abs(values[:, -1]))
        is_cut = (errors > 1) & ((errors > 20) | (errors < earlier_errors / 100))  # cutting cannot cure SciPy's noise
        rows[:, 0] += values[:, -1]
        rows[is_cut, 0], rows[is_cut, -1] = count + 4 * np.arange(is_cut.sum()), np.nan
        rounds.append(rows.ravel())
        left = (left[is_cut, None] + np.outer(width[is_cut], np.arange(4) / 4)).ravel()
        width, lower, earlier_errors = (np.repeat(each[is_cut], 4) for each in (width / 4, lower, errors))
    return np.concatenate(rounds)


def _piece(table: Floats, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
    """The coefficients, the position in the piece, and the piece's width."""
    fraction, exponent = np.frexp(np.fmin(np.fmax(-np.log(np.minimum(u, v)), _LEAST_DEPTH), _MOST_DEPTH))
    position, piece = np.modf(16 * fraction)
    piece, width = piece + 8 * exponent - 11 + np.where(u < v, 0, _PIECES_A_SIDE), 2.0 ** (exponent - 4)
    while True:
        rows = np.moveaxis(table.reshape(-1, TERMS)[piece.astype(int)], -1, 0)
        if not (is_cut := np.isnan(rows[-1])).any():
            return rows, position - 0.5, width
        within, quarter = np.modf(4 * position)
        piece, position, width = np.where(is_cut, (rows[0] + quarter, within, width / 4), (piece, position, width))


def _polynomial(coefficients: Floats, x: Floats) -> tuple[Floats, Floats]:
    value, slope = coefficients[-1], np.zeros_like(x)
    for coefficient in coefficients[-2::-1]:
        value, slope = value * x + coefficient, slope * x + value
    return value, slope


def curve(table: Floats, u: Floats, v: Floats, source: Floats) -> Floats:
    coefficients, position, _ = _piece(table, u, v)
    return np.where((u > 0) & (v > 0), _polynomial(coefficients, position)[0], (u - v) * inf)


def curve_slope(table: Floats, u: Floats, v: Floats, source: Floats) -> Floats:
    coefficients, position, width = _piece(table, u, v)
    return _polynomial(coefficients, position)[1] / (width * np.where(u < v, -u, v))


def _before_and_after(shares: Floats) -> tuple[Floats, Floats]:
    return np.append(0, np.cumsum(shares[:-1])), np.append(np.cumsum(shares[:0:-1])[::-1], 0)


def search_table(weights: Floats, first: float = 0) -> Floats:
    """For the values from `first` on, with weights that are not all 0."""
    possible = np.flatnonzero(weights)
    weights = weights[possible[0] : possible[-1] + 1]
    before, after = _before_and_after(weights / weights.sum())
    cdf, sf = before[1:] * (1 + LEAN), np.clip(after[:-1] * (1 - LEAN), 5e-324, 0.5)
    likely = int(np.count_nonzero(np.minimum(cdf, sf) > 1e-4))
    cells = 2 ** min(max(likely.bit_length() + 4, 8), max(likely.bit_length(), 15))
    cell = np.where(cdf < 0.5, np.floor(cdf * cells), cells - np.ceil(sf * cells))
    spans = np.bincount(cell.astype(int), minlength=cells)
    guide = (np.cumsum(spans) - spans) * (MOST_VALUES + 1) + spans
    return np.concatenate([[cells, first + possible[0]], guide, np.where(cdf < 0.5, cdf, -sf), [0]])


def search(table: Floats, u: Floats, v: Floats, source: Floats) -> Floats:
    thresholds = table[2 + int(table[0]) : -1]
    cdfs, minus_sfs = thresholds[thresholds >= 0], thresholds[thresholds < 0]
    return np.asarray(table[1] + np.where(u < v, cdfs.searchsorted(u), len(cdfs) + minus_sfs.searchsorted(-v)))


def area_table(left: Floats, right: Floats, areas: Floats, shapes: Floats) -> Floats:
    shares = areas / areas.sum()
    rows = np.column_stack([left, right, *_before_and_after(shares), shares, shapes])[shares > 0]
    return np.concatenate([[len(rows), 2 + rows.size], rows.ravel(), search_table(rows[:, 4])])


def _panels(table: Floats, numbers: NDArray[np.intp] | slice) -> Floats:
    return np.moveaxis(table[2 : int(table[1])].reshape(-1, _PANEL)[numbers], -1, 0)


def _shape(panel: Floats, position: Floats) -> tuple[Floats, Floats]:
    value, slope = _polynomial(panel[5:], position)
    return (position + 1) * value, (position + 1) * slope + value


def area_reading(table: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The areas below and above x, and the height there."""
    panel = _panels(table, np.maximum(_panels(table, slice(None))[0].searchsorted(x, "right") - 1, 0))
    left, right, below, above, area = panel[:5]
    share, slope = _shape(panel, 2 * np.clip((x - left) / (right - left), 0, 1) - 1)
    share = np.where(x >= right, 1, share)
    height = np.where((x < left) | (x > right), 0, 2 * slope * area / (right - left))
    return np.minimum(below + area * share, 1), np.minimum(above + area * (1 - share), 1), height


def area_inverse(table: Floats, u: Floats, v: Floats, source: Floats) -> Floats:
    panel = _panels(table, search(table[int(table[1]) :], u, v, source).astype(np.intp))
    left, right, below, above, area = panel[:5]
    share = np.clip(np.where(u < v, (u - below) / area, 1 - (v - above) / area), 0, 1)
    position = 2 * share - 1
    for _ in range(3):
        value, slope = _shape(panel, position)
        position = position - (value - share) / slope
    return np.asarray(np.clip(left + (position + 1) / 2 * (right - left), left, right))
