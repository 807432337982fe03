"""What is known of one operation."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any


@dataclass(frozen=True)
class Operation:
    name: str
    host: Callable[..., Any]  # on NumPy arrays; a table argument comes whole
    kernel: str  # "module.helper" under backend.lanes, or an operator such as "{0} + {1}"
    cost: float = 1  # in additions of lanes, which take about 0.025 ns for each run
    slopes: tuple[str | None, ...] = ()  # formulas in the arguments a, b, c, d and the result y; None if unknown
    trends: tuple[int, ...] = ()  # in each argument: 1 if it never falls, -1 if it never rises, 0 if neither
    bounds: tuple[float, float] = (-inf, inf)
    domain: tuple[float, float] = (-inf, inf)  # of the first argument
    undefined: str = ""  # the mend, for an operation that can turn finite numbers into NaN
    shape: str = "smooth"  # or "kinked", or "stepped"
    is_truth: bool = False
    is_whole: bool = False
    can_overflow: bool = False  # can turn finite numbers into an infinity
    iterates: bool = False  # its time depends on its arguments, so idle lanes are given harmless ones


@dataclass(frozen=True)
class Sampler:
    """A helper `(key, run, index, *args) -> Reals` that uses as much noise as it likes."""

    name: str
    kernel: str
    cost: float
    bounds: tuple[float, float] = (-inf, inf)
    is_whole: bool = False


@dataclass(frozen=True)
class ArrayOperation:
    """`host` maps one array to another as long. The kernel's `(source, target, count: Reals)` does so in lanes."""

    name: str
    host: Callable[..., Any]
    kernel: str
    cost: float  # for each element
