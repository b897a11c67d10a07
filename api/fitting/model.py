"""What is fitted: the free parameters, the coordinates in which they are sought, and the sales that they predict."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bassopt.fitting.curves import bass_shares, network_shares
from bassopt.fitting.descent import Surface
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError
from bassopt.formulations.problem import Complete, Network, Promotion

PARAMETERS = ("p0", "q0", "size", "bp", "bq")
CHANNELS = ("p", "q")

# A rate of this much per period brings in all that it can reach within one.
FASTEST = 50.0
# A launch is sought no further back than this many times the length of the history.
EARLIEST_LAUNCH = 5.0


class Lift(NamedTuple):
    """Spending `spend` a period raises a channel's rate by the fraction `rise`."""

    spend: float
    rise: float


@dataclass(frozen=True, eq=False)
class SalesModel:
    """The `sales` in those periods since launch that are `seen`, the `spend` in all, and what the user holds `fixed`.

    The periods lie between the `edges`. If it `seeks_launch`, the length of the first is fitted too, on a log scale.

    Sales tell a few combinations far better than the parameters themselves, so those are the coordinates: for `size`,
    the share of it sold so far; for `p0`, the sales that it brings in a period; for `bp` and `bq`, the effect of the
    highest spend. The valleys of the sum of squares are nearly straight in them, and none depends on a unit.
    """

    sales: Array
    edges: Array
    seen: NDArray[np.bool_]
    spend: Mapping[str, Array] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    lifts: Mapping[str, Lift] = field(default_factory=dict)
    network: Network = field(default_factory=Complete)
    promotion: Promotion = field(default_factory=Promotion)
    seeks_launch: bool = False

    @cached_property
    def total(self) -> float:
        return float(self.sales.sum())

    @cached_property
    def is_bass(self) -> bool:
        return self.network == Complete()

    @cached_property
    def free(self) -> tuple[str, ...]:
        responses = [f"b{channel}" for channel in self.spend if channel not in self.lifts]
        names = ("p0", "q0", "size", *responses, *["launch"] * self.seeks_launch)
        return tuple(name for name in names if name not in self.fixed)

    @cached_property
    def spend_rates(self) -> dict[str, Array]:
        return {channel: amounts / np.diff(self.edges) for channel, amounts in self.spend.items()}

    @cached_property
    def known(self) -> tuple[str, ...]:
        """The parameters that have a value: a response has none unless it is fitted, fixed or set by a lift."""
        return tuple(name for name in PARAMETERS if name in (*self.free, *self.fixed) or name[1:] in self.lifts)

    @cached_property
    def surface(self) -> Surface:
        """The predicted sales, as shares of the total so far, over the coordinates."""
        periods, least = len(self.seen), 1e-6 if self.is_bass else 1e-3
        bounds = {"p0": (0.0, FASTEST * periods), "size": (least, 1.0)}
        bounds["launch"] = (np.log(1e-3), np.log(EARLIEST_LAUNCH * self.edges[-1] / self.edges[1]))
        if self._seeks_log_p0:
            bounds["p0"] = (np.log(least**3), np.log(FASTEST * periods))
        lower, upper = np.reshape([bounds.get(name, (0.0, FASTEST * periods)) for name in self.free], (-1, 2)).T
        return Surface(self._predict, lower, upper, 1e-15 if self.is_bass else 1e-11)

    @property
    def _seeks_log_p0(self) -> bool:
        """Unless advertising can start the sales instead, p0 is positive, and known to within a factor."""
        return "bp" not in self.free and not ("p" in self.spend and self.fixed.get("bp"))

    def parameters(self, x: Array) -> dict[str, Array]:
        """Every parameter [...] at the points [..., coordinate]. A response without a value counts as 0."""
        periods, sought = self.edges[-1], dict(zip(self.free, np.moveaxis(x, -1, 0), strict=True))
        values = {name: np.full(x.shape[:-1], self.fixed.get(name, 0.0)) for name in PARAMETERS}
        if "size" in sought:
            values["size"] = self.total / sought["size"]
        units = {"p": self.total / values["size"] / periods, "q": 1 / periods}
        for channel, unit in units.items():
            base, response = f"{channel}0", f"b{channel}"
            if base in sought:
                values[base] = unit * (np.exp(sought[base]) if base == "p0" and self._seeks_log_p0 else sought[base])
            if response in sought:
                values[response] = (
                    unit * sought[response] / self._effort(self.spend_rates[channel].max(), values["size"])
                )
            elif lift := self.lifts.get(channel):
                values[response] = lift.rise * values[base] / self._effort(lift.spend, values["size"])
        return values

    def _coordinates(self, p: Array, q: Array, sold: Array, paid: float = 0.0) -> Array:
        """The points with these rates and this share sold, where a part `paid` of each rate is due to spend."""
        periods = self.edges[-1]
        rates = {"p": periods * p / sold, "q": periods * q}
        sought = {"size": sold, "launch": np.zeros_like(sold)}
        for channel, rate in rates.items():
            sought[f"b{channel}"] = paid * rate
            sought[f"{channel}0"] = rate * (1 - paid * (f"b{channel}" in self.free))
        if self._seeks_log_p0:
            sought["p0"] = np.log(np.maximum(sought["p0"], 1e-300))
        x = np.stack([sought[name] for name in self.free], axis=-1)
        return np.asarray(np.clip(x, self.surface.lower, self.surface.upper))

    def _effort(self, spend: Array | float, size: Array) -> Array:
        return self.promotion.law.effort(spend / size)

    def _lengths(self, x: Array) -> Array:
        lengths = np.tile(np.diff(self.edges), (*x.shape[:-1], 1))
        if self.seeks_launch:
            lengths[..., 0] *= np.exp(x[..., self.free.index("launch")])
        return lengths

    def _predict(self, x: Array) -> Array:
        return np.asarray(self._sales(x)[..., self.seen] / self.total)

    def _sales(self, x: Array) -> Array:
        """The sales [..., period] in every period."""
        values, lengths = {name: value[..., None] for name, value in self.parameters(x).items()}, self._lengths(x)
        on_p, on_q = (self._effort(self.spend.get(channel, 0.0) / lengths, values["size"]) for channel in CHANNELS)
        if self.is_bass:
            p, q = values["p0"] + values["bp"] * on_p, values["q0"] + values["bq"] * on_q
            shares = bass_shares(p * lengths, q * lengths)
        else:
            shares = np.zeros(on_p.shape)
            for point in np.ndindex(x.shape[:-1]):
                coefficients = {name: value[point].item() for name, value in values.items()}
                efforts = np.column_stack([on_p[point], on_q[point]])
                shares[point] = network_shares(self.network, coefficients, efforts, lengths[point])
        return np.asarray(shares * values["size"])

    @cached_property
    def best(self) -> Array:
        """The coordinates of the least-squares fit."""
        if not self.free:
            return np.zeros(0)
        starts = self._starts() if self.is_bass else self._start_near_bass()
        minima = self.surface.descend(starts, self.sales / self.total)
        least = minima.squares.min()
        found = minima.converged & (minima.squares <= least * (1 + 1e-6))
        if not found.any() and least > 1e-12:
            raise ConvergenceError(
                "the fit did not settle: these sales tell too little about the parameters. Give size, or fix a rate."
            )
        x = minima.x[minima.squares.argmin()]
        # Sales that fit exactly leave a q0 that should be 0 at a trace of rounding.
        return np.where(np.isin(self.free, "q0") & (x < 1e-9), 0.0, x)

    @cached_property
    def estimates(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.parameters(self.best).items()}

    @property
    def size_is_held(self) -> bool:
        """Whether the fit would have a market smaller than the sales so far."""
        return "size" in self.free and self.estimates["size"] <= self.total

    @cached_property
    def runs_off(self) -> NDArray[np.bool_]:
        """Along which coordinates the fit only gets better without end: to an endless market, or an infinite rate."""
        return np.where(np.isin(self.free, "size"), self.best <= self.surface.lower, self.best >= self.surface.upper)

    @cached_property
    def fitted(self) -> Array:
        return self.total * self.surface.curve(self.best)

    @cached_property
    def all_sales(self) -> Array:
        """The sales in every period: the fitted ones where none were seen."""
        sales = np.zeros(len(self.seen)) if self.seen.all() else self._sales(self.best)
        sales[self.seen] = self.sales
        return sales

    @cached_property
    def fitted_edges(self) -> Array:
        return np.append(0.0, self._lengths(self.best).cumsum()) if self.seeks_launch else self.edges

    def per_time(self, amounts: Array) -> Array:
        """Amounts in the periods that were seen, as rates."""
        return np.asarray(amounts / np.diff(self.fitted_edges)[self.seen])

    def _start_near_bass(self) -> Array:
        """A network's curve costs too much for a search. It needs at least the Bass fit's word of mouth."""
        factors = np.where(np.isin(self.free, ("q0", "bq")), np.array([[1.0], [1.5], [3.0]]), 1.0)
        starts = np.clip(factors * replace(self, network=Complete()).best, self.surface.lower, self.surface.upper)
        return np.asarray(starts[[self._squares(starts).argmin()]])

    def _starts(self) -> Array:
        """The best points of a coarse search."""
        speeds = np.geomspace(0.3, 5 * len(self.seen), 20) / self.edges[-1]
        speed, innovation = np.meshgrid(speeds, np.geomspace(1e-7, 1, 15), indexing="ij")
        p, q = speed * innovation, speed * (1 - innovation)
        shares = bass_shares(p[..., None] * np.diff(self.edges), q[..., None] * np.diff(self.edges))[..., self.seen]
        sold = self.total * np.sum(shares**2, axis=-1) / np.maximum(shares @ self.sales, 1e-300)
        sold = np.full(p.shape, self.total / self.fixed["size"]) if "size" in self.fixed else np.clip(sold, 1e-6, 1)
        starts = []
        for paid in (0.0, 0.7) if {"bp", "bq"} & set(self.free) else (0.0,):
            grid = self._coordinates(p, q, sold, paid)
            squares = self._squares(grid)
            # One start for each of the best few speeds, since a spike in the sales is a local minimum of its own.
            best = np.argsort(squares.min(axis=1))[:4]
            starts.append(grid[best, squares[best].argmin(axis=1)])
        return np.concatenate(starts)

    def _squares(self, x: Array) -> Array:
        return np.asarray(np.sum((self.surface.curve(x) - self.sales / self.total) ** 2, axis=-1))
