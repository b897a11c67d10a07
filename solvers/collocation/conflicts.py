"""Why no schedule meets the constraints: which of them conflict, and how far a target can be reached."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bassopt.formulations.errors import InfeasibleError
from bassopt.formulations.problem import Limit, Problem
from bassopt.formulations.problem.model import model_of
from bassopt.nlp.transcription import CHEAPEST
from bassopt.solvers.collocation.attempts import Stalled
from bassopt.solvers.collocation.descent import Optimizer
from bassopt.solvers.collocation.following import system_of
from bassopt.solvers.collocation.review import Review
from bassopt.solvers.collocation.starts import Starts, stake_of
from bassopt.solvers.course import Course
from bassopt.solvers.feasibility import named
from bassopt.solvers.prices import TOLERANCE


def check_reachable(idle: Course) -> None:
    """Refuse what the market without promotion already rules out: promotion only ever adds to adoption."""
    for limit in idle.problem.limits:
        name, at = named([limit]), limit.window[0]
        if limit.quantity == "adoption":
            unaided = idle.value(limit)
            if unaided > limit.upper * (1 + TOLERANCE["instant"]):
                raise InfeasibleError(
                    f"{name} allows an adoption of {limit.upper:g} at t = {at:g}, but it is {unaided:.6g} with no "
                    "promotion at all. Raise the bound."
                )
            if at == 0 and unaided < limit.lower * (1 - TOLERANCE["instant"]):
                raise InfeasibleError(
                    f"{name} is at t = 0, where the most that can be reached is {unaided:.6g}. Move it."
                )
            if limit.lower == 1:
                raise InfeasibleError(f"{name} needs everyone, but adoption only approaches 1. Lower the bound.")
        if (
            limit.quantity == "spend"
            and limit.kind == "pointwise"
            and limit.lower > 0
            and idle.problem.promotion.per_contact
        ):
            _check_contacts(idle, limit)
        if limit.quantity == "sales" and limit.lower > 0:
            _check_buyers(idle, limit)
        if limit.quantity == "sales" and at == 0:
            first = idle.extremes(replace(limit, window=(0.0, 0.0)))[0]
            if first > limit.upper * (1 + TOLERANCE["pointwise"]):
                raise InfeasibleError(
                    f"{name} allows {limit.upper:g} {limit.unit}, but they start at {first:.4g} with no promotion at "
                    "all. Raise the bound."
                )
            _check_peak(idle, limit)


def _check_buyers(idle: Course, floor: Limit) -> None:
    """At every time, those who have yet to buy must last for the rest of the window."""
    t = np.append(floor.window[0], idle.sample(floor.window))
    needed, left = floor.lower * (floor.window[1] - t), idle.exposure(t)[:, 0] @ floor.weights
    if (short := needed - left)[worst := short.argmax()] > TOLERANCE["pointwise"] * needed[0]:
        raise InfeasibleError(
            f"{named([floor])} needs {needed[worst]:,.4g} sales from t = {t[worst]:.4g} on, but even with no promotion "
            f"the market left then is {max(left[worst], 0):,.4g}. Lower the bound, or shorten its window."
        )


def _check_peak(idle: Course, cap: Limit) -> None:
    """With one state, a promoted market passes every point that the unpromoted one does, sooner and selling more."""
    problem = idle.problem
    if model_of(problem).states == 1 and (peak := idle.extremes(cap)[1]) > cap.upper * (1 + TOLERANCE["pointwise"]):
        raise InfeasibleError(
            f"{named([cap])} allows {cap.upper:g} {cap.unit}, but they reach {peak:.4g} with no promotion at all, "
            "and promotion only brings that peak forward. Raise the bound."
        )


def _check_contacts(idle: Course, floor: Limit) -> None:
    """Per contact, money can be spent only while there are contacts: from the launch on, until the market is gone."""
    paid_for = idle.problem.rates.pays @ (floor.weights > 0)
    start, end = floor.window
    if start == 0 and (idle.exposure(0.0) * paid_for).sum() < 1e-14:
        when = "at t = 0, before anyone has adopted"
    elif idle.exposure(end)[0] @ paid_for.any(axis=0) < 1e-12:
        when = f"by t = {end:g}, when everyone has adopted even with no promotion"
    else:
        return
    raise InfeasibleError(
        f"{named([floor])} needs spend per contact, but there are no contacts {when}. Move its window."
    )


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
    """Whether a limit can stand in the way. Unlimited advertising meets any floor on sales for which there are buyers."""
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
    stalls = []
    for start in (Starts(optimizer.system).small(), Starts(optimizer.system).large()):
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
