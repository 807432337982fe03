"""Sectioning."""

from dataclasses import replace

import numpy as np

from simdsl.ir.program import Pin
from simdsl.methods.method import Method, Plan, Stage, Study
from simdsl.runtime.reading import IntervalRule
from simdsl.stats.critical import student
from simdsl.stats.intervals import Combination
from simdsl.stats.leaves import standard_error

_SECTIONS = 16


class Sectioning(Method):
    """Sections are made of whole units, so they are independent under any design.

    The interval is centred on the estimate from all the runs, since the mean of the sections has 16 times the bias.
    """

    name = "sectioning"
    stage = Stage.INTERVAL
    does = f"takes the error from the answers of {_SECTIONS} separate sections of the runs"
    literature = "Asmussen and Glynn, Stochastic Simulation (2007), III.5a"
    is_tried = False

    def apply(self, plan: Plan, study: Study, pin: Pin | None) -> Plan:
        return replace(plan, interval=IntervalRule(_reach, window=7 * _SECTIONS**0.5))


def _reach(combination: Combination) -> tuple[float, float]:
    units = len(combination.deviations)
    sections = min(_SECTIONS, units)
    members = (np.arange(units) % sections == np.arange(sections)[:, None]).astype(float)
    values = combination.under(members / members.sum(axis=1, keepdims=True))
    freedom = max(min(sections - 1, combination.gauge.freedom), 1)
    # With so few sections, a run must not stop merely because they happen to agree.
    error = max(standard_error(values - combination.value), 0.85 * combination.error)
    return (student(freedom, combination.gauge.confidence) * error,) * 2
