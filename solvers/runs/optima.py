"""The descents on runs from every start, and the distinct optima that they reach."""

import math
from dataclasses import dataclass, field

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError, InfeasibleError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.nlp.network import Network
from bassopt.solvers import chances
from bassopt.solvers.runs import effort, following
from bassopt.solvers.runs.descent import Descent, Optimum, movement, tolerance
from bassopt.solvers.runs.effort import Use
from bassopt.solvers.runs.starting import plain_starts
from bassopt.solvers.simulation.sampling import Runs
from bassopt.solvers.solution import Solution

# A chance is sought on at most so many runs: that is to within about a point.
CHANCE_RUNS = 20_000
# Optima within so many times the tolerance of a step are the same one.
SAME = 100.0


@dataclass(eq=False)
class Search:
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
        self._seeds = effort.random_seeds(self.descent.sampler.problem, Use.CHANCES)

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
        runs = following.of_solution(problem, solution, min(self.descent.runs, CHANCE_RUNS), next(self._seeds))
        spread, nodes = {}, problem.graph.nodes
        for target in chances.targets_of(problem):
            values, count = runs.outcomes[target.name], nodes / target.weights.max()
            side, bound = (1, target.lower) if target.upper == math.inf else (-1, target.upper)
            room = np.round(side * values * count) - math.ceil(side * bound * count - 1e-9)
            spread[target.name] = bound + side * (room + (np.arange(len(values)) + 0.5) / len(values)) / count
        return spread


def _is_same(one: Optimum, other: Optimum) -> bool:
    move = movement(one.iterate, one.solution.schedule, other.solution.schedule)
    return float(np.vdot(move, move)) <= SAME * max(one.step, other.step, 1.0) * tolerance(one.iterate)
