"""The planner's time against `crude` to the same tolerance, in a warm process, for each estimate of some models.

    python benchmarks/planner.py [FOLDER or FILE]...

Where crude would need over a second, its time is scaled up from a short run.
"""

import re
import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import EXAMPLES, best_seconds, print_table

import simdsl

SECONDS = 1.0


def row(path: Path, name: str, statement: str) -> list[str] | None:
    def run(**options: object) -> simdsl.Result:
        """A model that is loaded afresh keeps no plan."""
        return simdsl.load(path).run(seed=1, only=[name], threads=1, **options)

    ours = run()[name]
    if "using" in statement or not np.all(ours.met):
        return None
    planned, crude = best_seconds(run, partial(run, using="crude", time=SECONDS), rounds=2)
    short = run(using="crude", time=SECONDS)[name]
    if not np.all(short.met):
        asked = re.search(r"within (\S+)", statement)
        text = asked[1] if asked else "1%"
        allowed = float(text[:-1]) / 100 * np.abs(ours.value) if text.endswith("%") else float(text)
        crude *= max(1, float(np.nan_to_num(np.max((short.high - short.low) / 2 / allowed) ** 2, nan=1)))
    methods = np.ravel(ours.methods)[0] if ours.index is not None else ours.methods
    verdict = "" if planned <= max(1.5 * crude, crude + 0.05) else "SLOW"
    return [
        f"{path.stem}: {name}",
        ", ".join(methods),
        f"{1000 * planned:.0f}",
        f"{1000 * crude:,.0f}",
        f"{crude / planned:,.1f}",
        verdict,
    ]


def main() -> None:
    places = [Path(argument) for argument in sys.argv[1:]] or [EXAMPLES]
    rows = []
    for path in [each for place in places for each in ([place] if place.is_file() else sorted(place.rglob("*.sim")))]:
        for statement, name in re.findall(r"^(estimate (\w+).*(?:\n .*)*)", path.read_text(encoding="utf-8"), re.M):
            rows.append(row(path, name, statement))
    print_table(["estimate", "plan", "ms", "crude ms", "times as fast", ""], [each for each in rows if each])


if __name__ == "__main__":
    main()
