"""Holding the limits that are left to chance against runs, and tightening those that the runs miss."""

import math
from typing import NamedTuple, TypeAlias

from bassopt.formulations.problem import Adoption, Constraint, Problem
from bassopt.solvers.chances import probabilities_of
from bassopt.solvers.prices import TOLERANCE
from bassopt.solvers.simulation.limits import left_to_chance
from bassopt.solvers.simulation.sampling import Runs

# A schedule that was planned on other runs is called broken only past so many standard errors.
BROKEN = 4.0

# A value, its bound and their unit.
Breach: TypeAlias = tuple[float, float, str]


class Miss(NamedTuple):
    """By how much a constraint is missed, with that figure's standard `error`, and the `size` to judge both by.

    The `amount` is negative where there is room. `is_short` says that the floor is the nearer bound.
    """

    amount: float
    error: float
    size: float
    is_short: bool


def misses_of(runs: Runs) -> dict[str, Miss]:
    """Those of each constraint that is left to chance: in its chance if it has a probability, and else in its mean."""
    result, problem, misses = runs.result, runs.result.problem, {}
    for limit in {limit.title: limit for limit in left_to_chance(problem)}.values():
        if wanted := probabilities_of(problem).get(name := limit.title):
            error = math.sqrt(wanted * (1 - wanted) / result.runs)
            misses[name] = Miss(wanted - result.chances[name], error, 1.0, is_short=True)
            continue
        value, size = result.constraints[name] + limit.offset, runs.course.magnitude(limit)
        short, over = limit.lower - value, value - limit.upper
        # What any plan may miss a limit by counts as an error too.
        error = math.hypot(result.standard_errors[name], TOLERANCE[limit.kind] * size / 2)
        misses[name] = Miss(max(short, over), error, size, short > over)
    return misses


def breaches(runs: Runs, slack: float) -> dict[str, Breach]:
    """The constraints that a schedule breaks: by more than this share of their size and, if they are left to chance,
    by more than the noise."""
    problem, course, misses, found = runs.result.problem, runs.course, misses_of(runs), {}
    # Of a constraint's several windows, the worst comes last and stands for it.
    for limit in sorted(problem.limits, key=course.violation):
        miss, value = misses.get(name := limit.title), course.value(limit)
        if miss and miss.amount <= BROKEN * miss.error:
            continue
        if wanted := probabilities_of(problem).get(name):
            found[name] = runs.result.chances[name], wanted, "chance of meeting it"
        elif course.violation(limit) > slack:
            bound = limit.upper if value > limit.upper else limit.lower
            found[name] = value - limit.offset, bound - limit.offset, limit.unit
    return found


def tightened(problem: Problem, misses: dict[str, Miss]) -> Problem:
    """The problem with each of these constraints moved against its miss. A narrow band moves as a whole."""

    def moved(rule: Constraint, miss: Miss) -> Constraint:
        if isinstance(rule, Adoption) and rule.probability:
            raised = rule.probability + miss.amount + miss.error
            return rule.replace(probability=min(raised, (1 + rule.probability) / 2))
        low, high, shift = rule.min, rule.max, miss.amount if miss.is_short else -miss.amount
        is_narrow = low is not None and high is not None and high - low < 2 * miss.amount
        bounds = {"min": low} if miss.is_short else {"max": high}
        least, most = -math.inf if rule.signed else 0.0, rule.ceiling or math.inf
        each = ({"min": low, "max": high} if is_narrow else bounds).items()
        return rule.replace(**{key: min(max(bound + shift, least), most) for key, bound in each if bound is not None})

    return problem.replace(
        constraints=[moved(x, misses[x.name]) if x.name in misses else x for x in problem.constraints]
    )
