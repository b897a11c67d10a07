"""From a problem with `[seeding]` to its solution, whose problem has the seeds in place."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from bassopt.formulations.errors import InfeasibleError
from bassopt.formulations.problem import Adoption, Problem
from bassopt.formulations.problem.model import by_messages, model_of, passes_messages
from bassopt.solvers.course import Course
from bassopt.solvers.seeding.appraisal import appraise
from bassopt.solvers.seeding.result import SeedingResult
from bassopt.solvers.seeding.search import SMALL_GRAPH, Optimize, Search
from bassopt.solvers.solution import Solution

if TYPE_CHECKING:
    from bassopt.solvers.collocation import Settings
    from bassopt.solvers.runs import Planned

# Solves on runs are dear, so equations choose the seeds first. Then runs usually have so many: where a target's bias
# in the equations may call for another number of seeds, on a small graph, and otherwise.
SOLVES_WITH_TARGETS, SOLVES_IF_SMALL, SOLVES_OTHERWISE = 5, 2, 1


class Choice(NamedTuple):
    """The `solution`, whose problem has the seeds in place, and what those add. One on runs was `planned` so."""

    solution: Solution
    seeding: SeedingResult
    planned: "Planned | None" = None


def by_equations(problem: Problem, optimize: Optimize, guess: Solution | None) -> Choice:
    """The best seeds and schedule that were found. Any seeds in place are chosen afresh."""
    search = Search(problem.unseeded, optimize, guess)
    search.run()
    solution = _best(search)
    if solution.problem.seeds:
        solution = replace(solution, idle=search.idle, baseline=search.idle.profit)
    unseeded = search.trials[frozenset()]
    return Choice(solution, replace(appraise(solution), without_seeds=unseeded.score[1] if unseeded.solution else None))


def on_runs(problem: Problem, settings: "Settings", guess: Solution | None) -> Choice:
    """The same for a graph whose model is "simulated"."""
    from bassopt.solvers import collocation, runs
    from bassopt.solvers.runs.effort import Use

    problem = problem.unseeded
    planned: dict[Course, Planned] = {}
    in_the_mean = [x.replace(probability=None) if isinstance(x, Adoption) else x for x in problem.constraints]
    modelled = by_messages(problem).replace(constraints=in_the_mean)
    rough = Search(modelled, lambda seeded, nearby: collocation.solve(seeded, settings, nearby))
    rough.run()

    def optimize(seeded: Problem, nearby: Solution | None) -> Solution:
        found = runs.solve(seeded, settings, nearby)
        # The best of several estimates flatters, so the choice is made on other runs than those that are reported.
        judged = runs.simulate(seeded, found.solution.schedule, found.simulated.runs, Use.CHOICE)
        planned[judged.course] = found
        return replace(found.solution, course=judged.course, profit=judged.result.profit)

    search, is_small = Search(problem, optimize, rough.best.solution or guess), problem.graph.edges <= SMALL_GRAPH
    solves = SOLVES_WITH_TARGETS if search.targets else SOLVES_IF_SMALL if is_small else SOLVES_OTHERWISE
    search.refine(rough.best.seeds, solves, rough.idle)
    chosen = _best(search)
    best = planned[chosen.course]
    solution = replace(best.solution, warnings=chosen.warnings)
    if solution.problem.seeds:
        idle = runs.simulate(problem, rough.idle.schedule, best.simulated.runs, Use.BASELINE)
        solution = replace(solution, idle=idle.course, baseline=idle.result.profit)
    return Choice(solution, appraise(solution), best)


def _best(search: Search) -> Solution:
    if (solution := search.best.solution) is None:
        raise _failure(search)
    return replace(solution, warnings=(*solution.warnings, *_warnings(search)))


def _failure(search: Search) -> Exception:
    """The error of the trial that came closest. Where none says how close, that of the likeliest."""
    trial, trials = search.best, list(search.trials.values())
    if not trial.missed:
        trial = max(trials, key=lambda x: (x.has_diverged, len(x.seeds) * bool(search.targets)))
    assert trial.error is not None
    if trial.has_diverged or not any(other.seeds for other in trials):
        return trial.error
    count, cost = len(trial.seeds), len(trial.seeds) * search.problem.cost_of_a_seed
    is_budgeted = any(limit.counts_seeds for limit in search.problem.limits)
    paid = f", whose cost of {cost:,.6g} comes out of the budget first" * bool(cost and is_budgeted)
    seeds = f"{count:,} seed{'s' * (count != 1)}{paid}" if count else "no seeds"
    others = "came closer" if trial.missed else "met the limits"
    return InfeasibleError(f"{trial.error} That is with {seeds}. No other choice that was tried {others}.")


def _warnings(search: Search) -> list[str]:
    problem, warnings = search.problem, []
    is_limited = any(limit.quantity in ("spend", "change") or limit.is_on_cash for limit in problem.limits)
    if problem.size == 1 and problem.graph.nodes > 1 and (is_limited or problem.cost_of_a_seed):
        warnings.append(
            f"market.size is 1, so money is per consumer: a seed's cost counts for 1/{problem.graph.nodes:,} of "
            f"itself, and a budget is one consumer's. For this graph's own totals, set market.size = "
            f"{problem.graph.nodes}."
        )
    if lost := sum(trial.has_diverged for trial in search.trials.values()):
        warnings.append(
            f"{lost} of the {len(search.trials)} choices of seeds that were tried led to no optimum, so a better "
            "choice is less firmly ruled out."
        )
    if search.is_cut_short:
        warnings.append(
            f"The search for seeds stopped after {len(search.trials)} solves, with other choices still to try. "
            f"A seeding.count near {len(search.best.seeds):,} narrows it."
        )
    if passes_messages(problem) and not model_of(problem).exact and (overlooked := search.overlooked()):
        count, gain = overlooked[0], float(f"{overlooked[1]:.2g}")
        warnings.append(
            "Message passing overstates adoption, and so misjudges how many seeds pay. In runs under this schedule, "
            f"{count:,} in place of {len(search.best.seeds):,} would add about {gain:,.12g} to the "
            f'{problem.objective}. Set network.model = "simulated" to choose them on runs.'
        )
    return warnings
