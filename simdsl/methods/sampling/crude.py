"""Independent runs."""

from simdsl.ir.program import Pin
from simdsl.methods.method import Method, Plan, Stage, Study


class Crude(Method):
    """Always valid. Its interval is wrong only where the variance is infinite or rests on runs too rare to be met."""

    name = "crude"
    stage = Stage.DESIGN
    does = "makes independent runs of the model as it is written"
    literature = "Asmussen and Glynn, Stochastic Simulation (2007), III.1"
    is_tried = False  # every search starts from it

    def apply(self, plan: Plan, study: Study, pin: Pin | None) -> Plan:
        return plan
