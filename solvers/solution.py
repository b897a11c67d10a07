"""What a solver returns: data, with no way to print, plot or solve again."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import spread
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Curve, Problem, Schedule
from bassopt.formulations.problem.model import Model, model_of
from bassopt.solvers.course import Course
from bassopt.solvers.prices import ConstraintResult, Marginals, Multiplier, by_limit

LOST_START = "One of the starts led to no optimum, so a better local optimum is less firmly ruled out."
NO_BASELINE = (
    "With no promotion and each control at its baseline the model has no finite profit, so there is no gain to report. "
    "Give the controls another baseline."
)


def several_optima(profits: Sequence[float], objective: str) -> list[str]:
    """The warning that there is more than one, if there is."""
    if len(profits) == 1:
        return []
    listed = ", ".join(f"{profit:,.6g}" for profit in profits)
    what = "profits" if objective == "profit" else objective
    return [f"There is more than one local optimum ({what} {listed}). This plan is the best of those found."]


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


class NoTrajectory:
    """That of a plan on runs, which has no equations."""

    def state(self, t: Array) -> Array:
        raise InputError(
            'a plan with network.model = "simulated" has no states or costates, since runs take the place of '
            'equations. Read its adoption, or solve with "auto".'
        )

    costate = state


@dataclass(frozen=True, eq=False, kw_only=True)
class SolverResult:
    """What IPOPT itself found: its last `status`, its `iterations` in all, and its `multipliers` by named block.

    `form` is "full" if every state was in the NLP, and "corrected" if a large network corrected a small NLP.
    `mesh` holds the edges of the last mesh, and `nodes` the Radau nodes of each interval, in (0, 1].
    """

    status: str
    iterations: int
    form: str
    mesh: Array = field(repr=False)
    nodes: Array = field(repr=False)
    multipliers: Mapping[str, Array] = field(repr=False)
    trajectory: Trajectory = field(repr=False)

    @property
    def degree(self) -> int:
        return len(self.nodes)

    @property
    def t(self) -> Array:
        """All the collocation times, in order."""
        return spread(self.mesh, self.nodes).ravel()

    @cached_property
    def costates(self) -> Array:
        """The costates at the times `t`, [time, state]."""
        # A node on an edge belongs to the earlier interval, and a costate may jump there.
        return self.trajectory.costate(np.nextafter(self.t, -math.inf))


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """An optimal schedule, what it earns, and what each constraint costs.

    `profit` is a present value for the whole market, and `baseline` is that of `idle`, the market with no promotion.
    `end` is the horizon or, if that is infinite, the time by which all but a trace of the value is in.
    `optima` lists the profit of each local optimum that turned up, the best first, and `rivals` holds the schedules
    of the others. `solver` is IPOPT's own result, where there is one.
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
    rivals: tuple[Schedule, ...] = field(default=(), repr=False)
    idle: Course | None = field(default=None, repr=False)
    solver: SolverResult | None = field(default=None, repr=False)

    @property
    def problem(self) -> Problem:
        """The problem that was solved."""
        return self.course.problem

    @property
    def schedule(self) -> Schedule:
        return self.course.schedule

    @cached_property
    def by_limit(self) -> Mapping[str, ConstraintResult]:
        """The constraints' results, with one for each window of those that have several."""
        return by_limit(self.constraints)

    @cached_property
    def model(self) -> Model:
        """The equations used: their `name`, whether they are `exact`, and their `states`, `nodes` and `edges`."""
        return model_of(self.problem)

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels' names."""
        return self.problem.rate_map.channels

    def state(self, t: ArrayLike) -> Array:
        """The states named by `state_names` at the times `t`, along the last axis."""
        times = self._times(t)
        return self._trajectory_to(times).state(times.ravel()).reshape(*times.shape, self.model.states)

    def costate(self, t: ArrayLike) -> Array:
        """The present-value costates of the states at the times `t`, per consumer, along the last axis."""
        times = self._times(t)
        return self._trajectory_to(times).costate(times.ravel()).reshape(*times.shape, self.model.states)

    def _trajectory_to(self, times: Array) -> Trajectory:
        if (latest := times.max(initial=0.0)) > self.end:
            raise InputError(f"t is {latest:g}, but this solution holds states and costates only up to {self.end:g}.")
        return self.trajectory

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
