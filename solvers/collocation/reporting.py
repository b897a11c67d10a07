"""From a reviewed optimum to a `Solution`."""

from collections.abc import Sequence

import numpy as np

from bassopt.formulations.errors import ConvergenceError
from bassopt.nlp.system import side_by_side
from bassopt.solvers.collocation.bans import price_of_ban
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.review import Review
from bassopt.solvers.collocation.trajectory import recomputed
from bassopt.solvers.course import Course
from bassopt.solvers.prices import TOLERANCE, Multiplier, constraint_result
from bassopt.solvers.solution import Solution, StoredTrajectory, Trajectory


def plan_of(optima: Sequence[Review], idle: Course, backend: str, iterations: int, warnings: Sequence[str]) -> Solution:
    """The plan of the first of the optima."""
    best = optima[0]
    iterate, course, problem = best.iterate, best.course, best.course.problem
    _check_limits(course)
    _check_contacts(best.iterate)
    constraints = {
        limit.name: constraint_result(
            limit,
            course,
            price_of_ban(best.fine, limit) if limit.forbids_spend else iterate.shadow_prices[limit.name],
        )
        for limit in problem.limits
    }
    multipliers = {
        name: multiplier if constraints[name].binding else _nothing(multiplier)
        for name, multiplier in iterate.multipliers.items()
    }
    mesh, orbit, start = iterate.run.mesh, iterate.run.orbit, iterate.run.system.start
    # The course was integrated on the NLP's mesh, halved.
    trajectory: Trajectory = recomputed(course, constraints, multipliers, course.adoption.edges[::2], 5)
    if orbit.states.shape[-1] == start.shape[-1]:
        trajectory = StoredTrajectory(
            mesh.continuous_curve(start.ravel(), side_by_side(orbit.states)), mesh.curve(iterate.costates)
        )
    profits = tuple(optimum.course.profit for optimum in optima)
    return Solution(
        course=course,
        trajectory=trajectory,
        method="collocation",
        backend=backend,
        profit=course.profit,
        baseline=idle.profit,
        end=best.end,
        constraints=constraints,
        multipliers=multipliers,
        optima=profits,
        rivals=tuple(optimum.iterate.schedule for optimum in optima[1:]),
        idle=idle,
        iterations=iterations,
        warnings=(*_several(profits), *_cut_short(course), *warnings),
    )


def _check_limits(course: Course) -> None:
    """So far nothing has held the schedule to a limit within an impulse, or to one that no free effort moves."""
    for limit in course.problem.limits:
        if not limit.forbids_spend and course.violation(limit) > 10 * TOLERANCE[limit.kind]:
            raise ConvergenceError(
                f'no schedule was found that meets constraint "{limit.name}". Move its window, or relax its bound.'
            )


def _check_contacts(iterate: Iterate) -> None:
    """A floor on spend per contact can be met on paper, by a vast level on contacts that are only rounding."""
    if not iterate.problem.promotion.per_contact:
        return
    contacts = np.abs(iterate.problem.rates.contacts(iterate.run.totals[:, :, 1:]))
    unfounded = (contacts < 1e-11 * np.maximum.accumulate(contacts)) & (iterate.spend > 1e-3 * iterate.peak_spend)
    if len(times := iterate.run.mesh.times[unfounded.any(axis=-1)]):
        raise ConvergenceError(
            f"the best plan found spends on contacts that have run out, at t = {times[0]:.4g}. "
            "End any floor on spend before then, or use per-consumer cost."
        )


def _nothing(multiplier: Multiplier) -> Multiplier:
    density = multiplier.density
    return Multiplier(type(density)(density.edges, density.nodes, 0 * density.values), 0 * multiplier.atoms)


def _several(profits: Sequence[float]) -> list[str]:
    if len(profits) == 1:
        return []
    listed = ", ".join(f"{profit:,.6g}" for profit in profits)
    return [f"There is more than one local optimum (profits {listed}). This plan is the best of those found."]


def _cut_short(course: Course) -> list[str]:
    """Discounting can make the future worthless while the best spend is still far from 0."""
    schedule = course.schedule
    spend = course.spend(schedule.times, before=True).sum(axis=-1)
    if schedule.end >= course.problem.campaign or spend[-1, -1] <= 1e-3 * spend.max():
        return []
    return [
        f"Spending stops at t = {schedule.end:.4g}, since all that comes later is worth under a ten-millionth of the "
        "sales today. The undiscounted total would grow if it went on."
    ]
