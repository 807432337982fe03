"""Latin hypercube sampling."""

from dataclasses import replace

import numpy as np

from simdsl.backend.points import DIGITS, SHUFFLED
from simdsl.ir.program import Pin
from simdsl.methods.method import Method, Plan, Stage, Study
from simdsl.runtime.design import Design, Net, Words

_MOST_COLUMNS = 4096


class LatinHypercube(Method):
    """It removes the part of the variance that is a sum of functions of single draws, and no more.

    Each column is the van der Corput sequence in its own nested random order, so a doubled design stays Latin.
    """

    name = "latin_hypercube"
    stage = Stage.DESIGN
    does = "gives each draw one run in each of its equally likely strata, pairing the strata at random"
    literature = "Asmussen and Glynn, Stochastic Simulation (2007), V.7"

    def apply(self, plan: Plan, study: Study, pin: Pin | None) -> Plan:
        net = Net(lambda simulator: simulator.coordinates(_MOST_COLUMNS), identity_matrices, SHUFFLED)
        return replace(plan, design=Design(net, fastest_rate=1.25, keeps_gaining=False))


def identity_matrices(columns: int) -> Words:
    return np.tile(1 << np.arange(DIGITS, dtype=np.int64), (columns, 1))
