"""What a kernel expects in its arguments, and what its return codes mean."""

from dataclasses import dataclass, field

from simdsl.ir.nodes import Complaint, Node
from simdsl.syntax.source import Span

# `job` holds integers: these, and then the entries that the layout hands out.
MIRROR, COLUMNS, _HEADER = 0, 1, 2
# `report` gets the operations that were done, and then the numbers that go with a fault.
WORK, SHOWN = 0, 1


@dataclass(frozen=True)
class Endless:
    """A search in time that did not end."""

    span: Span


@dataclass(frozen=True)
class TooLong:
    """One run took too many operations."""


@dataclass(frozen=True)
class NoRoom:
    """An array needs more of the scratch memory."""

    entry: int


Fault = Complaint | Endless | TooLong | NoRoom


@dataclass(frozen=True)
class Stream:
    """The noise of one kind at one site."""

    site: str
    kind: str
    rank: int


@dataclass
class Layout:
    numbers: list[Node] = field(default_factory=list)  # the first entries of `data`
    arrays: dict[Node, int] = field(default_factory=dict)  # entries: the start in `data`, and the last position
    slots: dict[int, float] = field(default_factory=dict)  # entries: the start in `scratch`, and the capacity
    streams: dict[Stream, int] = field(default_factory=dict)  # entries: the key, the start of its columns, extents
    faults: list[Fault] = field(default_factory=list)
    job_size: int = _HEADER

    def entries(self, count: int) -> int:
        self.job_size += count
        return self.job_size - count

    def code_of(self, fault: Fault) -> int:
        self.faults.append(fault)
        return len(self.faults)
