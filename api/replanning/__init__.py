"""`replan`: the best plan for the time that is left, given what has happened."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bassopt import booking
from bassopt.files.actuals import SOLD_OUT, ActualRows
from bassopt.files.actuals_times import SAME_TIME, spelt
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.estimates import fitted_keys, marked_as_fitted
from bassopt.replanning.campaign import carried_on
from bassopt.replanning.constraints import carried_over
from bassopt.replanning.draws import draws_from_now
from bassopt.replanning.explaining import explained, refitted, scaled, warning_on
from bassopt.replanning.past import Past, amounts_in, realized, without_seeding
from bassopt.replanning.relived import relived
from bassopt.replanning.review import Review, reader_for, with_sales
from bassopt.replanning.start import Seen, observed, restart
from bassopt.replanning.timing import Clock, moment
from bassopt.results.plan import Plan
from bassopt.results.unsaved import check_functions


class Remaining(NamedTuple):
    """The `problem` that is left, `notes` on how it was carried over, and a `review` if any sales were seen."""

    problem: Problem
    notes: list[str]
    review: Review | None


def replan(
    plan: Plan,
    *,
    at: float | datetime.date | str | None = None,
    actuals: Any = None,
    refit: bool = False,
    adopted: float | None = None,
    adopters: Any = None,
    spent: float | Mapping[str, float] | None = None,
    method: str = "collocation",
    backend: str = "casadi",
) -> Plan:
    """The best plan for the time that is left. Its own time starts now, and its profit is valued there.

    Whatever is left out went as planned. Where sales were seen, the new plan's `actuals` sets them beside the old plan,
    and a warning says if the spend made doesn't explain them.

    Stocks, active customers, units sold, cash and your own states carry on, as the model has them after that spend and
    adoption. Series keep their phase, and your own functions still see the time since the first plan began.

    Args:
        plan: The plan that is under way.
        at: Now, as a time or a date, if there are no `actuals`.
        actuals: A file or a DataFrame with a row for each period since the plan began: `start` and `end` or a date,
            `sales`, the amount spent on each channel, and any `price`. The plan's own table, cut short, is one.
        refit: Whether to multiply the adoption rates by the factor that best explains the sales. The new plan has it as
            `refit.factor`.
        adopted: The fraction of the market that has adopted by `at`.
        adopters: The nodes of a graph that have adopted, or their count on a finite complete network.
        spent: The money spent from the plan's start to `at`, in all or by channel.
        method: As for `solve`.
        backend: As for `solve`.
    """
    from bassopt.solving import solve

    problem, notes, review = remaining(plan, at, adopted, adopters, spent, actuals, refit)
    rest = solve(problem, method=method, backend=backend)
    compared: dict[str, Any] = review.beside(rest) if review else {}
    return rest.amended(warnings=(*notes, *rest.stored_warnings), **compared)


def remaining(
    plan: Plan, at: Any, adopted: Any, adopters: Any, spent: Any, actuals: Any = None, refit: bool = False
) -> Remaining:
    _check(plan, at, adopted, adopters, spent, actuals, refit)
    problem, notes = plan.problem, list[str]()
    if actuals is None:
        past, seen, gains = _at_a_moment(plan, at, adopted, adopters, spent, notes)
    else:
        past, seen, gains = _by_period(plan, at, actuals, adopters, notes)
    (past, lived), clock = relived(past, gains), Clock(problem, past.now)
    if clock.goes_by_dates:
        notes.append(
            "months now count from another day, so the periods keep their dates but differ a little in length."
        )
    keys = clock.keys() | restart(past, lived, seen, notes) | carried_on(clock, lived, notes)
    keys |= draws_from_now(clock, past, lived, seen, keys.get("history") is not None, notes)
    keys["constraints"] = tuple(carried_over(clock, past, lived, notes))
    sales = None if gains is None else problem.size * gains
    keys["fit"] = problem.fit and with_sales(problem.fit, past.cuts, sales)
    left = without_seeding(problem).assign(keys)
    if sales is None:
        return Remaining(left, notes, None)
    modelled = explained(past)
    best = refitted(past, sales, modelled) if refit else None
    notes += filter(None, [warning_on(past, sales, modelled, best)])
    if best:
        left = marked_as_fitted(scaled(left, best[0]), fitted_keys(left))
    return Remaining(left, notes, Review(plan, clock, past, sales, modelled, best))


def _check(plan: Any, at: Any, adopted: Any, adopters: Any, spent: Any, actuals: Any, refit: Any) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"replan got a {type(plan).__name__}. Give it a plan from solve, or a plan.json from load.")
    if plan.marginals is not None:
        raise InputError(
            "this plan comes from an export, whose changes can't be carried over. "
            "State them as constraints of the problem, and solve that."
        )
    check_functions(plan.problem)
    if at is None and actuals is None:
        raise InputError("replan needs to know when it is now. Give actuals, a row for each period so far, or at.")
    for name, given in (("adopted", adopted), ("spent", spent)):
        if actuals is not None and given is not None:
            raise InputError(f"the actuals already say what has been sold and spent. Leave {name} out.")
    if not isinstance(refit, bool | np.bool_):
        raise InputError(f"refit is {refit!r:.40}, but it should be True or False.")
    if refit and actuals is None and adopted is None and adopters is None:
        raise InputError("refit needs the sales that were seen. Give actuals, or adopted.")


def _at_a_moment(
    plan: Plan, at: Any, adopted: Any, adopters: Any, spent: Any, notes: list[str]
) -> tuple[Past, Seen, Array | None]:
    """The past as one period, who has adopted, and the rise in adoption if that was seen."""
    now = moment(plan.problem, at)
    if adopted is None and adopters is None and plan.adoption(now) > SOLD_OUT:
        raise InputError(
            f"by {at} the plan has sold to the whole market, so nothing is left to plan. "
            "Give an earlier time, or the adoption seen."
        )
    past = realized(plan.course, np.array([0.0, now]), amounts_in(spent, plan.problem), {})
    seen = observed(past, adopted, adopters, notes)
    return past, seen, None if seen.adopted is None else np.maximum([seen.adopted - plan.adoption(0.0)], 0.0)


def _by_period(plan: Plan, at: Any, actuals: Any, adopters: Any, notes: list[str]) -> tuple[Past, Seen, Array]:
    """The same from a table of actuals."""
    problem, first = plan.problem, float(plan.adoption(0.0))
    if not booking.has_market(plan.course):
        raise InputError("this model has no sales to set actuals against. Give at instead.")
    rows = reader_for(plan).read(actuals)
    notes += rows.warnings
    _check_end(problem, rows, at)
    amounts = {name or None: column for name, column in rows.spend.items()}
    if None in amounts:
        # The first period's total includes the seeds.
        amounts[None] = np.maximum(amounts[None] - problem.seed_cost * (rows.edges[:-1] == 0), 0.0)
    past = realized(plan.course, np.append(rows.edges[:-1], moment(problem, rows.edges[-1])), amounts, rows.controls)
    gains = rows.sales / problem.size
    seen = observed(past, first + float(gains.sum()) if adopters is None else None, adopters, notes)
    if seen.adopted is not None and abs(seen.adopted - first - gains.sum()) > SAME_TIME * gains.sum() + 1e-12:
        notes.append(
            f"the adopters given are {seen.adopted:.1%} of the market, but the sales bring it to "
            f"{first + gains.sum():.1%}. The new plan starts from the adopters."
        )
    return past, seen, gains


def _check_end(problem: Problem, rows: ActualRows, at: Any) -> None:
    if at is not None and abs(moment(problem, at) - rows.edges[-1]) > SAME_TIME * np.diff(rows.edges)[-1]:
        raise InputError(
            f"at is {at}, but the actuals end at {spelt(problem, rows.edges[-1])}. Leave at out. To re-plan inside a "
            "period, end the last row there."
        )
