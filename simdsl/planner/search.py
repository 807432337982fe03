"""The search for the plan that will finish first. It names no method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil, inf, isfinite, log2

from simdsl.backend.simulator import EndlessError
from simdsl.ir.walk import walk
from simdsl.methods import METHODS
from simdsl.methods.method import Method, Plan, Stage, UnsuitedError
from simdsl.planner.bench import Bench, Fitting
from simdsl.planner.recipes import Plans, Recipe, joined, starting_recipe, with_partners
from simdsl.runtime.experiment import OPERATIONS_A_SECOND
from simdsl.runtime.problem import Problem, Target
from simdsl.runtime.reading import Reader, Reading
from simdsl.runtime.stopping import WORK_BUDGET, Limits, allowed_half_width, likely_rate, runs_needed
from simdsl.syntax.errors import ModelError

_MILLISECOND = OPERATIONS_A_SECOND / 1000
# What the planner's own work takes, as operations: for a design, for a rewrite, and for each node that a rewrite has.
_DESIGN_PRICE, _REWRITE_PRICE, _NODE_PRICE = 4 * _MILLISECOND, 4 * _MILLISECOND, 0.15 * _MILLISECOND
_GOOD_ENOUGH = 60 * _MILLISECOND
_LIKELY_GROWTH = 3  # of the nodes, in a rewrite
_PLANNING_SHARE, _PLANNING_ALLOWANCE = 0.25, 20 * _MILLISECOND  # of the time that crude runs would take
# In a long job each run is charged this too, which favours the plan whose pilot is extrapolated the least.
_LONG_JOB, _CHARGE_PER_RUN = 1000 * _MILLISECOND, 2000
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
    fallback: Plan | None = None  # the best plan that runs the model as it is written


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
        self._size, self._spent_at_last_gain, self._charge = _size_of(problem), 0.0, 0.0
        self._ruled_out: dict[str, str] = {}
        self._not_tried: dict[str, str] = {}
        self.study = Fitting(
            bench, targets, {}, pilot_size(1, limits), limits.runs, min(limits.runs or inf, limits.most_runs)
        )
        self._plans = Plans(problem, self.study)

    @property
    def pilot_runs(self) -> int:
        return self._bench.runs - self._start_runs

    def plan(self, recipe: Recipe) -> Plan:
        plan = self._plans.plan(recipe)
        return replace(plan, problem=self._shared.problem) if plan.problem is self.problem else plan

    def baseline(self) -> Trial:
        recipe = starting_recipe(self.problem)
        plan = self._plans.plan(recipe)
        reader = self._reader(plan)
        self._extend(reader, min(plan.design.stride, self.study.pilot_runs))
        if not self.study.plain:
            self.study.pilot_runs = pilot_size(reader.experiment.cost, self._limits)
        trial = self._measured(recipe, reader, self.study.pilot_runs)
        self.study.plain = trial.readings
        self._charge = _CHARGE_PER_RUN * (trial.runs * trial.cost > _LONG_JOB)
        return self._measured(recipe, reader, self.study.pilot_runs) if self._charge else trial

    def best(self) -> Choice:
        while True:
            baseline = self.baseline()
            best = self._combined(baseline, *self._singly(baseline))
            if best.is_trusted or not self._can_afford_larger_pilots(baseline, best):
                break
            self.study.pilot_runs *= 8
            self._plans, self._trials = Plans(self.problem, self.study), {}
            self._ruled_out, self._not_tried = {}, {}
        best = self._raced(best)
        trials = list(self._trials.values())
        plain = min([x for x in trials if x.plan.problem is baseline.plan.problem], key=lambda trial: trial.score)
        choice = Choice(best.plan, self.study.plain, trials, self._ruled_out, self._not_tried, self.pilot_runs)
        return choice if best.plan.problem is plain.plan.problem else replace(choice, fallback=plain.plan)

    def _reason_to_stop(self, method: Method, baseline: Trial, best: Trial) -> str:
        limits, readings = self._limits, best.readings.values()
        if any(doubt.growth == inf for reading in baseline.readings.values() for doubt in reading.doubts):
            return "no method can give this estimate an interval"
        if all(reading.is_exact for reading in readings):
            return "the answer is already exact"
        most = min(limits.runs or inf, limits.most_runs)
        if limits.is_late or self.study.pilot_runs < 128 or self.pilot_runs + 2 * self.study.pilot_runs > most / 2:
            return "the effort allowed leaves no room for another pilot"
        rewrites = sum(step.method.rewrites for step in with_partners(method))
        price = _DESIGN_PRICE + rewrites * (_REWRITE_PRICE + _NODE_PRICE * (_LIKELY_GROWTH * self._size + 50))
        price += self.study.pilot_runs * best.cost
        if self._spent > WORK_BUDGET / 10:
            return "the budget for planning is spent"
        # As with renting or buying: stop once looking has cost as much as finishing would.
        stake = 2 * price if best is baseline else max(2 * price, _GOOD_ENOUGH)
        is_dear = self._spent - self._spent_at_last_gain + stake > best.score
        if not limits.runs and (
            is_dear or self._spent + price > _PLANNING_SHARE * baseline.score + _PLANNING_ALLOWANCE
        ):
            return "finishing the job costs less than trying it would"
        return ""

    @property
    def _spent(self) -> float:
        return self._bench.work - self._start_work + self._overhead

    def _singly(self, baseline: Trial) -> tuple[Trial, list[Method]]:
        """Try each method alone, under the best design so far, so that one small gain cannot block a large one.

        Returns the best trial, and the methods that might add to it, the most promising first.
        """
        best = plain = baseline
        promise: dict[Method, float] = {}
        for method in [each for each in METHODS if each.is_tried and each.stage != Stage.FALLBACK]:
            if reason := self._reason_to_stop(method, baseline, best):
                self._not_tried[method.name] = reason
                continue
            trial = self._attempt(plain, method)
            if method.stage == Stage.DESIGN or (trial and trial.score <= _WORTHWHILE * plain.score):
                promise[method] = trial.score if trial else inf
            best = self._better(best, trial)
            if trial and trial.plan.problem is baseline.plan.problem and _WORTHWHILE * trial.score < plain.score:
                plain = trial
        return best, sorted(promise, key=promise.__getitem__)

    def _combined(self, baseline: Trial, best: Trial, methods: Sequence[Method]) -> Trial:
        for method in methods:
            if method.name not in best.plan.methods and not self._reason_to_stop(method, baseline, best):
                best = self._better(best, self._attempt(best, method))
        return best

    def _attempt(self, base: Trial, method: Method) -> Trial | None:
        try:
            trial = self.trial(joined(base.recipe, with_partners(method)))
        except UnsuitedError as unsuited:
            self._overhead += _REWRITE_PRICE / 2
            if not any(method.name in names for names in self._trials):
                self._ruled_out.setdefault(method.name, str(unsuited))
            return None
        self._ruled_out.pop(method.name, None)
        return trial

    def _better(self, best: Trial, trial: Trial | None) -> Trial:
        if trial and 2 * trial.score < best.score:
            self._spent_at_last_gain = self._spent
        return trial if trial and _WORTHWHILE * trial.score < best.score else best

    def trial(self, recipe: Recipe) -> Trial:
        plan = self._plans.plan(recipe)
        if plan.methods not in self._trials:
            self._overhead += _DESIGN_PRICE + _NODE_PRICE * _size_of(plan.problem) * (plan.problem is not self.problem)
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
        return runs, max(runs, self.study.pilot_runs) * (cost + self._charge) if runs else 0.0

    def _can_afford_larger_pilots(self, baseline: Trial, best: Trial) -> bool:
        if any(doubt.growth == inf for reading in baseline.readings.values() for doubt in reading.doubts):
            return False
        runs = 8 * self.study.pilot_runs * (len(self._trials) + 1)
        most = min(self._limits.runs or inf, self._limits.most_runs, best.runs)
        return runs < most / 4 and runs * baseline.cost < WORK_BUDGET / 100 and not self._limits.is_late

    def _raced(self, best: Trial) -> Trial:
        """For a long job, larger pilots settle a close call."""
        rivals = sorted([x for x in self._trials.values() if x.score < 4 * best.score], key=lambda x: x.score)[:3]
        most = min(self._limits.runs or inf, self._limits.most_runs)
        runs = 2 ** int(log2(max(min(min(best.runs, most) / 64, 64 * self.study.pilot_runs), 1)))
        if len(rivals) < 2 or runs < 4 * self.study.pilot_runs or not best.is_trusted or self._limits.is_late:
            return best
        rivals = [self._measured(x.recipe, x.reader, runs) for x in rivals]
        return min(rivals, key=lambda x: x.score * 1.1 ** len(x.plan.methods))


def _size_of(problem: Problem) -> int:
    return sum(1 for _ in walk(problem.nodes))


def _relative_width(reading: Reading) -> float:
    width = reading.half_width / abs(reading.value) if reading.value else inf
    return width if width >= 0 else inf


@dataclass
class Shared:
    """The problem of a whole group, and its pilots."""

    problem: Problem
    readers: dict[tuple[str, ...], Reader] = field(default_factory=dict)
    runs: int = 0
