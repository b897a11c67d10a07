"""The network's aggregates under given rates, and the gradient of any weighted sum of them, as means over runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import gauss, spread
from bassopt.formulations.problem import Curve, Problem
from bassopt.solvers.simulation.batches import BATCH_SECONDS, in_batches
from bassopt.solvers.simulation.perturbation import Tally, Worth, clocks_of, run_batch
from bassopt.solvers.simulation.populations import Adjacency, Influencers, adjacency_of, arcs_into, work_on_ties
from bassopt.solvers.simulation.starts import Start

# The rates are constant within a cell, and their integrals exact at its edges. The error falls as the square of this.
CELLS = 240
# The added adoptions take so many times the work of the run itself.
ADDED_WORK = 1.5
# A few runs with so many each first find out what one costs.
PROBE = 64
# In seconds: what any run costs, and what a general campaign adds for each node.
OVERHEAD, ACCOUNTS = 1e-6, 3e-7


class Estimate(NamedTuple):
    """The `totals[time, 3, segment]` at the times asked for, and the `first` ones, at t = 0.

    `gradient[cell, 2, segment]` is that by a rate throughout each cell, whose middles are `t`.
    """

    first: Array
    totals: Array
    t: Array
    gradient: Array


@dataclass(eq=False)
class Sampler:
    """Runs of one graph. It learns from each sample how many adoptions it can afford to add in the next."""

    problem: Problem
    _added: float = 0.0

    @cached_property
    def _graph(self) -> Adjacency:
        return adjacency_of(self.problem)

    @cached_property
    def _start(self) -> Start:
        return Start.of(self.problem, self._graph)

    @cached_property
    def _influencers(self) -> Influencers:
        return arcs_into(self.problem.graph)

    @property
    def work(self) -> float:
        """Roughly the seconds that one of the simulator's runs takes. One of these takes about three times that."""
        accounts = ACCOUNTS * len(self._graph.segment) * bool(self.problem.campaign_parts)
        return work_on_ties(self._graph, self.problem.rate_map.base.size) + OVERHEAD + accounts

    def estimate(
        self,
        rates: Curve,
        exposure: Curve,
        t: Array,
        of_totals: Array,
        share: Callable[[Array], Array],
        runs: int,
        seeds: np.random.SeedSequence,
    ) -> Estimate:
        """The totals at the rising times `t`, between which the `rates` are smooth, and the gradient of
        `sum(of_totals * totals)`.

        The effort on the gradient is spread evenly over `share(t)`, which rises from 0. A rough `exposure` [2, segment]
        balances it between p and q. Neither biases it.
        """
        pieces, nodes = math.ceil(CELLS / len(t)), len(self._graph.segment)
        if not self._added and of_totals.any():
            self._added = min(nodes, PROBE)
            self.estimate(rates, exposure, t, of_totals, share, math.ceil(8 * PROBE / self._added), seeds.spawn(1)[0])
        edges = np.append(0.0, spread(np.append(0.0, t), np.arange(1, pieces + 1) / pieces))
        middles, steps, (places, weights) = (edges[:-1] + edges[1:]) / 2, np.diff(edges), gauss(3)
        rises = steps[:, None] * (weights @ np.maximum(rates(spread(edges, places)), 0.0).reshape(len(steps), 3, -1))
        shares = np.maximum(np.diff(share(edges)), 1e-300)
        clocks = clocks_of(np.pad(np.vstack([rises.T, shares]).cumsum(axis=1), ((0, 0), (1, 0))))

        at_edges = np.zeros((len(edges) + 1, *of_totals.shape[1:]))
        at_edges[pieces:-1:pieces] = of_totals / nodes
        later = at_edges[::-1].cumsum(axis=0)[::-1]
        worth = Worth(later[:, 0] - later[:, 1], np.ascontiguousarray(later[:, 2]), bool(later[:, 2].any()))
        exposed = nodes * np.maximum(shares @ exposure(middles).sum(axis=-1), 1e-4 * shares.sum())
        intensity = self._added * of_totals.any() / 2 / exposed

        def batch(rng: np.random.Generator, count: int) -> Tally:
            return run_batch(rng, self._graph, influencers, clocks, worth, intensity, start.adopted(rng, count))

        influencers, start, size = self._influencers, self._start, math.ceil(BATCH_SECONDS / (3 * self.work))
        counts = np.diff(np.append(np.arange(0, runs, size), runs)).tolist()
        jobs = [(np.random.default_rng(seed), n) for seed, n in zip(seeds.spawn(len(counts)), counts, strict=True)]
        tallies = in_batches(batch, jobs, counts, "learning from the network")
        total = next(tallies)
        for tally in tallies:
            total = Tally(*map(np.add, total, tally))
        if total.work[0]:
            affordable = ADDED_WORK * (16 * nodes + len(self._graph.target)) * total.work[0] / total.work[1]
            self._added = float(affordable)

        adoption, contacts = (part.cumsum(axis=0)[:-1] / (runs * nodes) for part in (total.adoptions, total.contacts))
        totals = np.stack([adoption, self.problem.rate_map.shares - adoption, contacts], axis=1).clip(0.0)
        gains = total.gains.reshape(len(steps), 2, -1) * (steps / shares)[:, None, None]
        return Estimate(totals[0], totals[pieces::pieces], middles, gains / (runs * intensity[:, None].clip(1e-300)))
