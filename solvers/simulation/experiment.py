"""One problem under one ramp, ready to be run in batches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import gauss, spread
from bassopt.formulations.problem import Problem
from bassopt.solvers.chances import targets_of
from bassopt.solvers.simulation import by_counts, by_ties
from bassopt.solvers.simulation.accounts import Accounts
from bassopt.solvers.simulation.ledger import Ledger
from bassopt.solvers.simulation.populations import Adjacency, Crowd, named_adopters, nodes_of
from bassopt.solvers.simulation.ramps import Ramp, Stage, ramp_of, stage_of


class Batch(NamedTuple):
    """Each run's profit, the adoption paths of some, and sums over all of adoption and contacts [time, segment].

    The sums are shares of the market, each draw weighted by its size. `outcomes[run, target]` is the value of each
    adoption target.
    """

    profits: Array
    paths: Array
    adoption: Array
    contacts: Array
    outcomes: Array


@dataclass(frozen=True, eq=False)
class Experiment:
    """`income` is the part of the profit that is the same in every run: a user's reward and salvage.

    With `accounts`, each sale is recorded and has a worth of its own.
    """

    problem: Problem
    population: Adjacency | Crowd
    ramp: Ramp
    grid: Array
    income: float = 0.0
    accounts: Accounts | None = None
    _pasts: dict[int, Stage] = field(default_factory=dict)

    @cached_property
    def itemized(self) -> bool:
        """Whether the cost, or some limit, depends on how a run goes."""
        on_sales = any(limit.quantity in ("sales", "custom") for limit in self.problem.limits)
        on_payments = bool(self.problem.limits and self.problem.scope.paid_by_sale)
        return self.problem.promotion.per_contact or self.ramp.efforts.shape[1] > 1 or on_sales or on_payments

    @cached_property
    def costed(self) -> bool:
        """Whether the kernels add up the cost, which they can for p and q."""
        return self.itemized and not self.problem.channels

    @cached_property
    def fixed_cost(self) -> float:
        """The present cost per consumer of a ramp that neither reacts nor pays by the contact."""
        if self.accounts:
            return self.accounts.fixed_cost / self.problem.size
        (times, efforts), (nodes, weights), problem = self.ramp, gauss(8), self.problem
        edges = np.union1d(times, self.grid)
        t, channels = spread(edges, nodes), len(problem.rate_map.channels)
        effort = np.stack([np.interp(t, times, column) for column in efforts[:, 0, :channels].T], axis=-1)
        spend = problem.promotion.law.level(effort) @ problem.rate_map.audience
        return float(np.diff(edges) @ (np.exp(-problem.discount * t) * spend) @ weights)

    @cached_property
    def work(self) -> float:
        """Roughly the seconds that a run takes on one core. It is a formula, so that results don't vary by machine."""
        nodes, clocks = nodes_of(self.problem), self.problem.rate_map.base.size
        if isinstance(self.population, Adjacency):
            # Each adoption costs more as the heap outgrows the caches.
            events = nodes * (100 + min(1.8 * nodes**0.5, 1000) + 4 * clocks) + 1.2 * len(self.population.target)
        else:
            events = nodes * (40 + 4 * clocks * len(self.population.size))
        nanoseconds = events + 2 * clocks * len(self.ramp.times)
        paying = 15 * clocks * (nodes + len(self.ramp.times)) * self.itemized
        return 1e-9 * (nanoseconds + paying + 300 * nodes * bool(self.accounts) + 100)

    def prepare(self, draw: int) -> None:
        """Work out a draw's past, which calls on kernels that may not run on two threads at once."""
        member = self.problem.members[draw][1]
        if member.history and draw not in self._pasts:
            from bassopt.solvers import pontryagin
            from bassopt.solvers.past import past_of

            launch, schedule = past_of(member, pontryagin.follow)
            self._pasts[draw] = stage_of(launch, ramp_of(schedule, launch.horizon), pontryagin.history_factor(member))

    def run(self, rng: np.random.Generator, draw: int, runs: int, paths: int) -> Batch:
        member, nodes = self.problem.members[draw][1], nodes_of(self.problem)
        advance: Callable[..., Any] = by_counts.advance if isinstance(self.population, Crowd) else by_ties.advance
        adopted = np.tile(named_adopters(member), (runs, 1))
        if member.seeded:
            adopted += rng.binomial(getattr(self.population, "size", 1) - adopted, member.seeded).astype(np.int32)
        if past := self._pasts.get(draw):
            advance(rng, self.population, past, adopted, self._ledger(past.times[[0, -1]], runs, 0, is_past=True))
        ledger = self._ledger(self.grid, runs, paths)
        advance(rng, self.population, stage_of(member, self.ramp), adopted, ledger)

        cost = ledger.cost if self.costed else self.fixed_cost
        if self.accounts:
            earned = self.accounts.profits(rng, ledger.times, ledger.referrals) / member.size
        else:
            earned = member.compiled.earnings.steady_margin * ledger.sales / nodes
        weight = member.size / self.problem.size / nodes
        return Batch(
            member.size * (earned - cost) + self.income,
            ledger.paths.cumsum(axis=1) / nodes,
            weight * ledger.adoptions.cumsum(axis=0),
            weight * ledger.contacts.cumsum(axis=0),
            self._outcomes(ledger) / nodes,
        )

    def _outcomes(self, ledger: Ledger) -> Array:
        reached, targets = ledger.reached.cumsum(axis=1), targets_of(self.problem)
        each = [reached[:, self._deadlines.searchsorted(x.window[0])] @ x.weights for x in targets]
        return np.reshape(each, (len(targets), len(reached))).T

    @cached_property
    def _deadlines(self) -> Array:
        return np.unique([target.window[0] for target in targets_of(self.problem)])

    def _ledger(self, grid: Array, runs: int, paths: int, *, is_past: bool = False) -> Ledger:
        shape = (len(grid), len(self.problem.rate_map.segments))
        by_slot = np.zeros(shape), np.zeros(shape), np.zeros((paths, len(grid)))
        sales = (runs if self.accounts and not is_past else 0, nodes_of(self.problem))
        by_sale = np.full(sales, np.inf), np.zeros(sales), np.zeros(runs, np.int64)
        by_target = self._deadlines.searchsorted(grid), np.zeros((runs, len(self._deadlines) + 1, shape[1]))
        kept = (False, False) if is_past else (self.itemized, self.costed)
        return Ledger(grid, *by_slot, np.zeros(runs), np.zeros(runs), *by_sale, *by_target, *kept)
