"""The response `r`, from a channel's level `s` to its effort `u = r(s)`, and the control that an NLP varies for it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array, Expression, bisect

# Keeps a power's derivatives finite at 0.
_TINY = 1e-100


class Response(ABC):
    """A concave response that rises without bound from `r(0) = 0`. `ops` is NumPy or CasADi, whichever suits.

    It need only state r, its inverse and its `first_yield` r'(0). The rest then follows numerically, and a response
    that has closed forms gives them for speed. `k` is the k of a k-th root, and otherwise None.
    """

    first_yield: float
    k: float | None = None

    @abstractmethod
    def forward(self, level: Expression, ops: Any) -> Expression:
        """r itself."""

    @abstractmethod
    def inverse(self, effort: Expression, ops: Any) -> Expression: ...

    def effort(self, level: ArrayLike) -> Array:
        return np.asarray(self.forward(level, np))

    def level(self, effort: ArrayLike) -> Array:
        return np.asarray(self.inverse(effort, np))

    def diluted(self, effort: Expression, factor: Array) -> Expression:
        """The effort of a level that is this factor times another effort's."""
        return effort * factor ** (1 / self.k) if self.k else self.forward(factor * self.inverse(effort, np), np)

    def slope(self, effort: Array) -> Array:
        """d level / d effort, by a complex step."""
        step = 1e-20 * effort + 1e-200
        return np.asarray(self.inverse(effort + 1j * step, np).imag / step)

    def curvature(self, effort: Array) -> Array:
        step = 1e-5 * effort + 1e-100
        return np.asarray((self.slope(effort + step) - self.slope(effort)) / step)

    def effort_at(self, slope: Array) -> Array:
        """The effort at which the level has this slope, or 0 if it is steeper throughout."""
        least, most = np.zeros(np.shape(slope)), np.full(np.shape(slope), self.effort(1e100))
        return bisect(lambda effort: self.slope(effort) >= slope, least, most) * (slope > 1 / self.first_yield)

    def control(self, effort: Array) -> Array:
        """The NLP's variable for an effort. As a rule it is the effort itself, in which the dynamics are linear."""
        return effort

    def from_control(self, control: Expression, ops: Any = np) -> tuple[Expression, Expression]:
        """The effort and the level."""
        return control, self.inverse(control + _TINY, ops)


@dataclass(frozen=True)
class Root(Response):
    """`u = s^(1/k)`."""

    k: float = 2.0
    first_yield = math.inf

    def forward(self, level: Expression, ops: Any) -> Expression:
        return ops.power(level, 1 / self.k)

    def inverse(self, effort: Expression, ops: Any) -> Expression:
        return ops.power(effort, self.k)

    def slope(self, effort: Array) -> Array:
        return np.asarray(self.k * effort ** (self.k - 1))

    def curvature(self, effort: Array) -> Array:
        return np.asarray(self.k * (self.k - 1) * effort ** (self.k - 2))

    def effort_at(self, slope: Array) -> Array:
        return np.asarray((np.maximum(slope, 0.0) / self.k) ** (1 / (self.k - 1)))


@dataclass(frozen=True)
class Logarithm(Response):
    """`u = ln(1 + s)`. On a cost of exp(u) Newton's method gains one unit a step, so the control z has s = z + z²/4."""

    first_yield = 1.0

    def forward(self, level: Expression, ops: Any) -> Expression:
        return ops.log1p(level)

    def inverse(self, effort: Expression, ops: Any) -> Expression:
        return ops.expm1(effort)

    def slope(self, effort: Array) -> Array:
        return np.asarray(np.exp(effort))

    def curvature(self, effort: Array) -> Array:
        return np.asarray(np.exp(effort))

    def effort_at(self, slope: Array) -> Array:
        return np.asarray(np.log(np.maximum(slope, 1.0)))

    def control(self, effort: Array) -> Array:
        return np.asarray(2 * np.expm1(effort / 2))

    def from_control(self, control: Expression, ops: Any = np) -> tuple[Expression, Expression]:
        return 2 * ops.log1p(control / 2), control + control**2 / 4


@dataclass(frozen=True)
class Linear(Response):
    """`u = s`, for a control that is its own level."""

    first_yield = 1.0

    def forward(self, level: Expression, ops: Any) -> Expression:
        return level

    def inverse(self, effort: Expression, ops: Any) -> Expression:
        return effort

    def slope(self, effort: Array) -> Array:
        return np.ones_like(effort)


@dataclass(frozen=True)
class Coordinate:
    """What an NLP varies for an effort: the response's own control, or else the level.

    A floor on spend is linear in the level, and not even convex in the effort. `in_level` is 1 for a level, or 0.
    """

    response: Response
    has_floors: bool

    def control(self, effort: Array, in_level: Array) -> Array:
        return np.where(in_level, self.response.level(effort), self.response.control(effort))

    def from_control(self, control: Expression, in_level: Expression, ops: Any = np) -> tuple[Expression, Expression]:
        """The effort and the level."""
        if not self.has_floors:
            return self.response.from_control(control, ops)
        effort, level = self.response.from_control((1 - in_level) * control, ops)
        # IPOPT may move a bound by a rounding error.
        bought = self.response.forward(ops.fabs(in_level * control) + _TINY, ops)
        return effort + in_level * bought, level + in_level * control


def response_named(name: str, k: float | None) -> Response:
    return Logarithm() if name == "log" else Root(k or 2.0)
