"""Special functions and samplers that the laws are made of."""

from simdsl.ir.operations.record import Operation, Sampler

OPERATIONS: tuple[Operation, ...] = ()
SAMPLERS: tuple[Sampler, ...] = ()
