"""The Brownian bridge order of construction."""

from collections import deque
from dataclasses import replace
from math import prod, sqrt

import numpy as np

from simdsl.ir import build
from simdsl.ir.nodes import Data, Floats, Node, Param
from simdsl.ir.program import Pin
from simdsl.methods.method import Method, Plan, Stage, Study, UnsuitedError
from simdsl.methods.sampling.gaussian import Leading, Normals, standard


class Bridge(Method):
    """The total of a sequence of normals is drawn first, then the difference of its halves, and so on down.

    That is an orthogonal change, so it is valid for any sequence, and it needs no pilot. It gains nothing where the
    answer rests on fine detail.
    """

    name = "bridge"
    stage = Stage.COORDINATES
    does = "draws the end of each path first, then its midpoint, and so on, so that early coordinates set its shape"
    literature = "Asmussen and Glynn, Stochastic Simulation (2007), IX.3d and X.2"
    partners = ("rqmc",)

    def apply(self, plan: Plan, study: Study, pin: Pin | None) -> Plan:
        normals = Normals.of(plan.problem)
        lengths = [each[-1] if each else 1 for each in normals.extents.values() for _ in range(prod(each[:-1]))]
        if max(lengths) < 2:
            raise UnsuitedError("the model has no path or sequence of continuous draws")
        coordinates, weights = _tables(lengths)
        lead, depth = standard("leading"), Param("levels", float(weights.shape[1]))
        noise = build.array_of(
            normals.count, lambda j: build.select(build.equal(j, 0), lead, standard("bridged", build.subtract(j, 1)))
        )

        def element(position: Node) -> Node:
            def term(level: Node) -> Node:
                at = build.add(build.multiply(position, depth), level)
                coordinate = build.index(Data("coordinates", coordinates.ravel()), at)
                return build.multiply(build.index(Data("weights", weights.ravel()), at), build.index(noise, coordinate))

            return build.sum_of(depth, term)

        bridged = build.array_of(normals.count, element)
        nodes = normals.filled(normals.written(plan.problem.nodes), lambda position: build.index(bridged, position))
        return replace(plan, problem=plan.problem.with_nodes(nodes), findings=(*plan.findings, Leading(lead)))


def _tables(lengths: list[int]) -> tuple[Floats, Floats]:
    """For each normal and each level of halving, the coordinate that it takes a share of, and that share."""
    shape = sum(lengths), (max(lengths) - 1).bit_length() + 1
    coordinates, weights, used = np.zeros(shape), np.zeros(shape), 0
    ends = np.cumsum(lengths).tolist()
    spans = sorted(zip([0, *ends], ends, strict=False), key=lambda span: span[0] - span[1])
    pending = deque((low, high, 0) for low, high in spans)
    while pending:
        low, high, level = pending.popleft()
        middle, length = (low + high) // 2, high - low
        coordinates[low:high, level], used = used, used + 1
        if level == 0:
            weights[low:high, 0], halves = 1 / sqrt(length), [(low, high)]
        else:
            weights[low:middle, level] = sqrt((high - middle) / ((middle - low) * length))
            weights[middle:high, level] = -sqrt((middle - low) / ((high - middle) * length))
            halves = [(low, middle), (middle, high)]
        pending.extend((start, end, level + 1) for start, end in halves if end - start > 1)
    return coordinates, weights
