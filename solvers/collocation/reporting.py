"""From a reviewed optimum to a `Plan`."""

from collections.abc import Sequence

import numpy as np

from bassopt.formulations.problem import Limit
from bassopt.nlp.system import side_by_side
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.review import Review
from bassopt.solvers.collocation.trajectory import recomputed
from bassopt.solvers.course import Course
from bassopt.solvers.plan import Plan, StoredTrajectory, Trajectory
from bassopt.solvers.prices import Multiplier, constraint_result


def plan_of(optima: Sequence[Review], idle: Course, backend: str, iterations: int, warnings: Sequence[str]) -> Plan:
    """The plan of the first of the optima."""
    best = optima[0]
    iterate, course, problem = best.iterate, best.course, best.course.problem
    constraints = {
        limit.name: constraint_result(
            limit,
            course,
            _price_of_nothing(best.fine, limit) if limit.forbids_spend else iterate.shadow_prices[limit.name],
        )
        for limit in problem.limits
    }
    multipliers = {
        name: multiplier if constraints[name].binding else _nothing(multiplier)
        for name, multiplier in iterate.multipliers.items()
    }
    mesh, orbit, start = iterate.run.mesh, iterate.run.orbit, iterate.run.system.start
    trajectory: Trajectory = recomputed(course, constraints, multipliers)
    if orbit.states.shape[-1] == start.shape[-1]:
        trajectory = StoredTrajectory(
            mesh.continuous_curve(start.ravel(), side_by_side(orbit.states)), mesh.curve(iterate.costates)
        )
    profits = tuple(optimum.course.profit for optimum in optima)
    return Plan(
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


def _price_of_nothing(fine: Iterate, limit: Limit) -> float | None:
    """What the first unit of spend would return where a limit allows none. Under a root, that is unbounded."""
    problem, transcription, mesh = fine.problem, fine.transcription, fine.run.mesh
    released = transcription.forbidden(limit) & mesh.covers((0.0, transcription.stop))[:, None, None]
    for other in problem.limits:
        if other.forbids_spend and other is not limit:
            released &= ~transcription.forbidden(other)
    benefit, price, _ = fine.hamiltonian
    if problem.promotion.law.k is not None:
        return None if (benefit[released] > 0).any() else 0.0

    net = np.where(released, benefit - price, 0.0)
    counted = mesh.covers(limit.window)[:, None] * np.exp(
        (problem.discount - limit.decay) * np.minimum(mesh.times, transcription.stop)
    )
    spend = fine.plain_price * counted[..., None]
    if problem.promotion.periods:
        # A level is raised throughout its period or not at all, and a cap meets it where it is dearest.
        period, rate = transcription.period[:, 0], spend / mesh.weights[..., None]
        parts = [period == part for part in np.unique(period[released.any(axis=(1, 2))])]
        cost = [
            spend[part].sum(axis=(0, 1)) if limit.kind == "integral" else rate[part].max(axis=(0, 1)) for part in parts
        ]
        returns = [
            max((net[part].sum(axis=(0, 1)) / np.maximum(c, 1e-300)).max(), 0.0)
            for part, c in zip(parts, cost, strict=True)
        ]
        return float(max(returns, default=0.0) if limit.kind == "integral" else sum(returns))
    returns_at = mesh.curve(np.divide(net, spend, out=np.zeros_like(net), where=released & (spend > 0)))
    if limit.kind == "integral":
        return max(float(returns_at(fine.course.sample(limit.window)).max()), 0.0)
    return float(fine.course.integrate(lambda t: np.maximum(returns_at(t).max(axis=-1), 0.0), limit.window)[0])
