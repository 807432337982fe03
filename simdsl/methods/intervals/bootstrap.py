"""The bootstrap."""

from dataclasses import replace
from functools import cache
from statistics import NormalDist

import numpy as np

from simdsl.ir.nodes import Floats
from simdsl.ir.program import Pin
from simdsl.methods.method import Method, Plan, Stage, Study
from simdsl.runtime.reading import IntervalRule
from simdsl.stats.intervals import Combination

_RESAMPLES = 999


class Bootstrap(Method):
    """The basic bootstrap over whole units, widened as Student's t is. It fails for an infinite variance."""

    name = "bootstrap"
    stage = Stage.INTERVAL
    does = f"takes the error from {_RESAMPLES} resamples of the units of runs"
    literature = "Asmussen and Glynn, Stochastic Simulation (2007), III.5c"
    is_tried = False

    def apply(self, plan: Plan, study: Study, pin: Pin | None) -> Plan:
        return replace(plan, interval=IntervalRule(_reach, window=10))


@cache
def _weights(units: int) -> Floats:
    """The units are exchangeable, so one fixed set of resamples serves every run."""
    return np.random.default_rng(units).multinomial(units, np.full(units, 1 / units), _RESAMPLES) / units


def _reach(combination: Combination) -> tuple[float, float]:
    units, gauge = len(combination.deviations), combination.gauge
    level = (1 + min(gauge.confidence, 0.98)) / 2  # the resamples cannot place a point further out
    low, high = np.quantile(combination.under(_weights(units)) - combination.value, [1 - level, level])
    widening = gauge.critical / NormalDist().inv_cdf(level) * (units / (units - 1)) ** 0.5
    return widening * max(float(high), 0), widening * max(-float(low), 0)
