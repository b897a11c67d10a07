"""How often an adoption target is met, and the plan that meets it with a given probability.

Runs and draws are alike here: each is one of many equally likely outcomes. A target with a `probability` is planned as
one in the mean, whose level is moved until enough of the outcomes meet the bound that the user stated.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError, InfeasibleError, InputError, OutOfReachError
from bassopt.formulations.problem import Adoption, Limit, Problem
from bassopt.formulations.problem.model import is_on_runs
from bassopt.solvers.progress import report
from bassopt.solvers.solution import Solution

# The best plan for a problem whose targets hold in the mean, given that for other levels if there is one.
Optimize: TypeAlias = Callable[[Problem, Solution | None], Solution]
# Under a plan, each target's value in each outcome, by the target's name.
Outcomes: TypeAlias = Callable[[Solution], Mapping[str, Array]]

NO_PRICE = "a target with a probability has no price"
MAX_LEVELS = 30
# Fractions of the market: what rounding may take from an outcome, and how closely a level is sought.
ROUNDING, RESOLUTION = 1e-12, 2e-5
# A level moves the quantile by between so little and so much, whatever two noisy solves may suggest.
SLOPES = 0.05, 50.0
# A chance that is sampled is sought between so many standard errors above its probability.
BAND = 0.5, 3.5


def targets_of(problem: Problem) -> list[Limit]:
    return [limit for limit in problem.limits if limit.quantity == "adoption"]


def probabilities_of(problem: Problem) -> dict[str, float]:
    """The probability of each target that has one, by name."""
    return {x.name: x.probability for x in problem.constraints if isinstance(x, Adoption) and x.probability}


def check_probabilities(problem: Problem) -> None:
    """A problem may gain its draws later, so this waits until it is solved."""
    if problem.draws is None and not is_on_runs(problem):
        for name in probabilities_of(problem):
            raise InputError(
                f'constraint.{name}.probability needs outcomes to count. Set network.model = "simulated" on a graph, '
                "give draws, or remove it."
            )


def chance_of(target: Limit, outcomes: Array) -> float:
    return float(np.mean((target.lower - ROUNDING <= outcomes) & (outcomes <= target.upper + ROUNDING)))


def with_chances(solution: Solution, outcomes: Mapping[str, Array]) -> Solution:
    """A solution whose targets say how often they are met."""
    results = dict(solution.constraints)
    for target in targets_of(solution.problem):
        results[target.name] = replace(results[target.name], chance=chance_of(target, outcomes[target.name]))
    return replace(solution, constraints=results)


def at_levels(problem: Problem, levels: Mapping[str, float]) -> Problem:
    """The problem with each of these targets at another level, and holding in the mean."""

    def moved(target: Adoption) -> Adoption:
        return target.replace(probability=None, **{"max" if target.min is None else "min": levels[target.name]})

    rules = [moved(x) if isinstance(x, Adoption) and x.name in levels else x for x in problem.constraints]
    return problem.replace(constraints=rules) if levels else problem


def in_the_mean(solution: Solution) -> Solution:
    """The same plan as the optimum of a problem without probabilities, which any method can then check."""
    problem, results, levels = solution.problem, dict(solution.constraints), {}
    for target in (x for x in targets_of(problem) if x.name in probabilities_of(problem)):
        result = results[target.name]
        levels[target.name] = result.value if result.binding else float(math.isfinite(target.upper))
        results[target.name] = replace(result, shadow_price=result.charge, multiplier=None, note=None)
    return replace(restated(solution, at_levels(problem, levels)), constraints=results) if levels else solution


def restated(solution: Solution, problem: Problem) -> Solution:
    """A solution as that of another problem with the same market."""
    idle = solution.idle and replace(solution.idle, problem=problem)
    return replace(solution, course=replace(solution.course, problem=problem), idle=idle)


def solve_for_chances(
    problem: Problem, optimize: Optimize, outcomes: Outcomes, noise: float = 0.0, near: Solution | None = None
) -> Solution:
    """The best plan found that meets each target as often as its `probability` asks, and hardly more often.

    Every target gets its `chance`. Outcomes that are a sample, as runs are, give `noise` as 1: each chance is then
    aimed a little above its probability, and is sought no closer than the sample can tell. The search starts
    from the bounds themselves, or from the means of a plan that came `near`.
    """
    wanted = probabilities_of(problem)
    searches = {x.name: _Search(x, wanted[x.name], noise) for x in targets_of(problem) if x.name in wanted}
    for name, search in searches.items():
        if near and near.constraints[name].binding:
            search.level = near.constraints[name].value
    solution = None
    for _ in range(MAX_LEVELS):
        levels = {name: search.level for name, search in searches.items()}
        try:
            solution = optimize(at_levels(problem, levels), solution)
        except InfeasibleError as error:
            _retreat(searches, error)
            continue
        values = outcomes(solution)
        # Every search has to see this plan, so none is skipped.
        are_done = [search.is_done(solution, values[name]) for name, search in searches.items()]
        if all(are_done):
            return _without_prices(with_chances(restated(solution, problem), values))
    raise ConvergenceError(
        f"no level of {' and '.join(map(repr, searches))} was found that is met just as often as asked. "
        "Plan for the mean, with a higher bound, and read its chance."
    )


def _without_prices(solution: Solution) -> Solution:
    results = dict(solution.constraints)
    for name in probabilities_of(solution.problem):
        results[name] = replace(results[name], shadow_price=None, multiplier=results[name].charge, note=NO_PRICE)
    return replace(solution, constraints=results)


def _retreat(searches: Mapping[str, "_Search"], error: InfeasibleError) -> None:
    """Ease the target that is out of reach or, if that isn't known, all of them. Otherwise they aren't to blame."""
    if isinstance(error, OutOfReachError) and error.constraint in searches:
        searches[error.constraint].retreat(error.reached)
    elif not any([search.retreat(None) for search in searches.values()]):  # noqa: C419
        raise error


@dataclass
class _Search:
    """The secant method on one target's level, against the margin by which its quantile clears the bound.

    A cap is a floor on what has yet to adopt, so everything here is about floors. `_ceiling` can't be reached.
    """

    target: Limit
    probability: float
    noise: float
    _points: list[tuple[float, float]] = field(default_factory=list)
    _ceiling: float = 1.0

    def __post_init__(self) -> None:
        self._is_cap = math.isfinite(self.target.upper)
        self._bound = 1 - self.target.upper if self._is_cap else self.target.lower
        self._level = min(self._bound, 1 - 1e-3)

    @property
    def level(self) -> float:
        return 1 - self._level if self._is_cap else self._level

    @level.setter
    def level(self, level: float) -> None:
        self._level = 1 - level if self._is_cap else level

    def retreat(self, reached: float | None) -> bool:
        """Go back from a level that is out of reach, if there is a way back."""
        failed, known = self._level, max((x for x, _ in self._points if x < self._level), default=0.0)
        if reached is None:
            self._ceiling, self._level = failed, (known + failed) / 2 * bool(self._points)
        else:
            self._ceiling = min(1 - reached if self._is_cap else reached, failed)
            self._level = max(self._ceiling - self._near_ceiling / 2, 0.0)
        return failed > 0

    @property
    def _near_ceiling(self) -> float:
        return 10 * RESOLUTION * (1 + 9 * bool(self.noise)) * min(self._ceiling, 10 * (1 - self._ceiling) + 1e-2)

    def is_done(self, solution: Solution, outcomes: Array) -> bool:
        """Whether a plan at this level will do. If not, the level moves."""
        result, chance = solution.constraints[self.target.name], chance_of(self.target, outcomes)
        report(f'"{self.target.name}" is met {chance:.1%} of the time at a mean of {result.value:.4g}')
        error = self.noise * math.sqrt(self.probability * (1 - self.probability) / len(outcomes))
        least, most = (min(self.probability + k * error, 1.0) for k in BAND)
        mean, values = (1 - result.value, 1 - outcomes) if self._is_cap else (result.value, outcomes)
        margin = _quantile(values, (least + most) / 2) - self._bound - RESOLUTION / 2 * (not self.noise)
        is_near = chance <= most if self.noise else abs(margin) <= RESOLUTION / 2
        if chance >= least - ROUNDING and (is_near or not result.binding):
            return True
        is_at_most = self._level >= self._ceiling - self._near_ceiling or self.target.window[0] == 0
        if is_at_most and chance < least:
            if chance >= self.probability:
                return True
            raise self._out_of_reach(solution, chance, _quantile(values, self.probability))
        self._points.append((mean, margin))
        self._level = max(min(mean - margin / self._slope(), self._highest(mean)), 0.0)
        return False

    def _highest(self, mean: float) -> float:
        """Up to the ceiling where that is known to be sharp, and otherwise most of the way."""
        if self._ceiling < 1 and max(x for x, _ in self._points) >= self._ceiling - self._near_ceiling:
            return self._ceiling - self._near_ceiling / 2
        return self._ceiling - (self._ceiling - mean) / 4

    def _slope(self) -> float:
        mean, margin = self._points[-1]
        # Near 1, a small change in the level is a large one in who is left.
        apart = RESOLUTION * (1 + 100 * self.noise) * min(10 * (1 - mean), 1.0)
        others = [point for point in self._points[:-1] if abs(point[0] - mean) > apart]
        # Once the level is bracketed, the line to the last point on the other side stays within the bracket.
        others = [point for point in others if point[1] * margin < 0] or others
        if not others:
            return 1.0
        return float(np.clip((margin - others[-1][1]) / (mean - others[-1][0]), *SLOPES))

    def _out_of_reach(self, solution: Solution, chance: float, quantile: float) -> InfeasibleError:
        target, words = self.target, ("at most", "least") if self._is_cap else ("at least", "most")
        bound, kept = (1 - x if self._is_cap else x for x in (self._bound, quantile))
        return InfeasibleError(
            f'constraint "{target.name}" asks for {words[0]} {bound:g} at t = {target.window[0]:g} with probability '
            f"{self.probability:g}, but the plan with the {words[1]} adoption there, which spends "
            f"{solution.course.spent.sum():,.4g}, has a chance of {chance:.3g}. With probability {self.probability:g} "
            f"it has {words[0]} {kept:.3g}. Ask for one of those, or relax another constraint."
        )


def _quantile(values: Array, share: float) -> float:
    """The most that at least this share of the values reach."""
    rank = len(values) - max(math.ceil(share * len(values) - 1e-9), 1)
    return float(np.partition(values, rank)[rank])
