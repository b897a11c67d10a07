"""The result of a solve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem import Curve, Problem, Schedule
from bassopt.formulations.problem.model import Model, model_of, passes_messages, state_names
from bassopt.formulations.problem.stand_in import needs_stand_in
from bassopt.solvers.course import Course
from bassopt.solvers.prices import ConstraintResult, Marginals, Multiplier

if TYPE_CHECKING:
    from pandas import DataFrame

    from bassopt.solvers.risk import Risk
    from bassopt.solvers.sensitivity import Sensitivities
    from bassopt.solvers.simulation import Simulation

LOST_START = "One of the starts led to no optimum, so a better local optimum is less firmly ruled out."


class Trajectory(Protocol):
    """The states and the present-value costates behind a plan, [time, state], at times up to the plan's `end`."""

    def state(self, t: Array) -> Array: ...

    def costate(self, t: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class StoredTrajectory:
    """The trajectory of a model small enough to keep. A large model recomputes its own on demand."""

    states: Curve
    costates: Curve

    def state(self, t: Array) -> Array:
        return self.states(t)

    def costate(self, t: Array) -> Array:
        return self.costates(t)


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """An optimal promotion: its schedule, what it earns, and what each constraint costs.

    `profit` is a present value for the whole market, and `baseline` is the profit with no promotion.
    `end` is the horizon or, if that is infinite, the time by which all but a trace of the value is in.
    `optima` lists the profit of each local optimum that turned up, the best first, and `rivals` holds the schedules
    of the others. By message passing, `simulated` is this plan in an exact simulation of the network, and
    `ignoring_network` is the infinite complete network's plan in the same. With draws, `risk` tells how the
    profit varies over them.
    """

    course: Course = field(repr=False)
    trajectory: Trajectory = field(repr=False)
    method: str
    backend: str | None = None
    profit: float
    baseline: float
    end: float
    constraints: Mapping[str, ConstraintResult] = field(default_factory=dict)
    multipliers: Mapping[str, Multiplier] = field(default_factory=dict, repr=False)
    marginals: Marginals | None = field(default=None, repr=False)
    optima: tuple[float, ...] = ()
    iterations: int = 0
    warnings: tuple[str, ...] = ()
    simulated: "Simulation | None" = field(default=None, repr=False)
    ignoring_network: "Simulation | None" = field(default=None, repr=False)
    risk: "Risk | None" = field(default=None, repr=False)
    rivals: tuple[Schedule, ...] = field(default=(), repr=False)
    idle: Course | None = field(default=None, repr=False)

    @property
    def problem(self) -> Problem:
        return self.course.problem

    @property
    def schedule(self) -> Schedule:
        return self.course.schedule

    @cached_property
    def model(self) -> Model:
        return model_of(self.problem)

    @property
    def channels(self) -> tuple[str, ...]:
        return self.problem.rates.channels

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        return state_names(self.problem)

    @property
    def gain(self) -> float | None:
        """`(profit - baseline) / baseline`, or None where the baseline is 0."""
        return (self.profit - self.baseline) / self.baseline if self.baseline else None

    @property
    def spent(self) -> float:
        """The total spend, undiscounted."""
        return float(self.course.spent.sum())

    @property
    def upper_bound(self) -> float | None:
        """By message passing, what no schedule can beat on the network itself, if this optimum is the global one.

        Message passing never understates adoption. That bounds the profit only where neither the cost nor the
        constraints depend on adoption; elsewhere, and for other models, this is None.
        """
        problem = self.problem
        plain = not problem.promotion.per_contact and all(limit.quantity == "spend" for limit in problem.limits)
        # Counting later sales only subtracts an adoption that is itself overstated.
        from_launch = problem.history is None
        return self.profit if passes_messages(problem) and plain and from_launch and not self.marginals else None

    @cached_property
    def baseline_course(self) -> Course:
        """The market with no promotion."""
        return self.idle or _follow(self.problem, Schedule.idle(len(self.channels), self.end))

    @cached_property
    def gain_with_later_sales(self) -> float | None:
        """The gain of this same schedule if the sales after the horizon count too, with and without it."""
        problem = self.problem
        if math.isinf(problem.horizon):
            return self.gain
        # Undiscounted sales have a limit too, which a negligible discount reaches.
        slowest = min(problem.rates.base[problem.rates.base > 0], default=1 / problem.horizon)
        discount = problem.discount or 1e-9 * min(slowest, 1 / problem.horizon)
        endless = problem.replace(
            market=problem.market.replace(discount=discount, annual_discount=None),
            horizon=math.inf,
            promotion=problem.promotion.replace(until=problem.campaign),
            constraints=(),
        )
        from bassopt.solvers.pontryagin import follow

        # This figure is read to three digits, and on a large graph the endless tail is dear.
        tolerance = 1e-3 if needs_stand_in(problem) else 1e-8
        schedules = Schedule.idle(len(self.channels), self.end), self.schedule
        baseline, profit = (follow(endless, schedule, tolerance=tolerance).profit for schedule in schedules)
        return (profit - baseline) / baseline if baseline and self.baseline else None

    def sensitivities(self) -> "Sensitivities":
        """The derivative and the elasticity of the optimal profit by each parameter, without re-solving."""
        from bassopt.solvers.sensitivity import sensitivities_of

        return sensitivities_of(self)

    def table(self, periods: int | None = None) -> "DataFrame":
        """A row for each period: start, end, the amount on each channel, sales and adoption."""
        from bassopt.solvers.booking import table

        return table(self, periods)

    def plot(self, ax: Any = None) -> Any:
        """Draw spend and adoption, on the Matplotlib axes given or on a new figure."""
        from bassopt.solvers.display.plans import plot

        return plot(self, ax)

    def __str__(self) -> str:
        from bassopt.solvers.display.plans import text

        return text(self)

    def _repr_html_(self) -> str:
        from bassopt.solvers.display.plans import html

        return html(self)

    def spend(self, t: ArrayLike) -> dict[str, Any]:
        """Each channel's spend per unit of time, for the whole market."""
        return self._by_channel(self.problem.size * self.course.spend(self._times(t)))

    def level(self, t: ArrayLike) -> dict[str, Any]:
        """Each channel's level, the paper's s: spend per consumer, or per contact."""
        return self._by_channel(self.problem.promotion.law.level(self.schedule(self._times(t))))

    def adoption(self, t: ArrayLike, segment: str | None = None) -> Any:
        """The fraction of the market, or of one segment, that has adopted."""
        times, chosen = self._times(t), self._segments(segment)
        adopted = self._course_to(times).adoption(times) @ chosen
        return np.clip(adopted / (chosen @ self.problem.rates.shares), 0.0, 1.0)

    def sales(self, t: ArrayLike, segment: str | None = None) -> Any:
        """Sales per unit of time, in the market or in one segment."""
        times = self._times(t)
        return self.problem.size * np.maximum(self._course_to(times).sales(times) @ self._segments(segment), 0.0)

    def state(self, t: ArrayLike) -> Array:
        """The states named by `state_names`, along the last axis."""
        times = self._times(t)
        return self._trajectory_to(times).state(times.ravel()).reshape(*times.shape, self.model.states)

    def costate(self, t: ArrayLike) -> Array:
        """The present-value costates of the states, per consumer, along the last axis."""
        times = self._times(t)
        return self._trajectory_to(times).costate(times.ravel()).reshape(*times.shape, self.model.states)

    def _course_to(self, times: Array) -> Course:
        latest = times.max(initial=0.0)
        return self.course if latest <= self.course.end else _follow(self.problem, self.schedule, latest)

    def _trajectory_to(self, times: Array) -> Trajectory:
        if (latest := times.max(initial=0.0)) <= self.end:
            return self.trajectory
        from bassopt.solvers.pontryagin import trajectory_of

        return trajectory_of(self, latest)

    def _times(self, t: ArrayLike) -> Array:
        try:
            times, horizon = np.asarray(t, dtype=float), self.problem.horizon
        except (TypeError, ValueError):
            raise InputError(
                f"t is {t!r}, but it should be a number or an array of them: the time since the start."
            ) from None
        outside = ~((times >= 0) & (times <= horizon * (1 + 1e-12)) & (times < math.inf))
        if outside.any():
            raise InputError(f"t is {times[outside][0]:g}, but the plan covers finite times from 0 to {horizon:g}.")
        return np.asarray(np.minimum(times, horizon))

    def _segments(self, segment: str | None) -> Array:
        known = self.problem.rates.segments
        if segment is not None and segment not in known:
            raise unknown("segment", segment, known)
        return np.array([segment in (None, name) for name in known], dtype=float)

    def _by_channel(self, values: Array) -> dict[str, Any]:
        return {name: values[..., c][()] for c, name in enumerate(self.channels)}


def _follow(problem: Problem, schedule: Schedule, end: float | None = None) -> Course:
    """The Pontryagin module integrates whatever a plan doesn't hold, since it works where CasADi doesn't."""
    from bassopt.solvers.pontryagin import follow

    return follow(problem, schedule, end)
