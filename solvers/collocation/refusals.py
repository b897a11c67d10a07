"""What to tell the user when no start led to a plan."""

import math
from collections.abc import Sequence

import numpy as np

from bassopt.formulations.campaign import Campaign, Limit
from bassopt.formulations.errors import InfeasibleError, OutOfReachError
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.feasibility import named


def refusal(closest: Sequence[Iterate]) -> InfeasibleError | None:
    """The error for the schedules that came closest to meeting the limits, or None if that is the optimizer's fault."""
    best = min(closest, key=lambda iterate: iterate.violations.sum())
    campaign, owner = best.campaign, best.transcription.rows.owner
    places, violations = np.unique(owner[best.penalized]), best.by_limit(best.violations)
    broken = [campaign.limits[place] for place in places[np.argsort(-violations[places])]]
    # Targets come first: "the most that this budget can reach" is what their owner wants to know.
    limit = min(broken, key=lambda limit: (limit.kind == "pointwise", limit.quantity == "spend"))
    blocking = _blocking(best, limit)
    if limit.kind != "pointwise" or not campaign.is_separable:
        return OutOfReachError.of(_out_of_reach(best, limit, blocking), limit.name, best.course.value(limit))
    conflict = [other for other in campaign.limits if other is limit or other in blocking]
    if not any(_restrains(other, campaign) for other in conflict):
        # Enough spend meets any floor.
        return None
    together = " together" * (len(conflict) > 1)
    return InfeasibleError(f"no schedule was found that meets {named(conflict)}{together}. Relax a bound.")


def _restrains(limit: Limit, campaign: Campaign) -> bool:
    """Whether a limit can stand in the way. Unlimited advertising meets a floor on sales while buyers last."""
    if limit.upper < math.inf or limit.function or limit.quantity != "sales":
        return bool(limit.upper < math.inf or limit.function)
    is_advertised = campaign.rates.matrix[0][limit.weights > 0].any(axis=-1).all()
    return not (is_advertised and limit.window[1] <= campaign.until and campaign.periods is None)


def _blocking(closest: Iterate, limit: Limit) -> list[Limit]:
    """The other limits that are in the way. A cap that leaves next to nothing is, though to double it adds little."""
    campaign, penalty = closest.campaign, closest.transcription.penalty
    others = [pair for pair in zip(campaign.limits, closest.stakes, strict=True) if pair[0] is not limit]
    is_cap = closest.course.value(limit) > limit.upper
    if is_cap:
        # Spend can always shave a little off a peak, so a budget binds without being to blame.
        least = [(1e-2 if other.lower > 0 else 0.3) * penalty * closest.shortfall for other, _ in others]
    else:
        # If money is not the bar, the dearest of the others is.
        dearest = (
            max([1e-3 * closest.cost, *(stake / 2 for _, stake in others)])
            if closest.cost < 1e-4 * penalty
            else math.inf
        )
        least = [min(1e-5 * penalty, 10 * closest.cost or math.inf, dearest)] * len(others)
    blocking = [other for (other, stake), own in zip(others, least, strict=True) if other.forbids_spend or stake > own]
    # What calls for spend is in the way of a cap, and of nothing else.
    return blocking if is_cap or any(_restrains(other, campaign) for other in blocking) else []


def _out_of_reach(closest: Iterate, limit: Limit, blocking: Sequence[Limit]) -> str:
    course = closest.course
    reached, under = course.value(limit), f" under {named(blocking)}" if blocking else ""
    if course.spent.any() and (not blocking or closest.cost > 1e-4 * closest.transcription.penalty):
        under += f" by spending {course.spent.sum():,.3g}"
    is_short = reached < limit.lower
    asked, extreme = (
        (f"needs at least {limit.lower:g}", "most") if is_short else (f"allows at most {limit.upper:g}", "least")
    )
    short = f", which is {limit.lower - reached:,.6g} short" if is_short and limit.function else ""
    when = f" at t = {limit.window[0]:g}" if limit.kind == "instant" else ""
    return (
        f"{named([limit])} {asked}{when}, but the {extreme} that can be reached{under} is {reached:.6g}{short}. "
        f"Relax {'one of them' if blocking else 'it'}."
    )
