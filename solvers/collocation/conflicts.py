"""Why no schedule meets the constraints: which of them conflict, and how far a target can be reached."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from bassopt.formulations.errors import InfeasibleError
from bassopt.formulations.problem import Limit, Problem
from bassopt.nlp.transcription import CHEAPEST
from bassopt.solvers.collocation.attempts import Stalled
from bassopt.solvers.collocation.descent import Optimizer
from bassopt.solvers.collocation.following import system_of
from bassopt.solvers.collocation.review import Review
from bassopt.solvers.collocation.starts import Starts, stake_of
from bassopt.solvers.feasibility import named
from bassopt.solvers.prices import TOLERANCE

# What a limit counts for when it is pushed, as a multiple of the money at stake. It rises while cost is the bar.
WORTHS = (1e6, 1e12, 1e18)


def diagnose(optimizer: Optimizer, stalls: Sequence[Stalled]) -> Review | None:
    """Raise an `InfeasibleError` if the limits conflict. Return a schedule that meets them, if one turns up."""
    problem = optimizer.system.problem
    targets = [limit for limit in problem.limits if limit.quantity == "adoption" and math.isinf(limit.upper)]
    # A target that is out of reach by itself would be in the way of every other question.
    for target in targets if len(targets) > 1 else ():
        others = {other.name for other in targets if other is not target}
        alone = problem.replace(constraints=[x for x in problem.constraints if x.name not in others])
        _check_reach(replace(optimizer, system=system_of(alone)), [x.name for x in alone.limits].index(target.name))
    # Targets come first: "the most that this budget can reach" is what their owner wants to know.
    for place, limit in sorted(enumerate(problem.limits), key=lambda item: item[1].quantity == "spend"):
        if limit.kind != "pointwise" and (feasible := _check_reach(optimizer, place)):
            return feasible
    if not problem.limits:
        return None
    # The search for profit may itself have led away from the schedules that meet the limits.
    cheapest = _cheapest(optimizer, problem)
    if isinstance(cheapest, Review):
        return cheapest
    met_them_once = any(stall.profit is not None for stall in (*stalls, cheapest))
    if met_them_once or not (cheapest.infeasible and any(stall.infeasible for stall in stalls)):
        return None
    if not _is_restrained(problem):
        # Enough spend meets any floor or target, so the failure is the optimizer's.
        return None
    conflict = problem
    for constraint in problem.constraints if len(problem.constraints) > 1 else ():
        rest = conflict.replace(constraints=[other for other in conflict.constraints if other is not constraint])
        conflict = rest if _is_restrained(rest) and _is_infeasible(optimizer, rest) else conflict
    together = " together" * (len(conflict.limits) > 1)
    raise InfeasibleError(f"no schedule was found that meets {named(conflict.limits)}{together}. Relax a bound.")


def _check_reach(optimizer: Optimizer, place: int) -> Review | None:
    """Refuse a bound that can't be reached under the other limits. Return a schedule that meets all, if one does."""
    limit = optimizer.system.problem.limits[place]
    for sign, bound in ((1.0, limit.lower), (-1.0, limit.upper)):
        if math.isinf(bound) or (bound == 0 and not limit.function):
            continue
        if (furthest := _furthest(optimizer, place, sign, bound)) is None:
            continue
        if _falls_short(furthest, limit, sign, bound):
            raise InfeasibleError(_out_of_reach(limit, sign, bound, furthest))
        if furthest.course.violation(limit) == 0:
            return furthest
    return None


def _is_restrained(problem: Problem) -> bool:
    return any(_restrains(limit, problem) for limit in problem.limits)


def _restrains(limit: Limit, problem: Problem) -> bool:
    """Whether a limit can stand in the way. Unlimited advertising meets a floor on sales while buyers last."""
    if limit.upper < math.inf or limit.function or limit.quantity != "sales":
        return bool(limit.upper < math.inf or limit.function)
    is_advertised = problem.rates.matrix[0][limit.weights > 0].any(axis=-1).all()
    return not (is_advertised and limit.window[1] <= problem.campaign and problem.promotion.periods is None)


def _furthest(optimizer: Optimizer, place: int, sign: float, bound: float) -> Review | None:
    """The schedule that takes one limit's value furthest under all the others, next to whatever it costs."""
    problem = optimizer.system.problem
    limit = problem.limits[place]
    money = max(
        stake_of(problem),
        *(x.upper / problem.size for x in problem.limits if x.quantity == "spend" and x.upper < math.inf),
        0.0,
    )
    unit = 1 / problem.size if limit.quantity == "spend" else money / (abs(bound) or 1.0)
    furthest = None
    with suppress(Stalled):
        for worth in WORTHS:
            start = furthest or Starts(optimizer.system).large()
            furthest = replace(optimizer, goal=(place, sign * worth * unit)).descend(start)
            assert furthest is not None
            if not (_falls_short(furthest, limit, sign, bound) and _was_too_dear(furthest, limit)):
                break
    return furthest


def _falls_short(furthest: Review, limit: Limit, sign: float, bound: float) -> bool:
    course = furthest.course
    return sign * (bound - course.value(limit)) > 10 * TOLERANCE[limit.kind] * course.magnitude(limit)


def _worth(furthest: Review, limit: Limit) -> float:
    """What all of a limit's value counted for, in money."""
    goal, course = furthest.iterate.transcription.goal, furthest.course
    assert goal is not None
    return abs(goal[1]) * course.problem.size * course.magnitude(limit)


def _blocking(furthest: Review, limit: Limit) -> list[Limit]:
    """The other limits that are in the way. A cap that leaves next to nothing is, though to double it adds little."""
    course, prices = furthest.course, furthest.iterate.shadow_prices
    least = min(1e-5 * _worth(furthest, limit), 10 * course.cost or math.inf)
    blocking = [
        other
        for other in course.problem.limits
        if other is not limit and (other.forbids_spend or abs(prices[other.name]) * course.magnitude(other) > least)
    ]
    # What calls for spend is in the way of a cap, and of nothing else.
    is_cap = course.value(limit) > limit.upper
    return blocking if is_cap or any(_restrains(other, course.problem) for other in blocking) else []


def _was_too_dear(furthest: Review, limit: Limit) -> bool:
    """Whether what stopped a schedule was its cost, at least in part."""
    course = furthest.course
    return bool(course.spent.any()) and (not _blocking(furthest, limit) or course.cost > 1e-4 * _worth(furthest, limit))


def _out_of_reach(limit: Limit, sign: float, bound: float, furthest: Review) -> str:
    blocking, reached = _blocking(furthest, limit), furthest.course.value(limit)
    under = f" under {named(blocking)}" if blocking else ""
    if _was_too_dear(furthest, limit):
        under += f" by spending {furthest.course.spent.sum():,.3g}"
    asked, extreme = ("needs at least", "most") if sign > 0 else ("allows at most", "least")
    when = f" at t = {limit.window[0]:g}" if limit.kind == "instant" else ""
    return (
        f"{named([limit])} {asked} {bound:g}{when}, but the {extreme} that can be reached{under} is {reached:.6g}. "
        f"Relax {'one of them' if blocking else 'it'}."
    )


def _cheapest(optimizer: Optimizer, problem: Problem) -> Review | Stalled:
    """The schedule that meets the limits at the least cost, whatever it sells."""
    optimizer = replace(optimizer, system=system_of(problem), goal=CHEAPEST)
    starts, stalls = Starts(optimizer.system), []
    for start in (starts.small(), starts.large()):
        try:
            found = optimizer.descend(start)
            assert found is not None
            return found
        except Stalled as stall:
            stalls.append(stall)
    return max(stalls, key=lambda stall: (stall.profit is not None, stall.infeasible))


def _is_infeasible(optimizer: Optimizer, problem: Problem) -> bool:
    cheapest = _cheapest(optimizer, problem)
    return isinstance(cheapest, Stalled) and cheapest.infeasible
