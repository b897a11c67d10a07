"""What is left of each constraint."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bassopt.formulations.problem import Budget, Cash, Constraint, Limit, Ramp
from bassopt.formulations.problem.promotion import MAX_PERIODS
from bassopt.replanning.campaign import delayed
from bassopt.replanning.past import Past
from bassopt.replanning.relived import states_at
from bassopt.replanning.timing import Clock, are_same
from bassopt.solvers.course import Course
from bassopt.solvers.prices import TOLERANCE


def carried_over(clock: Clock, past: Past, lived: Course, notes: list[str]) -> Iterator[Constraint]:
    """The constraints that still apply, with time counted from now and money valued now.

    `past` has the money that was spent, and `lived` the campaign's own states.
    """
    now = past.now
    if past.problem.scope.paid_by_sale:
        # Where the levels were the planned ones, what was paid by the sale followed the sales that were seen.
        paid = lived.integrate(lived.spend, past.cuts)
        ratios = np.divide(paid, past.amounts, out=np.ones_like(paid), where=~past.is_given & (past.amounts > 0))
        past = dataclasses.replace(past, scale=past.scale * ratios)
    for constraint in past.problem.constraints:
        limits = [x for x in past.problem.limits if x.title == constraint.name and x.window[1] > now * (1 + 1e-12)]
        if not limits:
            continue
        if isinstance(constraint, Ramp):
            yield from _ramp(constraint, limits[0], clock, past, notes)
        elif isinstance(constraint, Budget) and constraint.every:
            yield from _repeating(constraint, limits, clock, past, notes)
        else:
            yield from _single(constraint, limits[0], clock, past, lived, notes)


def _single(
    constraint: Constraint, limit: Limit, clock: Clock, past: Past, lived: Course, notes: list[str]
) -> Iterator[Constraint]:
    keys: dict[str, Any]
    if isinstance(constraint, Cash):
        keys = _cash_bounds(past, lived, limit, notes)
    else:
        keys = _bounds(lived if limit.function else past, past.now, limit, notes)
        keys |= {"function": delayed(limit.function.source, past.now, lived)} if limit.function else {}
    if limit.kind == "instant":
        keys["at"] = clock.time(limit.window[0])
    elif getattr(constraint, "during", None):
        keys["during"] = clock.window(limit.window)
    if keys["min"] is not None or keys["max"] is not None:
        yield constraint.replace(**keys)


def _ramp(ramp: Ramp, limit: Limit, clock: Clock, past: Past, notes: list[str]) -> Iterator[Constraint]:
    """The last whole period's amount carries on, and so does what a period under way has spent so far."""

    def spent(start: float, end: float) -> float:
        amount = float(past.integrate(past.spend, [start, end])[0] @ limit.weights) if start < end else 0.0
        return amount + ramp.under_way * (start == 0)

    edges, start = past.problem.period_edges, clock.period_start
    under_way, previous = spent(start, past.now), spent(edges[edges < start][-1], start) if start else ramp.previous
    if previous is not None and ramp.max is not None and under_way > 0 and under_way > previous + ramp.max:
        if (excess := under_way - previous - ramp.max) > TOLERANCE["integral"] * under_way:
            notes.append(f'this period is already past ramp "{ramp.name}" by {excess:,.6g}, so it spends no more.')
        previous += excess
    yield ramp.replace(previous=previous, under_way=under_way)


def _repeating(budget: Budget, limits: list[Limit], clock: Clock, past: Past, notes: list[str]) -> Iterator[Constraint]:
    """A window that is under way has less left than the later ones, so it becomes a budget of its own."""

    def alone(limit: Limit, name: str) -> Iterator[Constraint]:
        return _single(budget.replace(name=name, every=None, during=limit.window), limit, clock, past, past, notes)

    if limits[0].window[0] < past.now * (1 - 1e-12):
        yield from alone(limits[0], f"{budget.name} (under way)")
        if not (limits := limits[1:]):
            return
    edges = np.array([clock.time(limits[0].window[0]), *(clock.time(limit.window[1]) for limit in limits)])
    # The new calendar starts now, so its weeks and months may not be the old ones.
    for every in (budget.every, float(edges[1] - edges[0])):
        if isinstance(every, str) and clock.calendar:
            inner = clock.calendar.beginnings(every, edges[0], edges[-1], MAX_PERIODS)
        else:
            length = float(every or math.inf)
            inner = edges[0] + length * np.arange(1, math.ceil((edges[-1] - edges[0]) / length - 1e-9))
        if are_same(inner, edges[1:-1]):
            bounds = _bounds(past, past.now, limits[-1], notes)
            yield budget.replace(every=every, during=(float(edges[0]), float(edges[-1])), **bounds)
            return
    for limit in limits:
        yield from alone(limit, limit.name)


def _bounds(past: Course, now: float, limit: Limit, notes: list[str]) -> dict[str, Any]:
    lower, upper, start = limit.lower, limit.upper, limit.window[0]
    if limit.kind == "integral" and start < now:
        used = float(past.integrate(lambda t: past.quantity(limit, t), [start, now])[0])
        lower, upper = lower - used, upper - used
        if limit.quantity == "spend":
            rounding = TOLERANCE["integral"] * used
            if upper < -rounding:
                notes.append(f'budget "{limit.name}" is overspent by {-upper:,.6g}, so nothing more is spent under it.')
            lower, upper = lower if lower > rounding else -math.inf, upper if upper > rounding else 0.0
    # A bound on discounted money was in the money of the plan's start.
    growth = math.exp(min(limit.decay * now, 50))
    return _keys(growth * lower, growth * upper)


def _cash_bounds(past: Past, lived: Course, limit: Limit, notes: list[str]) -> dict[str, Any]:
    """The new plan's cash counts from now, so its bounds are less the cash so far."""
    # Money on a channel that is paid by the sale is gone even in a period without a sale, where the model pays none.
    unexplained = past.problem.size * (past.amounts.sum() - lived.integrate(lived.spend, past.cuts).sum())
    cash = states_at(lived, past.now)["cash"] - float(unexplained) - past.problem.seed_cost
    lower, upper = limit.lower - cash, limit.upper - cash
    if limit.window[0] <= past.now:
        if (excess := max(lower, -upper)) > 10 * TOLERANCE["pointwise"] * past.magnitude(limit):
            notes.append(f'cash is already past constraint "{limit.name}" by {excess:,.6g}, and may go no further.')
        lower, upper = min(lower, 0.0), max(upper, 0.0)
    return _keys(lower, upper)


def _keys(lower: float, upper: float) -> dict[str, float | None]:
    return {key: bound if math.isfinite(bound) else None for key, bound in (("min", lower), ("max", upper))}
