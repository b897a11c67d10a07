"""A general campaign's shadow prices, from the multipliers of an optimum."""

import math

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Limit
from bassopt.solvers.course import Course
from bassopt.solvers.overlaps import Slopes, priced_alone
from bassopt.solvers.pontryagin.bans import ROUNDING, first_return
from bassopt.solvers.pontryagin.general.position import Position
from bassopt.solvers.pontryagin.general.system import inside
from bassopt.solvers.pontryagin.mesh import INNER
from bassopt.solvers.prices import ConstraintResult, Multiplier, constraint_result, grouped


def priced(position: Position, course: Course) -> tuple[dict[str, ConstraintResult], dict[str, Multiplier]]:
    """Each constraint's result along the `course`, and the multipliers of those that hold at every time."""
    rows, mesh, limits = position.rows, position.run.mesh, course.problem.limits
    totals = np.bincount(rows.owner, position.prices, len(rows.limits))
    prices: dict[str, float | None] = {x.name: float(total) for x, total in zip(rows.limits, totals, strict=True)}
    prices |= {ban.name: _ban_price(position, ban) for ban in limits if ban.forbids_spend}
    results = {x.name: constraint_result(x, course, prices.get(x.name, 0.0)) for x in limits}
    multipliers = {
        x.name: Multiplier(
            mesh.curve(rows.density_of(x, position.prices) if x in rows.limits else 0 * mesh.times), np.zeros(len(mesh))
        )
        for x in limits
        if x.kind == "pointwise" and not x.forbids_spend
    }
    return grouped(limits, priced_alone(course, results, multipliers, lambda: _slopes(position))), multipliers


def _audience(position: Position) -> Array:
    """What a unit of each level costs, [interval, point, control]."""
    run = position.run
    return run.system.campaign.audience(run.exposure, inside(run.mesh), run.rates)


def _slopes(position: Position) -> Slopes:
    run, campaign = position.run, position.run.system.campaign
    worth = run.system.terms.shared(position.costates.seeds[..., run.system.terms.outputs])[..., campaign.outputs.spend]
    cost = -worth * _audience(position)[..., ~campaign.is_own]
    gain = position.costates.slope[..., ~campaign.is_own] + cost * campaign.slope(run.effort)[..., ~campaign.is_own]
    return Slopes(run.mesh.curve(gain), run.mesh.curve(cost))


def _ban_price(position: Position, ban: Limit) -> float | None:
    """The return on the first unit that it forbids, or None if that is unbounded."""
    mesh, campaign, slope = position.run.mesh, position.run.system.campaign, position.costates.slope
    released = campaign.is_open(mesh.middles) & mesh.within(ban.window)[:, None] & campaign.counted_by(ban)
    for other in (x for x in campaign.limits if x.forbids_spend and x is not ban):
        released &= ~(mesh.within(other.window)[:, None] & campaign.counted_by(other))
    is_steep, slope = campaign.first_yields == math.inf, slope * released[:, None]
    if (is_steep & (slope[INNER] > ROUNDING * position.hamiltonian.steepness)).any():
        return None
    counted = np.maximum(_audience(position) * ban.factor(mesh.times)[..., None], 1e-300)
    period = campaign.period_of(mesh.middles) if campaign.periods else None
    return first_return(mesh, ban, period, slope * np.where(is_steep, 0.0, campaign.first_yields), counted)
