"""Checks on a plan's shadow prices, beyond the part that they play in the costates and the maximum condition."""

import math
from collections.abc import Iterator

import numpy as np

from bassopt.formulations.problem import Limit
from bassopt.solvers.course import Course
from bassopt.solvers.plan import Plan
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.pontryagin.mesh import INNER, Mesh, relative
from bassopt.solvers.pontryagin.pricing import rate_prices
from bassopt.solvers.pontryagin.seeds import has_mass, on_mesh, price_of
from bassopt.solvers.pontryagin.valuation import role_of
from bassopt.solvers.prices import TOLERANCE, Multiplier
from bassopt.solvers.verification.result import Check

PRICES = 1e-3
# A price is judged by its stake, the price times the bound, which counts as at least this share of the turnover.
LEAST_STAKE = 1e-3


def price_checks(plan: Plan, course: Course, conditions: Conditions, reply: Reply) -> Iterator[Check]:
    turnover = plan.problem.size * reply.run.turnover
    for limit in (limit for limit in plan.problem.limits if not limit.forbids_spend):
        price, measure = price_of(plan, limit), plan.multipliers.get(limit.name)
        magnitude = course.magnitude(limit)
        idle = abs(price) * min(_slack(limit, price, course), magnitude)
        if role_of(limit, plan.problem) == "seeded" and measure is not None and has_mass(measure):
            total, idle_in_time = _weigh(measure, limit, course, reply.run.mesh)
            idle, scale = max(idle, idle_in_time), max(abs(total), LEAST_STAKE * turnover / magnitude)
            yield Check(f'price of "{limit.name}"', float(relative(abs(price - total), scale)), PRICES)
        slackness = float(relative(idle, max(turnover, abs(price) * magnitude)))
        yield Check(f'slackness of "{limit.name}"', slackness, 10 * TOLERANCE[limit.kind])

    if limits := conditions.bounds.limits:
        # Limits that bind together may share one price in any way, but the sum of their stakes is fixed.
        found = rate_prices(conditions, reply)
        ours = np.array([_stake(limit, found[limit.name]) for limit in limits])
        theirs = sum(_stake(limit, price_of(plan, limit)) for limit in limits)
        scale = max(np.abs(ours).sum(), LEAST_STAKE * turnover)
        yield Check("prices of the spend rates", float(relative(abs(theirs - ours.sum()), scale)), PRICES)


def _slack(limit: Limit, price: float, course: Course) -> float:
    """The distance to the bound that the price's sign points to: infinite if there is no such bound."""
    least, greatest = course.extremes(limit)
    return abs(limit.upper - greatest if price > 0 else least - limit.lower)


def _weigh(measure: Multiplier, limit: Limit, course: Course, mesh: Mesh) -> tuple[float, float]:
    """A multiplier's total, and its integral of the slack, which is 0 if it lies only where the limit binds."""
    density, atoms = on_mesh(measure, mesh)
    masses = np.column_stack([(mesh.weights * density[..., 0])[INNER], atoms])
    t = np.column_stack([mesh.times[INNER], mesh.edges[1:] - 1e-9 * mesh.widths])[masses != 0]
    masses, values = masses[masses != 0], course.quantity(limit, np.clip(t, *limit.window))
    # A polynomial density may dip past 0 where the limit binds, so the nearer bound counts, whatever the sign.
    slack = np.minimum(np.abs(values - limit.lower), np.abs(values - limit.upper))
    return float(masses.sum()), float(np.abs(masses) @ slack)


def _stake(limit: Limit, price: float) -> float:
    bound = limit.upper if price > 0 else limit.lower
    return price * bound if math.isfinite(bound) else 0.0
