"""How one choice of seeds fared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from bassopt.formulations.errors import ConvergenceError, InfeasibleError, OutOfReachError
from bassopt.formulations.problem import Problem
from bassopt.solvers.seeding.coverage import Seeds
from bassopt.solvers.solution import Solution

# Objectives that agree to this share are the same.
SAME_OBJECTIVE = 1e-7


@dataclass(frozen=True, eq=False)
class Trial:
    """Some seeds with their `solution`, or with an `error` and the share by which any limit was `missed`."""

    seeds: Seeds
    solution: Solution | None = None
    error: InfeasibleError | ConvergenceError | None = None
    missed: Mapping[str, float] = field(default_factory=dict)

    @property
    def score(self) -> tuple[int, float]:
        if solution := self.solution:
            return 2, solution.profit if solution.problem.objective == "profit" else solution.course.objective
        return int(bool(self.missed)), -sum(self.missed.values())

    @property
    def has_diverged(self) -> bool:
        return isinstance(self.error, ConvergenceError)

    def beats(self, other: "Trial") -> bool:
        kind, value = other.score
        market = self.solution.problem.size * self.solution.problem.compiled.worth if self.solution else 0.0
        is_money = self.solution is not None and self.solution.problem.objective == "profit"
        return self.score > (kind, value + SAME_OBJECTIVE * max(abs(value), market * is_money))


def missed_by(problem: Problem, error: Exception) -> dict[str, float]:
    """The limit that an error names, with the share of its bound by which it was missed."""
    if not isinstance(error, OutOfReachError):
        return {}
    limit = next(limit for limit in problem.limits if limit.name == error.constraint)
    bound = limit.lower if error.reached < limit.lower else limit.upper
    return {limit.name: abs(error.reached - bound) / (abs(bound) or 1.0)} if math.isfinite(bound) else {}
