"""The search for the plan that will finish first. It names no method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil, inf, isfinite, log2

from simdsl.backend.simulator import EndlessError
from simdsl.methods import METHODS
from simdsl.methods.method import Method, Plan, Stage, UnsuitedError
from simdsl.planner.bench import Bench, Fitting
from simdsl.planner.recipes import FALLBACKS, Plans, Recipe, joined, with_partners
from simdsl.runtime.experiment import OPERATIONS_A_SECOND
from simdsl.runtime.problem import Problem, Target
from simdsl.runtime.reading import Reader, Reading
from simdsl.runtime.stopping import WORK_BUDGET, Limits, allowed_half_width, likely_rate, runs_needed
from simdsl.syntax.errors import ModelError

_MILLISECOND = OPERATIONS_A_SECOND / 1000
_DESIGN_OVERHEAD, _REWRITE_OVERHEAD = 4 * _MILLISECOND, 25 * _MILLISECOND  # of making a candidate, beside its pilot
_PLANNING_SHARE, _PLANNING_ALLOWANCE = 0.3, 25 * _MILLISECOND  # of the time that crude runs would take
_FEW_RUNS = 300_000
_WORTHWHILE = 1.25  # what a further method must gain, since pilots are noisy
_LARGEST_PILOT = 2048
_DISTRUST = 4


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    plan: Plan
    reader: Reader
    readings: Mapping[Target, Reading]
    runs: float  # that the answer would need
    score: float  # the operations that it would need or, at a fixed effort, its variance

    @property
    def cost(self) -> float:
        return self.reader.experiment.cost

    @property
    def is_trusted(self) -> bool:
        return isfinite(self.score) and not any(reading.doubts for reading in self.readings.values())


@dataclass
class Choice:
    plan: Plan
    plain: Mapping[Target, Reading] = field(default_factory=dict)
    trials: list[Trial] = field(default_factory=list)
    ruled_out: dict[str, str] = field(default_factory=dict)  # the reason, by the name of the method
    not_tried: dict[str, str] = field(default_factory=dict)
    pilot_runs: int = 0
    is_pinned: bool = False


def pilot_size(cost: float, limits: Limits) -> int:
    """A power of two that keeps one pilot a small part of the effort allowed."""
    affordable = min(limits.runs or inf, limits.most_runs) / 24
    return int(2 ** int(log2(max(min(_LARGEST_PILOT, affordable, max(WORK_BUDGET / 2000 / cost, 256)), 1))))


class Search:
    """For one estimate. Plans that leave the group's problem as it is use the pilots in `shared`."""

    def __init__(
        self, problem: Problem, targets: Sequence[Target], bench: Bench, limits: Limits, shared: Shared
    ) -> None:
        self.problem, self._targets, self._bench, self._limits, self._shared = problem, targets, bench, limits, shared
        self._start_runs, self._start_work, self._overhead = bench.runs - shared.runs, bench.work, 0.0
        self._trials: dict[tuple[str, ...], Trial] = {}
        self._ruled_out: dict[str, str] = {}
        self._not_tried: dict[str, str] = {}
        self.study = Fitting(bench, targets, {}, pilot_size(1, limits), limits.runs)
        self._plans = Plans(problem, self.study)

    @property
    def pilot_runs(self) -> int:
        return self._bench.runs - self._start_runs

    def plan(self, recipe: Recipe) -> Plan:
        plan = self._plans.plan(recipe)
        return replace(plan, problem=self._shared.problem) if plan.problem is self.problem else plan

    def baseline(self) -> Trial:
        plan = self._plans.plan(FALLBACKS)
        reader = self._reader(plan)
        self._extend(reader, min(plan.design.stride, self.study.pilot_runs))
        if not self.study.plain:
            self.study.pilot_runs = pilot_size(reader.experiment.cost, self._limits)
        trial = self._measured(FALLBACKS, reader, self.study.pilot_runs)
        self.study.plain = trial.readings
        return trial

    def best(self) -> Choice:
        while True:
            baseline = best = self.baseline()
            for method in [each for each in METHODS if each.is_tried and each.stage != Stage.FALLBACK]:
                if reason := self._reason_to_stop(method, baseline, best):
                    self._not_tried[method.name] = reason
                else:
                    best = self._improved(best, method)
            if best.is_trusted or not self._can_afford_larger_pilots(baseline, best):
                break
            self.study.pilot_runs *= 8
            self._plans, self._trials = Plans(self.problem, self.study), {}
            self._ruled_out, self._not_tried = {}, {}
        best = self._raced(best)
        return Choice(
            best.plan, self.study.plain, list(self._trials.values()), self._ruled_out, self._not_tried, self.pilot_runs
        )

    def _reason_to_stop(self, method: Method, baseline: Trial, best: Trial) -> str:
        limits, readings = self._limits, best.readings.values()
        if any(doubt.growth == inf for reading in baseline.readings.values() for doubt in reading.doubts):
            return "no method can give this estimate an interval"
        if all(reading.is_exact for reading in readings):
            return "the answer is already exact"
        most = min(limits.runs or inf, limits.most_runs)
        if limits.is_late or self.study.pilot_runs < 128 or self.pilot_runs + 2 * self.study.pilot_runs > most / 2:
            return "the effort allowed leaves no room for another pilot"
        price = (
            _DESIGN_OVERHEAD if method.stage == Stage.DESIGN else _REWRITE_OVERHEAD
        ) + self.study.pilot_runs * best.cost
        spent = self._bench.work - self._start_work + self._overhead
        if spent > WORK_BUDGET / 10:
            return "the budget for planning is spent"
        is_quick = best.score < 2 * price and (best.runs < _FEW_RUNS or baseline.score < 4 * price)
        if not limits.runs and (is_quick or spent + price > _PLANNING_SHARE * baseline.score + _PLANNING_ALLOWANCE):
            return "finishing the job costs less than trying it would"
        return ""

    def _improved(self, best: Trial, method: Method) -> Trial:
        """Try the method on top of the best plan and, if that is no clear gain, without that plan's rewrites."""
        design = tuple(step for step in best.recipe if step.stage == Stage.DESIGN)
        before, reason = best, ""
        for recipe in dict.fromkeys(joined(x, with_partners(method)) for x in (best.recipe, joined(FALLBACKS, design))):
            try:
                trial = self.trial(recipe)
            except UnsuitedError as unsuited:
                reason = reason or str(unsuited)
                continue
            best = trial if _WORTHWHILE * trial.score < best.score else best
            if 2 * best.score < before.score or method.stage == Stage.DESIGN:
                break
        if not any(method.name in names for names in self._trials):
            self._ruled_out[method.name] = reason
        return best

    def trial(self, recipe: Recipe) -> Trial:
        plan = self._plans.plan(recipe)
        if plan.methods not in self._trials:
            self._overhead += _DESIGN_OVERHEAD if plan.problem is self.problem else _REWRITE_OVERHEAD
            try:
                reader = self._reader(plan)
                return self._measured(recipe, reader, self.study.pilot_runs)
            except (ModelError, EndlessError) as error:
                if plan.problem is self.problem:
                    raise
                raise UnsuitedError("it takes the model to values where it is not defined") from error
        return self._trials[plan.methods]

    def _reader(self, plan: Plan) -> Reader:
        if plan.problem is not self.problem:
            return self._bench.reader(plan, self._bench.pilot_seed())
        if plan.methods not in self._shared.readers:
            joint = replace(plan, problem=self._shared.problem)
            self._shared.readers[plan.methods] = self._bench.reader(joint, self._bench.pilot_seed())
        return self._shared.readers[plan.methods]

    def _extend(self, reader: Reader, runs: int) -> None:
        before = self._bench.runs
        self._bench.extend(reader, runs)
        self._shared.runs += (self._bench.runs - before) * (reader.experiment.problem is self._shared.problem)

    def _measured(self, recipe: Recipe, reader: Reader, runs: int) -> Trial:
        self._extend(reader, runs)
        plan = self.plan(recipe)
        readings = dict(zip(self._targets, reader.read(self._targets, narrow=False), strict=True))
        needed, score = self._projected(plan, readings, reader.experiment.cost)
        is_doubted = any(reading.doubts for reading in readings.values())
        self._trials[plan.methods] = Trial(
            recipe, plan, reader, readings, needed, score * (_DISTRUST if is_doubted else 1)
        )
        return self._trials[plan.methods]

    def _projected(self, plan: Plan, readings: Mapping[Target, Reading], cost: float) -> tuple[float, float]:
        needs, widths = [], []
        for target, reading in readings.items():
            plain, rate = self.study.plain.get(target, reading), likely_rate(reading, plan.design)
            # Every plan is held to one tolerance, from the best value so far, or luck in the value would rank them.
            known = min([reading, *[x.readings[target] for x in self._trials.values()]], key=_relative_width)
            needs.append(runs_needed(reading, allowed_half_width(target, known, plain), rate))
            if reading.half_width and self._limits.runs:
                shrink, scale = reading.runs / self._limits.runs, plain.half_width or 1.0
                width = max(reading.half_width - reading.allowance, 0) * shrink**rate + reading.allowance * shrink
                widths.append(width / scale if isfinite(width / scale) else inf)
        runs = max(needs)
        if plan.design.net and 0 < runs < inf:
            runs = (runs * 2 ** ceil(log2(runs))) ** 0.5 * 1.2  # it will be rounded up to a power of two
        if self._limits.runs:
            return runs, max(widths, default=0.0) ** 2 * cost**0.25
        return runs, max(runs, self.study.pilot_runs) * cost if runs else 0.0

    def _can_afford_larger_pilots(self, baseline: Trial, best: Trial) -> bool:
        if any(doubt.growth == inf for reading in baseline.readings.values() for doubt in reading.doubts):
            return False
        runs = 8 * self.study.pilot_runs * (len(self._trials) + 1)
        most = min(self._limits.runs or inf, self._limits.most_runs, best.runs)
        return runs < most / 4 and runs * baseline.cost < WORK_BUDGET / 100 and not self._limits.is_late

    def _raced(self, best: Trial) -> Trial:
        """For a long job, larger pilots settle a close call."""
        runs = 16 * self.study.pilot_runs
        rivals = sorted([x for x in self._trials.values() if x.score < 4 * best.score], key=lambda x: x.score)[:3]
        most = min(self._limits.runs or inf, self._limits.most_runs)
        if len(rivals) < 2 or 100 * runs > min(best.runs, most) or not best.is_trusted or self._limits.is_late:
            return best
        rivals = [self._measured(x.recipe, x.reader, runs) for x in rivals]
        return min(rivals, key=lambda x: x.score * 1.1 ** len(x.plan.methods))


def _relative_width(reading: Reading) -> float:
    width = reading.half_width / abs(reading.value) if reading.value else inf
    return width if width >= 0 else inf


@dataclass
class Shared:
    """The problem of a whole group, and its pilots."""

    problem: Problem
    readers: dict[tuple[str, ...], Reader] = field(default_factory=dict)
    runs: int = 0
