"""One problem under one ramp, ready to be run in batches."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import gauss, spread
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.model import is_on_runs
from bassopt.solvers.chances import targets_of
from bassopt.solvers.simulation.accounts import Accounts
from bassopt.solvers.simulation.ledger import Ledger, blank_ledger
from bassopt.solvers.simulation.populations import Adjacency, Crowd, nodes_of, work_on_ties
from bassopt.solvers.simulation.ramps import Ramp, stage_of
from bassopt.solvers.simulation.starts import Start, advance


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
    _starts: dict[int, Start] = field(default_factory=dict)

    @cached_property
    def itemized(self) -> bool:
        """Whether to keep the contacts: the cost, some limit, or the sales of a plan on runs follow from them."""
        on_sales = any(limit.quantity in ("sales", "custom") for limit in self.problem.limits)
        on_payments = bool(self.problem.limits and self.problem.scope.paid_by_sale)
        return self.costed or on_sales or on_payments or is_on_runs(self.problem)

    @cached_property
    def costed(self) -> bool:
        """Whether the kernels add up the cost, which then depends on how a run goes. They stop once all have adopted,
        when a schedule that is paid per consumer would go on spending."""
        return self.problem.promotion.per_contact or self.ramp.efforts.shape[1] > 1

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
            events = 1e9 * work_on_ties(self.population, clocks)
        else:
            events = nodes * (40 + 4 * clocks * len(self.population.size))
        nanoseconds = events + 2 * clocks * len(self.ramp.times)
        paying = 15 * clocks * (nodes + len(self.ramp.times)) * self.itemized
        return 1e-9 * (nanoseconds + paying + 300 * nodes * bool(self.accounts) + 100)

    def prepare(self, draw: int) -> None:
        """Work out a draw's start, before any thread needs it."""
        if draw not in self._starts:
            self._starts[draw] = Start.of(self.problem.members[draw][1], self.population)

    def run(self, rng: np.random.Generator, draw: int, runs: int, paths: int) -> Batch:
        member, nodes = self.problem.members[draw][1], nodes_of(self.problem)
        adopted = self._starts[draw].adopted(rng, runs)
        ledger = blank_ledger(
            self.grid,
            len(self.problem.rate_map.segments),
            runs,
            paths=paths,
            sales=nodes if self.accounts else 0,
            deadlines=self._deadlines,
            itemized=self.itemized,
            costed=self.costed,
        )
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
