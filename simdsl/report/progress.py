"""One line on the terminal that shows how a long run is going."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from simdsl.planner.jobs import Progress
from simdsl.report.table import rounded
from simdsl.runtime.reading import Reading

_QUIET_SECONDS, _SECONDS_BETWEEN = 1.0, 0.1


@contextmanager
def progress_line() -> Iterator[Progress | None]:
    if not sys.stderr.isatty():
        yield None
        return
    due, status = time.monotonic() + _QUIET_SECONDS, None

    def show(name: str, reading: Reading, runs: int) -> None:
        nonlocal due, status
        if time.monotonic() < due:
            return
        from rich.console import Console
        from rich.text import Text

        due = time.monotonic() + _SECONDS_BETWEEN
        value = rounded(reading.value, reading.low, reading.high)[0]
        text = Text(f"{name} = {value} ± {reading.half_width:.2g}, {runs:,} samples (Ctrl-C stops and prints)")
        status = status or stack.enter_context(Console(stderr=True).status(text))
        status.update(text)

    with ExitStack() as stack:
        yield show
