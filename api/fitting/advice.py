"""What a fit's closing lines say of the plan that its scenario would give."""

import math

from bassopt.display.words import brief, percent
from bassopt.formulations.errors import BassoptError
from bassopt.formulations.problem import Problem


def on_pulling_forward(problem: Problem) -> str:
    """Where the campaign runs up to a finite horizon, whether the best plan only brings later sales inside it."""
    if problem.promotion.until is not None or math.isinf(problem.horizon):
        return ""
    from bassopt.results.plan import Plan
    from bassopt.solvers import collocation

    try:
        plan = Plan.of(collocation.solve(problem.replace(draws=None), settings=collocation.Settings()))
        gain, lasting = plan.gain, plan.gain_with_later_sales
    except BassoptError:
        # The fit stands all the same, and `solve` will give the reason.
        return ""
    if gain is None or lasting is None or lasting >= 0:
        return ""
    horizon = brief(problem.horizon).replace(",", "")
    return (
        f"With --horizon alone, the plan only pulls sales forward: it gains {percent(gain)} by the horizon, but loses "
        f"{percent(-lasting)} once the sales after it count. Give --until {horizon} in place of --horizon {horizon}: "
        "the campaign is then as long, and all later sales count."
    )
