"""Scenarios side by side, or the methods and back ends on one scenario."""

import dataclasses
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bassopt.booking import has_market
from bassopt.display.stages import stage
from bassopt.formulations.errors import BassoptError, ConvergenceError, InputError
from bassopt.formulations.problem import Market, Problem, Promotion, Schedule
from bassopt.formulations.problem.model import check_equations, is_on_runs
from bassopt.results.changes import changes_of, whole_problem
from bassopt.results.comparison import GAPS, Comparison
from bassopt.results.plan import Plan
from bassopt.results.seeded import carrying
from bassopt.results.strict import strict
from bassopt.results.unsaved import unsaved_functions
from bassopt.solvers.collocation import follow
from bassopt.solvers.course import Course
from bassopt.solvers.own_controls import broken_controls, controls_of, with_controls
from bassopt.solvers.prices import TOLERANCE
from bassopt.solvers.progress import report
from bassopt.solvers.spending import spent_outside_windows
from bassopt.solvers.verification.figures import gap
from bassopt.solving import solve, verify

Subject = Problem | Plan

FIGURES = ("profit", "baseline", "gain", "spent", "gain_with_later_sales", "lasting_added_profit")
MAX_SCENARIOS = 12
MOST_COSTATE_VALUES = 20_000_000
METHODS = (("collocation", "casadi"), ("collocation", "cyipopt"), ("shooting", None), ("forward-backward", None))


def compare(problems: Subject | Sequence[Subject] | Mapping[str, Subject]) -> Comparison:
    """Several scenarios side by side, with what each one's plan would earn in the others.

    Args:
        problems: A list of up to 12 problems or plans, or a mapping from names to them. A plan is taken as it is, and
            not solved again. Given just one, it compares the solution methods on that problem.
    """
    if isinstance(problems, Subject):
        problems = [problems]
    if isinstance(problems, Sequence):
        problems = {f"scenario {number}": problem for number, problem in enumerate(problems, 1)}
    if not isinstance(problems, Mapping) or not all(isinstance(problem, Subject) for problem in problems.values()):
        raise InputError(
            "compare needs a Problem or a Plan, a list of them, or a mapping from names. Read a file with load()."
        )
    if not 1 <= len(problems) <= MAX_SCENARIOS:
        raise InputError(f"compare takes 1 to {MAX_SCENARIOS} scenarios, not {len(problems)}. For more, use sweep.")
    if len(problems) == 1:
        return _of_methods(whole_problem(*problems.values()))
    return _of_scenarios({str(name): problem for name, problem in problems.items()})


def _of_scenarios(problems: Mapping[str, Subject]) -> Comparison:
    plans, rows = {}, []
    for name, problem in problems.items():
        try:
            with stage(name):
                plans[name] = plan = problem if isinstance(problem, Plan) else solve(problem)
                verified = None if unsaved_functions(plan.problem) else verify(plan).passed
        except BassoptError as error:
            raise type(error)(f"{name}: {error}") from None
        figures = {key: strict(getattr(plan, key)) for key in FIGURES}
        figures["spent_by_channel"] = plan.spent_by_channel
        figures["shadow_prices"] = {key: strict(result.shadow_price) for key, result in plan.constraints.items()}
        figures |= _adopters(plan.course)
        model = plan.model.name if has_market(plan.course) else "your own"
        rows.append({"name": name, "model": model, "exact": plan.model.exact, **figures, "verified": verified})
    for row in rows:
        report(f"trying the plan for {row['name']} in the other scenarios")
        row["elsewhere"] = {name: _earns(plans[row["name"]], there) for name, there in plans.items()}
    return Comparison(rows=tuple(rows), plans=plans)


def _earns(plan: Plan, best: Plan) -> dict[str, Any] | None:
    """What a plan's levels earn in the problem that `best` solves, or None if they mean something else there, or
    if some of its rules aren't at hand. Own controls are matched by name, and one that it lacks is at its baseline."""
    here, there = plan.problem, best.problem
    if plan is best:
        return {"profit": plan.profit, "loss": 0.0, "breaks": [], **_adopters_there(plan.course, best)}
    if changes_of(best) or unsaved_functions(there) or (seeded := carrying(there, plan.seeds)) is None:
        return None
    there = seeded
    if _terms(here) != _terms(there) or there.campaign < min(here.campaign, there.horizon):
        return None
    if not set(here.scope.controls) <= set(there.scope.controls):
        return None
    try:
        course, breaks = _followed(there, with_controls(_in_money(plan, there), controls_of(plan.course), there))
    except ConvergenceError:
        if not there.own_parts:
            raise
        return None
    if not math.isfinite(course.profit):
        return None
    breaks += [f"channel.{name}.during" for name in spent_outside_windows(course)]
    breaks += [key for key, _, _ in broken_controls(course, TOLERANCE["pointwise"])]
    if there.promotion.periods and not np.array_equal(here.period_edges, there.period_edges):
        breaks.append("periods")
    loss = best.profit - course.profit
    return {"profit": course.profit, "loss": loss, "breaks": breaks, **_adopters_there(course, best)}


def _followed(problem: Problem, schedule: Schedule) -> tuple[Course, list[str]]:
    """A schedule's course, and the constraints that it breaks."""
    if is_on_runs(problem):
        from bassopt.solvers import runs

        simulated = runs.simulate(problem, schedule)
        return simulated.course, list(runs.breaches(simulated, 10 * TOLERANCE["pointwise"]))
    course = follow(problem, schedule)
    broken = (
        x for x in problem.limits if math.isfinite(course.profit) and course.violation(x) > 10 * TOLERANCE[x.kind]
    )
    return course, [*{limit.title: None for limit in broken}]


def _adopters(course: Course) -> dict[str, float]:
    return {"adopters": course.objective} if course.problem.objective == "adopters" else {}


def _in_money(plan: Plan, there: Problem) -> Schedule:
    """The plan's schedule in another problem. A named channel's level is money, whatever its scale or response."""
    ours, theirs, schedule = plan.problem.compiled, there.compiled, plan.schedule
    ratios = [old.scale / new.scale for old, new in zip(ours.media, theirs.media, strict=True)]
    if set(ratios) == {1} and ours.laws[: len(ratios)] == theirs.laws[: len(ratios)]:
        return schedule
    return dataclasses.replace(schedule, values=theirs.effort(ratios * ours.level(np.maximum(schedule.values, 0.0))))


def _adopters_there(course: Course, best: Plan) -> dict[str, float]:
    counted = _adopters(course)
    return counted and counted | {"adopters_lost": best.course.objective - course.objective}


def _terms(problem: Problem) -> tuple[Any, ...]:
    paid, law = [medium.paid for medium in problem.compiled.media], None if problem.channels else problem.promotion.law
    return problem.rate_map.channels, law, paid, problem.time_unit


def _of_methods(problem: Problem) -> Comparison:
    check_equations(problem, "comparing the methods on one scenario")
    plans: dict[str, Plan] = {}
    rows, errors = [], []
    for method, backend in METHODS:
        name = f"{method}, {backend}" if backend else method
        row: dict[str, Any] = {"name": name, "method": method, "backend": backend}
        try:
            with stage(name):
                plans[name], seconds = _timed(problem, method, backend or "casadi")
        except BassoptError as error:
            errors.append(error)
            rows.append(row | {"error": str(error)})
            continue
        plan, reference = plans[name], next(iter(plans.values()))
        figures = {"profit": plan.profit, "iterations": plan.iterations, "seconds": seconds}
        rows.append(row | figures | _gaps(plan, reference))
    if not plans:
        raise errors[0]
    return Comparison(rows=tuple(rows), plans=plans)


def _timed(problem: Problem, method: str, backend: str) -> tuple[Plan, float]:
    # A small problem goes first, so that loading a library isn't counted against the method that needs it first.
    market = Market(p0=0.1, q0=0.1, bp=0.1, bq=0.1, margin=1, discount=0.1)
    solve(Problem(market=market, horizon=1, promotion=Promotion(periods=1)), method=method, backend=backend)
    started = time.perf_counter()
    return solve(problem, method=method, backend=backend), time.perf_counter() - started


def _gaps(plan: Plan, reference: Plan) -> dict[str, float | None]:
    if plan is reference:
        return dict.fromkeys((*GAPS, *["control_gap"] * bool(plan.problem.scope.controls)))
    # The middles of the pieces between both plans' edges, since costates may jump at an edge.
    edges = np.union1d(plan.course.edges, reference.course.edges)
    edges = edges[edges <= min(plan.end, reference.end)]
    wide = np.flatnonzero(np.diff(edges) > 1e-3 * np.diff(edges).max())
    t = ((edges[:-1] + edges[1:]) / 2)[wide]
    few = t[:: math.ceil(len(t) * plan.model.states / MOST_COSTATE_VALUES)]
    pairs = zip(plan.course.controls(t).T, reference.course.controls(t).T, strict=True)
    own: dict[str, float | None] = (
        {"control_gap": max(gap(*pair) for pair in pairs)} if plan.problem.scope.controls else {}
    )
    return own | {
        "profit_gap": gap(np.array(plan.profit), np.array(reference.profit)),
        "spend_gap": gap(plan.course.spend(t), reference.course.spend(t)),
        "costate_gap": gap(plan.costate(few), reference.costate(few)),
    }
