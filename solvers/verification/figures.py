"""A plan's own figures and limits, held against the course that the Pontryagin module finds under its schedule."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Limit
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin.conditions import LEAST_SPEND, NO_MARGIN
from bassopt.solvers.pontryagin.mesh import relative
from bassopt.solvers.prices import TOLERANCE, grouped
from bassopt.solvers.solution import Solution
from bassopt.solvers.verification.result import PROFIT, Check

ADOPTION = 1e-5
FLOWS = 1e-3
# Adoption is known to about 1e-12, so no revenue counts as less than this share of the market's.
LEAST_SALES = 1e-6
# A polynomial that bends round a kink peaks sharply, so a limit is sampled at this many times in each interval.
SAMPLES = 64
# Costates are compared at as many times as keeps their number below this.
COSTATE_VALUES = 4e6


def gap(values: Array, reference: Array) -> float:
    """The largest difference, divided by the largest reference value unless that is 0."""
    return float(relative(np.abs(values - reference).max(initial=0.0), np.abs(reference).max(initial=0.0)))


class Figures(ABC):
    """The part of a replay that needs no costates. `inapplicable` says why the rest doesn't apply, if it doesn't."""

    def __init__(self, plan: Solution, course: Course, turnover: float) -> None:
        self.plan, self.problem, self.course, self.turnover = plan, plan.problem, course, turnover
        campaign = self.problem.compiled
        self.least_revenue = LEAST_SALES * self.problem.size * (abs(campaign.margin) or NO_MARGIN * campaign.worth)
        self.inapplicable = plan.marginals.unchecked if plan.marginals else None

    @abstractmethod
    def finer_course(self) -> Course: ...

    @abstractmethod
    def baseline(self) -> float: ...

    def profit_gap(self, profit: float, reference: float) -> float:
        """Relative to the reference or, where revenue and spend nearly cancel, to a small part of them."""
        least = max(1e-2 * self.turnover, self.least_revenue)
        return float(relative(abs(profit - reference), max(abs(reference), least)))

    def few(self, times: Array) -> Array:
        """As many of these times as the costates can be compared at."""
        count = int(np.clip(COSTATE_VALUES / self.plan.model.states, 6, 400))
        return times[np.unique(np.linspace(0, len(times) - 1, min(count, len(times))).astype(np.int64))]

    def checks(self) -> Iterator[Check]:
        plan = self.plan
        yield Check("profit", self.profit_gap(plan.profit, self.course.profit), PROFIT)
        # Only a user's own model may have no baseline.
        if math.isfinite(plan.baseline) or not self.problem.own_parts:
            baseline = self.baseline()
            # A user's reward may cancel, and leave a baseline that is only rounding.
            least = max(self.least_revenue, 1e-2 * self.turnover * (not self.problem.compiled.is_separable))
            yield Check("baseline", float(relative(abs(plan.baseline - baseline), max(abs(baseline), least))), PROFIT)
        yield Check("adoption", self._adoption_gap(), ADOPTION)
        yield Check("sales and spend", self._flow_gap(), FLOWS)
        for limit in self.problem.limits:
            yield from self._limit_checks(limit)
        for name, whole in grouped(self.problem.limits, plan.by_limit).items():
            if whole.parts:
                stated = plan.constraints[name]
                follows = (whole.value, whole.shadow_price) == (stated.value, stated.shadow_price)
                yield Check(f'"{name}" against its windows', float(not follows), PROFIT)
        for name, breach in plan.marginals.breaches.items() if plan.marginals else ():
            yield Check(f'constraint "{name}"', breach, TOLERANCE["pointwise"])

    def _adoption_gap(self) -> float:
        t = self.course.sample((0.0, min(self.plan.end, self.plan.course.end)), 4)

        def gap_from(course: Course) -> float:
            ours = course.adoption(t)
            return float(np.abs(self.plan.course.adoption(t) - ours).max() / max(ours.sum(axis=-1).max(), LEAST_SALES))

        if (first := gap_from(self.course)) <= ADOPTION:
            return first
        # The replay's mesh is made for present values, so far in the future the error may be its own.
        return gap_from(self.finer_course())

    def _flow_gap(self) -> float:
        """The present value by which the plan's sales and spend stray from the replay's, as a share of each."""
        ours, theirs, problem = self.course, self.plan.course, self.problem

        def stray(flow: Callable[[Course, Array], Array], least: float) -> float:
            def present(t: Array) -> Array:
                both = np.abs([flow(theirs, t) - flow(ours, t), flow(ours, t)]).sum(axis=-1)
                return np.asarray(np.exp(-problem.discount * t) * both).T

            missed, total = ours.integrate(present, [0.0, min(self.plan.end, theirs.end)])[0]
            return float(relative(missed, max(total, least)))

        sales = stray(lambda course, t: course.sales(t), LEAST_SALES)
        return float(np.max([sales, stray(Course.spend, LEAST_SPEND * self.turnover / problem.size)]))

    def _limit_checks(self, limit: Limit) -> Iterator[Check]:
        course, tolerance = self.course, TOLERANCE[limit.kind]
        if limit.kind == "pointwise":
            values = course.quantity(limit, course.sample(limit.window, SAMPLES))
            extremes = np.array([values.min(), values.max()])
        else:
            extremes = np.array(course.extremes(limit))
        magnitude, excess = course.magnitude(limit), np.max([limit.lower - extremes, extremes - limit.upper], initial=0)
        yield Check(f'constraint "{limit.name}"', float(excess / magnitude), tolerance)
        # A pointwise limit reports its least or its greatest value, and where both bind either is right.
        miss = np.abs(self.plan.by_limit[limit.name].value - limit.prepaid - extremes).min()
        yield Check(f'value of "{limit.name}"', float(miss / max(magnitude, np.abs(extremes).max())), 10 * tolerance)
