"""A plan on exact runs: its starts, the descents from them, and its figures from runs that none of those saw."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError, InfeasibleError, InputError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.formulations.problem.model import by_messages
from bassopt.nlp.network import Network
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
from bassopt.solvers.runs.descent import LEAST_POOLED, POOLED_FOR_LIMITS, Descent, Optimum, movement, tolerance
from bassopt.solvers.runs.effort import Use
from bassopt.solvers.runs.limits import misses_of, tightened
from bassopt.solvers.runs.starting import beginning, plain_starts
from bassopt.solvers.simulation import SimulationResult
from bassopt.solvers.simulation.gradients import Sampler
from bassopt.solvers.simulation.limits import left_to_chance
from bassopt.solvers.simulation.sampling import Runs, make_runs
from bassopt.solvers.solution import LOST_START, NO_BASELINE, NoTrajectory, Solution, several_optima

# A limit that fresh runs miss by more than so many standard errors is tightened, up to so many times.
MISSED, ATTEMPTS = 2.5, 4
# However many runs the figures need, a schedule needs no more than these, unless it has to meet a limit as closely.
DESCENT_RUNS = 200_000
# A chance is sought on at most so many runs: that is to within about a point.
CHANCE_RUNS = 20_000
# Optima within so many times the tolerance of a step are the same one.
SAME = 100.0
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
    given = effort.graph_of(problem).runs
    runs = given or effort.runs_for(following.pilot(sampler, first), sampler.work)
    idle = _idle(problem, runs)
    if idle and problem.compiled.is_separable:
        check_reachable(replace(idle.course, problem=network.problem))

    is_limited = any(x.title not in chances.probabilities_of(problem) for x in left_to_chance(problem))
    seeds = effort.seeds_for(problem, Use.DESCENT)
    least = POOLED_FOR_LIMITS if is_limited else LEAST_POOLED
    descent = Descent(sampler, settings, runs if is_limited or given else min(runs, DESCENT_RUNS), seeds, least)
    search, fresh_seeds = _Search(descent, network, starts, idle), effort.numbered_seeds(problem, Use.FIGURES)
    for _ in range(ATTEMPTS):
        if chances.probabilities_of(problem):
            solution = chances.solve_for_chances(modelled, search.optimize, search.outcomes, noise=1.0)
        else:
            solution = search.optimize(modelled, None)
        report("simulating the plan on fresh runs")
        fresh = _runs(problem, solution, runs, next(fresh_seeds))
        if (needed := effort.runs_for(fresh, sampler.work)) > effort.LEEWAY**2 * runs:
            fresh = _runs(problem, solution, runs := needed, next(fresh_seeds))
        missed = {name: miss for name, miss in misses_of(fresh).items() if miss.amount > MISSED * miss.error}
        if not missed:
            return Planned(_reported(solution, search, fresh, idle), fresh.result, bound)
        # These runs have now steered the plan, so the next ones are fresh again.
        modelled = tightened(modelled, missed)
    raise ConvergenceError(
        f'no plan was found that meets constraint "{next(iter(missed))}" in fresh runs. '
        "Relax it, or raise network.runs."
    )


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


def _runs(problem: Problem, solution: Solution, runs: int, seed: int) -> Runs:
    expected = None if problem.compiled.is_separable else solution.course
    return make_runs(problem, solution.schedule, expected, runs, seed)


@dataclass(eq=False)
class _Search:
    """The optima of one network, best first, and how far each is `behind` the best.

    They are carried from one level of its limits to the next.
    """

    descent: Descent
    network: Network
    starts: list[Schedule | Solution]
    idle: Runs | None
    optima: list[Optimum] = field(default_factory=list)
    behind: list[float] = field(default_factory=list)
    lost_a_start: bool = False

    def __post_init__(self) -> None:
        self._seeds = effort.numbered_seeds(self.descent.sampler.problem, Use.CHANCES)

    def optimize(self, problem: Problem, _: Solution | None) -> Solution:
        network = Network(problem).starting_from(self.network.start, self.network.own_start)
        found: list[Optimum] = []
        failures: list[Exception] = []

        def descend(start: Schedule | Solution, near: Optimum | None) -> None:
            try:
                optimum = self.descent.optimize(network, start, near)
            except (ConvergenceError, InfeasibleError) as error:
                failures.append(error)
                return
            if not any(_is_same(optimum, other) for other in found):
                found.append(optimum)

        for known in self.optima:
            descend(known.solution, known)
        for start in () if self.optima else self.starts:
            descend(start, None)
        if not self.optima and self._may_stay_out(problem, found):
            # The model that gave the starts overstates word of mouth, and may have seen no other optimum than a push.
            descend(plain_starts(problem)[1], None)
        if not found:
            raise next((x for x in failures if isinstance(x, InfeasibleError)), failures[0])
        # Each descent has noise of its own, so rivals are judged on the same random numbers.
        true = self.descent.sampler.problem
        values = [following.follow(true, x.solution.schedule).objective for x in found] if len(found) > 1 else [0.0]
        order = np.argsort(values)[::-1].tolist()
        self.optima, self.behind = [found[i] for i in order], [max(values) - values[i] for i in order]
        self.lost_a_start = any(isinstance(x, ConvergenceError) for x in failures)
        return self.optima[0].solution

    def _may_stay_out(self, problem: Problem, found: list[Optimum]) -> bool:
        if self.idle is None or any(map(self.idle.course.violation, problem.limits)):
            return False
        least = self.idle.course.objective - 3 * effort.objective_error(self.idle)
        return all(x.solution.course.objective < least and x.solution.course.spent.any() for x in found)

    def outcomes(self, solution: Solution) -> dict[str, Array]:
        """Each target's value in each run. Adopters come whole, so each count is spread over the gap to the next, on
        the side that keeps it as far within its bound as it was. The quantiles then move smoothly with the plan."""
        problem = self.descent.sampler.problem
        runs = _runs(problem, solution, min(self.descent.runs, CHANCE_RUNS), next(self._seeds))
        spread, nodes = {}, effort.graph_of(problem).nodes
        for target in chances.targets_of(problem):
            values, count = runs.outcomes[target.name], nodes / target.weights.max()
            side, bound = (1, target.lower) if target.upper == math.inf else (-1, target.upper)
            room = np.round(side * values * count) - math.ceil(side * bound * count - 1e-9)
            spread[target.name] = bound + side * (room + (np.arange(len(values)) + 0.5) / len(values)) / count
        return spread


def _is_same(one: Optimum, other: Optimum) -> bool:
    move = movement(one.iterate, one.solution.schedule, other.solution.schedule)
    return float(np.vdot(move, move)) <= SAME * max(one.step, other.step, 1.0) * tolerance(one.iterate)


def _reported(solution: Solution, search: _Search, fresh: Runs, idle: Runs | None) -> Solution:
    """The stand-in's solution, with all that runs can tell taken from the fresh ones. Prices stay IPOPT's."""
    problem, course, best = fresh.result.problem, fresh.course, search.optima[0]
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
