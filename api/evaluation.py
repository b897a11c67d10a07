"""`evaluate`: a user's own schedule, beside the best plan and the best plan for the same money."""

import dataclasses
import math
import numbers
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bassopt import booking
from bassopt.display.words import count, listed
from bassopt.files.loading import is_json, load
from bassopt.files.schedules import Decisions, read_schedule
from bassopt.files.text import as_path, is_file, naming, read_bytes
from bassopt.formulations.curve import spread
from bassopt.formulations.errors import ConvergenceError, InfeasibleError, InputError
from bassopt.formulations.problem import Budget, Limit, Problem, Schedule, Spending
from bassopt.formulations.problem.model import is_on_runs
from bassopt.results.evaluation import Breach, Evaluation
from bassopt.results.extrapolation import extrapolations
from bassopt.results.plan import Plan
from bassopt.results.seeded import carrying
from bassopt.results.unsaved import check_functions
from bassopt.solvers.course import Course
from bassopt.solvers.own_controls import NamedControls, broken_controls, controls_of, with_controls
from bassopt.solvers.spending import curve_of, schedule_of, spent_outside_windows
from bassopt.solving import solve

# A schedule that was typed or rounded may miss a bound by this share of it, and still keep it.
SLACK = 2e-4
SAME_SPEND = "same spend"
_FLAT_PERIODS = 100


def evaluate(problem: Problem, schedule: Any = None, *, flat: float | None = None) -> Evaluation:
    """What a schedule of your own earns, beside the optimum and the optimum for the same total spend.

    With seeding, a `Plan` brings its own seeds, and any other schedule has those of the best plan.

    Args:
        problem: The problem in which to follow the schedule.
        schedule: A file or a DataFrame, of spend rates by `t` or of amounts by period; or a `Plan`, saved or not. The
            price and your own controls are matched by name, and one that isn't given stays at its baseline.
        flat: In place of a schedule, a total to spend evenly over the campaign, in equal parts over the channels that
            have an effect.
    """
    from bassopt.solvers import collocation, runs

    if not isinstance(problem, Problem):
        raise InputError(f"evaluate got a {type(problem).__name__}, but it needs a Problem, as `load` returns.")
    if (schedule is None) == (flat is None):
        raise InputError("evaluate needs either a schedule or a flat total. Give one of them.")
    check_functions(problem)
    schedule = _loaded(schedule)
    given, controls = (_flat(problem, flat), None) if schedule is None else _given(problem, schedule)
    optimum = solve(problem) if problem.seeding else None
    problem, on_seeds = _seeded(problem, schedule, optimum)
    # The schedule is followed as it stands, even where it breaks the rules of the campaign.
    free = problem
    if not problem.campaign_parts:
        free = problem.replace(constraints=(), promotion=problem.promotion.replace(until=None, periods=None))
    follow = runs.Follower() if is_on_runs(problem) else collocation.follow

    def follow_with_controls(problem: Problem, efforts: Schedule) -> Course:
        try:
            return follow(problem, with_controls(efforts, controls, problem))
        except ConvergenceError as error:
            if not problem.own_states:
                raise
            raise ConvergenceError(
                "your own states can't be followed under this schedule: they may grow without bound, or leave the "
                "range in which your functions are defined. Check the controls, or give them for shorter periods."
            ) from error

    efforts = schedule_of(free, given, follow_with_controls) if isinstance(given, Spending) else given
    simulated = runs.simulate(problem, with_controls(efforts, controls, problem)) if is_on_runs(problem) else None
    course = (
        simulated.course if simulated else dataclasses.replace(follow_with_controls(free, efforts), problem=problem)
    )
    on_controls = list(_control_cautions(course, controls))
    if not math.isfinite(course.profit):
        raise InputError(
            " ".join(["the model has no finite profit under this schedule:", *on_controls])
            + " Give its controls values at which your functions are defined."
        )

    if simulated:
        broken = {name: Breach(*breach) for name, breach in runs.breaches(simulated, SLACK).items()}
    else:
        broken = dict(_broken_limits(course))
    broken, optimum = broken | dict(_broken_rules(course)), optimum or solve(problem)
    same, notes = _same_spend(optimum, course.total_spent, broken)
    if simulated:
        error = simulated.result.standard_error
        notes.append(f"each profit is a mean of runs, with a standard error of about {error:.2g}.")
    if same and optimum.aims_at_adoption and problem.objective == "profit":
        # With no income every plan of that spend is as good, so the summary shows none, and names the broken targets.
        notes = []
    of_the_best = (warning.replace("The plan ", "The best plan ", 1) for warning in optimum.warnings)
    return Evaluation(
        profit=course.profit,
        spent=course.total_spent,
        broken=broken,
        warnings=tuple(dict.fromkeys((*_cautions(course, given), *on_controls, *on_seeds, *notes, *of_the_best))),
        course=course,
        optimum=optimum,
        optimum_same_spend=same,
    )


def _flat(problem: Problem, total: Any) -> Spending:
    if isinstance(total, bool) or not isinstance(total, numbers.Real) or not 0 <= float(total) < math.inf:
        raise InputError(f"flat is {total!r}, but it should be a total to spend, 0 or more.")
    if math.isinf(problem.campaign):
        raise InputError("a total can't be spread evenly over an endless campaign. Set promotion.until, or a horizon.")
    if problem.channels:
        lifting = [x for x, lifts in zip(problem.channels, problem.rate_map.matrix.T, strict=True) if lifts.any()]
        windows = {x.name: x.during or (0.0, math.inf) for x in lifting or problem.channels if x.during != (0, 0)}
    else:
        effects = np.sum([member.rate_map.matrix.any(axis=(1, 2)) for _, member in problem.members], axis=0)
        kinds = [kind for kind, effect in zip("pq", effects, strict=True) if effect] or ["p", "q"]
        windows = dict.fromkeys(kinds, (0.0, math.inf))
    edges = problem.period_edges
    if not len(edges):
        # A level buys fewer or more contacts or sales as time passes, so it has to be reset often to spend evenly.
        is_reset = problem.promotion.per_contact or problem.scope.paid_by_sale
        edges = np.linspace(0, problem.campaign, _FLAT_PERIODS + 1 if is_reset else 2)
        breaks = problem.compiled.breaks() if problem.campaign_parts else ()
        edges = np.union1d(edges, [t for t in breaks if t < edges[-1] and np.abs(edges - t).min() > 1e-9 * t])
    middles, amounts = (edges[:-1] + edges[1:]) / 2, {}
    for name, (first, last) in windows.items():
        lengths = np.diff(edges) * ((first < middles) & (middles < last))
        amounts[name] = float(total) / len(windows) * lengths / lengths.sum()
    return Spending(edges, amounts, per_period=True)


def _loaded(schedule: Any) -> Any:
    """The plan in a file that holds one, or else the schedule as it is."""
    if not isinstance(schedule, str | os.PathLike):
        return schedule
    with naming(file := as_path(schedule, "the schedule")):
        is_plan = is_file(file) and is_json(read_bytes(file))
    return load(file) if is_plan else file


def _seeded(problem: Problem, schedule: Any, optimum: Plan | None) -> tuple[Problem, list[str]]:
    """The problem with the seeds that go with a schedule, and a note if they aren't its own."""
    if not isinstance(schedule, Plan):
        if not (optimum and optimum.seeds):
            return problem.unseeded, []
        seeds = count(len(optimum.seeds), "seed")
        return optimum.problem, [f"a schedule names no seeds, so it has the best plan's {seeds}, and their cost."]
    if (seeded := carrying(problem, schedule.seeds)) is None:
        raise InputError(
            f"the plan has {count(len(schedule.seeds), 'seed')}, which this scenario's seeding doesn't allow. "
            "Give it a [seeding] that does, or give the plan's schedule.csv, which has none."
        )
    return seeded, []


def _given(problem: Problem, schedule: Any) -> tuple[Spending | Schedule, NamedControls | None]:
    if not isinstance(schedule, Plan):
        spending = schedule if isinstance(schedule, Spending) else read_schedule(schedule, problem)
        if not (isinstance(spending, Decisions) and spending.controls):
            return spending, None
        values = np.transpose(list(spending.controls.values()))
        return spending, NamedControls(list(spending.controls), curve_of(spending, values))

    ours, theirs = problem.time_unit, schedule.problem.time_unit
    if ours and theirs and ours != theirs:
        raise InputError(
            f"the plan counts time in {theirs}s, but the scenario in {ours}s. Give its schedule in {ours}s instead."
        )

    def terms(of: Problem) -> tuple[Any, ...]:
        """What an effort costs."""
        costs = [(x.law, x.paid, x.scale, *(part.tolist() for part in x.unit_cost)) for x in of.compiled.media]
        return of.rate_map.channels, of.size, costs

    if terms(problem) == terms(schedule.problem) and schedule.schedule.end <= problem.horizon:
        return schedule.schedule, controls_of(schedule.course)
    t, rates = booking.rates(schedule.course)
    return Spending(t, dict(zip(schedule.channels, rates.T, strict=True)), per_period=False), controls_of(
        schedule.course
    )


def _broken_limits(course: Course) -> Iterator[tuple[str, Breach]]:
    problem = course.problem
    # Of a constraint's several windows, the worst comes last and stands for it.
    broken = [(limit, course.value(limit)) for limit in problem.limits if course.violation(limit) > SLACK]
    for limit, value in sorted(broken, key=lambda x: max(x[1] - x[0].upper, x[0].lower - x[1]) * bool(x[0].group)):
        bound = limit.upper if value > limit.upper else limit.lower
        yield limit.title, Breach(value - limit.offset, bound - limit.offset, limit.unit)


def _broken_rules(course: Course) -> Iterator[tuple[str, Breach]]:
    problem = course.problem
    for channel, spent in spent_outside_windows(course).items():
        yield f"channel.{channel}.during", Breach(spent, 0.0, "spend outside its window")
    for key, value, bound in broken_controls(course, SLACK):
        yield key, Breach(value, bound, "its range" if key.endswith(".constant") else "its value")
    if problem.campaign < course.end:
        late = problem.size * float(course.integrate(course.spend, [problem.campaign, course.end]).sum())
        if late > 1e-6 * course.spent.sum():
            yield "promotion.until", Breach(late, 0.0, "spend after the campaign")


def _cautions(course: Course, given: Spending | Schedule) -> Iterator[str]:
    problem = course.problem
    yield from extrapolations(course, "Your schedule")
    if isinstance(given, Spending):
        money = np.sum(list(given.columns.values()), axis=0)
        paying = money > 0 if given.per_period else (money[:-1] + money[1:] > 0) & (np.diff(given.times) > 0)
        if paying.any() and given.times[1:][paying][-1] > problem.horizon * (1 + 1e-6):
            yield f"the schedule's spend after the horizon of {problem.horizon:g} is left out."
        if not given.per_period and money[-1] > 0 and given.times[-1] < problem.campaign < math.inf:
            yield f"the schedule's last time is {given.times[-1]:g}, so it spends nothing after that."
    if periods := problem.compiled.periods:
        t = spread(problem.period_edges, np.linspace(0.001, 0.999, 25))
        decisions = course.schedule(t), *np.moveaxis(course.controls(t), -1, 0)
        if any(np.ptp(values, axis=1).max() > 10 * SLACK * np.abs(values).max() for values in decisions):
            yield f"the schedule varies within the scenario's {periods} periods, which the best plans may not."


def _control_cautions(course: Course, given: NamedControls | None) -> Iterator[str]:
    problem, names = course.problem, given.names if given else ()
    for control in problem.compiled.additions.controls:
        if control.name == "price" and problem.price:
            yield from _price_cautions(course, given)
        elif control.name not in names:
            yield f'control "{control.name}" isn\'t given, so it stays at its baseline of {control.baseline:g}.'
    if unused := [f'"{name}"' for name in names if name not in problem.scope.controls]:
        yield f"the problem has no control named {listed(unused)}, so that part of the plan is left out."
    varying = any(control.name in names and not control.constant for control in problem.controls)
    if given and varying and not given.covers(problem.horizon):
        first, last = given.curve.edges[[0, -1]]
        yield f"the controls are given from t = {first:g} to {last:g}, and are at their baseline at other times."


def _price_cautions(course: Course, given: NamedControls | None) -> Iterator[str]:
    problem, base = course.problem, course.problem.compiled.additions.controls[0].baseline
    if given is None or "price" not in given.names:
        yield f"the schedule has no price, so that stays at price.base = {base:g}."
        return
    (first, last), place = given.curve.edges[[0, -1]], given.names.index("price")
    if not given.covers(problem.campaign):
        yield f"the price is given from t = {first:g} to {last:g}, and is price.base = {base:g} at other times."
    t = given.curve.times.mean(axis=1)
    if (np.abs(given.curve(t[(t > problem.campaign) & (t < problem.horizon)])[:, place] - base) > SLACK * base).any():
        yield f"after promotion.until the price is price.base = {base:g}, so the schedule's later prices are left out."


def _is_total(limit: Limit, problem: Problem) -> bool:
    covers = limit.window[0] == 0 and limit.window[1] >= problem.campaign
    return (
        limit.kind == "integral"
        and limit.quantity == "spend"
        and covers
        and bool(limit.weights.all())
        and not limit.decay
    )


def _same_spend(optimum: Plan, spent: float, broken: Mapping[str, Breach]) -> tuple[Plan | None, list[str]]:
    """The best plan that spends this much. Limits on the total give way to it, and broken ones too if they must."""
    problem = optimum.problem
    if abs(spent - optimum.spent) <= 1e-6 * spent:
        return optimum, []
    # An endless campaign can put off unwanted spend for ever, so there a floor would cost nothing.
    total = Budget(SAME_SPEND, min=spent if spent and math.isfinite(problem.campaign) else None, max=spent)
    while total.name in optimum.constraints:
        total = total.replace(name=f"{total.name}'")
    totals = {limit.title for limit in problem.limits if _is_total(limit, problem)}
    attempts = dict.fromkeys((frozenset(totals), frozenset(totals | (broken.keys() & optimum.constraints.keys()))))
    reason = ""
    for dropped in attempts:
        kept = [constraint for constraint in problem.constraints if constraint.name not in dropped]
        try:
            plan = solve(problem.replace(constraints=(*kept, total)))
        except (InfeasibleError, ConvergenceError) as error:
            reason = str(error)
            continue
        notes = []
        if names := ", ".join(f'"{name}"' for name in broken if name in dropped):
            notes.append(f"the best plan for the same spend sets aside {names}, which the schedule breaks too.")
        if plan.spent < spent * (1 - SLACK):
            notes.append(
                f"the best plan for the same spend uses only {plan.spent:,.6g}, and puts the rest off for ever."
            )
        return plan, notes
    return None, [f"no plan for the same spend was found: {reason}"]
