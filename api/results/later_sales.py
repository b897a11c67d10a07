"""A schedule's profit when all that comes after the horizon is counted too: later sales, and recurring revenue."""

import math
from typing import NamedTuple

import numpy as np

from bassopt.formulations.errors import ConvergenceError, InputError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.formulations.problem.model import is_on_runs
from bassopt.formulations.problem.stand_in import needs_stand_in
from bassopt.results.following import follow
from bassopt.solvers.course import Course

MOST_TRIES, LEFT_OF_BASELINE = 8, 1e-7


class Accuracy(NamedTuple):
    """The first try runs past the take-off by so many `e_folds` of the discounted sales, and each next is twice as
    long, until what is uncounted is below the share `left_of_gain` of the added profit, or a trace of the baseline."""

    e_folds: float
    left_of_gain: float


# The rough one is for models that are dear to follow, and for series that can't be followed far.
FINE, ROUGH = Accuracy(18.0, 3e-6), Accuracy(12.0, 3e-4)


class LaterSales(NamedTuple):
    """The `baseline` and the `profit` with no horizon, and the courses behind them."""

    baseline: float
    profit: float
    idle: Course
    course: Course


def with_later_sales(problem: Problem, schedule: Schedule) -> LaterSales | None:
    """None where either profit has no finite value. Nothing is spent after the campaign."""
    schedules = Schedule.idle(len(problem.rate_map.channels), problem.horizon), schedule
    if not problem.campaign_parts:
        return _endless(problem, schedules)
    is_dear = problem.draws or needs_stand_in(problem) or is_on_runs(problem)
    return (None if is_dear else _lengthening(problem, schedules, FINE)) or _lengthening(problem, schedules, ROUGH)


def _followed(problem: Problem, schedules: tuple[Schedule, ...], tolerance: float) -> list[Course]:
    """The baseline, which has no seeds, and the plan."""
    return [follow(*pair, tolerance=tolerance) for pair in zip((problem.unseeded, problem), schedules, strict=True)]


def _running_to(horizon: float, problem: Problem) -> Problem:
    promotion = problem.promotion.replace(until=problem.campaign)
    return problem.replace(horizon=horizon, promotion=promotion, constraints=(), objective="profit")


def _endless(problem: Problem, schedules: tuple[Schedule, ...]) -> LaterSales:
    # Undiscounted sales have a limit too, which a negligible discount reaches.
    slowest = min(problem.rate_map.base[problem.rate_map.base > 0], default=1 / problem.horizon)
    discount = problem.discount or 1e-9 * min(slowest, 1 / problem.horizon)
    endless = _running_to(
        math.inf, problem.replace(market=problem.market.replace(discount=discount, annual_discount=None))
    )
    # On a large graph the endless tail is dear.
    tolerance = 1e-3 if needs_stand_in(problem) else 1e-8
    idle, course = _followed(endless, schedules, tolerance)
    return LaterSales(idle.profit, course.profit, idle, course)


def _lengthening(problem: Problem, schedules: tuple[Schedule, ...], accuracy: Accuracy) -> LaterSales | None:
    """A general campaign's infinite horizon lasts until the discount has left nothing, long after the last sale."""
    if problem.market.recurring and not problem.discount + problem.market.churn:
        return None
    tolerance = 1e-3 if needs_stand_in(problem) else 1e-6
    horizon = max(_first_horizon(member, accuracy.e_folds) for _, member in problem.members)
    for _ in range(MOST_TRIES):
        try:
            longer = _running_to(horizon, problem)
            courses = _followed(longer, schedules, tolerance)
        except (InputError, ConvergenceError):
            # A series can't be followed that far. The plan stands without this figure.
            return None
        baseline, profit = (course.profit + _from_active_customers(course) for course in courses)
        allowed = max(accuracy.left_of_gain * abs(profit - baseline), LEFT_OF_BASELINE * abs(baseline))
        if max(map(_left, courses)) <= allowed:
            return LaterSales(baseline, profit, *courses)
        horizon *= 2
    return None


def _first_horizon(problem: Problem, e_folds: float) -> float:
    """By the Bass model, whose sales peak at `ln(q / p) / (p + q)` and then fall at the rate `p + q`."""
    p, q = problem.rate_map.base @ problem.rate_map.shares
    start = max(p, q * problem.market.adopted)
    peak = math.log(q / start) / (p + q) if 0 < start < q else 0.0
    by_sales = peak + e_folds / (p + q + problem.discount) if p + q else 0.0
    return float(max(min(by_sales, e_folds / problem.discount if problem.discount else math.inf), 2 * problem.horizon))


def _lifetime_revenue(problem: Problem) -> float:
    """The recurring revenue that an active customer will still bring, discounted to that time."""
    market = problem.market
    return market.recurring / (problem.discount + market.churn) if market.recurring else 0.0


def _from_active_customers(course: Course) -> float:
    """The present value of what those who are active at the course's end pay after it."""
    problem = course.problem
    if not problem.market.recurring or course.states is None:
        return 0.0
    active = course.states(course.end)[problem.scope.states.index("active")]
    return float(math.exp(-problem.discount * course.end) * active * _lifetime_revenue(problem))


def _left(course: Course) -> float:
    """At most what the sales after the course's end are worth. Some consumers may never be reached, so those to come
    are taken to be no more than the sales in the course's second half."""
    problem = course.problem
    halfway, last = course.adoption(np.array([course.end / 2, course.end])).sum(axis=-1)
    worth = problem.compiled.earnings.worth(0.0) + _lifetime_revenue(problem)
    return float(math.exp(-problem.discount * course.end) * problem.size * min(1 - last, last - halfway) * worth)
