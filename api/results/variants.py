"""What a plan would bring with some of its channels scaled or switched off, and all else as it is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.errors import ConvergenceError, InputError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.formulations.problem.model import is_on_runs
from bassopt.results import following
from bassopt.results.unsaved import unsaved_functions
from bassopt.solvers.course import Course
from bassopt.solvers.solution import Solution

# A channel is scaled up and down by this share. The slope's error goes as its square, and the noise as its inverse.
STEP, STEP_ON_RUNS = 5e-3, 0.15
# A channel is in use if its spend, in present value, is above this share of all revenue and spend.
IN_USE = 1e-7


class Outcome(NamedTuple):
    """A schedule's `profit`, the `adopters` at its end, and the present value of each channel's spend."""

    profit: float
    adopters: float
    costs: Array


class ChannelReturn(NamedTuple):
    """A row of `plan.table(by="channel")`. NaN stands for a figure that has no meaning, or can't be had."""

    spend: float
    added_profit: float
    roi: float
    marginal_roi: float
    added_sales: float


def costs_of(course: Course) -> Array:
    """The present value of each channel's spend."""
    t, amounts = course.spending
    return np.asarray(course.problem.size * np.exp(-course.problem.discount * t) @ amounts)


def _outcome_of(course: Course, profit: float) -> Outcome:
    return Outcome(profit, course.problem.size * float(course.adoption(course.end).sum()), costs_of(course))


@dataclass(frozen=True, eq=False)
class Variants:
    """Each is integrated afresh, in the plan's own model."""

    plan: Solution

    @property
    def step(self) -> float:
        return STEP_ON_RUNS if is_on_runs(self.plan.problem) else STEP

    def channel_returns(self) -> list[ChannelReturn]:
        course, returns = self.plan.course, []
        costs, total = costs_of(course), abs(course.revenue) + course.cost
        for c, (spend, cost) in enumerate(zip(course.spent.tolist(), costs.tolist(), strict=True)):
            if cost <= IN_USE * total:
                returns.append(ChannelReturn(spend, 0.0, np.nan, np.nan, 0.0))
                continue
            alone = np.arange(len(costs)) == c
            down, up = (self._outcome(self._scaled(alone, 1 + x), self._nearby) for x in (-self.step, self.step))
            off = self.scaled(alone, 0.0)
            added, further = self.whole.profit - off.profit, up.costs[c] - down.costs[c]
            marginal = float((up.profit - down.profit) / further) if further > 0 else np.nan
            returns.append(ChannelReturn(spend, added, added / cost, marginal, self.whole.adopters - off.adopters))
        return returns

    @cached_property
    def whole(self) -> Outcome:
        """The plan itself. On runs it has the same random numbers as its variants, so that their noise cancels."""
        plan = self.plan
        if is_on_runs(plan.problem):
            return self._outcome(plan.schedule, self._anywhere)
        return _outcome_of(plan.course, plan.profit)

    def scaled(self, channels: Mask, factor: float, window: tuple[float, float] = (0.0, np.inf)) -> Outcome:
        """The plan with the levels of these channels multiplied by a factor, within a window."""
        return self._outcome(self._scaled(channels, factor, window), self._anywhere)

    def _scaled(self, channels: Mask, factor: float, window: tuple[float, float] = (0.0, np.inf)) -> Schedule:
        schedule, campaign = self.plan.schedule, self.plan.problem.compiled
        middles = (schedule.edges[:-1] + schedule.edges[1:]) / 2
        chosen = ((window[0] < middles) & (middles < window[1]))[:, None, None] & channels
        efforts = campaign.effort(factor * campaign.level(np.maximum(schedule.values, 0.0)))
        return replace(schedule, values=np.where(chosen, efforts, schedule.values))

    def _outcome(self, schedule: Schedule, follow: Callable[[Schedule], Course]) -> Outcome:
        # A user's own model may have no course without a channel, and a saved one has lost its functions.
        if not unsaved_functions(self._problem):
            try:
                course = follow(schedule)
                return _outcome_of(course, course.profit)
            except (ConvergenceError, InputError):
                if not self._problem.own_parts:
                    raise
        return Outcome(np.nan, np.nan, np.full(len(self.plan.channels), np.nan))

    @cached_property
    def _problem(self) -> Problem:
        """Without the constraints that are functions, which don't move the profit and which a saved plan has lost."""
        problem = self.plan.problem
        kept = [rule for rule in problem.constraints if not hasattr(rule, "function")]
        return problem.replace(constraints=kept) if len(kept) < len(problem.constraints) else problem

    def _anywhere(self, schedule: Schedule) -> Course:
        if self._collocates:
            from bassopt.solvers import collocation

            return collocation.follow(self._problem, schedule)
        return following.follow(self._problem, schedule)

    def _nearby(self, schedule: Schedule) -> Course:
        """A schedule that is close to the plan's needs no mesh of its own."""
        return (self._on_the_plans_mesh if self._collocates else self._anywhere)(schedule)

    @cached_property
    def _on_the_plans_mesh(self) -> Callable[[Schedule], Course]:
        from bassopt.solvers.collocation.nearby import following_on

        # A course lies on the solver's mesh, halved.
        course, schedule = self.plan.course, self.plan.schedule
        kept = course.adoption.edges[::2], schedule.edges, self._problem.breaks, [course.end]
        edges = np.unique(np.concatenate([*kept, schedule.controls.edges if schedule.controls else []]))
        return following_on(self._problem, edges[edges <= course.end])

    @cached_property
    def _collocates(self) -> bool:
        """Collocation's integration is the quicker, but a saved plan may be read where there is no CasADi."""
        if self.plan.method != "collocation" or is_on_runs(self._problem):
            return False
        try:
            import_module("casadi")
        except ImportError:
            return False
        return True
