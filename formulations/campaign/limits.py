"""Constraints as solvers see them: an integral, a bound at every time, or a bound at one time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.errors import unknown


class Values(NamedTuple):
    """What a user's own constraint sees at one time: each channel's spend rate, adoption and the sales rate."""

    t: Expression
    spend: Mapping[str, Expression]
    adoption: Expression
    sales: Expression


@dataclass(frozen=True, eq=False)
class Limit:
    """`lower <= value <= upper` in the user's units, with an infinite bound where there is none.

    A built-in constraint is linear: `exp(-decay t) * weights @ quantity`, where the quantity is per consumer, and
    is each channel's spend, or each segment's adoption or sales as a share of the whole market. A user's own has
    a `function` instead. For a bound at one time, both ends of the `window` are that time.
    """

    name: str
    kind: Literal["integral", "pointwise", "instant"]
    quantity: Literal["spend", "adoption", "sales", "custom"]
    lower: float
    upper: float
    window: tuple[float, float]
    unit: str
    weights: Array
    decay: float = 0.0
    function: Callable[[Values], Expression] | None = None

    @property
    def forbids_spend(self) -> bool:
        """Whether this fixes its channels at zero throughout its window."""
        return self.quantity == "spend" and self.upper == 0

    @property
    def demands_spend(self) -> bool:
        return self.quantity == "spend" and self.lower > 0


class _Spend(dict[str, Expression]):
    def __missing__(self, name: str) -> Expression:
        if name in ("p", "q"):
            return sum(rate for channel, rate in self.items() if channel.startswith(name))
        raise unknown("channel", name, self)


def values_of(
    channels: Sequence[str], size: Expression, t: Expression, spend: Expression, adoption: Expression, sales: Expression
) -> Values:
    """What a user's function sees, from the per-consumer spend of each channel and the market's adoption and sales."""
    return Values(t, _Spend({name: size * spend[c] for c, name in enumerate(channels)}), adoption, size * sales)
