"""Pontryagin's conditions on one mesh: given a run, the costates, the multipliers and the efforts that they ask for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.problem import Limit
from bassopt.solvers.pontryagin.hamiltonian import FREE, Bounds, maximize
from bassopt.solvers.pontryagin.mesh import ENDS, INNER, Mesh, extrapolate, relative
from bassopt.solvers.pontryagin.multipliers import balance
from bassopt.solvers.pontryagin.networks.equations import Backward
from bassopt.solvers.pontryagin.system import Run, System
from bassopt.solvers.pontryagin.valuation import Valuation, limit_on, profit_on, role_of

# Paying for this many contacts more keeps the level determined where none are left.
STRAY_CONTACTS = 1e-11
# Spend below this share of the turnover is judged as if it were that large.
LEAST_SPEND = 1e-5
# With a margin of 0 the best spend may be none, and there is no revenue to tell its rounding by. A consumer then counts
# for this share of the campaign's `worth`.
NO_MARGIN = 1e-3


@dataclass(frozen=True, eq=False)
class Reply:
    """The `effort` that maximizes the Hamiltonian `gain u - cost s(u)` along a run.

    `prices` belong to the totals and `rate_prices` [interval, point, limit] to the rate limits, which add `markup`
    to each channel's spend. `lagrangian` values profit less all these, and `error` is that of its costates.
    """

    run: Run
    effort: Array
    gain: Array
    cost: Array
    prices: Array
    rate_prices: Array
    markup: Array
    lagrangian: Valuation
    error: Array

    @cached_property
    def money(self) -> Array:
        """The present value of a unit of each level, marked down where a floor makes money cheaper than that."""
        run = self.run
        return np.asarray(np.minimum(run.present * run.audience, np.abs(self.cost + self.markup * run.audience)))

    @cached_property
    def peak(self) -> float:
        """The highest spend rate in present value, or a trace of the turnover if that is more."""
        flows, columns = self.run.money[INNER], self.run.system.columns
        revenue = flows[..., columns.sales].sum(axis=-1).max()
        revenue = revenue or NO_MARGIN * self.run.system.campaign.worth / self.run.mesh.end
        return float(max(flows[..., columns.spend].max(), LEAST_SPEND * revenue))

    def gap(self, effort: Array, other: Array) -> float:
        """The largest difference between the spend of two efforts, as a share of the peak."""
        level = self.run.system.law.level
        return float(relative((self.money * np.abs(level(effort) - level(other)))[INNER].max(), self.peak))


class Conditions:
    def __init__(self, system: System, mesh: Mesh) -> None:
        problem = system.problem
        self.system, self.mesh = system, mesh
        self.profit = profit_on(problem, mesh)
        self.limits = [limit for limit in problem.limits if role_of(limit, problem) == "total" and limit.window[1] > 0]
        self.totals = [limit_on(limit, problem, mesh) for limit in self.limits]
        self.lower = np.array([limit.lower if limit.lower > 0 else -np.inf for limit in self.limits]) / problem.size
        self.upper = np.array([limit.upper for limit in self.limits]) / problem.size
        self.sizes = np.where(np.isfinite(self.upper) & (self.upper > 0), self.upper, np.maximum(self.lower, 0.0))
        self.sizes[self.sizes == 0] = 1 / problem.size

        self.period: Indices | None = None
        if system.campaign.periods:
            self.period = system.campaign.period_of(mesh.middles)
        self.bounds = self._bounds(problem.limits)

    def _bounds(self, limits: Sequence[Limit]) -> Bounds:
        bounds = Bounds.at(self.system.problem, limits, self.mesh.times, self.mesh.middles[:, None])
        if self.period is None:
            return bounds
        lower, upper = self._over_periods(np.maximum, bounds.lower), self._over_periods(np.minimum, bounds.upper)
        allowed = self._over_periods(np.minimum, bounds.allowed.astype(float)) > 0
        return replace(bounds, lower=lower, upper=upper, allowed=allowed)

    def freed_from(self, ban: Limit) -> NDArray[np.bool_]:
        """Where each channel could spend without this ban."""
        return self._bounds([limit for limit in self.system.problem.limits if limit is not ban]).allowed

    def _over_periods(self, combine: np.ufunc, values: Array) -> Array:
        assert self.period is not None
        _, first, period = np.unique(self.period, return_index=True, return_inverse=True)
        combined = combine.reduceat(combine.reduce(values, axis=1), first)
        return np.broadcast_to(combined[period, None], values.shape)

    def pooled(self, values: Array, atoms: Array) -> Array:
        """With `periods`, one level serves a whole period, so the Hamiltonian is averaged over it."""
        if self.period is None:
            return values
        weights = self.mesh.weights[..., None]
        masses = weights * values + atoms[:, None] / values.shape[1]
        return self._over_periods(np.add, masses) / self._over_periods(np.add, weights)

    def audience(self, audience: Array) -> Array:
        return audience + STRAY_CONTACTS * self.system.campaign.cost_fades

    def slopes(self, run: Run, valuation: Valuation) -> tuple[Array, Array, Backward | None]:
        """A valuation's derivatives by each effort and, through the spend itself, by each level, negated."""
        system, observed, spend = self.system, run.forward.observed, self.system.columns.spend
        audience, gain, backward = self.audience(run.audience), system.sales_gain(valuation.density, observed), None
        on_state = np.s_[..., 0 if system.campaign.cost_fades else spend.stop :]
        if valuation.density[on_state].any() or valuation.atoms[on_state].any():
            backward = run.backward(valuation)
            gain = gain + system.gain(backward.gains)
        gain = self.pooled(gain, system.sales_gain(valuation.atoms, observed[:, -1]))
        cost = self.pooled(-valuation.density[..., spend] * audience, -valuation.atoms[:, spend] * audience[:, -1])
        return gain, cost, backward

    def marked_up(self, valuation: Valuation, markup: Array) -> Valuation:
        density = valuation.density.copy()
        density[..., self.system.columns.spend] -= markup
        return Valuation(density, valuation.atoms)

    def priced(self, prices: Array) -> Valuation:
        """Profit, less each total at its price."""
        valuation = self.profit
        for price, total in zip(prices, self.totals, strict=True):
            valuation = valuation.plus(-price, total)
        return valuation

    def reply(self, run: Run, prices: Array | None = None, markup: Array | None = None) -> Reply:
        """The reply to a run, with the multipliers that meet every total to first order. `prices` is a guess."""
        if not self.totals:
            return self.reply_at(run, self.profit, markup)
        *columns, passes = zip(*(self.slopes(run, total) for total in self.totals), strict=True)
        gains, costs = map(np.array, columns)
        errors = [backward.error for backward in passes if backward]

        def choose(gain: Array, cost: Array) -> tuple[Array, Array, Array, list[Array]]:
            found = self._multipliers(run, gain, cost, gains, costs, np.zeros(len(gains)) if prices is None else prices)
            weighed = [error for error in errors if found.any()]
            return gain - np.tensordot(found, gains, 1), cost - np.tensordot(found, costs, 1), found, weighed

        reply = self._reply(run, self.profit, markup, choose)
        return replace(reply, lagrangian=self.marked_up(self.priced(reply.prices), reply.markup))

    def reply_at(self, run: Run, valuation: Valuation, markup: Array | None = None) -> Reply:
        """The reply to a run, given a valuation that already holds the prices of all but the rate limits."""
        # A floor on the budget can make money free, and rounding in its price must not make it pay.
        free = 1e-6 * run.present * self.audience(run.audience)

        def choose(gain: Array, cost: Array) -> tuple[Array, Array, Array, list[Array]]:
            return gain, np.where((cost <= 0) & (cost > -free), free, cost), np.zeros(0), []

        return self._reply(run, valuation, markup, choose)

    def _reply(
        self,
        run: Run,
        valuation: Valuation,
        markup: Array | None,
        choose: Callable[[Array, Array], tuple[Array, Array, Array, list[Array]]],
    ) -> Reply:
        """Under per-contact cost a rate limit's price enters the costates that set it, so the two are iterated."""
        audience, circular = self.audience(run.audience), self.system.campaign.cost_fades
        markup = np.zeros(run.effort.shape) if markup is None or not circular else markup
        for _ in range(25):
            gain, cost, backward = self.slopes(run, self.marked_up(valuation, markup))
            gain, cost, prices, errors = choose(gain, cost - markup * audience)
            effort, rate_prices = maximize(self.system.law, gain, cost, audience, self.bounds)
            markup, before = rate_prices @ self.bounds.channels, markup
            moved = self.mesh.integral(np.abs(markup - before) * run.quantities[..., self.system.columns.spend]).sum()
            if not circular or moved <= 1e-9 * run.turnover:
                break
        effort[ENDS] = _at_ends(effort, cost, cost + markup * audience)
        error = np.max([backward.error if backward else np.zeros(len(self.mesh)), *errors], axis=0)
        return Reply(run, effort, gain, cost, prices, rate_prices, markup, self.marked_up(valuation, markup), error)

    def _multipliers(self, run: Run, gain: Array, cost: Array, gains: Array, costs: Array, start: Array) -> Array:
        law, audience, weights = self.system.law, self.audience(run.audience), self.mesh.weights[..., None]
        now, level = np.array([run.value(total) for total in self.totals]), law.level(run.effort)
        units, nodes = (run.turnover or 1.0) / self.sizes, (1, 2, 3)

        def values(trials: Array) -> Array:
            priced = gain - np.tensordot(trials * units, gains, 1), cost - np.tensordot(trials * units, costs, 1)
            effort = maximize(law, *priced, audience, self.bounds)[0]
            change = np.tensordot(weights * (effort - run.effort), gains, axes=(nodes, nodes))
            change -= np.tensordot(weights * (law.level(effort) - level), costs, axes=(nodes, nodes))
            return np.asarray((now + change) / self.sizes)

        cap = np.array([1e6 if limit.kind == "instant" else 1e12 for limit in self.limits])
        return np.asarray(units * balance(values, self.lower / self.sizes, self.upper / self.sizes, start / units, cap))

    def violation(self, run: Run) -> float:
        """How far the run breaks a total, as a share of its bound."""
        values = np.array([run.value(total) for total in self.totals])
        return float((np.maximum(values - self.upper, self.lower - values) / self.sizes).max(initial=0.0))


def _at_ends(effort: Array, cost: Array, marked_up: Array) -> Array:
    """The efforts at each interval's ends, which bear no weight. There may be no contacts there yet, or money may be
    free, and then the nodes are the better guide.
    """
    nearby, ends = 4 * effort[INNER].max(axis=1, keepdims=True), effort[ENDS]
    ends = np.where((nearby > 0) | (marked_up[ENDS] < 0), np.minimum(ends, nearby), ends)
    is_free = np.abs(marked_up[ENDS]) < FREE * np.abs(cost[ENDS])
    return np.where(is_free, np.maximum(extrapolate(effort[INNER]), 0.0), ends)
