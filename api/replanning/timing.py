"""The moment of re-planning, and the problem's times counted from it."""

import datetime
import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from bassopt.files.actuals_times import SAME_TIME
from bassopt.files.numbers import is_number
from bassopt.formulations.arrays import Array
from bassopt.formulations.calendar import Calendar
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem, Series
from bassopt.formulations.problem.promotion import MAX_PERIODS


def moment(problem: Problem, at: Any) -> float:
    """The time that `at` stands for. One that misses the end of a window or a period only by rounding is that end."""
    now = _time(problem, at)
    nearest = float(problem.breaks[np.abs(problem.breaks - now).argmin()])
    now = nearest if math.isclose(now, nearest, rel_tol=1e-9) else now
    given = f"{now:g}" if isinstance(at, Real) or at == f"{now:g}" else f"{at} (t = {now:g})"
    if not 0 < now < problem.campaign:
        raise InputError(
            f"at is {given}, but it should be after 0 and before the campaign ends at {problem.campaign:g}."
        )
    if len(edges := problem.period_edges) > 2:
        nearest = float(edges[1:-1][np.abs(edges[1:-1] - now).argmin()])
        # What is left of a period that all but ends now is too short to plan.
        now = nearest if abs(now - nearest) <= SAME_TIME * np.diff(edges)[edges.searchsorted(now) - 1] else now
    return now


def _time(problem: Problem, at: Any) -> float:
    if isinstance(at, str):
        with suppress(ValueError):
            at = float(at) if is_number(at) else datetime.datetime.fromisoformat(at)
    if isinstance(at, Real):
        return float(at)
    if not isinstance(at, datetime.date):
        raise InputError(f"at is {at!r}, but it should be a time, or a date such as 2027-03-01.")
    if (calendar := problem.calendar) is None:
        raise InputError("at is a date, but the scenario has no start and time_unit. Give a time, or add those.")
    clock = at.time() if isinstance(at, datetime.datetime) else datetime.time()
    return calendar.time(datetime.datetime.combine(at, clock))


def are_same(times: Array, others: Array) -> bool:
    return len(times) == len(others) and bool(np.allclose(times, others, rtol=1e-9, atol=0))


@dataclass(frozen=True, eq=False)
class Clock:
    """From a problem's times to those of the one that starts `now`."""

    problem: Problem
    now: float

    @cached_property
    def calendar(self) -> Calendar | None:
        """The new problem's."""
        try:
            return (old := self.problem.calendar) and Calendar(old.moment(self.now).date(), old.unit)
        except OverflowError:
            raise InputError(f"at is {self.now:g}, which is past the year 9999. Give an earlier time.") from None

    @cached_property
    def _later_edges(self) -> Array:
        return self.problem.period_edges[self.problem.period_edges > self.now * (1 + 1e-6)]

    @cached_property
    def period_start(self) -> float:
        """That of the period which is under way, or begins now."""
        return float(self.problem.period_edges[-len(self._later_edges) - 1])

    @cached_property
    def goes_by_dates(self) -> bool:
        """Months that are counted from another day have other lengths. Periods of whole days then keep their dates."""
        old, periods = self.problem.calendar, self.problem.promotion.periods
        if not (periods and old and self.calendar) or (isinstance(periods, int) and self.period_start == self.now):
            return False
        with suppress(OverflowError):
            moments = [old.moment(t) for t in (self.now, *self._later_edges[:-1])]
            if all(moment.time() == datetime.time() for moment in moments):
                inner = np.array([self.calendar.time(moment) for moment in moments[1:]])
                return not are_same(inner, self._later_edges[:-1] - self.now)
        return False

    def earlier(self, t: float) -> float:
        """The old problem's time for one of the new problem's."""
        if self.goes_by_dates and self.calendar and self.problem.calendar:
            return self.problem.calendar.time(self.calendar.moment(t))
        return t + self.now

    def time(self, t: float) -> float:
        """A time that is over comes to 0."""
        if t <= self.now * (1 + 1e-12):
            return 0.0
        if self.goes_by_dates and math.isfinite(t) and self.calendar and self.problem.calendar:
            return self.calendar.time(self.problem.calendar.moment(t))
        return t - self.now

    def window(self, during: tuple[float, float]) -> tuple[float, float]:
        return self.time(during[0]), self.time(during[1])

    def series(self, series: Series) -> Series:
        """The series from now on. One by the calendar stays as it is, if the new calendar gives it the same steps."""
        end, old = self.problem.compiled.end, self.problem.calendar
        if series.t and series.repeat is None:
            steps = {self.time(t): value for t, value in zip(series.t, series.levels, strict=True)}
            return Series(t=tuple(steps), values=tuple(steps.values()))
        if series.t is None:
            ours, theirs = series.steps(self.now, end, old), series.steps(0.0, end - self.now, self.calendar)
            if self.goes_by_dates or are_same(ours.times - self.now, theirs.times):
                return series
        return series.seen_from(self.now, end, old)

    def keys(self) -> dict[str, Any]:
        """The problem's own times, by their dotted keys."""
        until = self.problem.promotion.until
        return {
            "horizon": self.time(self.problem.horizon),
            "promotion.until": until and self.time(until),
            "promotion.periods": self.problem.promotion.periods and self._periods(),
            "start": self.calendar and self.calendar.start,
        }

    def _periods(self) -> int | str | tuple[float, ...]:
        """What is left of them, in the simplest form that says it. The first may be a part of one."""
        periods, edges = self.problem.promotion.periods, np.array([0.0, *map(self.time, self._later_edges.tolist())])
        if isinstance(periods, str) and self.calendar:
            if are_same(self.calendar.beginnings(periods, 0.0, edges[-1], MAX_PERIODS), edges[1:-1]):
                return periods
        elif are_same(np.linspace(0.0, edges[-1], len(edges)), edges):
            return len(edges) - 1
        return tuple(edges[:-1].tolist())
