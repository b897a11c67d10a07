"""A model on a history: the sum of squares, where it is least, and what follows from that point."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bassopt.files.sales_history import Sales
from bassopt.fitting.coordinates import Coordinates
from bassopt.fitting.curves import SalesCurve
from bassopt.fitting.shares import bass_shares
from bassopt.fitting.specification import Specification
from bassopt.fitting.surface import Surface
from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.errors import ConvergenceError
from bassopt.formulations.problem import Complete

# The curve is evaluated at so many points times steps at once, which stay in the processor's cache.
CHUNK = 20_000
# The least `pull`, which decides a value that even exact sales leave open.
LEAST_PULL = 1e-6
# For each guess at what the spend does, the coarse search takes its starts from the best so many speeds.
BEST_SPEEDS = 4
# The least gain of a step, as a share of the sum of squares, in ranking a campaign's starts and in finishing the best.
# Weak channels leave long, flat valleys, in which smaller gains move no estimate by a noticeable part of its error.
RANKING_GAIN, FINISHING_GAIN = 1e-5, 1e-8


@dataclass(frozen=True, eq=False)
class SalesModel:
    """The observations are each period's sales, as a share of the total so far and times its weight, and then the
    middle of each range, times the `pull`. So a range decides what the sales leave open, and yields where they don't.

    If it `seeks_launch`, the length of the first period is fitted too. With a `start`, no other is searched for.
    """

    history: Sales
    specification: Specification = field(default_factory=Specification)
    seeks_launch: bool = False
    weights: Array | float = 1.0
    pull: float = LEAST_PULL
    start: Array | None = None

    @cached_property
    def curve(self) -> SalesCurve:
        return SalesCurve(self.history, self.specification)

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.curve, self.seeks_launch)

    @property
    def sales(self) -> Array:
        return self.history.amounts

    @property
    def total(self) -> float:
        return self.coordinates.total

    @property
    def free(self) -> tuple[str, ...]:
        return self.coordinates.free

    @property
    def known(self) -> tuple[str, ...]:
        return self.coordinates.known

    def is_sought(self, name: str) -> bool:
        """Whether a parameter is left wholly to the sales."""
        return name in self.free and name not in self.specification.ranges

    @cached_property
    def surface(self) -> Surface:
        lower, upper = self.coordinates.bounds
        return Surface(self._predict, lower, upper, is_analytic=self.specification.is_bass)

    @cached_property
    def target(self) -> Array:
        return np.append(self.weights * self.sales / self.total, np.full(self.coordinates.ranged.sum(), self.pull / 2))

    def _predict(self, x: Array) -> Array:
        points = x.reshape(math.prod(x.shape[:-1]), x.shape[-1])
        chunks = np.array_split(points, min(math.ceil(len(points) * len(self.curve.steps.part) / CHUNK), len(points)))
        sales = np.vstack([self.curve.sales(self.coordinates.parameters(chunk)) for chunk in chunks])
        shares = self.weights * sales[:, self.history.seen] / self.total
        return np.hstack([shares, self.pull * points[:, self.coordinates.ranged]]).reshape(*x.shape[:-1], -1)

    @cached_property
    def best(self) -> Array:
        """The coordinates of the least-squares fit."""
        if not self.free:
            return np.zeros(0)
        starts, least_gain = self._starts(), FINISHING_GAIN * self.specification.is_campaign
        if self.specification.is_campaign and len(starts) > 1:
            ranked = [self.surface.descend(start, self.target, RANKING_GAIN) for start in starts]
            starts = min(ranked, key=lambda minimum: minimum.squares).x[None]
        minima = [self.surface.descend(start, self.target, least_gain) for start in starts]
        best = min(minima, key=lambda minimum: minimum.squares)
        if best.squares > 1e-12 and not any(x.converged and x.squares <= best.squares * (1 + 1e-6) for x in minima):
            raise ConvergenceError(
                "the fit did not settle: these sales tell too little about the parameters. Give size, or fix a rate."
            )
        return best.x

    @cached_property
    def values(self) -> dict[str, Array]:
        """The parameters of that one point, as a curve takes them."""
        return self.coordinates.parameters(self.best[None])

    @cached_property
    def estimates(self) -> dict[str, float]:
        return {name: float(self.values[name][0]) for name in self.specification.parameters}

    @property
    def size_is_held(self) -> bool:
        """Whether the fit would have a market smaller than the sales so far."""
        return "size" in self.free and self.estimates["size"] <= self.total

    @cached_property
    def runs_off(self) -> Mask:
        """Along which coordinates the fit only gets better without end: to an endless market, or an infinite rate."""
        at_end = np.where(np.isin(self.free, "size"), self.best <= self.surface.lower, self.best >= self.surface.upper)
        return at_end & ~self.coordinates.ranged

    @cached_property
    def predicted(self) -> Array:
        """The curve's sales in every period, seen or not."""
        return np.asarray(self.curve.sales(self.values)[0])

    @cached_property
    def fitted(self) -> Array:
        return self.predicted[self.history.seen]

    @cached_property
    def all_sales(self) -> Array:
        """The sales in every period: the fitted ones where none were seen."""
        sales = self.predicted.copy()
        sales[self.history.seen] = self.sales
        return sales

    @cached_property
    def fitted_edges(self) -> Array:
        return np.append(0.0, self.curve.lengths(self.values).cumsum()) if self.seeks_launch else self.history.edges

    @cached_property
    def r_squared(self) -> float:
        """The share of the variation in the sales that the fit accounts for."""
        variation = np.sum((self.sales - self.sales.mean()) ** 2)
        return float(1 - np.sum((self.sales - self.fitted) ** 2) / variation) if np.ptp(self.sales) else 0.0

    def per_time(self, amounts: Array) -> Array:
        """Amounts in the periods that were seen, as rates."""
        return np.asarray(amounts / np.diff(self.fitted_edges)[self.history.seen])

    def on_bass(self) -> "SalesModel":
        """The same model on the infinite complete network."""
        return replace(self, specification=replace(self.specification, network=Complete()), start=None)

    def _starts(self) -> Array:
        if self.start is not None:
            return self.start[None]
        return self._coarse_search() if self.specification.is_bass else self._start_near_bass()

    def _start_near_bass(self) -> Array:
        """A network's curve costs too much for a search. It needs at least the Bass fit's word of mouth."""
        spread = ["q0", *(keys.get("q", "") for keys in self.specification.responses.values())]
        factors = np.where(np.isin(self.free, spread), np.array([[1.0], [1.5], [3.0]]), 1.0)
        starts = np.clip(factors * self.on_bass().best, self.surface.lower, self.surface.upper)
        return np.asarray(starts[[self.surface.squares(starts, self.target).argmin()]])

    def _coarse_search(self) -> Array:
        """The best points on a grid of Bass curves, with the spend doing little or much, briefly or for long."""
        asked, edges, seen = self.specification, self.history.edges, self.history.seen
        speeds = np.geomspace(0.3, 5 * len(seen), 20) / edges[-1]
        speed, innovation = np.meshgrid(speeds, np.geomspace(1e-7, 1, 15), indexing="ij")
        p, q = speed * innovation, speed * (1 - innovation)
        shares = bass_shares(p[..., None] * np.diff(edges), q[..., None] * np.diff(edges))[..., seen]
        sold = self.total * np.sum(shares**2, axis=-1) / np.maximum(shares @ self.sales, 1e-300)
        size = asked.fixed.get("size") or np.mean(asked.ranges.get("size", 0.0))
        sold = np.full(p.shape, self.total / size) if size else np.clip(sold, 1e-6, 1)
        period, guesses = self.coordinates.period, [(0.0, self.coordinates.period)]
        if any(self.is_sought(name) for keys in asked.responses.values() for name in keys.values()):
            guesses.append((0.7, period / 2))
        if any(map(self.is_sought, asked.half_lives.values())):
            guesses.append((0.4, max(2 * period, edges[-1] / 15)))
        starts = []
        for paid, half_life in guesses:
            grid = self.coordinates.at(p, q, sold, paid, half_life)
            squares = self.surface.squares(grid, self.target)
            # A spike in the sales is a local minimum of its own, at another speed.
            least = np.pad(squares.min(axis=1), 1, constant_values=math.inf)
            dips = np.flatnonzero((least[1:-1] <= least[:-2]) & (least[1:-1] <= least[2:]))
            best = np.intersect1d(dips, np.argsort(least[1:-1], kind="stable")[:BEST_SPEEDS])
            starts.append(grid[best, squares[best].argmin(axis=1)])
        return np.concatenate(starts)
