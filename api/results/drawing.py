"""What a plan does in each of its draws, and what its reader should know about them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from bassopt.display.words import money
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError, InfeasibleError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.results.plan import Plan
from bassopt.results.risk import Risk
from bassopt.solvers.chances import probabilities_of, solve_for_chances, targets_of, with_chances
from bassopt.solvers.course import Course
from bassopt.solvers.prices import TOLERANCE
from bassopt.solvers.solution import Solution

# Each draw's adopters are kept at so many even times, and at the ends of the periods.
TIMES = 61
# A rival that earns this share of the turnover more is better by more than the solver's error.
BEATEN = 1e-4


FollowEach: TypeAlias = Callable[[Problem, Schedule], Sequence[Course]]


def over_draws(problem: Problem, solve: Callable[[Problem], Solution], follow_each: FollowEach) -> Plan:
    """The plan with its risk and its chances, all by one method. The point estimate is the problem's own market."""
    solution = _optimum(problem, solve, follow_each)
    courses, point_profits = follow_each(problem, solution.schedule), np.full(len(problem.members), np.nan)
    plan = Plan.of(with_chances(solution, _outcomes(problem, courses)))
    idle = Schedule.idle(len(plan.channels), plan.schedule.end)
    with suppress(InfeasibleError, ConvergenceError):
        point_profits[:] = [course.profit for course in follow_each(problem, solve(problem.point).schedule)]
    t = np.union1d(np.linspace(0, plan.end, TIMES), problem.period_edges)
    risk = Risk(
        np.array([course.profit for course in courses]),
        np.array([course.profit for course in follow_each(problem, idle)]),
        point_profits,
        t,
        np.array([course.problem.size * course.adoption(t).sum(axis=-1) for course in courses]),
    )
    is_rival = problem.objective == "profit" and not any(map(problem.compiled.reads_network, problem.limits))
    if is_rival and risk.point_loss < -BEATEN * plan.course.turnover:
        raise ConvergenceError(
            "the plan for the point estimate earns more over the draws than the optimum that was found, which is "
            "then only a local one. Narrow the draws, or solve again with that plan as the guess."
        )
    return plan.amended(risk=risk, warnings=(*plan.stored_warnings, *_warnings(problem, courses)))


def _optimum(problem: Problem, solve: Callable[[Problem], Solution], follow_each: FollowEach) -> Solution:
    """That at which as many draws meet each target as its `probability` asks."""
    if not probabilities_of(problem):
        return solve(problem)
    return solve_for_chances(
        problem,
        lambda in_the_mean, _: solve(in_the_mean),
        lambda solution: _outcomes(problem, follow_each(solution.problem, solution.schedule)),
    )


def _outcomes(problem: Problem, courses: Sequence[Course]) -> dict[str, Array]:
    return {target.name: np.array([course.value(target) for course in courses]) for target in targets_of(problem)}


def _warnings(problem: Problem, courses: Sequence[Course]) -> Iterator[str]:
    sizes = {course.problem.size for course in courses}
    if len(sizes) > 1 and not (problem.shares_amounts or problem.promotion.per_contact) and courses[0].spent.any():
        spent = [float(course.spent.sum()) for course in courses]
        yield (
            f"The draws differ in size and share the levels per consumer, so they spend from "
            f"{money(problem, min(spent), 3)} to {money(problem, max(spent), 3)}, and the risk figures assume that. "
            'Set promotion.draws_share = "amounts" to spend the printed amounts in every draw.'
        )
    for place, limit in enumerate(problem.limits):
        if limit.quantity in ("sales", "custom"):
            broken = sum(x.violation(x.problem.limits[place]) > TOLERANCE[limit.kind] for x in courses)
            if broken:
                yield f'"{limit.name}" holds in the mean, and is broken in {broken:,} of the {len(courses):,} draws.'
