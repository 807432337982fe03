"""The jackknife."""

from dataclasses import replace

import numpy as np

from simdsl.ir.program import Pin
from simdsl.methods.method import Method, Plan, Stage, Study
from simdsl.runtime.reading import IntervalRule
from simdsl.stats.intervals import Combination
from simdsl.stats.leaves import standard_error


class Jackknife(Method):
    """It leaves out whole units, which keeps it valid under any design and, unlike leaving out runs, for quantiles."""

    name = "jackknife"
    stage = Stage.INTERVAL
    does = "takes the error from how the answer moves when each unit of runs is left out"
    literature = "Asmussen and Glynn, Stochastic Simulation (2007), III.5b"
    is_tried = False

    def apply(self, plan: Plan, study: Study, pin: Pin | None) -> Plan:
        return replace(plan, interval=IntervalRule(_reach))


def _reach(combination: Combination) -> tuple[float, float]:
    units = len(combination.deviations)
    values = combination.under((1 - np.eye(units)) / (units - 1))
    # A sample quantile moves in steps, and with few runs in a unit may not move at all.
    error = max(standard_error((units - 1) * (values - values.mean())), 0.85 * combination.error)
    return (combination.gauge.critical * error,) * 2
