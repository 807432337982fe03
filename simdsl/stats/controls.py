"""Regression on control variates, across the units."""

from __future__ import annotations

import numpy as np

from simdsl.stats.leaves import FEWEST_EFFECTIVE
from simdsl.stats.summary import Floats, Summary

_COLLINEAR = 1e-7  # a control with less than this share of its spread left, after those before it, is dropped
_UNITS_EACH = 8


class Regression:
    """Each unit is corrected with coefficients from the other units, so fitting them causes no bias."""

    def __init__(self, summary: Summary, rows: range) -> None:
        units = summary.deviations.shape[1]
        basis, errors = np.zeros((0, units)), np.zeros(0)
        for row in rows:
            size = float(np.abs(summary.deviations[row]).max())
            if (
                0 < size < np.inf
                and summary.effective_counts[row] >= FEWEST_EFFECTIVE
                and len(basis) < units // _UNITS_EACH
            ):
                deviations = summary.deviations[row] / size
                overlap = basis @ deviations
                rest = deviations - overlap @ basis
                if (length := np.linalg.norm(rest)) > _COLLINEAR * np.linalg.norm(deviations):
                    errors = np.append(errors, (summary.means[row] / size - overlap @ errors) / length)
                    basis = np.vstack([basis, rest / length])
        self._basis, self._values = basis, basis + errors[:, None]
        self.count = len(basis)

    def adjusted(self, deviations: Floats) -> Floats:
        """The corrected units. Their mean is the correction."""
        if not self.count:
            return deviations
        units = len(deviations)
        coefficients = self._basis @ deviations
        leverage = np.minimum(1 / units + np.square(self._basis).sum(axis=0), 1 - 1e-9)
        left_out = coefficients[:, None] - self._basis * ((deviations - coefficients @ self._basis) / (1 - leverage))
        corrected = deviations - (left_out * self._values).sum(axis=0)
        # The corrected units share their coefficients, which adds a variance that their spread does not show.
        return np.asarray(corrected.mean() + (corrected - corrected.mean()) * np.sqrt(1 + self.count / units))
