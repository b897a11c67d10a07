"""Checks on a plan's shadow prices, beyond the part that they play in the costates and the maximum condition."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from bassopt.formulations.problem import Limit
from bassopt.solvers.course import Course
from bassopt.solvers.overlaps import priced_alone
from bassopt.solvers.pontryagin.borrowed import has_mass, on_mesh, price_of
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.pontryagin.hamiltonian import maximize
from bassopt.solvers.pontryagin.mesh import INNER, Mesh, relative
from bassopt.solvers.pontryagin.pricing import rate_multipliers, slopes_of
from bassopt.solvers.pontryagin.valuation import role_of
from bassopt.solvers.prices import TOLERANCE, Multiplier
from bassopt.solvers.solution import Solution
from bassopt.solvers.verification.rates import RatePrices
from bassopt.solvers.verification.result import LEAST_RETURN, LEAST_STAKE, PRICES, Check

# A total is judged as if its elasticity by its own price were at least this.
LEAST_RESPONSE = 0.1


def price_checks(plan: Solution, course: Course, conditions: Conditions, reply: Reply) -> Iterator[Check]:
    turnover, rates = plan.problem.size * reply.run.turnover, RatePrices(plan, conditions, reply)
    for limit in (limit for limit in plan.problem.limits if not limit.forbids_spend):
        price, role, magnitude = price_of(plan, limit), role_of(limit, plan.problem), course.magnitude(limit)
        if role == "borrowed":
            yield from borrowed_checks(plan, limit, course, reply.run.mesh, turnover)
        elif role == "rate":
            yield _slackness(limit, price, course, rates.idle(limit), LEAST_STAKE * turnover)
        else:
            if price and limit in conditions.limits:
                yield Check(f'price of "{limit.name}"', _total_gap(limit, price, magnitude, conditions, reply), PRICES)
            yield _slackness(limit, price, course, 0.0, turnover)
    yield from rates.checks()
    yield from _overlap_checks(plan, conditions, reply, rates.found, turnover)


def borrowed_checks(plan: Solution, limit: Limit, course: Course, mesh: Mesh, turnover: float) -> Iterator[Check]:
    """A multiplier that is the plan's own must add up to its price, and lie only where the limit binds."""
    price, measure, idle = price_of(plan, limit), plan.multipliers.get(limit.name), 0.0
    if measure is not None and has_mass(measure):
        total, idle = _weigh(measure, limit, course, mesh)
        scale = max(abs(total), LEAST_STAKE * turnover / course.magnitude(limit))
        yield Check(f'price of "{limit.name}"', float(relative(abs(price - total), scale)), PRICES)
    yield _slackness(limit, price, course, idle, turnover)


def _slackness(limit: Limit, price: float, course: Course, idle_in_time: float, least_stake: float) -> Check:
    magnitude = course.magnitude(limit)
    idle = max(abs(price) * min(_slack(limit, price, course), magnitude), idle_in_time)
    gap = float(relative(idle, max(least_stake, abs(price) * magnitude)))
    return Check(f'slackness of "{limit.name}"', gap, 10 * TOLERANCE[limit.kind])


def _overlap_checks(
    plan: Solution, conditions: Conditions, reply: Reply, found: Mapping[str, float], turnover: float
) -> Iterator[Check]:
    """The price of relaxing each limit alone, worked out anew from the replay's multipliers and costates."""
    limits = plan.problem.limits
    charged = {
        name: replace(result, shadow_price=found.get(name, result.charge), multiplier=None)
        for name, result in plan.by_limit.items()
        if name in {limit.name for limit in limits}
    }
    measures = {**plan.multipliers, **rate_multipliers(conditions, reply)}
    alone = priced_alone(plan.course, charged, measures, lambda: slopes_of(conditions, reply))
    for limit in (limit for limit in limits if not plan.by_limit[limit.name].price_is_unknown):
        ours, theirs = alone[limit.name], plan.by_limit[limit.name]
        if (ours.multiplier is not None or theirs.multiplier is not None) and ours.shadow_price is not None:
            least = LEAST_STAKE * turnover / plan.course.magnitude(limit) if limit.upper else LEAST_RETURN
            scale = max(abs(ours.shadow_price), abs(ours.charge), least)
            miss = math.inf if theirs.shadow_price is None else abs(theirs.shadow_price - ours.shadow_price)
            yield Check(f'price of "{limit.name}" alone', min(float(relative(miss, scale)), 1.0), PRICES)


def _total_gap(limit: Limit, price: float, magnitude: float, conditions: Conditions, reply: Reply) -> float:
    """The relative change in a budget's or a target's price at which the best reply would meet it as the plan does."""
    run, law = reply.run, conditions.system.law
    gain, cost, _ = conditions.slopes(run, conditions.totals[conditions.limits.index(limit)])

    def miss(change: float) -> float:
        repriced = reply.gain - change * price * gain, reply.cost - change * price * cost
        effort = maximize(law, *repriced, conditions.audience(run.audience), conditions.bounds)[0]
        rise = gain * (effort - run.effort) - cost * (law.level(effort) - law.level(run.effort))
        return float(conditions.system.problem.size * run.mesh.integral(rise).sum())

    # The reply may hardly respond to the price, as when a cap holds the spend, or without bound, as near an impulse.
    here = miss(0.0)
    response = abs(miss(math.copysign(PRICES, here * price)) - here) / PRICES
    return abs(here) / (response + LEAST_RESPONSE * magnitude)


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
