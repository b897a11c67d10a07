"""The coordinates in which a fit's free parameters are sought.

Sales tell a few combinations far better than the parameters themselves, so those are the coordinates. The valleys of
the sum of squares are nearly straight in them, and none depends on a unit.

    size                 the share of it sold so far
    p0                   the sales that it brings in a period
    a channel's lift     the same, or for q the rate, at the channel's highest spend
    a half-life          ln(1 + half-life / period)
    the season           the logarithms of the free factors, which sum to 0
    the launch           the logarithm of the first period's length
    one with a range     its place in that range, from 0 to 1
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bassopt.fitting.curves import SalesCurve
from bassopt.fitting.specification import ELASTICITY, RATES, rise_key
from bassopt.formulations.arrays import Array, Mask

# A rate of this much per period brings in all that it can reach within one.
FASTEST = 50.0
# A launch is sought no further back than this many times the length of the history.
EARLIEST_LAUNCH = 5.0
# In periods: a half-life that can't be told from none. And as a share of the history: one that can't from no decay.
SHORTEST_HALF_LIFE, LONGEST_HALF_LIFE = 1e-4, 0.5
# Far beyond any market's. They only keep the search from overflowing.
GREATEST_ELASTICITY, GREATEST_LOG_FACTOR = 50.0, 15.0


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Those of a curve. If it `seeks_launch`, the length of the first period is fitted too."""

    curve: SalesCurve
    seeks_launch: bool

    @cached_property
    def total(self) -> float:
        return float(self.curve.history.amounts.sum())

    @cached_property
    def period(self) -> float:
        """The usual length of one."""
        return float(np.median(np.diff(self.curve.history.edges)))

    @cached_property
    def spend_rates(self) -> dict[str, Array]:
        """Those of the channels that spent anything, before the launch and since."""
        history, rates = self.curve.history, {}
        for channel, amounts in history.spend.items():
            before = history.teaser.columns[channel] / np.diff(history.teaser.times) if history.teaser else np.zeros(0)
            rates[channel] = np.append(before, amounts / np.diff(history.edges))
        return {channel: spend for channel, spend in rates.items() if spend.any()}

    @cached_property
    def _free_factors(self) -> list[str]:
        asked = self.curve.specification
        return [name for name in asked.season_keys if not asked.is_stated(name)]

    @cached_property
    def known(self) -> tuple[str, ...]:
        """The parameters that have a value: a response has none unless spend, a lift or the user gives it one."""
        asked = self.curve.specification
        silent = [keys for channel, keys in asked.responses.items() if channel not in (*self.spend_rates, *asked.lifts)]
        unknown = {name for keys in silent for name in keys.values() if not asked.is_stated(name)}
        return tuple(name for name in asked.parameters if name not in unknown)

    @cached_property
    def free(self) -> tuple[str, ...]:
        """Each coordinate's parameter. A lift's response, and the last free factor of the season, follow from those."""
        asked = self.curve.specification
        follow = [*(name for channel in asked.lifts for name in asked.responses[channel].values())]
        follow += [*self._free_factors[-1:], *asked.fixed]
        return (*(name for name in self.known if name not in follow), *["launch"] * self.seeks_launch)

    @cached_property
    def ranged(self) -> Mask:
        return np.array([name in self.curve.specification.ranges for name in self.free], dtype=bool)

    @cached_property
    def _paid(self) -> dict[str, list[str]]:
        """By rate, the lifts of it that have a coordinate of their own kind."""
        asked = self.curve.specification
        lifts = {rate: [keys[rate] for keys in asked.responses.values() if rate in keys] for rate in RATES}
        return {rate: [x for x in names if x in self.free and x not in asked.ranges] for rate, names in lifts.items()}

    @cached_property
    def is_advertised(self) -> bool:
        """Whether spend can start the sales without p0. Otherwise p0 is positive, and known to within a factor."""
        asked = self.curve.specification
        lifts = [asked.responses[channel].get("p", "") for channel in self.spend_rates]
        return any(name in self.free or asked.fixed.get(name) for name in lifts)

    @cached_property
    def bounds(self) -> Array:
        """The least and the greatest of each coordinate, [2, coordinate]."""
        asked, edges = self.curve.specification, self.curve.history.edges
        fastest, least = FASTEST * (len(edges) - 1), 1e-6 if asked.is_bass else 1e-3
        half_life = math.log1p(SHORTEST_HALF_LIFE), math.log1p(LONGEST_HALF_LIFE * edges[-1] / self.period)
        bounds = {
            "p0": (0.0, fastest) if self.is_advertised else (math.log(least**3), math.log(fastest)),
            "size": (least, 1.0),
            "launch": (math.log(1e-3), math.log(EARLIEST_LAUNCH * edges[-1] / edges[1])),
            ELASTICITY: (0.0, GREATEST_ELASTICITY),
            **dict.fromkeys(asked.half_lives.values(), half_life),
            **dict.fromkeys(asked.season_keys, (-GREATEST_LOG_FACTOR, GREATEST_LOG_FACTOR)),
            **dict.fromkeys(asked.ranges, (0.0, 1.0)),
        }
        return np.reshape([bounds.get(name, (0.0, fastest)) for name in self.free], (-1, 2)).T

    def parameters(self, x: Array) -> dict[str, Array]:
        """Every parameter [point] at the points [point, coordinate]. A response without a value counts as 0."""
        asked, span = self.curve.specification, self.curve.history.edges[-1]
        values = {name: np.full(len(x), asked.fixed.get(name, 0.0)) for name in asked.parameters}
        sought = dict(zip(self.free, x.T, strict=True))
        for name, (low, high) in asked.ranges.items():
            values[name] = low + sought.pop(name) * (high - low)
        if "size" in sought:
            values["size"] = self.total / sought["size"]
        if ELASTICITY in sought:
            values[ELASTICITY] = sought[ELASTICITY]
        if "launch" in sought:
            values["launch"] = np.exp(sought["launch"])
        for name in asked.half_lives.values():
            half_life = self.period * np.expm1(sought[name]) if name in sought else values[name]
            # A range may begin at 0.
            values[name] = half_life + np.maximum(SHORTEST_HALF_LIFE * self.period - half_life.real, 0.0)
        size = values["size"]
        for rate, unit in (("p", self.total / size / span), ("q", 1 / span)):
            if (base := f"{rate}0") in sought:
                values[base] = unit * (sought[base] if rate == "q" or self.is_advertised else np.exp(sought[base]))
            for channel, keys in asked.responses.items():
                if rate in keys and channel in asked.lifts:
                    effect = self.curve.effect(channel, asked.lifts[channel], size)
                    values[keys[rate]] = values[rise_key(channel)] * values[base] / effect
                elif keys.get(rate) in sought:
                    effect = self.curve.effect(channel, self._peaks[channel], size)
                    values[keys[rate]] = unit * sought[keys[rate]] / effect
        if self._free_factors:
            logarithms = [sought[name] for name in self._free_factors[:-1]]
            weights = np.exp([*logarithms, -sum(logarithms, np.zeros(len(x)))])
            left = asked.factors - sum(values[name] for name in asked.season_keys)
            values |= dict(zip(self._free_factors, left * weights / weights.sum(axis=0), strict=True))
        return values

    @cached_property
    def _peaks(self) -> dict[str, float]:
        return {channel: float(rates.max()) for channel, rates in self.spend_rates.items()}

    def at(self, p: Array, q: Array, sold: Array, paid: float, half_life: float) -> Array:
        """The points [..., coordinate] with these rates and this share sold, where a part `paid` of each rate is due to
        spend with this half-life. There is no season there, nor any elasticity, and each range is at its middle."""
        asked, span = self.curve.specification, self.curve.history.edges[-1]
        sought: dict[str, Array | float] = {"size": sold}
        for rate, whole in (("p", span * p / sold), ("q", span * q)):
            sought |= {name: paid * whole / len(self._paid[rate]) for name in self._paid[rate]}
            sought[f"{rate}0"] = whole * (1 - paid * bool(self._paid[rate]))
        if not self.is_advertised:
            sought["p0"] = np.log(np.maximum(sought["p0"], 1e-300))
        sought |= dict.fromkeys(asked.half_lives.values(), math.log1p(half_life / self.period))
        sought |= dict.fromkeys(asked.ranges, 0.5)
        x = np.stack([np.broadcast_to(sought.get(name, 0.0), sold.shape) for name in self.free], axis=-1)
        return np.asarray(np.clip(x, *self.bounds))
