"""The variable z that IPOPT sees for an effort, chosen so that Newton's method models the cost well."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.campaign import Response
from bassopt.formulations.problem import Problem


def level_of(law: Response, effort: Expression, exp: Callable[[Expression], Expression] = ca.exp) -> Expression:
    if law.k is None:
        return exp(effort) - 1
    return effort ** (int(law.k) if law.k.is_integer() else law.k)


@dataclass(frozen=True)
class Coordinate:
    """What z is.

    - "effort", as a rule: the dynamics are linear in it, and a root's infinite slope at 0 never appears.
    - "quadratic" under the log response, with `level = z + z²/4`. On exp(effort), Newton gains one unit a step.
    - "level" under a floor on spend, which is linear in the level but not even convex in the effort.
    """

    law: Response
    kind: Literal["effort", "quadratic", "level"]

    @classmethod
    def of(cls, problem: Problem, *, exact_hessian: bool = True) -> Self:
        law = problem.promotion.law
        floors = [limit for limit in problem.limits if limit.demands_spend]
        # The level's own curvature varies too much for L-BFGS, unless a budget leaves no choice.
        floored = any(exact_hessian or limit.kind == "integral" for limit in floors)
        return cls(law, "level" if floored else "quadratic" if law.k is None else "effort")

    def symbols(self, z: Expression) -> tuple[Expression, Expression]:
        """The effort and the level."""
        if self.kind == "effort":
            # Below a square, the curvature at 0 is infinite, even for an effort that is held there.
            return z, level_of(self.law, z + 1e-100 if self.law.k and self.law.k < 2 else z)
        level = z if self.kind == "level" else z + z**2 / 4
        # IPOPT may move a bound by a rounding error, and the shift keeps the derivatives finite at 0.
        return ca.log1p(level) if self.law.k is None else (ca.fabs(level) + 1e-100) ** (1 / self.law.k), level

    def at(self, effort: Array) -> Array:
        if self.kind == "effort":
            return effort
        return self.law.level(effort) if self.kind == "level" else np.asarray(2 * np.expm1(effort / 2))

    def effort(self, z: Array) -> Array:
        return z if self.kind == "effort" else self.law.effort(z if self.kind == "level" else z + z**2 / 4)

    def stretch(self, effort: Array) -> Array:
        """d effort / d z."""
        if self.kind == "level":
            return np.asarray(1 / np.maximum(self.law.slope(effort), 1e-100))
        return np.ones_like(effort) if self.kind == "effort" else np.asarray(np.exp(-effort / 2))

    def bounds(self, efforts: tuple[Array, Array], unit: Array) -> tuple[Array, Array]:
        """Bounds on efforts as bounds on z in these units. One that is far out of reach is none."""
        with np.errstate(over="ignore"):
            lower, upper = (self.at(np.minimum(effort, self.law.effort(1e200))) / unit for effort in efforts)
        return lower, np.where((upper < 1e6) | (lower == upper), upper, np.inf)
