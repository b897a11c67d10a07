"""From a constraint as users state it to the campaign's limit."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.campaign import Limit, View
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.constraints import (
    Adoption,
    Budget,
    Cash,
    Constraint,
    Final,
    Integral,
    Pointwise,
    Ramp,
    SalesRate,
    SpendRate,
)
from bassopt.formulations.problem.dates import needing_start
from bassopt.formulations.problem.promotion import MAX_PERIODS
from bassopt.formulations.problem.tables import Tables

MAX_LIMITS = 2_000


def limits_of(constraint: Constraint, problem: Tables) -> list[Limit]:
    """One limit or, for a ramp and for a budget that repeats, one for each window."""
    try:
        if isinstance(constraint, Ramp):
            parts = list(_steps_of(constraint, problem))
        elif isinstance(constraint, Budget) and constraint.every:
            parts = [_limit_of(constraint.replace(during=window), problem) for window in _repeats(constraint, problem)]
        else:
            return [_limit_of(constraint, problem)]
    except InputError as error:
        raise InputError(f'constraint "{constraint.name}": {error}') from None
    return [replace(part, name=f"{constraint.name}[{k}]", group=constraint.name) for k, part in enumerate(parts)]


def _repeats(budget: Budget, problem: Tables) -> Iterator[tuple[float, float]]:
    first, last = _window(budget.during, problem.campaign, problem.campaign)
    if math.isinf(last):
        raise InputError(
            '"every" can\'t divide an endless campaign. Give it a finite "during", or set promotion.until.'
        )
    if isinstance(every := budget.every, str):
        inner = needing_start('"every"', f'is "{every}"', problem.calendar).beginnings(every, first, last, MAX_PERIODS)
    else:
        assert every is not None
        if (count := math.ceil((last - first) / every - 1e-9)) > MAX_PERIODS:
            raise InputError(f'"every" is {every:g}, which makes more than {MAX_PERIODS} windows. Lengthen it.')
        inner = first + every * np.arange(1, count)
    return pairwise([first, *inner.tolist(), last])


def _steps_of(ramp: Ramp, problem: Tables) -> Iterator[Limit]:
    edges, weights = problem.period_edges.tolist(), problem.size * problem.rate_map.select(ramp.channels)
    if len(edges) < 2 + (ramp.previous is None):
        raise InputError("a ramp bounds the step from one period to the next. Set promotion.periods to 2 or more.")
    lower, upper = _bounds(ramp)
    step = Limit(ramp.name, "integral", "change", lower, upper, (0.0, edges[1]), "change in spend", weights)

    def moved(offset: float) -> Limit:
        return replace(step, lower=lower + offset, upper=upper + offset, offset=offset)

    if ramp.previous is not None:
        yield moved(ramp.previous - ramp.under_way)
    for first, turn, last in zip(edges, edges[1:], edges[2:], strict=False):
        yield replace(moved(ramp.under_way) if first == 0 else step, window=(first, last), turn=turn)


def _bounds(constraint: Constraint) -> tuple[float, float]:
    return (
        -math.inf if constraint.min is None else constraint.min,
        math.inf if constraint.max is None else constraint.max,
    )


def _limit_of(constraint: Constraint, problem: Tables) -> Limit:
    name, rates, per_time = constraint.name, problem.rate_map, f"per {problem.time_unit or 'unit of time'}"
    lower, upper = _bounds(constraint)
    kind: Literal["integral", "pointwise", "instant"]
    match constraint:
        case Budget() | SpendRate():
            rate = isinstance(constraint, SpendRate)
            window = _window(constraint.during, problem.campaign if rate else problem.horizon, problem.horizon)
            if lower > 0 and math.isinf(min(window[1], problem.campaign)) and (rate or not constraint.discounted):
                raise InputError(
                    "a floor on the spend of an endless campaign has no optimum. "
                    'Give it a finite "during", or set promotion.until.'
                )
            unit = ("discounted " if constraint.discounted else "") + (f"spend {per_time}" if rate else "spend")
            weights = problem.size * rates.select(constraint.channels)
            decay = problem.discount if constraint.discounted else 0.0
            limit = Limit(
                name, "pointwise" if rate else "integral", "spend", lower, upper, window, unit, weights, decay
            )
            counts_seeds = problem.seeding and not rate and window[0] == 0 and constraint.channels is None
            return _less_seeds(limit, problem.seed_cost) if counts_seeds else limit
        case Adoption():
            _check_time(constraint.at, problem.horizon)
            weights = _segments(constraint.segment, problem)
            window = (constraint.at, constraint.at)
            unit = "adoption (a fraction)"
            return Limit(name, "instant", "adoption", lower, upper, window, unit, weights / (weights @ rates.shares))
        case SalesRate():
            window = _window(constraint.during, problem.horizon, problem.horizon)
            if lower > 0 and math.isinf(window[1]):
                raise InputError('sales can\'t stay above a floor for ever. Give it a finite "during".')
            weights = problem.size * _segments(constraint.segment, problem)
            return Limit(name, "pointwise", "sales", lower, upper, window, f"sales {per_time}", weights)
        case Cash():
            window, cash = (
                _window(constraint.during, problem.horizon, problem.horizon),
                problem.scope.function("cash", _cash),
            )
            return Limit(name, "pointwise", "custom", lower, upper, window, "cash", np.zeros(0), 0.0, cash)
        case Integral() | Pointwise():
            window = _window(constraint.during, problem.horizon, problem.horizon)
            kind = "integral" if isinstance(constraint, Integral) else "pointwise"
        case Final():
            kind, window = "instant", (constraint.at or problem.horizon,) * 2
            if math.isinf(window[0]):
                raise InputError('an infinite horizon has no end at which it could hold. Give it a time, as "at".')
            _check_time(window[0], problem.horizon)
        case _:
            raise InputError(
                "it has no kind. Use Budget, SpendRate, Adoption, SalesRate, Integral, Pointwise or Final."
            )
    function = problem.scope.function(f'the function of constraint "{name}"', constraint.function)
    return Limit(name, kind, "custom", lower, upper, window, "its value", np.zeros(0), 0.0, function)


def _less_seeds(budget: Limit, cost: float) -> Limit:
    """What is left for the channels. Seeds that use a budget up leave exactly nothing, whatever the rounding."""
    lower, upper = (0.0 if math.isclose(x, cost, rel_tol=1e-8) else x - cost for x in (budget.lower, budget.upper))
    return replace(budget, lower=lower, upper=upper, offset=-cost, counts_seeds=True)


def _cash(v: View) -> Expression:
    return v.state["cash"]


def _check_time(at: float, horizon: float) -> None:
    if at > horizon:
        raise InputError(f'"at" is {at:g}, past the horizon of {horizon:g}. Bring it in.')


def _window(during: tuple[float, float] | None, default: float, horizon: float) -> tuple[float, float]:
    if during is None:
        return 0.0, default
    if during[0] >= horizon:
        raise InputError(f'"during" starts at {during[0]:g}, but the horizon is {horizon:g}. Bring the window in.')
    return during[0], min(during[1], horizon)


def _segments(name: str | None, problem: Tables) -> Array:
    known = problem.rate_map.segments
    if name is not None and not (problem.is_segmented and name in known):
        raise unknown("segment", name, known if problem.is_segmented else ())
    return np.array([name in (None, segment) for segment in known], dtype=float)
