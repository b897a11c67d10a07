"""What the market does under a schedule, and the money and constraint values that follow from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array
from bassopt.formulations.campaign import values_of
from bassopt.formulations.curve import gauss, spread
from bassopt.formulations.problem import Curve, Limit, Problem, Schedule

QUADRATURE_POINTS = 10

_ENDS = np.array([0.0, 1.0])


def _quadrature(edges: Array) -> tuple[Array, Array]:
    """Gauss's times and weights between the edges, in order."""
    nodes, weights = gauss(QUADRATURE_POINTS)
    return spread(edges, nodes).ravel(), ((edges[1:] - edges[:-1])[:, None] * weights).ravel()


def function_slopes(problem: Problem, limit: Limit, t: Array, rows: Array) -> Array:
    """Those of a user's function, per consumer, by the `rows` [time, each channel's spend | adoption | sales]."""
    function, channels, size, rows = limit.function, problem.rates.channels, problem.size, np.maximum(rows, 0.0)
    assert function is not None

    def at(rows: Array) -> Array:
        views = (values_of(channels, size, time, row[:-2], *row[-2:]) for time, row in zip(t, rows, strict=True))
        return np.array([float(function(view)) / size for view in views])

    slopes = np.empty(rows.shape)
    for c, unit in enumerate(np.eye(rows.shape[1])):
        step = 1e-5 * rows[:, c] + 1e-9 * (rows[:, c].max() or 1.0)
        # Never below 0, where a square root in the function would fail.
        back = np.minimum(step, rows[:, c] / 2)
        slopes[:, c] = (at(rows + np.outer(step, unit)) - at(rows - np.outer(back, unit))) / (step + back)
    return slopes


@dataclass(frozen=True, eq=False)
class Course:
    """A schedule with the aggregate curves that it brings about, all per consumer and as shares of the whole market.

    `adoption` and `sales` are by segment. `exposure` holds A and B as [2, segment], where `sales = p A + q B`.
    With draws they are means, weighted as in `Problem.members`. They run to the horizon or, if that is infinite,
    until nothing of value is left.
    """

    problem: Problem
    schedule: Schedule
    adoption: Curve
    exposure: Curve
    sales: Curve

    @property
    def end(self) -> float:
        return self.adoption.end

    @cached_property
    def edges(self) -> Array:
        """The times between which every curve is smooth."""
        edges = np.unique(np.concatenate([self.adoption.edges, self.schedule.edges, self.problem.breaks]))
        return edges[edges <= self.end]

    def spend(self, t: ArrayLike, *, before: bool = False) -> Array:
        """The spend rate per consumer, [..., channel]."""
        campaign = self.problem.compiled
        level = campaign.level(self.schedule(t, before=before))
        return level * (campaign.audience(self.exposure(t)) if campaign.cost_fades else campaign.rates.audience)

    def integrate(self, function: Callable[[Array], Array], between: ArrayLike) -> Array:
        """The integrals of `function(t)[time, ...]` from each time in `between` to the next, up to `end`."""
        bounds = np.minimum(np.asarray(between, dtype=float), self.end)
        edges = np.union1d(self.edges[(self.edges > bounds[0]) & (self.edges < bounds[-1])], bounds)
        t, weights = _quadrature(edges)
        values, shape = function(t), (len(edges) - 1, QUADRATURE_POINTS)
        pieces = np.einsum("in,in...->i...", weights.reshape(shape), values.reshape(*shape, *values.shape[1:]))
        totals = np.zeros((len(bounds) - 1, *pieces.shape[1:]))
        np.add.at(totals, np.searchsorted(bounds, edges[:-1], side="right") - 1, pieces)
        return totals

    @cached_property
    def spending(self) -> tuple[Array, Array]:
        """The times of a quadrature, and the amount per consumer that each stands for, [time, channel]."""
        t, weights = _quadrature(self.edges)
        return t, weights[:, None] * self.spend(t)

    @cached_property
    def spent(self) -> Array:
        """The undiscounted total on each channel, for the whole market."""
        return np.asarray(self.problem.size * self.spending[1].sum(axis=0))

    @cached_property
    def revenue(self) -> float:
        """The present value of the margin on all sales, by parts: adoption is known better than its rate."""
        discount, (t, weights) = self.problem.discount, _quadrature(self.adoption.edges)
        ends = self.adoption.within(_ENDS)
        first, last = ends[0, 0].sum(), ends[-1, 1].sum()
        gained = self.adoption.within(gauss(QUADRATURE_POINTS)[0]).sum(axis=-1).ravel() - first
        sales = discount * (weights * np.exp(-discount * t)) @ gained + math.exp(-discount * self.end) * (last - first)
        return float(self.problem.size * self.problem.market.margin * sales)

    @cached_property
    def cost(self) -> float:
        """The present value of all spend."""
        t, amounts = self.spending
        return float(self.problem.size * (np.exp(-self.problem.discount * t) @ amounts).sum())

    @property
    def profit(self) -> float:
        return self.revenue - self.cost

    def quantity(self, limit: Limit, t: Array) -> Array:
        """What a limit bounds, or integrates, at each of the times `t`."""
        if limit.function is None:
            curves: dict[str, Callable[[Array], Array]] = {
                "spend": self.spend,
                "adoption": self.adoption,
                "sales": self.sales,
            }
            return np.asarray(np.exp(-limit.decay * t) * (curves[limit.quantity](t) @ limit.weights))
        rows = zip(t, self.spend(t), self.adoption(t).sum(axis=-1), self.sales(t).sum(axis=-1), strict=True)
        channels, size = self.problem.rates.channels, self.problem.size
        return np.array([float(limit.function(values_of(channels, size, *row))) for row in rows])

    def sample(self, window: tuple[float, float], points: int = 12) -> Array:
        """Times that cover a window closely, just inside each interval so that a jump is seen from both sides."""
        low, high = min(window[0], self.end), min(window[1], self.end)
        edges = np.union1d(self.edges[(self.edges > low) & (self.edges < high)], [low, high])
        if high <= low:
            return edges
        # In a sliver of an interval, "just inside" would round to the edge.
        last = np.nextafter(edges[1:, None], -math.inf)
        return np.asarray(np.minimum(spread(edges, np.linspace(1e-9, 1 - 1e-9, points)), last).ravel())

    def extremes(self, limit: Limit) -> tuple[float, float]:
        """The least and the greatest value that a limit's quantity takes: the same, unless it is pointwise."""
        if limit.kind == "integral":
            total = float(self.integrate(lambda t: self.quantity(limit, t), limit.window)[0])
            return total, total
        values = self.quantity(limit, self.sample(limit.window))
        return float(values.min()), float(values.max())

    def value(self, limit: Limit) -> float:
        """A limit's value: if it is pointwise, at the time that comes nearest to breaking it."""
        least, greatest = self.extremes(limit)
        return greatest if limit.upper - greatest <= least - limit.lower else least

    def violation(self, limit: Limit) -> float:
        """How far a limit is broken, relative to the size of its bounds and of its quantity; 0 if it holds."""
        least, greatest = self.extremes(limit)
        excess = max(greatest - limit.upper, limit.lower - least, 0.0)
        return excess / self.magnitude(limit) if excess else 0.0

    def magnitude(self, limit: Limit) -> float:
        """The size against which a limit's value is judged: its bounds, or the terms that should cancel to 0."""
        bounds = [abs(bound) for bound in (limit.lower, limit.upper) if math.isfinite(bound)]
        if limit.function is None:
            return max(bounds) or max(self.extremes(limit)[1], 1e-300)
        t = self.sample(limit.window, 3)
        rows = np.column_stack([self.spend(t), self.adoption(t).sum(axis=-1), self.sales(t).sum(axis=-1)])
        channels, size, function = self.problem.rates.channels, self.problem.size, limit.function

        def at(scale: Array) -> Array:
            views = (values_of(channels, size, time, r[:-2], *r[-2:]) for time, r in zip(t, rows * scale, strict=True))
            return np.array([float(function(view)) for view in views])

        step, plain = 1e-3, at(np.ones(1))
        terms = sum(np.abs(at(1 - step * unit) - plain) / step for unit in np.eye(rows.shape[1]))
        size_of_terms = np.max(terms) if limit.kind == "pointwise" else np.trapezoid(terms, t)
        return max(*bounds, float(size_of_terms), 1e-300)
