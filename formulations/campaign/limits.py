"""Constraints as solvers see them: an integral, a bound at every time, or a bound at one time."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.campaign.functions import Function


@dataclass(frozen=True, eq=False)
class Limit:
    """`lower <= value <= upper` in the user's units, with an infinite bound where there is none.

    A built-in constraint is linear: `exp(-decay t) * weights @ quantity`, where the quantity is per consumer, and
    is each channel's spend, or each segment's adoption or sales as a share of the whole market. A user's own has
    a `function` instead. For a bound at one time, both ends of the `window` are that time. A "change" is the spend
    after the time `turn` less that before it, and less an `offset` that the bounds include.

    A budget that `counts_seeds` has paid for any that are in place, and its bounds are what is left for the channels.

    A constraint that holds in each of several windows is a limit for each, with its name as their `group`.
    """

    name: str
    kind: Literal["integral", "pointwise", "instant"]
    quantity: Literal["spend", "adoption", "sales", "change", "custom"]
    lower: float
    upper: float
    window: tuple[float, float]
    unit: str
    weights: Array
    decay: float = 0.0
    function: Function | None = None
    turn: float = 0.0
    offset: float = 0.0
    group: str | None = None
    counts_seeds: bool = False

    @property
    def title(self) -> str:
        """The name of the constraint that the user stated."""
        return self.group or self.name

    @property
    def prepaid(self) -> float:
        """What the seeds take of a budget. Its value, as users state it, is that more than the channels spend."""
        return -self.offset if self.counts_seeds else 0.0

    def factor(self, t: Array) -> Array:
        """The weight of its quantity at each time in its window. A time at the turn lies before it."""
        return np.where(t > self.turn, 1.0, -1.0) if self.turn else np.exp(-self.decay * t)

    @property
    def forbids_spend(self) -> bool:
        """Whether this fixes its channels at zero throughout its window."""
        return self.quantity == "spend" and self.upper == 0

    @property
    def is_on_cash(self) -> bool:
        return self.unit == "cash"

    def cash_scale(self, spent: float) -> float:
        """The size against which a limit on cash is judged. Its trough is what counts, however much it grows later."""
        return max([*(abs(bound) for bound in (self.lower, self.upper) if math.isfinite(bound)), 1e-2 * spent])

    @property
    def demands_spend(self) -> bool:
        return self.quantity == "spend" and self.lower > 0
