"""How the optimal profit responds to each parameter, from the plan's multipliers and without solving again."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import NamedTuple, TypeAlias

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Limit
from bassopt.formulations.problem.model import check_equations
from bassopt.solvers.course import Course
from bassopt.solvers.lagrangian import Lagrangian, TimesPartError, masses
from bassopt.solvers.parameters import Parameter, parameters_of
from bassopt.solvers.prices import TOLERANCE
from bassopt.solvers.solution import Solution

# Relative steps, tried in turn until the Lagrangian is nearly straight across one.
STEPS = (3e-4, 3e-5, 3e-6, 3e-7)
STRAIGHT = 3e-3
ROUNDING = 1e-9

_Stencil: TypeAlias = Callable[[Callable[[float], float], float], tuple[float, float]]


class Sensitivity(NamedTuple):
    """A parameter's `value`, d optimal profit / d value, and the % change in profit for a 1% change in the value.

    The derivative is None where it is unbounded, and the elasticity also where the profit is 0. Where the objective
    is the adopters, they take the place of the profit.
    """

    value: float
    derivative: float | None
    elasticity: float | None


class SensitivityResult(NamedTuple):
    """The `entries` by dotted key, the keys in which the profit has `corners`, and those that were `left_out`."""

    entries: Mapping[str, Sensitivity]
    corners: list[str]
    left_out: list[str]
    objective: str


def sensitivities_of(plan: Solution) -> SensitivityResult:
    """The derivatives of the plan's Lagrangian. At a corner, or at 0, each is that for a rise."""
    from bassopt.solvers.pontryagin import follow

    check_equations(plan.problem, "a sensitivity")
    if any(result.price_is_unknown for result in plan.constraints.values()):
        raise InputError("sensitivities rest on shadow prices, and this plan's solver gave no duals. Use solve.")
    if (added := plan.marginals) and (added.unchecked or added.objective is not None):
        raise InputError(
            "the changes to this export reach past spend, adoption and sales, so its multipliers don't tell how the "
            "profit responds to the parameters. Solve it again with the parameter changed."
        )
    lagrangian = Lagrangian(plan, follow)
    is_profit = plan.problem.objective == "profit"
    optimum = plan.profit if is_profit else plan.course.objective
    here, noise = lagrangian(plan.problem), ROUNDING * (plan.course.turnover if is_profit else optimum)
    slopes: dict[Parameter, _Slope | None] = {}
    for parameter in parameters_of(plan.course, plan.end):
        if not parameter.matters:
            slopes[parameter] = _Slope(0.0)
        elif added and parameter.key.endswith(("horizon", "until", ".at", "during.start", "during.end")):
            # What a modeler added is tied to the export's own times.
            slopes[parameter] = None
        else:
            slopes[parameter] = _slope(lagrangian, parameter, here, noise)

    def entry(value: float, slope: float | None) -> Sensitivity:
        return Sensitivity(value, slope, None if slope is None or not optimum else slope * value / abs(optimum))

    entries = {parameter.key: entry(parameter.value, slope.value) for parameter, slope in slopes.items() if slope}
    entries |= {key: entry(*pair) for key, pair in _bounds(plan).items()}
    corners = [parameter.key for parameter, slope in slopes.items() if slope and slope.at_corner]
    left_out = [parameter.key for parameter, slope in slopes.items() if not slope]
    return SensitivityResult(entries, corners, left_out, plan.problem.objective)


class _Slope(NamedTuple):
    value: float
    at_corner: bool = False


def _slope(lagrangian: Lagrangian, parameter: Parameter, here: float, noise: float) -> _Slope | None:
    """A second-order difference: central if it can be, else one-sided. None if the parameter can't move alone."""

    @cache
    def rise(step: float) -> float:
        with suppress(InputError, TimesPartError):
            return lagrangian(parameter.moved(parameter.value + step)) - here
        return math.nan

    def is_allowed(step: float) -> bool:
        with suppress(InputError):
            return bool(parameter.moved(parameter.value + step))
        return False

    def by(stencil: _Stencil) -> float | None:
        for step in STEPS:
            change, bend = stencil(rise, step * size)
            if abs(bend) <= max(STRAIGHT * abs(change), noise * step / STEPS[0]):
                return change / (step * size)
        return None

    size, problem = max(abs(parameter.value), parameter.usual / 100) or 1.0, lagrangian.plan.problem
    is_plain = not (problem.promotion.until or problem.promotion.periods) and problem.compiled.is_separable
    if (slope := by(_central)) is not None:
        return _Slope(slope)
    slope = by(_upward)
    if slope is None and parameter.key == "horizon" and is_plain:
        # The horizon leaves a constraint behind as it grows.
        slope = lagrangian.final_hamiltonian()
    if slope is not None:
        return _Slope(slope, at_corner=is_allowed(-STEPS[0] * size))
    # Only at the top of its range does a fall speak for a parameter.
    return None if is_allowed(STEPS[0] * size) or (slope := by(_downward)) is None else _Slope(slope)


def _central(rise: Callable[[float], float], step: float) -> tuple[float, float]:
    """The change over one step, and the second difference."""
    if math.isnan(rise(-step)):
        return math.nan, math.nan
    return (rise(step) - rise(-step)) / 2, rise(step) + rise(-step)


def _upward(rise: Callable[[float], float], step: float) -> tuple[float, float]:
    bend = rise(2 * step) - 2 * rise(step)
    return rise(step) - bend / 2, bend


def _downward(rise: Callable[[float], float], step: float) -> tuple[float, float]:
    change, bend = _upward(rise, -step)
    return -change, bend


def _bounds(plan: Solution) -> dict[str, tuple[float, float | None]]:
    """Each bound with its part of the shadow price: a `max` has what is positive, and a `min` what is negative."""
    slopes: dict[str, tuple[float, float | None]] = {}
    for constraint in plan.problem.rules:
        # A bound moves in all of its constraint's windows at once.
        limits = [limit for limit in plan.problem.limits if limit.title == constraint.name]
        prices = [plan.by_limit[limit.name].shadow_price for limit in limits]
        floor = sum(_price_of_min(plan, limit) for limit in limits)
        if constraint.min is not None:
            slopes[constraint.key("min")] = constraint.min, floor
        if constraint.max is not None:
            slopes[constraint.key("max")] = constraint.max, None if None in prices else sum(prices) - floor
        if (previous := getattr(constraint, "previous", None)) is not None:
            slopes[constraint.key("previous")] = previous, prices[0]
    return slopes


def _price_of_min(plan: Solution, limit: Limit) -> float:
    result = plan.by_limit[limit.name]
    if result.price_of_min is not None:
        return result.price_of_min
    if result.shadow_price and _binds_both_ways(limit, plan.course):
        mass = masses(plan.multipliers[limit.name])[1]
        return float(mass[mass < 0].sum())
    return float(min(result.shadow_price or 0.0, 0.0))


def _binds_both_ways(limit: Limit, course: Course) -> bool:
    """Whether a limit meets its floor at some times and its cap at others. A ban has no multiplier to share out."""
    if limit.kind != "pointwise" or limit.forbids_spend:
        return False
    least, greatest = course.extremes(limit)
    return max(least - limit.lower, limit.upper - greatest) <= 10 * TOLERANCE[limit.kind] * course.magnitude(limit)
