"""Replay and search together, and what follows from them."""

from dataclasses import dataclass, field, replace

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import BassoptError
from bassopt.formulations.problem.model import state_names
from bassopt.solvers.plan import Plan
from bassopt.solvers.pontryagin.planning import METHODS
from bassopt.solvers.pontryagin.valuation import role_of
from bassopt.solvers.prices import TOLERANCE, Marginals
from bassopt.solvers.progress import report
from bassopt.solvers.verification.replaying import Replay, gap
from bassopt.solvers.verification.result import COSTATES, PROFIT, SPEND, Check, Verification
from bassopt.solvers.verification.searching import Rival, by_collocation, by_pontryagin, pontryagin_method

# Optima this close in spend are the same one.
SAME_SPEND = 0.05
SHOWN_STATES = 6


@dataclass
class _Findings:
    """The verification as it takes shape: first from the replay, then from the search."""

    method: str
    profit_gap: float
    spend_gap: float | None
    t: Array
    plan_costates: Array
    costates: Array
    checks: list[Check]
    notes: list[str] = field(default_factory=list)


def verify(plan: Plan) -> Verification:
    """Replay a plan through Pontryagin's equations, and search for a better one with the other method."""
    report("Verifying: replay")
    replay = Replay(plan)
    checks = list(replay.checks())
    method = "collocation" if plan.method in METHODS else pontryagin_method(replay.run.system)
    spend_gap = None if replay.inapplicable else replay.spend_gap
    found = _Findings(method, checks[0].gap, spend_gap, replay.t, replay.plan_costates, replay.costates, checks)
    seeds = _seeds(plan)
    found.notes += _caveats(replay, seeds)
    if not seeds and not replay.inapplicable:
        report(f"Verifying: search by {method}")
        _search(replay, found)
    if plan.marginals is not None and not all(check.passed for check in found.checks):
        found.notes.append(
            "An export's mesh is fixed. Export again with breaks=[...] at the times where a constraint starts or "
            "stops binding."
        )

    shown = np.sort(np.argsort(-np.abs(found.costates).max(axis=0, initial=0.0), kind="stable")[:SHOWN_STATES])
    return Verification(
        method=found.method,
        checks=tuple(found.checks),
        profit_gap=found.profit_gap,
        spend_gap=found.spend_gap,
        costate_gap=gap(found.plan_costates, found.costates) if replay.has_costates else None,
        seeded=bool(seeds),
        notes=tuple(found.notes),
        t=found.t,
        state_names=_names(plan, shown),
        plan_costates=found.plan_costates[:, shown],
        costates=found.costates[:, shown],
    )


def _names(plan: Plan, shown: np.ndarray) -> tuple[str, ...]:
    names = state_names(plan.problem)
    return tuple(names[i] for i in shown)


def _seeds(plan: Plan) -> list[str]:
    """Whatever binds at a multiplier that only the plan can supply."""
    binding = [name for name, result in plan.constraints.items() if result.binding]
    roles = {limit.name: role_of(limit, plan.problem) for limit in plan.problem.limits}
    seeds = [f'"{name}"' for name in binding if roles.get(name) == "seeded"]
    added = plan.marginals
    if added and not added.unchecked and (_bears_on(plan, added) or any(name not in roles for name in binding)):
        seeds.append("the changes to the exported model")
    return seeds


def _bears_on(plan: Plan, added: Marginals) -> bool:
    """Whether the changes to an export alter the optimum: a slack constraint leaves only a trace of a multiplier."""
    margin = plan.problem.market.margin
    scales = (added.spend, 1.0), (added.sales, margin), (added.adoption, margin * plan.problem.size / plan.end)
    return added.objective is not None or any(
        np.abs(measure.density.values).max() + np.abs(measure.atoms).sum() / plan.end > 1e-6 * scale
        for measure, scale in scales
    )


def _added(plan: Plan) -> list[str]:
    known = {limit.name for limit in plan.problem.limits}
    return [f'"{name}"' for name in plan.constraints if name not in known]


def _caveats(replay: Replay, seeds: list[str]) -> list[str]:
    notes = []
    if replay.inapplicable:
        notes.append(
            f"Pontryagin's conditions were not checked: {replay.inapplicable.rstrip('.')}. What remains is the replay "
            "of profit, baseline, adoption and the problem's own constraints, which doesn't show that the plan is best."
        )
    elif not replay.has_costates:
        notes.append("The costates were not compared: nobody ever adopts, and a first adopter's worth has no bound.")
    elif len(replay.dormant):
        notes.append(
            f"Adoption never reaches {len(replay.dormant):,} of the states, so their costates were not compared."
        )
    if seeds:
        notes.append(
            f"Partly seeded: the multipliers of {', '.join(seeds)} are the plan's own, so there was no search, "
            "and replay decides."
        )
    if bans := [f'"{limit.name}"' for limit in replay.problem.limits if limit.forbids_spend]:
        notes.append(f"A max of 0 fixes the spend, which was checked. Its price was not: {', '.join(bans)}.")
    if added := _added(replay.plan):
        notes.append(f"The values of {', '.join(added)} were not replayed: they come from the exported model itself.")
    return notes


def _search(replay: Replay, found: _Findings) -> None:
    try:
        rivals = by_collocation(replay.problem) if found.method == "collocation" else by_pontryagin(replay.run.system)
    except (BassoptError, ImportError) as error:
        reason = "CasADi can't be imported" if isinstance(error, ImportError) else "it did not converge"
        found.notes.append(f"The search by {found.method} found no optimum, as {reason}, so replay decides.")
        return None
    found.method, profit = rivals[0].method, replay.lagrangian_profit(replay.course)
    if rivals[0].lost_a_start:
        found.notes.append("One of the search's starts did not converge, so a better optimum is less firmly ruled out.")
    for rival in rivals:
        if PROFIT / 3 < replay.profit_gap(profit, rival.profit) < 100 * PROFIT:
            # The search's mesh is coarser than the replay's, and this close that could decide the verdict.
            rival = replace(rival, profit=replay.lagrangian_profit(rival.course()))
        difference = replay.profit_gap(profit, rival.profit)
        spend_gap = replay.reply.gap(replay.run.effort, rival.schedule(replay.run.mesh.times))
        if difference <= 10 * PROFIT and spend_gap <= SAME_SPEND:
            return _same(replay, rival, found, difference, spend_gap)
        if rival.profit > profit and difference > PROFIT:
            if _added(replay.plan):
                found.notes.append(
                    f"The search found a profit of {rival.profit:,.8g} without the constraints added to the export, "
                    "and can't tell whether that schedule meets them."
                )
            elif _is_feasible(rival):
                found.checks.append(Check("no better optimum", difference, PROFIT))
                found.notes.append(f"The search found a better optimum, with a profit of {rival.profit:,.8g}.")
                return None
    profits = ", ".join(f"{rival.profit:,.8g}" for rival in rivals)
    found.notes.append(f"The search didn't reach this optimum or a better one (it found {profits}), so replay decides.")
    return None


def _is_feasible(rival: Rival) -> bool:
    course = rival.course()
    return all(course.violation(limit) <= 10 * TOLERANCE[limit.kind] for limit in course.problem.limits)


def _same(replay: Replay, rival: Rival, found: _Findings, profit_gap: float, spend_gap: float) -> None:
    found.notes.append(f"The search by {rival.method} reached the same optimum from its own guesses.")
    found.profit_gap, found.spend_gap = max(found.profit_gap, profit_gap), spend_gap
    found.checks += [Check("search: profit", profit_gap, PROFIT), Check("search: spend", spend_gap, SPEND)]
    if count := replay.material:
        found.t, found.plan_costates = found.t[:count], found.plan_costates[:count]
        found.costates = replay.awake(rival.costate(found.t))
        found.checks.append(Check("search: costates", gap(found.plan_costates, found.costates), COSTATES))
