"""What the chosen seeds add under the plan's schedule, by runs that had no part in choosing them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Adoption
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin import follow
from bassopt.solvers.seeding.coverage import Coverage, Seeds
from bassopt.solvers.seeding.result import Addition, SeedingResult, counts_adopters, ties_out
from bassopt.solvers.seeding.sampling import influencers_of, sample
from bassopt.solvers.seeding.search import SAMPLES, SAMPLES_PER_NODE
from bassopt.solvers.seeding.worth import Timeline, Worth
from bassopt.solvers.solution import Solution

LEAST_SAMPLES = 1_000_000
# The bound of a sample may lie below the truth, so it is raised by so many standard errors.
BOUND_ERRORS = 3.0
# On an exact graph, up to so many seeds are each followed through the equations, which leave nothing to chance.
MOST_FOLLOWED = 10


def appraise(solution: Solution) -> SeedingResult:
    problem, graph = solution.problem, solution.problem.graph
    if not graph.seeds:
        return SeedingResult(seeds=(), profit=_nothing())
    influencers, timeline = influencers_of(problem), Timeline(solution.course)
    seeds = tuple(np.flatnonzero(graph.has_adopted & influencers.is_eligible).tolist())
    candidates = np.flatnonzero(influencers.is_eligible)
    hubs = tuple(candidates[np.argsort(-ties_out(graph)[candidates], kind="stable")[: len(seeds)]].tolist())
    wanted = int(np.clip(SAMPLES_PER_NODE * graph.nodes, LEAST_SAMPLES, SAMPLES[1]))
    at, segment = _counted(solution)
    weights = problem.size * np.array([segment in (None, name) for name in problem.rate_map.segments])

    measures: dict[str, tuple[Worth, Callable[[Course], float]]] = {"profit": (timeline.profit(), lambda x: x.profit)}
    if at is not None:
        measures["adopters"] = timeline.adopters(at, weights), lambda x: float(x.adoption(at) @ weights)

    @cache
    def course_with(chosen: Seeds) -> Course:
        return follow(problem.with_seeds([graph.names[node] for node in chosen]), solution.schedule)

    added, runs = dict[str, Addition](), []
    for name in sorted(measures, key=lambda name: (name == "adopters") != counts_adopters(problem)):
        worth, figure = measures[name]
        sets = sample(influencers, timeline.clocks, worth.deadlines, wanted, (graph.seed, 1))
        coverage = Coverage(sets, worth, influencers)
        # The first measure is the one that the plan is about, so it puts the seeds in order.
        seeds = seeds if added else coverage.greedy(len(seeds), among=seeds)[0]
        added[name] = _estimated(coverage, seeds, hubs)
        if graph.sets is not None and len(seeds) <= MOST_FOLLOWED:
            values = [figure(course_with(x)) for x in (*(seeds[:count] for count in range(len(seeds) + 1)), hubs)]
            added[name] = _exactly(added[name], np.array(values))
        elif sets.samples:
            runs.append(sets.samples)
    return SeedingResult(
        seeds=tuple(graph.names[seed] for seed in seeds),
        at=at,
        segment=segment,
        best_connected=tuple(graph.names[hub] for hub in hubs),
        runs=min(runs, default=0),
        profit=added["profit"],
        adopters=added.get("adopters"),
    )


def _counted(solution: Solution) -> tuple[float | None, str | None]:
    """The time and the segment of the adopters that matter most to the plan."""
    problem = solution.problem
    targets = [x for x in problem.constraints if isinstance(x, Adoption) and x.min]
    if targets and problem.objective == "profit":
        dearest = max(targets, key=lambda target: abs(solution.constraints[target.name].charge or 0.0))
        return dearest.at, dearest.segment
    return problem.horizon if math.isfinite(problem.horizon) else None, None


def _estimated(coverage: Coverage, seeds: Seeds, hubs: Seeds) -> Addition:
    each, error = coverage.each(seeds), coverage.standard_error(seeds)
    return Addition(
        each=each,
        standard_error=error,
        bound=max(coverage.bound(seeds), float(each.sum())) + BOUND_ERRORS * error,
        best_connected=coverage.value(hubs),
        random=coverage.at_random(len(seeds)),
    )


def _exactly(estimate: Addition, values: Array) -> Addition:
    """With the `values` under no seeds, under each more, and under the best-connected. The bound keeps its lead."""
    each, hubs = np.diff(values[:-1]), float(values[-1] - values[0])
    bound = max(float(each.sum()) + (estimate.bound - estimate.total), hubs)
    return replace(estimate, each=each, standard_error=0.0, bound=bound, best_connected=hubs)


def _nothing() -> Addition:
    return Addition(each=np.zeros(0), standard_error=0.0, bound=0.0, best_connected=0.0, random=0.0)
