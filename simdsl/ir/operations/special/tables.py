"""The layout of the tables that kernels read, and the same readers on the host.

A curve   [fineness, pieces a side, 8 coefficients a piece] is a quantile as a function of the depth -log(min(u, v)).
          Each octave of depth has 2^fineness pieces, so a piece is found from the bits of the depth.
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
_LEAST_DEPTH, _DEEPEST_NODE, _MOST_DEPTH = 0.6875, 692.0, 750.0
_NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS) / 2
_FINENESS = range(3, 7)
_PANEL = 5 + TERMS


def curve_table(quantile: Callable[[Floats, Floats], Floats]) -> Floats | None:
    """None if no table comes within 1e-12 of the quantile."""
    for fineness in _FINENESS:
        edges = np.outer(2.0 ** np.arange(-1, 10), 1 + np.arange(2**fineness) / 2**fineness).ravel()
        left, right = (
            each[(edges[:-1] >= _LEAST_DEPTH) & (edges[:-1] <= _MOST_DEPTH)] for each in (edges[:-1], edges[1:])
        )
        depths = ((left + right) / 2)[:, None] + np.outer(right - left, [*_NODES, 0])
        values = np.concatenate(_at_depths(quantile, depths))
        if not np.isfinite(values).all():
            return None
        middles = values[:, -1]
        coefficients = np.linalg.solve(np.vander(_NODES, increasing=True), (values[:, :-1] - middles[:, None]).T).T
        if np.all((np.abs(coefficients[:, 0]) <= 1e-12 + 1e-14 * np.abs(middles)) | np.tile(right > _DEEPEST_NODE, 2)):
            coefficients[:, 0] += middles
            return np.concatenate([[fineness, len(left)], coefficients.ravel()])
    return None


def _at_depths(quantile: Callable[[Floats, Floats], Floats], depths: Floats) -> list[Floats]:
    """The lower and upper quantiles. Below levels of 1e-300, where the host loses digits, they are extrapolated."""
    reach = 90.0
    p = np.exp(-np.concatenate([np.minimum(depths, _DEEPEST_NODE).ravel(), _DEEPEST_NODE + reach * (_NODES - 0.5)]))
    sides = []
    for values in np.split(quantile(np.concatenate([p, 1 - p]), np.concatenate([1 - p, p])), 2):
        last = np.linalg.solve(np.vander(_NODES), values[-TERMS:] - values[-1])
        beyond = values[-1] + np.polyval(last, (depths - _DEEPEST_NODE) / reach + 0.5)
        sides.append(np.where(depths > _DEEPEST_NODE, beyond, values[:-TERMS].reshape(depths.shape)))
    return sides


def _piece(table: Floats, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
    """The coefficients, the position in the piece, and the piece's width."""
    depth = np.fmin(np.fmax(-np.log(np.minimum(u, v)), _LEAST_DEPTH), _MOST_DEPTH)
    fraction, exponent = np.frexp(depth)
    position, piece = np.modf((2 * (fraction - _LEAST_DEPTH) + exponent) * 2 ** table[0])
    rows = table[2:].reshape(-1, TERMS)[(piece + np.where(u < v, 0, table[1])).astype(int)]
    return np.moveaxis(rows, -1, 0), position - 0.5, 2.0 ** (exponent - 1 - table[0])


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
