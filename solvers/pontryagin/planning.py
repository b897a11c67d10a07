"""From the best optimum found to a plan."""

import math
from dataclasses import replace

import numpy as np

from bassopt.formulations.errors import ConvergenceError, InputError, unknown
from bassopt.formulations.problem import Limit, Problem, Schedule
from bassopt.solvers.course import Course
from bassopt.solvers.overlaps import priced_alone
from bassopt.solvers.pontryagin import shooting
from bassopt.solvers.pontryagin.following import general_system_of, run_along, system_of
from bassopt.solvers.pontryagin.general.planning import plan_of
from bassopt.solvers.pontryagin.mesh import INNER, NODES
from bassopt.solvers.pontryagin.networks.equations import Equations, SmallEquations
from bassopt.solvers.pontryagin.pricing import prices_of, rate_multipliers, slopes_of
from bassopt.solvers.pontryagin.replay import Replayed, trajectory_of
from bassopt.solvers.pontryagin.search import Accuracy, Method, Optimum, search
from bassopt.solvers.pontryagin.system import System
from bassopt.solvers.pontryagin.valuation import role_of
from bassopt.solvers.prices import TOLERANCE, constraint_result, grouped
from bassopt.solvers.solution import LOST_START, Solution, several_optima

METHODS: tuple[Method, ...] = ("shooting", "forward-backward")
ACCURACY = Accuracy(residual=3e-7, error=1e-8, trace=1e-11)
MAX_SHOOTING_WORK = 5e6
# A plan on an infinite horizon ends where this share of its value is left.
PLAN_TRACE = 1e-8


def solve(problem: Problem, method: str = "shooting") -> Solution:
    """The best of the optima that a small and a large start lead to."""
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    plan = _separable(problem, method) if problem.compiled.is_separable else _general(problem, method)
    _check_limits(plan.course)
    if plan.method != method:
        raise ConvergenceError(
            'shooting did not converge: the equations are too stiff for it. Use method = "forward-backward".'
        )
    return plan


def _separable(problem: Problem, method: str) -> Solution:
    for limit in problem.limits:
        if role_of(limit, problem) == "borrowed":
            raise InputError(f'constraint "{limit.name}" {_obstacle(limit)}. Use method = "collocation".')
    system = system_of(problem)
    if method == "shooting":
        _check_small(system.equations, system.equations.start.size)
    return _plan(system, search(system, ACCURACY, MAX_SHOOTING_WORK if method == "shooting" else 0.0))


def _general(problem: Problem, method: str) -> Solution:
    if method == "shooting" and problem.draws:
        raise InputError('shooting can\'t take the draws of a campaign. Use method = "forward-backward".')
    system = general_system_of(problem)
    if method == "shooting":
        _check_small(system.equations, system.equations.start.size + system.start.size)
    return plan_of(system, shoots=method == "shooting")


def _check_small(equations: Equations, states: int) -> None:
    if not (isinstance(equations, SmallEquations) and states <= shooting.MAX_STATES):
        raise InputError(
            f"shooting takes up to {shooting.MAX_STATES} states and no message passing, but this model has "
            f'{states:,}. Use method = "forward-backward" or "collocation".'
        )


def _obstacle(limit: Limit) -> str:
    if limit.quantity == "custom":
        return "is a function of your own, which Pontryagin's methods here can check but not solve"
    return "limits the state at every time, which Pontryagin's methods here can check but not solve"


def schedule_of(optimum: Optimum) -> Schedule:
    """The efforts that maximize the Hamiltonian, since they meet the limits on spend more exactly than the run's."""
    run, problem = optimum.reply.run, optimum.conditions.system.problem
    needed = np.ones(len(run.mesh), dtype=bool)
    if math.isinf(problem.horizon):
        needed = (run.remaining[:, 0] > PLAN_TRACE) | (run.mesh.edges[:-1] < problem.breaks[-1])
    count = np.flatnonzero(needed).max(initial=0) + 1
    return Schedule(run.mesh.edges[: count + 1], NODES, optimum.reply.effort[INNER][:count])


def _plan(system: System, optima: list[Optimum]) -> Solution:
    best, problem = optima[0], system.problem
    schedule = schedule_of(best)
    course = run_along(system, schedule).course(schedule)
    nothing = Schedule.idle(len(problem.rate_map.channels), schedule.end)
    idle = run_along(system, nothing).course(nothing)
    prices = prices_of(best.conditions, best.reply, schedule.end)
    results = {limit.name: constraint_result(limit, course, prices[limit.name]) for limit in problem.limits}
    multipliers = rate_multipliers(best.conditions, best.reply)
    profits = (course.profit, *(optimum.profit for optimum in optima[1:]))
    plan = Solution(
        course=course,
        trajectory=Replayed(best.reply.run, best.reply.lagrangian),
        method=best.method,
        profit=course.profit,
        baseline=idle.profit,
        end=schedule.end,
        constraints=grouped(
            problem.limits, priced_alone(course, results, multipliers, lambda: slopes_of(best.conditions, best.reply))
        ),
        multipliers=multipliers,
        optima=profits,
        rivals=tuple(map(schedule_of, optima[1:])),
        idle=idle,
        iterations=best.ascent.iterations,
        warnings=(*several_optima(profits, problem.objective), *[LOST_START] * best.lost_a_start),
    )
    # The search ran on past the plan's end, so the costates of the schedule as it stands come from a replay.
    return replace(plan, trajectory=trajectory_of(plan))


def _check_limits(course: Course) -> None:
    for limit in course.problem.limits:
        if not course.violation(limit) <= TOLERANCE[limit.kind]:
            raise ConvergenceError(
                f'no schedule was found that meets constraint "{limit.title}". '
                'Use method = "collocation", which tells whether there is one.'
            )
