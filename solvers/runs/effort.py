"""How many runs a plan's figures need, and the seeds that keep each use of runs apart from the others."""

import math
from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from bassopt.formulations.problem import Problem
from bassopt.solvers.chances import probabilities_of
from bassopt.solvers.simulation.limits import left_to_chance
from bassopt.solvers.simulation.sampling import RELATIVE_ERROR, Runs

# The standard errors that are aimed for: in a target's value and in any other limit's, relative to its bound, and in
# the chance of a target that has a probability.
TARGET_ERROR, LIMIT_ERROR, CHANCE_ERROR = 1e-3, 3e-3, 5e-3
# A target or a probability near 1 is decided by the few who are left, and by the few runs that miss.
OF_THE_REST, OF_THE_MISSES = 0.02, 0.05
# A limit with room to spare needs only this share of that room.
ROOM = 0.05
LEAST_RUNS, MOST_RUNS = 64, 1_000_000
# The cap on a large graph: the runs that take about so many seconds on one core, by the simulator's formula.
MOST_SECONDS = 4.0
# An error is itself an estimate, so it counts as above its aim only past this factor.
LEEWAY = 1.15


class Use(IntEnum):
    PILOT, DESCENT, CHANCES, FIGURES, BASELINE, CHECKS, CHOICE = range(7)


def entropy_for(problem: Problem, use: Use) -> np.random.SeedSequence:
    return np.random.SeedSequence(problem.graph.seed, spawn_key=(2**31 + use,))


def random_seeds(problem: Problem, use: Use) -> Iterator[int]:
    """Seeds as the simulator takes them. The first of the figures' is `network.seed` itself."""
    seeds = entropy_for(problem, use)
    if use is Use.FIGURES:
        yield problem.graph.seed
    while True:
        yield int(seeds.spawn(1)[0].generate_state(1)[0])


def most_runs(work: float) -> int:
    return _rounded(float(np.clip(MOST_SECONDS / work, LEAST_RUNS, MOST_RUNS)))


def runs_for(pilot: Runs, work: float) -> int:
    """`network.runs` or else, by what these runs show, enough for every aim, within the cap for runs of this `work`."""
    if given := pilot.result.problem.graph.runs:
        return given
    worst = max((error / aim for _, error, aim in errors_of(pilot)), default=0.0)
    return min(_rounded(float(np.clip(pilot.result.runs * worst**2, LEAST_RUNS, MOST_RUNS))), most_runs(work))


def errors_of(runs: Runs) -> list[tuple[str, float, float]]:
    """Each figure that has an aim, with its standard error and that aim."""
    result, problem = runs.result, runs.result.problem
    if problem.objective == "profit":
        figures = [("the profit", result.standard_error, RELATIVE_ERROR * abs(result.profit))]
    else:
        adopters = problem.size * result.adoption[-1]
        figures = [("the number of adopters", objective_error(runs), RELATIVE_ERROR * adopters)]
    for limit in {limit.title: limit for limit in left_to_chance(problem)}.values():
        aim = (TARGET_ERROR if limit.quantity == "adoption" else LIMIT_ERROR) * runs.course.magnitude(limit)
        value = result.constraints[limit.title] + limit.offset
        if limit.quantity == "adoption" and limit.lower < 1:
            aim = min(aim, OF_THE_REST * (1 - max(limit.lower, 0.0)))
        aim = max(aim, ROOM * min(limit.upper - value, value - limit.lower))
        figures.append((f'constraint "{limit.title}"', result.standard_errors[limit.title], aim))
    for name, wanted in probabilities_of(problem).items():
        aim = min(CHANCE_ERROR, OF_THE_MISSES * (1 - wanted))
        figures.append((f'the chance of "{name}"', math.sqrt(wanted * (1 - wanted) / result.runs), aim))
    return [(name, error, max(aim, 1e-100)) for name, error, aim in figures if error > 1e-9 * aim]


def objective_error(runs: Runs) -> float:
    """The standard error of the profit, or of the number of adopters."""
    result = runs.result
    if result.problem.objective == "profit":
        return result.standard_error
    return float(result.problem.size * runs.spread[-1] / math.sqrt(result.runs))


def shortfalls(runs: Runs) -> list[str]:
    """The warnings that the cap has left an error above its aim."""
    if runs.result.problem.graph.runs:
        return []
    return [
        f"The cap of {runs.result.runs:,} runs leaves {name} with a standard error of {error:.2g}, above the aim of "
        f"{aim:.2g}. Set network.runs for more."
        for name, error, aim in errors_of(runs)
        if error > LEEWAY * aim
    ]


def _rounded(runs: float) -> int:
    """Up, to two digits."""
    unit = 10 ** max(int(math.log10(runs)) - 1, 0)
    return int(math.ceil(runs / unit) * unit)
