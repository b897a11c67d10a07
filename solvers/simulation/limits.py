"""The limits that are left to chance: their values in the mean run, and the errors of those."""

import numpy as np

from bassopt.formulations.problem import Limit, Problem
from bassopt.solvers.course import Course


def left_to_chance(problem: Problem) -> list[Limit]:
    """The limits whose value depends on how a run goes. An own state's bounds don't: it is an expected value."""
    stated = {constraint.name for constraint in problem.constraints}
    if problem.draws and problem.compiled.is_separable:
        # The mean run's sales follow from one set of rates, and the draws have no such set.
        stated -= {limit.title for limit in problem.limits if limit.quantity == "sales"}
    return [x for x in problem.limits if x.title in stated and problem.compiled.depends_on_market(x)]


def nearest_limits(limits: list[Limit], course: Course) -> dict[str, Limit]:
    """Each constraint's limit. Of one with several windows, that which comes nearest to being broken."""
    found = [(limit, course.value(limit)) for limit in limits]
    found.sort(key=lambda pair: -min(pair[0].upper - pair[1], pair[1] - pair[0].lower))
    nearest = {limit.title: limit for limit, _ in found}
    return {limit.title: nearest[limit.title] for limit in limits}


def standard_error(limit: Limit, mean: Course, groups: list[tuple[int, Course]]) -> float:
    """That of a limit's value, by the means of groups of so many runs. Of a pointwise one, it is the largest at the
    times when the limit is about as near to being broken as it ever is."""
    sizes = np.array([size for size, _ in groups])
    if limit.kind == "integral":
        values = np.array([[course.value(limit)] for _, course in groups])
    else:
        t = mean.sample(limit.window, 2)
        values = np.array([course.quantity(limit, t) for _, course in groups])
    average = sizes @ values / sizes.sum()
    errors = np.sqrt(sizes @ (values - average) ** 2 / ((len(sizes) - 1) * sizes.sum()))
    room = np.minimum(limit.upper - average, average - limit.lower)
    return float(errors[room - errors <= room.min()].max())
