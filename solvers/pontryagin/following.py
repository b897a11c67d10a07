"""What the market does under a given schedule, by this module's own equations."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem, Schedule
from bassopt.solvers.course import Course
from bassopt.solvers.past import own_start_of, past_of
from bassopt.solvers.pontryagin.general.system import GeneralSystem
from bassopt.solvers.pontryagin.history import advance
from bassopt.solvers.pontryagin.networks import equations_of
from bassopt.solvers.pontryagin.networks.equations import Equations
from bassopt.solvers.pontryagin.system import Run, System

TOLERANCE = 1e-8
TRACE = 1e-13


def system_of(problem: Problem) -> System:
    return System(problem, _started(problem)[0])


def general_system_of(problem: Problem) -> GeneralSystem:
    equations, factors = _started(problem)
    starts = [own_start_of(member, follow, x) for (_, member), x in zip(problem.members, factors.tolist(), strict=True)]
    return GeneralSystem(problem, equations, np.array(starts) if problem.draws else starts[0])


def history_factor(problem: Problem) -> float:
    """The factor on the past rates that makes a history end at `market.adopted`. With draws, their mean."""
    return 1.0 if problem.history is None else float(_started(problem)[1].mean())


def _started(problem: Problem) -> tuple[Equations, Array]:
    """The equations, starting where any history leaves them, and each draw's factor."""
    equations, members = equations_of(problem), [member for _, member in problem.members]
    if problem.history is None:
        return equations, np.ones(len(members))
    adopted = np.array([member.market.adopted for member in members])
    equations.start, factors = advance(equations, [past_of(member, follow) for member in members], adopted)
    return equations, factors


def follow(problem: Problem, schedule: Schedule, end: float | None = None, tolerance: float = TOLERANCE) -> Course:
    """The course up to the horizon. If that is infinite: until nothing of value is left, and at least to `end`."""
    if not problem.compiled.is_separable:
        return general_system_of(problem).follow(schedule, np.zeros(0), tolerance, end or 0.0).course(schedule)
    return run_along(system_of(problem), schedule, end or 0.0, tolerance=tolerance).course(schedule)


def run_along(
    system: System, schedule: Schedule, reach: float = 0.0, edges: ArrayLike = (), tolerance: float = TOLERANCE
) -> Run:
    """The run under a schedule, on a mesh that has the schedule's edges and those given."""
    edges = np.union1d(schedule.edges, edges)
    edges = edges[np.isfinite(edges)]
    if schedule.values.any():
        reach = max(reach, float(edges[-1]))
    mesh = system.first_mesh(schedule(0.0), reach)
    # Where the schedule has edges of its own, they are the better guide.
    kept = [edge for edge, width in zip(mesh.edges[1:], mesh.widths, strict=True) if _is_clear(edge, width, edges)]
    mesh = type(mesh)(np.union1d(kept, [0.0, mesh.end])).including(np.union1d(edges, system.problem.breaks))
    return system.integrate(schedule, mesh, tolerance, TRACE * tolerance / TOLERANCE, reach)


def _is_clear(edge: float, width: float, others: Array) -> bool:
    return bool(np.abs(others - edge).min(initial=math.inf) > width / 2)
