"""Following a schedule that no solver has: a baseline, a variant of a plan, or its past."""

from typing import Any

from bassopt.formulations.problem import Problem, Schedule
from bassopt.formulations.problem.model import is_on_runs
from bassopt.solvers.course import Course


def follow(problem: Problem, schedule: Schedule, **options: Any) -> Course:
    """By runs where the graph is planned on them. Otherwise by the Pontryagin module, which works where CasADi doesn't,
    with the `options` of its `follow`."""
    if is_on_runs(problem):
        from bassopt.solvers import runs

        return runs.follow(problem, schedule)
    from bassopt.solvers import pontryagin

    return pontryagin.follow(problem, schedule, **options)
