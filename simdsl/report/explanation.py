"""`explain` and `compare`."""

from collections.abc import Iterable, Sequence
from math import inf, isfinite
from textwrap import fill, indent

from simdsl.analysis.description import findings
from simdsl.backend.simulator import EndlessError
from simdsl.ir.limits import room_to_recurse
from simdsl.ir.printer import printed
from simdsl.ir.program import Estimand
from simdsl.planner.comparison import Row, compare
from simdsl.planner.grouping import groups_of
from simdsl.planner.jobs import Job, Settings, gain_of, plan_group
from simdsl.planner.recipes import method_named, names_of
from simdsl.planner.trials import Trial
from simdsl.report.table import columns, rounded, short
from simdsl.runtime.experiment import OPERATIONS_A_SECOND
from simdsl.runtime.workers import Workers

_WIDTH = 110


def explanation(estimands: Sequence[Estimand], settings: Settings, *, ir: bool = False, source: bool = False) -> str:
    sections: dict[str, str] = {}
    pending = groups_of(estimands)
    with room_to_recurse(), Workers(settings.threads) as workers:
        while pending:
            group = pending.pop(0)
            try:
                sections |= {
                    job.estimand.name: _explained(job, ir, source) for job in plan_group(group, settings, workers)
                }
            except EndlessError as endless:
                pending += [[estimand] for estimand in group] if len(group) > 1 else []
                sections[group[0].name] = (
                    f"There is no plan: a run was still waiting at {endless.span!r}, and may for ever."
                )
    parts = [f"estimate {each.name}\n\n{indent(sections[each.name], '  ')}" for each in estimands]
    return "\n\n".join(parts)


def _explained(job: Job, ir: bool, source: bool) -> str:
    choice, plan = job.choice, job.choice.plan
    methods = [method_named(name) for name in names_of(plan)]
    why = (
        "as `using` asks"
        if job.estimand.pins
        else "which should finish first"
        if len(choice.trials) > 1
        else "the default"
    )
    parts = [
        _listed("Found in the model", findings(job.as_written.nodes)),
        _listed(f"Plan: {', '.join(names_of(plan))}, {why}", [*[f"{x.name} {x.does}" for x in methods], *plan.notes]),
    ]
    if choice.trials:
        parts.append(f"Candidates, each measured in a pilot:\n{indent(_candidates(job), '  ')}")
    if choice.ruled_out:
        parts.append(_listed("Ruled out", [f"{name}, because {reason}" for name, reason in choice.ruled_out.items()]))
    if choice.not_tried:
        reasons = {
            reason: [x for x, own in choice.not_tried.items() if own == reason] for reason in choice.not_tried.values()
        }
        parts.append(
            _listed("Not tried", [f"{', '.join(names)}, because {reason}" for reason, names in reasons.items()])
        )
    parts.append(_listed("Literature", [f"{method.name}: {method.literature}" for method in methods]))
    if ir:
        parts.append("IR:\n" + indent(printed({f"row {n}": node for n, node in enumerate(plan.problem.nodes)}), "  "))
    if source:
        parts.append("Kernel:\n" + indent(job.bench.simulator_of(plan).source.rstrip(), "  "))
    return "\n\n".join(parts)


def _listed(title: str, items: Iterable[str]) -> str:
    return "\n".join(
        [f"{title}:", *[fill(item, _WIDTH, initial_indent="  - ", subsequent_indent="    ") for item in items]]
    )


def _candidates(job: Job) -> str:
    rows = [["methods", "gain", "operations a run", "runs needed", "seconds, roughly", ""]]
    for trial in job.choice.trials:
        rows.append([", ".join(names_of(trial.plan)), _gain(trial, job), *_costs(trial), _verdict(trial, job)])
    return columns(rows, right=(1, 2, 3, 4))


def _gain(trial: Trial, job: Job) -> str:
    gains = [gain_of(reading, job.choice.plain.get(target), trial.plan) for target, reading in trial.readings.items()]
    return short(min(gain for gain in gains if gain)) if any(gains) else "?" if trial.runs else "exact"


def _costs(trial: Trial) -> list[str]:
    return [
        short(x) if isfinite(x) else "?"
        for x in (trial.cost, trial.runs, trial.runs * trial.cost / OPERATIONS_A_SECOND)
    ]


def _verdict(trial: Trial, job: Job) -> str:
    doubts = [doubt.code for reading in trial.readings.values() for doubt in reading.doubts]
    return ", ".join(dict.fromkeys([*["chosen"] * (trial.plan.methods == job.choice.plan.methods), *doubts]))


def comparison(estimands: Sequence[Estimand], settings: Settings) -> str:
    parts = []
    with room_to_recurse(), Workers(settings.threads) as workers:
        for estimand in estimands:
            try:
                name, rows, ruled_out = compare(estimand, settings, workers)
            except EndlessError as endless:
                parts.append(
                    f"estimate {estimand.name}\n\n  A run was still waiting at {endless.span!r}, and may for ever."
                )
                continue
            reasons = (
                [_listed("Not valid here", [f"{x}, because {y}" for x, y in ruled_out.items()])] if ruled_out else []
            )
            parts.append(f"estimate {name}\n\n" + indent("\n\n".join([_side_by_side(rows), *reasons]), "  "))
    key = "Variance is for one sample. Efficiency is 1 / (variance x time), as a multiple of that of the first row."
    return "\n\n".join([*parts, f"{key}\nseed {settings.seed}"])


def _side_by_side(rows: Sequence[Row]) -> str:
    table = [["methods", "value", "half-width", "samples", "variance", "gain", "time (ms)", "efficiency", ""]]
    for row in rows:
        reading, first = row.reading, rows[0]
        gain = (first.reading.error / reading.error) ** 2 * first.reading.runs / reading.runs if reading.error else inf
        ratios = [
            short(x) if 0 < x < inf else ""
            for x in (gain, gain * (first.seconds / first.reading.runs) / (row.seconds / reading.runs))
        ]
        remarks = [
            *["exact"] * reading.is_exact,
            *["the planner's choice"] * row.is_chosen,
            *[x.code for x in reading.doubts],
        ]
        table.append(
            [
                ", ".join(row.methods),
                rounded(reading.value, reading.low, reading.high)[0],
                f"{reading.half_width:.2g}",
                f"{reading.runs:,}",
                f"{reading.error * reading.error * reading.runs:.3g}",
                ratios[0],
                short(1000 * row.seconds),
                ratios[1],
                ", ".join(remarks),
            ]
        )
    return columns(table, right=range(1, 8))
