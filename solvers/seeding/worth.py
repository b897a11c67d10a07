"""What one node's adoption is worth at each time, under a fixed schedule.

Profit and the built-in limits are linear in adoption. So each is a sum, over the nodes, of a worth that depends only on
the node's segment and on when it adopts. Referrals and contacts fit too, since `q B = sales - p A`, and A is the share
that has yet to adopt. A unit cost that falls with the units sold is taken to first order.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import gauss, spread
from bassopt.formulations.problem import Limit
from bassopt.solvers.course import Course
from bassopt.solvers.lagrangian import masses
from bassopt.solvers.solution import Solution

# A worth is constant within a cell, so its error falls as the square of this number.
CELLS = 256
# The price of a limit on sales comes in spikes, which a sample would take for noise. They are spread over so many bins.
SALES_BINS = 20


@dataclass(frozen=True, eq=False)
class Worth:
    """`adoption[i, segment]` is that of adopting in the cell that ends at knot i, and for i = 0 at the very start.

    A seed adopts at the start, but `forgoes` the part of that which comes from its sale, and it has a `cost`.
    """

    adoption: Array
    forgoes: Array
    cost: float = 0.0

    def __add__(self, other: Self) -> Self:
        return type(self)(self.adoption + other.adoption, self.forgoes + other.forgoes, self.cost + other.cost)

    @property
    def deadlines(self) -> Array:
        """The worth of having adopted by each knot, [knot, segment]. An adoption earns those that it is in time for."""
        return -np.diff(self.adoption, axis=0, append=0.0)


@dataclass(frozen=True, eq=False)
class Timeline:
    """A course, cut into cells. Only its schedule and what follows from that are read, so any seeds may be tried."""

    course: Course

    @cached_property
    def knots(self) -> Array:
        problem = self.course.problem
        end = problem.horizon if math.isfinite(problem.horizon) else max(self.course.end, problem.compiled.end)
        even = np.linspace(0, end, CELLS + 1) if end == problem.horizon else np.geomspace(1e-5 * end, end, 2 * CELLS)
        return np.unique(np.r_[0.0, even, self.course.edges])

    @cached_property
    def middles(self) -> Array:
        return np.asarray((self.knots[:-1] + self.knots[1:]) / 2)

    @cached_property
    def rates(self) -> Array:
        """The mean p and q in each cell, [cell, 2, segment]."""
        course, (nodes, weights) = self.course, gauss(3)
        t = spread(self.knots, nodes)
        rates = course.rates(t) if course.rates else course.problem.rate_map(course.schedule(t))
        return np.asarray(np.einsum("n,cn...->c...", weights, np.maximum(rates, 0.0)))

    @cached_property
    def clocks(self) -> Array:
        """The cumulative rates P and Q, [2, segment, knot]."""
        steps = np.moveaxis(np.diff(self.knots)[:, None, None] * self.rates, 0, -1)
        return np.ascontiguousarray(np.pad(steps.cumsum(axis=-1), ((0, 0), (0, 0), (1, 0))))

    def profit(self) -> Worth:
        """In present value, for the whole market."""
        problem = self.course.problem
        present = np.exp(-problem.discount * self.middles)
        return self._money(present, np.outer(present, np.ones(len(problem.rate_map.channels))), 1.0)

    def adopters(self, at: float, weights: Array) -> Worth:
        """`weights` times each segment's adopters at a time, as shares of the whole market."""
        return Worth(np.outer(self.knots <= at * (1 + 1e-9), weights) / self._nodes, 0 * weights)

    def objective(self) -> Worth:
        problem = self.course.problem
        if problem.objective == "profit":
            return self.profit()
        return self.adopters(problem.horizon, np.full(len(problem.rate_map.segments), problem.size))

    def lagrangian(self, solution: Solution | None, urgency: Mapping[str, float]) -> Worth:
        """The objective less each limit at its price in a solution. A target's price is raised by its `urgency`."""
        problem, t, worth = self.course.problem, self.middles, self.objective()
        revenue, spend, at_start = np.zeros(len(t)), np.zeros((len(t), len(problem.rate_map.channels))), 0.0
        for limit in problem.limits:
            # A price of None is that of a ban on spend, under which nothing is paid that it could be charged on.
            price = float(solution.by_limit[limit.name].charge or 0.0) if solution else 0.0
            if limit.quantity == "adoption":
                worth += self.adopters(limit.window[0], (urgency.get(limit.name, 0.0) - price) * limit.weights)
            elif limit.kind == "integral" and not limit.function:
                is_inside = (limit.window[0] < t) & (t < limit.window[1])
                spend += price * np.outer(is_inside * limit.factor(t), limit.weights > 0)
                at_start += price * limit.counts_seeds
            elif solution and price and limit.name in solution.multipliers:
                when, mass = masses(solution.multipliers[limit.name])
                if limit.is_on_cash:
                    later = -_after(np.histogram(when, self.knots, weights=mass)[0])
                    revenue, spend, at_start = revenue + later, spend + later[:, None], at_start - mass.sum()
                elif limit.quantity == "sales":
                    worth += self._sales(limit, when, mass)
        return worth + self._money(revenue, spend, at_start)

    @property
    def _nodes(self) -> int:
        return self.course.problem.graph.nodes

    def _sales(self, limit: Limit, when: Array, mass: Array) -> Worth:
        """The charge on a sale by a limit whose multiplier has this mass at these times."""
        bins = np.linspace(limit.window[0], min(limit.window[1], self.course.end), SALES_BINS + 1)
        density = np.r_[0.0, np.histogram(when, bins, weights=mass)[0] / np.diff(bins), 0.0]
        return self._of(-np.outer(density[bins.searchsorted(self.middles)], limit.weights))

    def _money(self, revenue: Array, spend: Array, at_start: float) -> Worth:
        """That of money, where a unit of `revenue` [cell], of `spend` [cell, channel] and `at_start` count so much."""
        problem, (p, q) = self.course.problem, np.moveaxis(self.rates, 1, 0)
        campaign, t = problem.compiled, self.middles
        paid = spend * campaign.level(self.course.schedule(t))
        if campaign.per_contact:
            waiting, contact = np.einsum("tc,rgc->rtg", paid, campaign.rates.pays)
            sale, referral = np.zeros_like(p), np.divide(contact, q, out=np.zeros_like(q), where=q > 0)
        else:
            paid = paid * np.column_stack([medium.unit_cost(t) * np.ones(len(t)) for medium in campaign.media])
            kinds = np.array([medium.paid for medium in campaign.media])
            waiting, sale, referral = 0 * p, paid @ (kinds == "sale")[:, None], paid @ (kinds == "referral")[:, None]
        on_sale = self._earned(revenue)[:, None] - sale - referral + 0 * p
        held = _after(np.diff(self.knots)[:, None] * (waiting - referral * p))
        return self._of(problem.size * on_sale, problem.size * held, at_start * problem.cost_of_a_seed)

    def _earned(self, weight: Array) -> Array:
        """What a sale in each cell brings, then and later, where revenue counts with this weight."""
        course, t, widths = self.course, self.middles, np.diff(self.knots)
        problem, earnings = course.problem, course.problem.compiled.earnings
        states = dict(zip(problem.own_states, course.states(t).T, strict=True)) if course.states else {}
        price = course.controls(t)[:, 0] if earnings.pricing else None

        def margin(more_sold: complex) -> Array:
            own = {"active": 0.0, "sold": states.get("sold", 0.0) + more_sold}
            return np.asarray(earnings.revenue(np.ones(len(t)), price, own, earnings.numbers(t), np))

        earned = weight * margin(0.0)
        if "sold" in earnings.states:
            sales = problem.size * course.sales(t).sum(axis=-1)
            earned += _after(weight * widths * sales * margin(1e-30j).imag / 1e-30)
        if earnings.recurring:
            stays, later = np.exp(-earnings.churn * widths / 2), 0.0
            for i in reversed(range(len(t))):
                half = earnings.recurring * weight[i] * widths[i] / 2 * math.sqrt(stays[i])
                earned[i] += (from_middle := half + stays[i] * later)
                later = half + stays[i] * from_middle
        return np.asarray(earned)

    def _of(self, on_sale: Array, held: Array | float = 0.0, cost: float = 0.0) -> Worth:
        """From what the whole market's sale in each cell is worth, and its being `held` from then on."""
        whole = (on_sale + held) / self._nodes
        # A candidate may have adopted by chance already, and then no sale is lost.
        forgoes = (1 - self.course.problem.market.adopted) * on_sale[0] / self._nodes
        return Worth(np.concatenate([whole[:1], whole]), forgoes, cost)


def _after(amounts: Array) -> Array:
    """The sum of each cell's amount from its middle on."""
    return np.asarray(amounts[::-1].cumsum(axis=0)[::-1] - amounts / 2)
