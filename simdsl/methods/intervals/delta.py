"""The delta method."""

from simdsl.ir.program import Pin
from simdsl.methods.method import Method, Plan, Stage, Study


class Delta(Method):
    """The default. It is wrong near a pole, where the reading gives no interval at all."""

    name = "delta"
    stage = Stage.INTERVAL
    does = "takes the error of a function of means from its slopes"
    literature = "Asmussen and Glynn, Stochastic Simulation (2007), III.3"
    is_tried = False

    def apply(self, plan: Plan, study: Study, pin: Pin | None) -> Plan:
        return plan
