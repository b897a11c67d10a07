"""Who has adopted at t = 0 in each run: those who are named, a random share, and those whom the history brought in."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.model import by_messages, is_on_runs
from bassopt.solvers.simulation import by_counts, by_ties
from bassopt.solvers.simulation.ledger import Ledger, blank_ledger
from bassopt.solvers.simulation.populations import Adjacency, Crowd, named_adopters, nodes_of
from bassopt.solvers.simulation.ramps import Stage, ramp_of, stage_of

# A history is matched to `market.adopted` on runs with so many nodes in all, and at least so many runs.
MATCHED_NODES, MATCHED_RUNS = 1_000_000, 16


def advance(
    rng: np.random.Generator, population: Adjacency | Crowd, stage: Stage, adopted: NDArray[Any], ledger: Ledger
) -> None:
    if isinstance(population, Crowd):
        by_counts.advance(rng, population, stage, adopted, ledger)
    else:
        by_ties.advance(rng, population, stage, adopted, ledger)


@dataclass(frozen=True, eq=False)
class Start:
    """The `past` has the history's rates, which were scaled by a `factor` to end at `market.adopted`."""

    problem: Problem
    population: Adjacency | Crowd
    past: Stage | None
    factor: float = 1.0

    @classmethod
    def of(cls, problem: Problem, population: Adjacency | Crowd) -> Self:
        """Working out a past calls on kernels that may not run on two threads at once."""
        if not problem.history:
            return cls(problem, population, None)
        from bassopt.solvers import pontryagin
        from bassopt.solvers.past import past_of

        modelled = by_messages(problem)
        launch, schedule = past_of(modelled, pontryagin.follow)
        factor = pontryagin.history_factor(modelled)
        start = cls(problem, population, stage_of(launch, ramp_of(schedule, launch.horizon), factor), factor)
        return start._matched() if is_on_runs(problem) and problem.market.adopted else start

    def adopted(self, rng: np.random.Generator, runs: int) -> NDArray[Any]:
        """A row for each run, as `named_adopters` has it."""
        adopted = np.tile(named_adopters(self.problem), (runs, 1))
        if seeded := self.problem.seeded:
            adopted += rng.binomial(getattr(self.population, "size", 1) - adopted, seeded).astype(np.int32)
        if self.past:
            ledger = blank_ledger(self.past.times[[0, -1]], len(self.problem.rate_map.segments), runs)
            advance(rng, self.population, self.past, adopted, ledger)
        return adopted

    def _matched(self) -> Self:
        """Message passing needs slower rates than the network does to reach the adoption that was seen. Each trial has
        the same seed, and log(-log(1 - f)) is close to a line in the logarithm of the rates."""
        assert self.past is not None
        runs, wanted = max(MATCHED_NODES // nodes_of(self.problem), MATCHED_RUNS), self.problem.market.adopted
        exponent, slope, last = 0.0, 2.0, None
        for _ in range(12):
            factor = math.exp(exponent)
            past = self.past._replace(base=factor * self.past.base, matrix=factor * self.past.matrix)
            start = replace(self, past=past, factor=factor * self.factor)
            shares = start.adopted(np.random.default_rng(0), runs).mean(axis=1)
            if abs(shares.mean() - wanted) <= shares.std() / math.sqrt(runs) * 1.5:
                return start
            miss = math.log(math.log1p(-np.clip(shares.mean(), 1e-9, 1 - 1e-9)) / math.log1p(-wanted))
            if last and abs(exponent - last[0]) > 0.02:
                slope = float(np.clip((miss - last[1]) / (exponent - last[0]), 0.1, 10))
            last, exponent = (exponent, miss), exponent - float(np.clip(miss / slope, -1, 1))
        raise InputError(
            f"no multiple of the past rates brings the runs to market.adopted = {wanted:g} in history.elapsed. "
            "Check p0 and the spend so far, or leave adopted out."
        )
