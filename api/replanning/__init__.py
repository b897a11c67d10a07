"""`replan`: the best plan for the time that is left, given what has happened."""

import datetime
from collections.abc import Mapping
from typing import Any

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.replanning.campaign import carried_on
from bassopt.replanning.constraints import carried_over
from bassopt.replanning.past import realized
from bassopt.replanning.relived import relived
from bassopt.replanning.start import observed, restart
from bassopt.replanning.timing import Clock, moment
from bassopt.results.plan import Plan
from bassopt.results.unsaved import check_functions

SOLD_OUT = 1 - 1e-7


def replan(
    plan: Plan,
    *,
    at: float | datetime.date | str,
    adopted: float | None = None,
    adopters: Any = None,
    spent: float | Mapping[str, float] | None = None,
    method: str = "collocation",
    backend: str = "casadi",
) -> Plan:
    """The best plan from `at`, a time or a date, on. Its own time starts there, and its profit is valued there.

    `adopted` is the fraction of the market that has adopted. Or `adopters` names them on a graph, and counts them
    on a finite complete network. `spent` is the money spent since the plan began, in all or by channel.
    Whatever is left out went as planned.

    Stocks, active customers, units sold, cash and your own states carry on, as the model has them after that spend and
    adoption. Series keep their phase, and your own functions still see the time since the first plan began.
    """
    from bassopt.solving import solve

    problem, notes = remaining(plan, at, adopted, adopters, spent)
    rest = solve(problem, method=method, backend=backend)
    return rest.amended(warnings=(*notes, *rest.stored_warnings))


def remaining(plan: Plan, at: Any, adopted: Any, adopters: Any, spent: Any) -> tuple[Problem, list[str]]:
    """The problem that is left, and warnings on how it was carried over."""
    if not isinstance(plan, Plan):
        raise InputError(f"replan got a {type(plan).__name__}. Give it a plan from solve, or a plan.json from load.")
    if plan.marginals is not None:
        raise InputError(
            "this plan comes from an export, whose changes can't be carried over. "
            "State them as constraints of the problem, and solve that."
        )
    check_functions(plan.problem)
    notes: list[str] = []
    now = moment(plan.problem, at)
    if adopted is None and adopters is None and plan.adoption(now) > SOLD_OUT:
        raise InputError(
            f"by {at} the plan has sold to the whole market, so nothing is left to plan. "
            "Give an earlier time, or the adoption seen."
        )
    past, clock = realized(plan.course, now, spent), Clock(plan.problem, now)
    seen = observed(past, adopted, adopters, notes)
    lived = past if plan.problem.compiled.is_separable else relived(past, seen.adopted)
    if clock.goes_by_dates:
        notes.append(
            "months now count from another day, so the periods keep their dates but differ a little in length."
        )
    keys = clock.keys() | restart(past, lived, seen, notes) | carried_on(clock, lived, notes)
    return plan.problem.assign(keys | {"constraints": tuple(carried_over(clock, past, lived, notes))}), notes
