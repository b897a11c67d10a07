"""What a verification has to take from the plan or leave unchecked, and the notes that say so."""

import math

import numpy as np

from bassopt.solvers.pontryagin.valuation import role_of
from bassopt.solvers.prices import Marginals
from bassopt.solvers.solution import Solution
from bassopt.solvers.verification.figures import Figures
from bassopt.solvers.verification.replaying import Replay


def borrowed_from(plan: Solution) -> list[str]:
    """Whatever binds at a multiplier that only the plan can supply."""
    binding = [name for name, result in plan.constraints.items() if result.binding]
    roles = {limit.title: role_of(limit, plan.problem) for limit in plan.problem.limits}
    borrowed = [f'"{name}"' for name in binding if roles.get(name) == "borrowed"]
    added = plan.marginals
    if added and not added.unchecked and (_bears_on(plan, added) or any(name not in roles for name in binding)):
        borrowed.append("the changes to the exported model")
    return borrowed


def _bears_on(plan: Solution, added: Marginals) -> bool:
    """Whether the changes to an export alter the optimum: a slack constraint leaves only a trace of a multiplier."""
    margin = plan.problem.compiled.margin
    scales = (added.spend, 1.0), (added.sales, margin), (added.adoption, margin * plan.problem.size / plan.end)
    return added.objective is not None or any(
        np.abs(measure.density.values).max() + np.abs(measure.atoms).sum() / plan.end > 1e-6 * scale
        for measure, scale in scales
    )


def added_constraints(plan: Solution) -> list[str]:
    """The names, in quotes, of the constraints that a modeler added to an export."""
    known = {limit.name for limit in plan.problem.limits}
    return [f'"{name}"' for name in plan.by_limit if name not in known]


def export_caveats(replay: Figures) -> list[str]:
    notes = []
    if replay.inapplicable:
        notes.append(
            f"Pontryagin's conditions were not checked: {replay.inapplicable.rstrip('.')}. What remains is the replay "
            "of profit, baseline, adoption and the problem's own constraints, which doesn't show that the plan is best."
        )
    if added := added_constraints(replay.plan):
        notes.append(f"The values of {', '.join(added)} were not replayed: they come from the exported model itself.")
    return notes


def caveats(replay: Replay, borrowed: list[str]) -> list[str]:
    notes = export_caveats(replay)
    if not replay.has_costates and not replay.inapplicable:
        notes.append("The costates were not compared: nobody ever adopts, and a first adopter's worth has no bound.")
    elif replay.has_costates and len(replay.dormant):
        notes.append(
            f"Adoption never reaches {len(replay.dormant):,} of the states, so their costates were not compared."
        )
    if borrowed:
        notes.append(
            f"The multipliers of {', '.join(borrowed)} are the plan's own, so no search can reach "
            "this optimum, and replay decides."
        )
    for price in replay.ban_prices:
        if not price.is_sharp:
            most = f"at most {price.most:,.4g}" if math.isfinite(price.most) else "may be unbounded"
            notes.append(
                f'The price of "{price.ban.name}" rests on times when next to nobody adopts. '
                f"The replay shows only that it is at least {price.least:,.4g}, and {most}."
            )
    return notes
