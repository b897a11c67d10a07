"""A plan on exact runs: its starts, the descents from them, and its figures from runs that none of those saw."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from bassopt.formulations.errors import ConvergenceError, InfeasibleError, InputError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.formulations.problem.model import by_messages
from bassopt.solvers import chances
from bassopt.solvers.collocation import Settings
from bassopt.solvers.collocation.following import network_of
from bassopt.solvers.collocation.general.flights import BEST_FOUND
from bassopt.solvers.course import Course
from bassopt.solvers.feasibility import check_spend_limits
from bassopt.solvers.prices import by_limit, grouped
from bassopt.solvers.progress import report
from bassopt.solvers.reach import check_reachable
from bassopt.solvers.runs import effort, following
from bassopt.solvers.runs.descent import LEAST_POOLED, POOLED_FOR_LIMITS, Descent, Optimum, tolerance
from bassopt.solvers.runs.effort import Use
from bassopt.solvers.runs.limits import misses_of, tightened
from bassopt.solvers.runs.optima import Search
from bassopt.solvers.runs.starting import beginning
from bassopt.solvers.simulation import SimulationResult
from bassopt.solvers.simulation.gradients import Sampler
from bassopt.solvers.simulation.limits import left_to_chance
from bassopt.solvers.simulation.sampling import Runs
from bassopt.solvers.solution import LOST_START, NO_BASELINE, NoTrajectory, Solution, several_optima

# A limit that fresh runs miss by more than so many standard errors is tightened, up to so many times. So is
# a probability that they miss at all.
MISSED, ATTEMPTS = 2.5, 4
# However many runs the figures need, a schedule needs no more than these, unless it has to meet a limit as closely.
DESCENT_RUNS = 200_000
# A last step of so many times its tolerance is worth a warning.
NOISY = 10.0


class Planned(NamedTuple):
    """A `solution` whose figures are those of the `simulated` runs, and message passing's `bound`, where it holds."""

    solution: Solution
    simulated: SimulationResult
    bound: float | None


def solve(problem: Problem, settings: Settings, guess: Solution | None = None) -> Planned:
    """The best plan for a graph whose model is "simulated". `guess` is the plan of a nearby problem."""
    _check_scope(problem, settings)
    check_spend_limits(problem)
    sampler, modelled = Sampler(problem), by_messages(problem)
    levels = {x.name: x.upper if x.upper < math.inf else x.lower for x in chances.targets_of(problem)}
    network = network_of(
        chances.at_levels(modelled, {name: levels[name] for name in chances.probabilities_of(problem)})
    )
    starts, bound = beginning(network, settings, guess)
    first = starts[0].schedule if isinstance(starts[0], Solution) else starts[0]
    given = problem.graph.runs
    runs = given or effort.runs_for(following.pilot(sampler, first), sampler.work)
    idle = _idle(problem, runs)
    if idle and problem.compiled.is_separable:
        check_reachable(replace(idle.course, problem=network.problem))

    is_limited = any(x.title not in chances.probabilities_of(problem) for x in left_to_chance(problem))
    seeds = effort.entropy_for(problem, Use.DESCENT)
    least = POOLED_FOR_LIMITS if is_limited else LEAST_POOLED
    descent = Descent(sampler, settings, runs if is_limited or given else min(runs, DESCENT_RUNS), seeds, least)
    return Planned(*_confirmed(Search(descent, network, starts, idle), runs), bound)


def _confirmed(search: Search, runs: int) -> tuple[Solution, SimulationResult]:
    """A plan whose limits hold in so many fresh runs, or in more if those show that its figures need them."""
    sampler, problem = search.descent.sampler, search.descent.sampler.problem
    modelled, wanted = by_messages(problem), chances.probabilities_of(problem)
    fresh_seeds, solution, accepted = effort.random_seeds(problem, Use.FIGURES), None, None
    for _ in range(ATTEMPTS):
        try:
            if wanted:
                solution = chances.solve_for_chances(modelled, search.optimize, search.outcomes, 1.0, solution)
            else:
                solution = search.optimize(modelled, None)
        except (InfeasibleError, ConvergenceError):
            if accepted:
                break
            raise
        report("simulating the plan on fresh runs")
        fresh = following.of_solution(problem, solution, runs, next(fresh_seeds))
        if (needed := effort.runs_for(fresh, sampler.work)) > effort.LEEWAY**2 * runs:
            fresh = following.of_solution(problem, solution, runs := needed, next(fresh_seeds))
        misses = misses_of(fresh)
        missed = {name: miss for name, miss in misses.items() if miss.amount > MISSED * miss.error}
        short = {name: misses[name] for name in wanted if misses[name].amount > 0}
        if not missed:
            accepted = _reported(solution, search, fresh, short), fresh.result
            if not short:
                break
        # These runs have now steered the plan, so the next ones are fresh again.
        modelled = tightened(modelled, missed | short)
    if accepted is None:
        raise ConvergenceError(
            f'no plan was found that meets constraint "{next(iter(missed))}" in fresh runs. '
            "Relax it, or raise network.runs."
        )
    return accepted


def _check_scope(problem: Problem, settings: Settings) -> None:
    if problem.draws is not None:
        raise InputError('network.model = "simulated" can\'t take draws. Set it to "auto", or sweep over the draws.')
    for name in [*["mesh"] * (settings.mesh is not None), *["form"] * (settings.form == "full")]:
        raise InputError(f'network.model = "simulated" has its own mesh, and no states for the NLP. Leave {name} out.')


def _idle(problem: Problem, runs: int) -> Runs | None:
    """The market with no promotion, unless a user's own model has no finite course there."""
    report("simulating the market with no promotion")
    schedule = Schedule.idle(len(problem.rate_map.channels), min(problem.campaign, problem.compiled.end))
    with suppress(*[ConvergenceError] * bool(problem.own_parts)):
        return following.simulate(problem, schedule, runs, Use.BASELINE)
    return None


def _reported(solution: Solution, search: Search, fresh: Runs, short: Iterable[str]) -> Solution:
    """The stand-in's solution, with all that runs can tell taken from the fresh ones. Prices stay IPOPT's.

    In those, the targets named `short` were met a little less often than asked.
    """
    problem, course, best, idle = fresh.result.problem, fresh.course, search.optima[0], search.idle
    results = by_limit(solution.constraints)
    for limit in left_to_chance(problem):
        results[limit.name] = replace(results[limit.name], value=course.value(limit))
    first = fresh.result.profit if problem.objective == "profit" else course.objective
    optima = tuple(first - behind for behind in search.behind)
    baseline = idle.result.profit if idle else math.nan
    warnings = (
        *several_optima(optima, problem.objective),
        *(warning for warning in solution.warnings if warning != NO_BASELINE or not math.isfinite(baseline)),
        *[LOST_START] * search.lost_a_start,
        *[BEST_FOUND] * any(medium.is_s_shaped for medium in problem.compiled.media),
        *effort.shortfalls(fresh),
        *_noisy(best, course),
        *(_short_of_chance(name, fresh.result) for name in short),
    )
    assert solution.solver is not None
    iterations = search.descent.ipopt.iterations
    reported = replace(
        solution,
        course=course,
        trajectory=NoTrajectory(),
        profit=fresh.result.profit,
        baseline=baseline,
        constraints=grouped(problem.limits, results),
        optima=optima,
        rivals=tuple(x.solution.schedule for x in search.optima[1:]),
        idle=idle.course if idle else None,
        iterations=iterations,
        warnings=warnings,
        solver=replace(solution.solver, form="corrected", iterations=iterations, trajectory=NoTrajectory()),
    )
    return chances.with_chances(reported, fresh.outcomes)


def _noisy(best: Optimum, course: Course) -> list[str]:
    if best.step <= NOISY:
        return []
    loss = best.step * tolerance(best.iterate) * course.problem.size
    at_stake = f"about {loss:.2g} of the {course.problem.objective} at stake"
    return [f"Noise still moved the schedule at the last step, with {at_stake}. Raise network.runs."]


def _short_of_chance(name: str, result: SimulationResult) -> str:
    return (
        f'Constraint "{name}" is met in {result.chances[name]:.2%} of the runs, just under its probability. That is '
        "within their noise, and no plan was found that meets it more often. Raise network.runs, or relax a limit."
    )
