"""From a reviewed optimum to a `Solution`."""

import math
from collections.abc import Sequence

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError
from bassopt.nlp.drawn import DrawnRun
from bassopt.nlp.network import side_by_side
from bassopt.solvers.collocation.bans import price_of_ban
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.review import Review
from bassopt.solvers.collocation.trajectory import recomputed
from bassopt.solvers.course import Course
from bassopt.solvers.ipopt import Ipopt
from bassopt.solvers.overlaps import Slopes, priced_alone
from bassopt.solvers.own_checks import check_plan
from bassopt.solvers.prices import TOLERANCE, Multiplier, constraint_result, grouped
from bassopt.solvers.reach import check_audience
from bassopt.solvers.solution import NO_BASELINE, Solution, SolverResult, StoredTrajectory, several_optima


def solution_of(
    optima: Sequence[Review], idle: Course | None, ipopt: Ipopt, warnings: Sequence[str], *, fixed_mesh: bool = False
) -> Solution:
    """That of the first of the optima. On a `fixed_mesh`, it is for verification to say how far a limit is missed."""
    best = optima[0]
    iterate, course, problem, mesh = best.iterate, best.course, best.course.problem, best.iterate.mesh
    if not problem.compiled.is_separable:
        check_plan(course)
    if not fixed_mesh:
        _check_limits(course)
    check_audience(iterate.course, mesh.times, iterate.spend[..., ~iterate.campaign.is_own] > 1e-3 * iterate.peak_spend)
    prices: dict[str, float | None] = {**iterate.shadow_prices}
    for ban in (limit for limit in problem.limits if limit.forbids_spend):
        prices[ban.name] = price_of_ban(iterate if fixed_mesh else best.fine, ban)
    is_tight = np.minimum(*iterate.slack) <= iterate.tolerances * iterate.row_sizes
    binding = iterate.transcription.rows.owner[is_tight] if fixed_mesh else ()
    constraints = {
        limit.name: constraint_result(limit, course, prices[limit.name], binds=place in binding)
        for place, limit in enumerate(problem.limits)
    }
    multipliers = {
        name: multiplier if constraints[name].binding else _nothing(multiplier)
        for name, multiplier in iterate.multipliers.items()
    }
    constraints = priced_alone(course, constraints, multipliers, lambda: _slopes(iterate))
    trajectory = _stored(iterate) or recomputed(course, constraints, multipliers, mesh.edges, mesh.degree)
    profits = tuple(optimum.course.objective for optimum in optima)
    baseline = idle.profit if idle else math.nan
    assert iterate.status is not None
    return Solution(
        course=course,
        trajectory=trajectory,
        method="collocation",
        backend=ipopt.backend,
        profit=course.profit,
        baseline=baseline,
        end=best.end,
        constraints=grouped(problem.limits, constraints),
        multipliers=multipliers,
        optima=profits,
        rivals=tuple(optimum.iterate.schedule for optimum in optima[1:]),
        idle=idle,
        iterations=ipopt.iterations,
        warnings=(
            *several_optima(profits, problem.objective),
            *_cut_short(course),
            *[NO_BASELINE] * (not math.isfinite(baseline)),
            *warnings,
        ),
        solver=SolverResult(
            status=iterate.status,
            iterations=ipopt.iterations,
            form=iterate.run.system.form,
            mesh=mesh.edges,
            nodes=mesh.radau.nodes,
            multipliers=_named_multipliers(iterate),
            trajectory=trajectory,
        ),
    )


def _slopes(iterate: Iterate) -> Slopes:
    mesh, adjoint = iterate.mesh, iterate.adjoint
    parts = (part[..., ~iterate.campaign.is_own] for part in (adjoint.by_effort, -adjoint.by_level))
    return Slopes(*(mesh.curve(part / mesh.weights[..., None]) for part in parts))


def _stored(iterate: Iterate) -> StoredTrajectory | None:
    """The states and costates, if the solve has all of them at hand."""
    run, mesh, start, states = iterate.run, iterate.mesh, iterate.run.system.start, iterate.run.states
    if isinstance(run, DrawnRun):
        if any(member.is_corrected for member in run.members):
            return None
        start, states = (
            np.concatenate([x.system.start for x in run.members]),
            np.dstack([x.states for x in run.members]),
        )
    elif run.network is not None:
        start = np.append(run.system.network.start, run.system.network.own_start)
        states = np.dstack([side_by_side(run.network.states.states), run.own_states])
    if states.shape[-1] < len(start):
        return None
    return StoredTrajectory(mesh.continuous_curve(start, states), mesh.curve(iterate.adjoint.costates))


def _named_multipliers(iterate: Iterate) -> dict[str, Array]:
    """IPOPT's multipliers, unscaled: as profit for the whole market, per unit of each row."""
    size, owner = iterate.problem.size, iterate.transcription.rows.owner
    blocks = {limit.name: size * iterate.prices[owner == place] for place, limit in enumerate(iterate.campaign.limits)}
    if iterate.defect_multipliers is not None:
        name = "dynamics"
        while name in blocks:
            name = f"_{name}"
        blocks[name] = size * iterate.defect_multipliers.reshape(iterate.mesh.times.size, -1)
    return blocks


def _check_limits(course: Course) -> None:
    """So far nothing has held the schedule to a limit within an impulse, or to one that no free effort moves."""
    for limit in course.problem.limits:
        if not limit.forbids_spend and course.violation(limit) > TOLERANCE[limit.kind]:
            raise ConvergenceError(
                f'no schedule was found that meets constraint "{limit.title}". Move its window, or relax its bound.'
            )


def _nothing(multiplier: Multiplier) -> Multiplier:
    density = multiplier.density
    return Multiplier(type(density)(density.edges, density.nodes, 0 * density.values), 0 * multiplier.atoms)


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
