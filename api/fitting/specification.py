"""What a user asks of a fit: which parts the model has, and what is known of their values beforehand.

A parameter goes by the name of its column in a table of draws: `p0`, `channel.tv.bp`, `market.season.12`. The rise of a
stated lift is one too, `lift.NAME`, since it may be given a range like any other.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

from bassopt.formulations.campaign.series import Steps
from bassopt.formulations.problem import Channel, Complete, Network, Promotion

MARKET = ("p0", "q0", "size", "bp", "bq")
RATES = ("p", "q")
ELASTICITY = "price.elasticity"


def channel_key(channel: str, key: str) -> str:
    return f"channel.{channel}.{key}"


def rise_key(channel: str) -> str:
    return f"lift.{channel}"


class Range(NamedTuple):
    """A value lies between these, and beforehand none is likelier than another."""

    low: float
    high: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Specification:
    """Without named `channels` the model has the paper's p and q. In those channels, a 1 for `bp`, `bq` or `half_life`
    only says that it has that parameter.

    `lifts` holds the spend rate at which each stated lift was seen. `season` tells which of the `factors`, counted
    from 0, holds at each time since launch. `base_price` is None where no price is fitted.
    """

    channels: tuple[Channel, ...] = ()
    promotion: Promotion = field(default_factory=Promotion)
    network: Network = field(default_factory=Complete)
    base_price: float | None = None
    season: Steps | None = None
    factors: int = 0
    fixed: Mapping[str, float] = field(default_factory=dict)
    ranges: Mapping[str, Range] = field(default_factory=dict)
    lifts: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def is_bass(self) -> bool:
        return self.network == Complete()

    @property
    def is_campaign(self) -> bool:
        """Whether it goes beyond the paper's model."""
        return bool(self.channels or self.base_price or self.factors)

    @cached_property
    def responses(self) -> dict[str, dict[str, str]]:
        """By channel, and by each rate that it lifts, the parameter that says how much."""
        named = {
            channel.name: {
                rate: channel_key(channel.name, f"b{rate}") for rate in RATES if getattr(channel, f"b{rate}")
            }
            for channel in self.channels
        }
        return named or {rate: {rate: f"b{rate}"} for rate in RATES}

    @cached_property
    def half_lives(self) -> dict[str, str]:
        """The parameter of each channel that has a stock."""
        return {channel.name: channel_key(channel.name, "half_life") for channel in self.channels if channel.half_life}

    @cached_property
    def season_keys(self) -> tuple[str, ...]:
        return tuple(f"market.season.{number}" for number in range(1, self.factors + 1))

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """All of them, in the order in which they are shown."""
        names = ["p0", "q0", "size"]
        for channel, keys in self.responses.items():
            names += [*keys.values(), *([self.half_lives[channel]] if channel in self.half_lives else [])]
        return (*names, *[ELASTICITY] * bool(self.base_price), *self.season_keys, *map(rise_key, self.lifts))

    def is_stated(self, name: str) -> bool:
        return name in self.fixed or name in self.ranges

    def without_stocks(self, names: Collection[str]) -> Self:
        """The same with no carry-over in these channels."""
        gone = [channel_key(name, "half_life") for name in names]
        return replace(
            self,
            channels=tuple(x.replace(half_life=None) if x.name in names else x for x in self.channels),
            fixed={name: value for name, value in self.fixed.items() if name not in gone},
            ranges={name: value for name, value in self.ranges.items() if name not in gone},
        )
