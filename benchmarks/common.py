"""What the benchmarks share."""

import platform
import time
from collections.abc import Callable
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
ASIAN = EXAMPLES / "asian_option.sim"
ASIAN_PRICE = 5.836847621


def seconds_of(*jobs: Callable[[], object], rounds: int) -> list[list[float]]:
    """The times of each job. They take turns, after one round to warm up, so that noise hits all alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, own in zip(jobs, times, strict=True):
            started = time.perf_counter()
            job()
            own.append(time.perf_counter() - started)
    return [own[1:] for own in times]


def best_seconds(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    return [min(times) for times in seconds_of(*jobs, rounds=rounds)]


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(f"\n{platform.machine()}, Python {platform.python_version()}")
