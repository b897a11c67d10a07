"""A plan's money over time beside the baseline's, not discounted. A user's `reward` and `salvage` are no part of it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import spread
from bassopt.solvers.course import Course

# Added cash is read at so many times in each smooth interval.
POINTS = 8
# A dip below 0 that is smaller than this share of the added cash's own range is the solver's noise.
NOISE = 1e-6
# Money below this share of all revenue and spend is noise about a plan that does nothing.
NEGLIGIBLE = 1e-7


def revenue_between(course: Course, edges: Array) -> Array:
    """The revenue from each time to the next, net of unit costs. As in `Course.revenue`, a steady margin is counted on
    adoption."""
    earnings, size = course.problem.compiled.earnings, course.problem.size
    steady = earnings.steady_margin * course.sales_between(edges)
    if earnings.is_plain:
        return steady

    def further(t: Array) -> Array:
        return np.asarray(course.revenue_rate(t) - size * earnings.steady_margin * course.sales(t).sum(axis=-1))

    return np.asarray(steady + course.integrate(further, edges))


@dataclass(frozen=True, eq=False)
class CashFlow:
    """A `course` and its `baseline`, up to the time `end`. `upfront` is money that is spent at t = 0, in a lump."""

    course: Course
    baseline: Course | None
    end: float
    upfront: float = 0.0

    def between(self, edges: Array) -> dict[str, Array]:
        """The columns of `Plan.finance`, for periods that begin at 0. Without a baseline, what is added is NaN."""
        course, idle, unknown = self.course, self.baseline, np.full(len(edges) - 1, math.nan)
        spend = course.spend_between(edges).sum(axis=-1)
        spend[0] += self.upfront
        sales, revenue = course.sales_between(edges), revenue_between(course, edges)
        baseline_sales = idle.sales_between(edges) if idle else unknown
        added_revenue = revenue - (revenue_between(idle, edges) if idle else unknown)
        return {
            "spend": spend,
            "sales": sales,
            "baseline_sales": baseline_sales,
            "added_sales": sales - baseline_sales,
            "revenue": revenue,
            "added_revenue": added_revenue,
            "added_cash": np.cumsum(added_revenue - spend),
        }

    @cached_property
    def added_cash(self) -> tuple[Array, Array]:
        """Times that cover it closely, and the added revenue less the spend up to each."""
        edges = np.union1d(self.course.edges, self.baseline.edges if self.baseline else [])
        edges = np.append(edges[edges < self.end], self.end)
        t = np.unique(spread(edges, np.linspace(0, 1, POINTS + 1)))
        return t, np.r_[-self.upfront, self.between(t)["added_cash"]]

    @cached_property
    def is_material(self) -> bool:
        """Whether the plan's cash differs from the baseline's at all."""
        whole = self.between(np.array([0.0, self.end]))
        return bool(np.abs(self.added_cash[1]).max() > NEGLIGIBLE * (abs(whole["revenue"][0]) + whole["spend"][0]))

    @property
    def funding(self) -> float:
        """The most by which the plan's cash ever lies below the baseline's."""
        cash = self.added_cash[1]
        return float(-cash.min()) if cash.min() < -NOISE * np.ptp(cash) else 0.0

    @cached_property
    def payback(self) -> float | None:
        """The time from which added cash stays at or above 0, or None if it ends below."""
        from scipy.optimize import brentq

        t, cash = self.added_cash
        if not self.is_material:
            return None
        if not self.funding:
            return 0.0
        last = np.flatnonzero(cash < -NOISE * np.ptp(cash))[-1]
        if last == len(t) - 1:
            return None

        def at(time: float) -> float:
            return float(self.between(np.array([0.0, time]))["added_cash"][0]) if time else -self.upfront

        low, high = t[last], t[last + 1]
        return float(brentq(at, low, high, xtol=1e-10 * high) if at(high) > 0 else high)
