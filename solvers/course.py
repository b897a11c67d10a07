"""What the market does under a schedule, and the money and constraint values that follow from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array
from bassopt.formulations.campaign.campaign import JUST_INSIDE
from bassopt.formulations.curve import gauss, spread
from bassopt.formulations.problem import Curve, Limit, Problem, Schedule
from bassopt.formulations.problem.compiling import last_named_time

QUADRATURE_POINTS = 10
TRACE = 1e-7

_ENDS = np.array([0.0, 1.0])


def _quadrature(edges: Array) -> tuple[Array, Array]:
    """Gauss's times and weights between the edges, in order."""
    nodes, weights = gauss(QUADRATURE_POINTS)
    return spread(edges, nodes).ravel(), ((edges[1:] - edges[:-1])[:, None] * weights).ravel()


def _inside(t: ArrayLike, before: bool) -> Array:
    """The times at which to read a series, which may change at any of these."""
    return np.asarray(np.multiply(t, 1 - JUST_INSIDE if before else 1 + JUST_INSIDE))


def function_slopes(problem: Problem, limit: Limit, t: Array, rows: Array) -> Array:
    """Those of a separable campaign's own function, per consumer, by the `rows` [time, spend | adoption | sales]."""
    assert limit.function is not None
    size, margin, (*spend, adoption, sales) = problem.size, problem.compiled.margin, np.maximum(rows.T, 1e-100)
    seen = [t, adoption, *(size * rate for rate in spend), size * sales, margin * size * sales]
    _, by_adoption, *by_spend, by_sales, by_revenue = limit.function.slopes(seen)
    return np.column_stack([*by_spend, by_adoption / size, by_sales + margin * by_revenue])


@dataclass(frozen=True, eq=False)
class Course:
    """A schedule with the aggregate curves that it brings about, all per consumer and as shares of the whole market.

    `adoption` and `sales` are by segment. `exposure` holds A and B as [2, segment], where `sales = p A + q B`.
    With draws they are means, weighted as in `Problem.members`. They run to the horizon or, if that is infinite,
    until nothing of value is left. A general campaign has its own `states` too, and the `rates` as [2, segment].
    """

    problem: Problem
    schedule: Schedule
    adoption: Curve
    exposure: Curve
    sales: Curve
    states: Curve | None = None
    rates: Curve | None = None

    @property
    def end(self) -> float:
        return self.adoption.end

    @cached_property
    def edges(self) -> Array:
        """The times between which every curve is smooth."""
        curves = filter(None, (self.adoption, self.schedule, self.schedule.controls))
        edges = np.unique(np.concatenate([*(curve.edges for curve in curves), self.problem.breaks]))
        return edges[edges <= self.end]

    def spend(self, t: ArrayLike, *, before: bool = False) -> Array:
        """The spend rate per consumer, [..., channel]."""
        campaign = self.problem.compiled
        level = campaign.level(self.schedule(t, before=before))
        if not (campaign.cost_fades or campaign.rates.is_named):
            return level * campaign.rates.audience
        rates = self.rates(t, before=before) if self.rates else None
        return level * campaign.audience(self.exposure(t), _inside(t, before), rates)[..., : level.shape[-1]]

    def revenue_rate(self, t: Array, *, before: bool = False) -> Array:
        """That of the whole market, net of unit costs."""
        campaign, sales = self.problem.compiled, self.problem.size * self.sales(t, before=before).sum(axis=-1)
        earnings, price = campaign.earnings, self.controls(t, before=before)[..., 0] if self.problem.price else None
        states = (
            dict(zip(campaign.scope.states, np.moveaxis(self.states(t), -1, 0), strict=True)) if self.states else {}
        )
        return np.asarray(earnings.revenue(sales, price, states, earnings.numbers(_inside(t, before)), np))

    def controls(self, t: ArrayLike, *, before: bool = False) -> Array:
        """The campaign's own controls, [..., control]."""
        campaign = self.problem.compiled
        return campaign.efforts(self.schedule, t, before=before)[..., campaign.is_own]

    def seen(self, t: Array, *, before: bool = False) -> Array:
        """What a user's function sees, [value, time]: see `Scope`."""
        size, states = self.problem.size, self.states(t).T if self.states else ()
        spend, sales = size * self.spend(t, before=before).T, size * self.sales(t, before=before).sum(axis=-1)
        adoption, controls = self.adoption(t).sum(axis=-1), self.controls(t, before=before).T
        return np.array([t, adoption, *spend, *states, *controls, sales, self.revenue_rate(t, before=before)])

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

    def sales_between(self, edges: Array) -> Array:
        """The whole market's units sold from each time to the next."""
        adoption = np.clip(self.adoption(edges).sum(axis=-1), 0.0, 1.0)
        return np.asarray(self.problem.size * np.maximum(np.diff(adoption), 0.0))

    def spend_between(self, edges: ArrayLike) -> Array:
        """Likewise its money spent, [period, channel]."""
        return np.asarray(self.problem.size * self.integrate(self.spend, edges))

    @cached_property
    def spending(self) -> tuple[Array, Array]:
        """The times of a quadrature, and the amount per consumer that each stands for, [time, channel]."""
        t, weights = _quadrature(self.edges)
        return t, weights[:, None] * self.spend(t)

    @cached_property
    def spent(self) -> Array:
        """The undiscounted total on each channel, for the whole market."""
        return np.asarray(self.problem.size * self.spending[1].sum(axis=0))

    @property
    def total_spent(self) -> float:
        """That on all the channels, and on any seeds."""
        return float(self.spent.sum()) + self.problem.seed_cost

    @cached_property
    def revenue(self) -> float:
        """Its present value. A steady margin is counted by parts: adoption is known better than its rate."""
        discount, (t, weights) = self.problem.discount, _quadrature(self.adoption.edges)
        ends = self.adoption.within(_ENDS)
        first, last = ends[0, 0].sum(), ends[-1, 1].sum()
        gained = self.adoption.within(gauss(QUADRATURE_POINTS)[0]).sum(axis=-1).ravel() - first
        sales = discount * (weights * np.exp(-discount * t)) @ gained + math.exp(-discount * self.end) * (last - first)
        earnings, size = self.problem.compiled.earnings, self.problem.size
        if earnings.is_plain:
            return float(size * earnings.steady_margin * sales)
        t, weights = _quadrature(self.edges)
        further = self.revenue_rate(t) - size * earnings.steady_margin * self.sales(t).sum(axis=-1)
        return float(size * earnings.steady_margin * sales + (weights * np.exp(-discount * t)) @ further)

    @cached_property
    def cost(self) -> float:
        """The present value of all spend, that on seeds included."""
        t, amounts = self.spending
        return float(self.problem.size * (np.exp(-self.problem.discount * t) @ amounts).sum()) + self.problem.seed_cost

    @cached_property
    def _earnings(self) -> tuple[Array, Array, Array]:
        """The times of a quadrature, and in present value the user's reward and all money that each stands for."""
        problem, (t, weights), reward = self.problem, _quadrature(self.edges), self.problem.compiled.additions.reward
        rewards = reward(list(self.seen(t)))[0] if reward else np.zeros(len(t))
        flows = np.abs(self.revenue_rate(t)) + problem.size * self.spend(t).sum(axis=-1)
        present = weights * np.exp(-problem.discount * t)
        return t, present * rewards, present * (flows + np.abs(rewards))

    @cached_property
    def salvage(self) -> float:
        if (salvage := self.problem.compiled.additions.salvage) is None:
            return 0.0
        final = salvage(list(self.seen(np.array([self.end]), before=True)))[0]
        return float(math.exp(-self.problem.discount * self.end) * final[0])

    @property
    def profit(self) -> float:
        with np.errstate(invalid="ignore"):
            reward = float(self._earnings[1].sum()) if self.problem.reward else 0.0
        return self.revenue - self.cost + reward + self.salvage

    @property
    def objective(self) -> float:
        """What a plan maximizes: the profit, or the number of adopters at the horizon."""
        if self.problem.objective == "profit":
            return self.profit
        return float(self.problem.size * self.adoption(self.end).sum())

    @property
    def turnover(self) -> float:
        """The present value of all money that changes hands, whichever way."""
        return self.turnover_after(0.0)

    def turnover_after(self, time: float) -> float:
        t, _, amounts = self._earnings
        return float(amounts[t >= time].sum()) + abs(self.salvage)

    @cached_property
    def material_end(self) -> float:
        """The horizon or, if that is infinite, the time by which all but a trace of the turnover is in."""
        if math.isfinite(self.problem.horizon):
            return self.end
        (t, _, amounts), last_break = self._earnings, last_named_time(self.problem, self.problem.limits)
        latest = t[np.cumsum(amounts) <= (1 - TRACE) * amounts.sum()].max(initial=0.0)
        # A plan that is cut off does nothing for the time after the cut, which shows well before it.
        return float(np.clip(latest, max(last_break, 1e-3 * self.end), 0.75 * self.end + 0.25 * last_break))

    def quantity(self, limit: Limit, t: Array) -> Array:
        """What a limit bounds, or integrates, at each of the times `t`."""
        if limit.function is None:
            curves: dict[str, Callable[[Array], Array]] = {
                "spend": self.spend,
                "change": self.spend,
                "adoption": self.adoption,
                "sales": self.sales,
            }
            return np.asarray(limit.factor(t) * (curves[limit.quantity](t) @ limit.weights))
        return np.asarray(limit.function(list(self.seen(t, before=limit.kind == "instant")))[0])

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
        if limit.quantity == "change":
            # A small step between two large amounts is known only as well as they are.
            amounts = self.integrate(self.spend, limit.window)[0] @ limit.weights
            return max(*bounds, 1e-2 * float(amounts), 1e-6 * float(self.spent.sum()), 1e-300)
        if limit.is_on_cash and (size := limit.cash_scale(float(self.spent.sum()))):
            return size
        if limit.function is None:
            return max(bounds) or max(self.extremes(limit)[1], 1e-300)
        t = self.sample(limit.window, 3)
        seen = self.seen(t, before=limit.kind == "instant")
        # A state that has to end at 0 is judged by the size that it had on the way.
        sizes = np.abs(self.seen(self.sample((0.0, t[0]), 3))).max(axis=1, keepdims=True) if len(t) == 1 else seen
        with np.errstate(invalid="ignore"):
            terms = np.nan_to_num(np.abs(limit.function.slopes(list(seen)) * sizes), posinf=0.0)[1:].sum(axis=0)
        size_of_terms = np.trapezoid(terms, t) if limit.kind == "integral" else np.max(terms)
        return max(*bounds, float(size_of_terms), 1e-300)
