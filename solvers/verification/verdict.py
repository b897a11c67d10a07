"""Replay and search together, and what follows from them."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import BassoptError
from bassopt.formulations.problem.model import state_names
from bassopt.solvers.chances import in_the_mean, probabilities_of
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin.following import follow
from bassopt.solvers.pontryagin.planning import METHODS
from bassopt.solvers.pontryagin.valuation import role_of
from bassopt.solvers.prices import TOLERANCE
from bassopt.solvers.progress import report
from bassopt.solvers.solution import Solution
from bassopt.solvers.verification.caveats import added_constraints, borrowed_from, caveats, export_caveats
from bassopt.solvers.verification.chances import chance_checks
from bassopt.solvers.verification.figures import gap
from bassopt.solvers.verification.general import GeneralReplay
from bassopt.solvers.verification.replaying import Replay
from bassopt.solvers.verification.result import COSTATES, NO_SEARCH, PROFIT, SPEND, Check, VerificationResult
from bassopt.solvers.verification.searching import Rival, by_collocation, by_pontryagin, by_sweeps, pontryagin_method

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


def verify(plan: Solution) -> VerificationResult:
    """Replay a plan through Pontryagin's equations, and search for a better one with the other method."""
    report("verifying: replay")
    stated, plan = plan, in_the_mean(plan)
    borrowed, replay = borrowed_from(plan), Replay(plan) if plan.problem.compiled.is_separable else GeneralReplay(plan)
    found = _of_separable(replay, borrowed) if isinstance(replay, Replay) else _of_general(replay, borrowed)
    found.checks += chance_checks(stated, replay.run.forward)
    if probabilities_of(stated.problem):
        found.notes.append("A target with a probability was checked as one in the mean, at the level that it reaches.")
    if plan.marginals is not None and not all(check.passed for check in found.checks):
        found.notes.append(
            "An export's mesh is fixed. Export again with breaks=[...] at the times where a constraint starts or "
            "stops binding."
        )
    if plan.backend == "external" and not all(check.passed for check in found.checks):
        found.notes.append("Your solver's tolerance may be too loose for these checks. With IPOPT, try tol = 1e-11.")

    shown = np.sort(np.argsort(-np.abs(found.costates).max(axis=0, initial=0.0), kind="stable")[:SHOWN_STATES])
    return VerificationResult(
        method=found.method,
        checks=tuple(found.checks),
        profit_gap=found.profit_gap,
        spend_gap=found.spend_gap,
        costate_gap=gap(found.plan_costates, found.costates) if found.costates.size else None,
        seeded=bool(borrowed),
        notes=tuple(found.notes),
        t=found.t,
        state_names=state_names(plan.problem, shown.tolist()),
        plan_costates=found.plan_costates[:, shown],
        costates=found.costates[:, shown],
    )


def _replayed(replay: Replay | GeneralReplay, method: str) -> _Findings:
    checks, spend_gap = list(replay.checks()), None if replay.inapplicable else replay.spend_gap
    return _Findings(method, checks[0].gap, spend_gap, replay.t, replay.plan_costates, replay.costates, checks)


def _of_separable(replay: Replay, borrowed: list[str]) -> _Findings:
    plan = replay.plan
    found = _replayed(replay, "collocation" if plan.method in METHODS else pontryagin_method(replay.run.system))
    found.notes += caveats(replay, borrowed)
    if not borrowed and not replay.inapplicable:
        report(f"verifying: search by {found.method}")
        _search(replay, found)
    elif plan.marginals is None:
        report("verifying: search without the limits whose multipliers are the plan's")
        _search_around(replay, found)
    else:
        found.method = NO_SEARCH
    return found


def _of_general(replay: GeneralReplay, borrowed: list[str]) -> _Findings:
    found = _replayed(replay, NO_SEARCH)
    found.notes += [*export_caveats(replay), *replay.notes()]
    if borrowed:
        found.notes.append(
            f"The replay takes the multipliers of {', '.join(borrowed)} from the plan, and checks that they fit."
        )
    if replay.plan.method in METHODS:
        report("verifying: search by collocation")
        _search_by_collocation(replay, found)
    elif replay.plan.marginals is None:
        report("verifying: search by forward-backward")
        note, checks = replay.search()
        found.method, found.notes, found.checks = "forward-backward", [*found.notes, note], found.checks + checks
    return found


def _search_by_collocation(replay: GeneralReplay, found: _Findings) -> None:
    found.method, objective = "collocation", replay.course.objective
    try:
        rival = by_collocation(replay.problem)[0]
        # Both schedules go through the same equations, so that the search's own error never decides against a plan.
        theirs = follow(replay.problem, rival.schedule).objective
    except (BassoptError, ImportError) as error:
        return _found_none(found, error)
    difference, spend_gap = replay.profit_gap(objective, theirs), replay.control_gap(rival.schedule)
    if difference <= 10 * PROFIT and spend_gap <= SAME_SPEND:
        found.notes.append("The search by collocation reached the same optimum from its own guesses.")
        found.profit_gap, found.spend_gap = max(found.profit_gap, difference), spend_gap
        found.costates = rival.costate(found.t)
        misses = replay.costate_misses(found.costates) * replay.to_come(found.t)[:, None]
        found.checks += [
            Check("search: profit", difference, PROFIT),
            Check("search: spend", spend_gap, SPEND),
            Check("search: costates", float(misses.max(initial=0.0)), COSTATES),
        ]
    elif theirs > objective and difference > PROFIT:
        _beaten(found, replay.problem.objective, theirs, difference)
    else:
        _found_worse(found, [theirs])
    return None


def _found_worse(found: _Findings, values: Iterable[float]) -> None:
    listed = ", ".join(f"{value:,.8g}" for value in values)
    found.notes.append(f"The search didn't reach this optimum or a better one (it found {listed}), so replay decides.")


def _found_none(found: _Findings, error: Exception) -> None:
    reason = "CasADi can't be imported" if isinstance(error, ImportError) else "it did not converge"
    found.notes.append(f"The search by {found.method} found no optimum, as {reason}, so replay decides.")


def _search(replay: Replay, found: _Findings) -> None:
    try:
        rivals = by_collocation(replay.problem) if found.method == "collocation" else by_pontryagin(replay.run.system)
    except (BassoptError, ImportError) as error:
        return _found_none(found, error)
    found.method, profit = rivals[0].method, replay.lagrangian_profit(replay.course)
    if rivals[0].lost_a_start:
        found.notes.append("One of the search's starts did not converge, so a better optimum is less firmly ruled out.")
    for rival in rivals:
        estimate = replay.profit_gap(profit, rival.profit)
        if estimate > PROFIT / 3 and (estimate < 100 * PROFIT or rival.profit > profit):
            # The search's mesh is coarser than the replay's, so its own figure never decides against a plan.
            rival = replace(rival, profit=replay.lagrangian_profit(rival.course()))
        difference = replay.profit_gap(profit, rival.profit)
        spend_gap = replay.reply.gap(replay.run.effort, rival.schedule(replay.run.mesh.times))
        if difference <= 10 * PROFIT and spend_gap <= SAME_SPEND:
            return _same(replay, rival, found, difference, spend_gap)
        if rival.profit > profit and difference > PROFIT:
            if added_constraints(replay.plan):
                found.notes.append(
                    f"The search found a profit of {rival.profit:,.8g} without the constraints added to the export, "
                    "and can't tell whether that schedule meets them."
                )
            elif _is_feasible(rival.course()):
                return _beaten(found, "a profit", rival.profit, difference)
    return _found_worse(found, (rival.profit for rival in rivals))


def _search_around(replay: Replay, found: _Findings) -> None:
    """The search leaves out the limits that it can't price. An optimum that meets them anyway is a rival."""
    try:
        rivals = by_sweeps(replay.run.system)
    except BassoptError:
        return
    profit, problem = replay.lagrangian_profit(replay.course), replay.problem
    borrowed = {limit.name for limit in problem.limits if role_of(limit, problem) == "borrowed"}
    for course in (rival.course() for rival in rivals if rival.profit > profit):
        earned = replay.lagrangian_profit(course)
        difference = replay.profit_gap(profit, earned)
        if earned > profit and difference > PROFIT and _is_feasible(course, exactly=borrowed):
            _beaten(found, "a profit", earned, difference)
            return


def _is_feasible(course: Course, exactly: Container[str] = ()) -> bool:
    return all(
        course.violation(limit) <= (0.0 if limit.name in exactly else 10 * TOLERANCE[limit.kind])
        for limit in course.problem.limits
    )


def _beaten(found: _Findings, objective: str, value: float, difference: float) -> None:
    found.checks.append(Check("no better optimum", difference, PROFIT))
    found.notes.append(f"The search found a better optimum, with {objective} of {value:,.8g}.")


def _same(replay: Replay, rival: Rival, found: _Findings, profit_gap: float, spend_gap: float) -> None:
    found.notes.append(f"The search by {rival.method} reached the same optimum from its own guesses.")
    found.profit_gap, found.spend_gap = max(found.profit_gap, profit_gap), spend_gap
    found.checks += [Check("search: profit", profit_gap, PROFIT), Check("search: spend", spend_gap, SPEND)]
    if count := replay.material:
        found.t, found.plan_costates = found.t[:count], found.plan_costates[:count]
        found.costates = replay.awake(rival.costate(found.t))
        if rival.finer_costate and gap(found.plan_costates, found.costates) > COSTATES:
            # The search's mesh is made for the profit, so the error may be its own.
            found.costates = replay.awake(rival.finer_costate(found.t))
        found.checks.append(Check("search: costates", gap(found.plan_costates, found.costates), COSTATES))
