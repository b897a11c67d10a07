"""Why no schedule meets the constraints: which of them conflict, and how far a target can be reached."""

import math
from collections.abc import Sequence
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
        reached = furthest.course.value(limit)
        if sign * (bound - reached) > 10 * TOLERANCE[limit.kind] * furthest.course.magnitude(limit):
            raise InfeasibleError(_out_of_reach(limit, sign, bound, reached, furthest))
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
    worth = 1e6 * (1 / problem.size if limit.quantity == "spend" else money / (abs(bound) or 1.0))
    try:
        return replace(optimizer, goal=(place, sign * worth)).descend(Starts(optimizer.system).large())
    except Stalled:
        return None


def _out_of_reach(limit: Limit, sign: float, bound: float, reached: float, furthest: Review) -> str:
    course, prices = furthest.course, furthest.iterate.shadow_prices
    assert furthest.iterate.transcription.goal is not None
    scale = abs(furthest.iterate.transcription.goal[1]) * course.problem.size * course.magnitude(limit)
    blocking = [
        other
        for other in course.problem.limits
        if other is not limit
        and (other.forbids_spend or abs(prices[other.name]) * course.magnitude(other) > 1e-5 * scale)
    ]
    if not any(_restrains(other, course.problem) for other in blocking):
        blocking = []
    under = f" under {named(blocking)}" if blocking else ""
    if course.spent.any() and (not blocking or course.cost > 1e-4 * scale):
        # What stopped this schedule was its cost, at least in part.
        under += f" by spending {course.spent.sum():,.3g}"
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
