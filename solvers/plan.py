"""The result of a solve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem import Curve, Problem, Schedule
from bassopt.formulations.problem.model import Model, model_of, state_names
from bassopt.solvers.course import Course
from bassopt.solvers.prices import ConstraintResult, Marginals, Multiplier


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
    `optima` lists the profit of each local optimum that turned up, the best first.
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
        return self.trajectory.state(times.ravel()).reshape(*times.shape, -1)

    def costate(self, t: ArrayLike) -> Array:
        """The present-value costates of the states, per consumer, along the last axis."""
        times = self._times(t)
        return self.trajectory.costate(times.ravel()).reshape(*times.shape, -1)

    def _course_to(self, times: Array) -> Course:
        return self.course

    def _times(self, t: ArrayLike) -> Array:
        times, horizon = np.asarray(t, dtype=float), self.problem.horizon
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
