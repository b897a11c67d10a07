"""A solution's spend, price, adoption and sales at any time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.model import is_on_runs
from bassopt.results.following import follow
from bassopt.solvers.course import Course
from bassopt.solvers.solution import Solution, Trajectory


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanCurves(Solution):
    """Past the end of its course, which only an infinite horizon has, it is integrated further."""

    def spend(self, t: ArrayLike) -> dict[str, Any]:
        """Each channel's spend per unit of time at the times `t`, for the whole market."""
        return self._by_channel(self.problem.size * self.course.spend(self._times(t)))

    def level(self, t: ArrayLike) -> dict[str, Any]:
        """Each channel's level at the times `t`.

        This is the paper's s: spend per consumer, or per contact. A named channel's is in money.
        """
        campaign = self.problem.compiled
        return self._by_channel(campaign.level(self.schedule(self._times(t))) * [x.scale for x in campaign.media])

    def price(self, t: ArrayLike) -> Any:
        """The price that the plan sets, at the times `t`."""
        if self.problem.price is None:
            raise InputError("this problem has no price to set. Give it one with price=Price(...).")
        return self.control(t)["price"]

    def control(self, t: ArrayLike) -> dict[str, Any]:
        """Each of your own controls, at the times `t`."""
        values = self.course.controls(self._times(t))
        return {name: values[..., c][()] for c, name in enumerate(self.problem.scope.controls)}

    def adoption(self, t: ArrayLike, segment: str | None = None) -> Any:
        """The fraction of the market, or of one `segment`, that has adopted by the times `t`."""
        times, chosen = self._times(t), self._segments(segment)
        adopted = self._course_to(times).adoption(times) @ chosen
        return np.clip(adopted / (chosen @ self.problem.rate_map.shares), 0.0, 1.0)

    def sales(self, t: ArrayLike, segment: str | None = None) -> Any:
        """Sales per unit of time at the times `t`, in the market or in one `segment`."""
        times = self._times(t)
        return self.problem.size * np.maximum(self._course_to(times).sales(times) @ self._segments(segment), 0.0)

    def _course_to(self, times: Array) -> Course:
        latest = times.max(initial=0.0)
        return self.course if latest <= self.course.end else follow(self.problem, self.schedule, end=latest)

    def _trajectory_to(self, times: Array) -> Trajectory:
        if (latest := times.max(initial=0.0)) <= self.end or is_on_runs(self.problem):
            return self.trajectory
        from bassopt.solvers.pontryagin import trajectory_of

        return trajectory_of(self, latest)

    def _segments(self, segment: str | None) -> Array:
        known = self.problem.rate_map.segments
        if segment is not None and segment not in known:
            raise unknown("segment", segment, known)
        return np.array([segment in (None, name) for name in known], dtype=float)

    def _by_channel(self, values: Array) -> dict[str, Any]:
        return {name: values[..., c][()] for c, name in enumerate(self.channels)}
