"""How spend turns into adoption rates, and what it costs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.table import Count, Duration, Flag, Positive, Table

MAX_PERIODS = 400
ROOTS = (1.1, 20.0)


@dataclass(frozen=True)
class Response:
    """The response `r`, from the level `s` to the effort `u = r(s)`: a k-th root or, without `k`, `ln(1 + s)`."""

    k: float | None

    def effort(self, level: Expression) -> Array:
        return np.asarray(np.log1p(level) if self.k is None else np.power(level, 1 / self.k), dtype=float)

    def level(self, effort: Expression) -> Array:
        return np.asarray(np.expm1(effort) if self.k is None else np.power(effort, self.k), dtype=float)

    def slope(self, effort: Array) -> Array:
        """d level / d effort."""
        return np.asarray(np.exp(effort) if self.k is None else self.k * effort ** (self.k - 1))

    def curvature(self, effort: Array) -> Array:
        return np.asarray(np.exp(effort) if self.k is None else self.k * (self.k - 1) * effort ** (self.k - 2))

    def effort_at(self, slope: Array) -> Array:
        """The effort at which the level has this slope, or 0 if it is steeper throughout."""
        if self.k is None:
            return np.asarray(np.log(np.maximum(slope, 1.0)))
        return np.asarray((np.maximum(slope, 0.0) / self.k) ** (1 / (self.k - 1)))


@dataclass(frozen=True, kw_only=True)
class Promotion(Table):
    """The response, who is paid for, and when and how finely the firm may spend."""

    title = "promotion"

    response: Literal["sqrt", "root", "log"] = "sqrt"
    k: Positive | None = None
    cost: Literal["per-consumer", "per-contact"] = "per-consumer"
    targeted: Flag = False
    until: Duration | None = None
    periods: Count | None = None

    def check(self) -> None:
        if self.response == "root" and self.k is None:
            raise InputError('promotion.response is "root", which needs "k". Add, for example, k = 3.')
        if self.response != "root" and self.k is not None:
            raise InputError(f'promotion.k is {self.k:g}, but only response = "root" takes it. Set that, or remove k.')
        if self.k is not None and not ROOTS[0] <= self.k <= ROOTS[1]:
            raise InputError(
                f"promotion.k is {self.k:g}, but it should be from {ROOTS[0]:g} to {ROOTS[1]:g}: "
                "without diminishing returns the best spend is an impulse."
            )
        if self.periods is not None and self.periods > MAX_PERIODS:
            raise InputError(
                f"promotion.periods is {self.periods}, past the limit of {MAX_PERIODS}. "
                "Use fewer, or leave it out and let the spend vary freely."
            )

    @property
    def law(self) -> Response:
        return Response({"sqrt": 2.0, "root": self.k, "log": None}[self.response])

    @property
    def per_contact(self) -> bool:
        return self.cost == "per-contact"
