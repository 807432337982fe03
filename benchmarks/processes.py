"""Whole processes: peak memory against the samples, and start-up against a one-function cached Numba script."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import ASIAN, best_seconds, print_table

SCRIPT = """
import numba

@numba.njit(cache=True)
def total(n):
    result = 0.0
    for k in range(n):
        result += k
    return result

total(10)
"""


def peak_megabytes(cache: Path, *arguments: object) -> float:
    command = [sys.executable, "-m", "simdsl", "run", *map(str, arguments)]
    process = subprocess.Popen(command, env={**os.environ, "SIMDSL_CACHE_DIR": str(cache)}, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) in (0, 3)
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "mean.sim").write_text("X ~ Normal(0, 1)\nestimate m = E(exp(X)) using crude\n")
        (folder / "script.py").write_text(SCRIPT)
        cases = [("1e6", "empty"), ("1e6", "warm"), ("1e9", "warm")]
        rows = [
            [n, cache, f"{peak_megabytes(folder / 'cache', folder / 'mean.sim', '--samples', n):.0f}"]
            for n, cache in cases
        ]
        print_table(["samples", "cache", "peak MB"], rows)
        script, first, again = best_seconds(
            lambda: subprocess.run([sys.executable, folder / "script.py"], check=True),
            lambda: peak_megabytes(Path(tempfile.mkdtemp(dir=folder)), ASIAN, "--seed", 1),
            lambda: peak_megabytes(folder / "cache", ASIAN, "--seed", 1),
            rounds=3,
        )
    runs = [("cached Numba script", script), ("Asian example, empty cache", first), ("Asian example again", again)]
    print_table(["process", "seconds", "times the script"], [[x, f"{t:.2f}", f"{t / script:.1f}"] for x, t in runs])


if __name__ == "__main__":
    main()
