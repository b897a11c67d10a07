"""From a constraint as users state it to the campaign's limit."""

import math
from typing import Literal, Protocol

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.campaign import Limit, RateMap
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.constraints import (
    Adoption,
    Budget,
    Constraint,
    Integral,
    Pointwise,
    SalesRate,
    SpendRate,
)


class Scope(Protocol):
    """What a constraint has to know of its problem."""

    @property
    def rates(self) -> RateMap: ...
    @property
    def horizon(self) -> float: ...
    @property
    def campaign(self) -> float: ...
    @property
    def discount(self) -> float: ...
    @property
    def size(self) -> float: ...
    @property
    def time_unit(self) -> str | None: ...
    @property
    def is_segmented(self) -> bool: ...


def limit_of(constraint: Constraint, problem: Scope) -> Limit:
    try:
        return _limit_of(constraint, problem)
    except InputError as error:
        raise InputError(f'constraint "{constraint.name}": {error}') from None


def _limit_of(constraint: Constraint, problem: Scope) -> Limit:
    name, rates, per_time = constraint.name, problem.rates, f"per {problem.time_unit or 'unit of time'}"
    lower = -math.inf if constraint.min is None else constraint.min
    upper = math.inf if constraint.max is None else constraint.max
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
            return Limit(name, "pointwise" if rate else "integral", "spend", lower, upper, window, unit, weights, decay)
        case Adoption():
            if constraint.at > problem.horizon:
                raise InputError(f'"at" is {constraint.at:g}, past the horizon of {problem.horizon:g}. Bring it in.')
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
        case Integral() | Pointwise():
            window = _window(constraint.during, problem.horizon, problem.horizon)
            kind: Literal["integral", "pointwise"] = "integral" if isinstance(constraint, Integral) else "pointwise"
            return Limit(name, kind, "custom", lower, upper, window, "its value", np.zeros(0), 0.0, constraint.function)
    raise InputError("it has no kind. Use Budget, SpendRate, Adoption, SalesRate, Integral or Pointwise.")


def _window(during: tuple[float, float] | None, default: float, horizon: float) -> tuple[float, float]:
    if during is None:
        return 0.0, default
    if during[0] >= horizon:
        raise InputError(f'"during" starts at {during[0]:g}, but the horizon is {horizon:g}. Bring the window in.')
    return during[0], min(during[1], horizon)


def _segments(name: str | None, problem: Scope) -> Array:
    known = problem.rates.segments
    if name is not None and not (problem.is_segmented and name in known):
        raise unknown("segment", name, known if problem.is_segmented else ())
    return np.array([name in (None, segment) for segment in known], dtype=float)
