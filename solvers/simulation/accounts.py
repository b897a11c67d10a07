"""A general campaign's money, sale by sale: what each run earns, and the states of the mean run."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Curve
from bassopt.solvers.course import Course


@dataclass(frozen=True, eq=False)
class Accounts:
    """A node stands for an equal share of the market, which buys at one time and leaves at one time.

    The unit cost learns from the `expected` sales, as it does in the model.
    """

    expected: Course
    nodes: int

    def profits(self, rng: np.random.Generator, times: Array, referrals: Array) -> Array:
        """Each run's revenue less what it pays by the sale, in present value for the whole market.

        `times[run, sale]` is infinite for a sale never made, and `referrals` is the chance that it came through q.
        """
        problem, is_made = self.expected.problem, np.isfinite(times)
        t, is_referred = times[is_made], rng.random(is_made.sum()) < referrals[is_made]
        worth = np.exp(-problem.discount * t) * (self.margin(t, self.expected) - self._paid(t, is_referred))
        runs = np.bincount(np.nonzero(is_made)[0], worth + self._subscription(rng, t), len(times))
        # Those who are customers already come in as many parts as they would fill nodes.
        states, names = self.expected.states, problem.scope.states
        active = float(states(0.0)[names.index("active")]) if states and problem.market.recurring else 0.0
        parts = min(math.ceil(active / problem.size * self.nodes - 1e-9), self.nodes)
        earlier = active * self._subscription(rng, np.zeros((len(times), parts))).mean(axis=1) if parts > 0 else 0.0
        return np.asarray(problem.size / self.nodes * runs + earlier)

    @cached_property
    def fixed_cost(self) -> float:
        """The present cost, for the whole market, of the channels that are paid per consumer."""
        problem, (t, amounts) = self.expected.problem, self.expected.spending
        is_fixed = [medium.paid == "consumer" for medium in problem.compiled.media]
        return float(problem.size * np.exp(-problem.discount * t) @ amounts @ is_fixed)

    @staticmethod
    def margin(t: Array, course: Course) -> Array:
        """That on one sale at each time."""
        campaign = course.problem.compiled
        earnings, states = campaign.earnings, {"active": np.zeros(len(t))}
        if course.states and "sold" in earnings.states:
            place = campaign.scope.states.index("sold")
            states["sold"] = dataclasses.replace(course.states, values=course.states.values[..., place])(t)
        price = course.controls(t)[:, 0] if earnings.pricing else None
        return np.asarray(earnings.revenue(np.ones(len(t)), price, states, earnings.numbers(t), np))

    def _paid(self, t: Array, is_referred: Array) -> Array | float:
        campaign = self.expected.problem.compiled
        if not campaign.scope.paid_by_sale:
            return 0.0
        levels, counts = campaign.level(self.expected.schedule(t)), {"sale": 1.0, "referral": is_referred}
        each = zip(campaign.media, levels.T, strict=True)
        return np.asarray(sum(level * x.unit_cost(t) * counts[x.paid] for x, level in each if x.paid in counts))

    def _subscription(self, rng: np.random.Generator, t: Array) -> Array:
        """The present value of customers who join at these times, each staying for a time left to chance."""
        problem = self.expected.problem
        recurring, churn, discount = problem.market.recurring, problem.market.churn, problem.discount
        if not recurring:
            return np.zeros(t.shape)
        stay = np.minimum(rng.exponential(1 / churn, t.shape) if churn else math.inf, problem.horizon - t)
        return np.asarray(
            recurring * np.exp(-discount * t) * (-np.expm1(-discount * stay) / discount if discount else stay)
        )

    def with_states(self, mean: Course) -> Course:
        """The mean run with the active customers, units sold and cash that follow from its own sales."""
        problem, grid, states = mean.problem, mean.adoption.edges, self.expected.states
        if states is None or not (own := problem.compiled.earnings.states):
            return mean
        values, place = states(grid), problem.scope.states.index
        sold = problem.size * mean.adoption(grid).sum(axis=-1)
        if "sold" in own:
            values[:, place("sold")] = sold - sold[0]
        if "active" in own:
            lost, active = problem.market.churn * np.diff(grid), values[:, place("active")]
            stayed = np.divide(-np.expm1(-lost), lost, out=np.ones_like(lost), where=lost > 0)
            for i, joined in enumerate(np.diff(sold) * stayed):
                active[i + 1] = active[i] * math.exp(-lost[i]) + joined
        if "cash" in own:
            run = dataclasses.replace(mean, states=joined_up(grid, values))
            net = run.integrate(lambda t: run.revenue_rate(t) - problem.size * run.spend(t).sum(axis=-1), grid)
            values[1:, place("cash")] = own["cash"] + net.cumsum()
        return dataclasses.replace(mean, states=joined_up(grid, values))

    def learning_gap(self, mean: Course) -> float:
        """What the profit gains if the unit cost learns from the mean run's sales, and not from the expected ones."""
        problem, grid = mean.problem, mean.adoption.edges
        t, sales = (grid[:-1] + grid[1:]) / 2, problem.size * np.diff(mean.adoption(grid).sum(axis=-1))
        return float(sales * np.exp(-problem.discount * t) @ (self.margin(t, mean) - self.margin(t, self.expected)))


def joined_up(grid: Array, values: Array) -> Curve:
    """Straight lines through the values at the times of a grid."""
    return Curve(grid, np.array([0.0, 1.0]), np.stack([values[:-1], values[1:]], axis=1))
