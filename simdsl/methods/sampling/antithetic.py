"""Antithetic pairs."""

from dataclasses import replace

from simdsl.ir.program import Pin
from simdsl.methods.method import Method, Plan, Stage, Study


class Antithetic(Method):
    """Always unbiased, since both runs of a pair are in one unit. It doubles the variance of an even function."""

    name = "antithetic"
    stage = Stage.PAIRING
    does = "pairs each run with its mirror image, in which every draw is at the opposite quantile"
    literature = "Asmussen and Glynn, Stochastic Simulation (2007), V.3"

    def apply(self, plan: Plan, study: Study, pin: Pin | None) -> Plan:
        return replace(plan, design=replace(plan.design, is_mirrored=True))
