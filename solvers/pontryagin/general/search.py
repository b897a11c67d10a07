"""This module's own guesses for a general campaign, and rough sketches of the optima that they lead to."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin.general.ascent import Ascent
from bassopt.solvers.pontryagin.general.conditions import Variables
from bassopt.solvers.pontryagin.general.position import Position
from bassopt.solvers.pontryagin.general.rows import is_on_path
from bassopt.solvers.pontryagin.general.system import GeneralRun, GeneralSystem

# A sketch is integrated to the first, stationary to the second and feasible to the third, if its sweeps allow.
ERROR, RESIDUAL, FEASIBLE = 1e-4, 3e-3, 1e-3
NEARLY_FEASIBLE = 0.1
# A guess that needs so many times more steps than the market does is too far off to climb from.
WILD = 6
# Past so many times its scale, a response that saturates has little slope left to climb.
SATURATED = 4.0
# A climb has so many sweeps, unless they would pass over more intervals than this in all.
SWEEPS, WORK = 60, 2000


class Sketch(NamedTuple):
    """Where a climb ended. Its `profit` is what it would earn within the limits, at its own prices, give or take the
    `doubt`. Both are for the whole market."""

    position: Position
    profit: float
    doubt: float
    is_feasible: bool
    course: Course


def sketches(system: GeneralSystem) -> list[Sketch]:
    """One for each guess that can be integrated, the best first."""
    found = []
    for effort in guesses(system):
        with suppress(ConvergenceError):
            found.append(_sketch(system, effort))
    return sorted(found, key=lambda sketch: (not sketch.is_feasible, -sketch.profit))


def guesses(system: GeneralSystem) -> Iterator[Array]:
    """Constant controls: a small promotion with the others low in their range, and a large one with them high."""
    campaign = system.campaign
    span = min(campaign.until, 1 / campaign.discount if campaign.discount else np.inf)
    for money, share in ((1e-3, 0.2), (0.3, 0.7)):
        # A level that is paid on each sale meets about one sale a consumer, and any other lasts for the span.
        costs = [x.unit_cost.values.mean() * (1.0 if x.paid in ("sale", "referral") else span) for x in campaign.media]
        level = money * campaign.worth / len(costs) / np.array(costs)
        level = np.minimum(
            level, [SATURATED * share if x.shape.name in ("hill", "logistic") else np.inf for x in campaign.media]
        )
        effort = campaign.effort(campaign.on_controls(level))
        for c, own in enumerate(campaign.additions.controls, len(campaign.rates.channels)):
            size = max(abs(own.baseline), 1.0)
            low = own.lower if np.isfinite(own.lower) else min(own.upper, size) - 2 * size
            high = own.upper if np.isfinite(own.upper) else max(low, -size) + 2 * size
            effort[c] = (
                own.guess
                if own.guess is not None and (share < 0.5 or campaign.earnings.pricing)
                else low + share * (high - low)
            )
        yield effort * campaign.useful


def _sketch(system: GeneralSystem, effort: Array) -> Sketch:
    ascent, problem = Ascent(), system.problem
    position = ascent.start(first_run(system, effort), [x for x in problem.limits if is_on_path(x, problem)])
    position = ascent.climb(position, RESIDUAL, FEASIBLE, min(SWEEPS, WORK // len(position.run.mesh)))[0]
    return appraised(system, position)


def first_run(system: GeneralSystem, effort: Array) -> GeneralRun:
    """That under constant controls, wherever they are open."""
    mesh = system.first_mesh(np.zeros(0))
    variables = Variables(system.problem, mesh)
    start = np.clip(effort[variables.control], *variables.bounds)[variables.index]
    return system.integrate(mesh.curve(start), mesh, ERROR, WILD * len(mesh))


def appraised(system: GeneralSystem, position: Position) -> Sketch:
    """A position's schedule on a system, which may be another than it was found on."""
    course = system.follow(position.schedule, np.zeros(0), 1e-6).course(position.schedule)
    profit, doubt, worst, mesh, rows = course.objective, 0.0, 0.0, position.run.mesh, position.rows
    priced = [(penalty.limit, x.price) for penalty, x in zip(position.penalties, position.charges, strict=True)]
    for j, limit in enumerate(rows.limits):
        is_rate = limit.kind == "pointwise"
        priced.append(
            (limit, rows.density_of(limit, position.prices) if is_rate else position.prices[rows.owner == j][0])
        )
    for limit, price in priced:
        value = course.quantity(limit, mesh.times.ravel()).reshape(price.shape) if price.ndim else course.value(limit)
        charge = price * np.where(price != 0, value - np.where(price > 0, limit.upper, limit.lower), 0.0)
        charged, total = (float(mesh.integral(part) if price.ndim else part) for part in (charge, np.abs(price)))
        violation = course.violation(limit)
        doubt += abs(charged) + 3 * violation * max(
            total * course.magnitude(limit), course.problem.size * position.run.turnover
        )
        profit, worst = profit - charged, max(worst, violation)
    return Sketch(position, profit, doubt, worst <= NEARLY_FEASIBLE, course)
