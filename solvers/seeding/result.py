"""What a plan's seeds add."""

from dataclasses import dataclass

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.problem import Graph, Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Addition:
    """What `each` seed adds after those before it, under the plan's schedule, and the `standard_error` of their total.

    `bound` estimates the most that any choice of as many could add. `best_connected` is what as many of the candidates
    with the most ties would add, and `random` what as many drawn at random would on average.
    """

    each: Array
    standard_error: float
    bound: float
    best_connected: float
    random: float

    @property
    def total(self) -> float:
        return float(self.each.sum())


@dataclass(frozen=True, eq=False, kw_only=True)
class SeedingResult:
    """The `seeds`, best first, and the `profit` that they add, net of their cost and of the sales that they replace.

    `adopters` is what they add to the adopters `at` a time, themselves included: those of the plan's dearest target,
    with its `segment`, or those at the horizon. It is None if there is no such time. `runs` counts the fresh runs
    behind each figure, and is 0 where the exact equations gave them. `without_seeds` is the objective of the best plan
    that has none, in the plan's own model, if there is one and it was solved for.
    """

    seeds: tuple[str, ...]
    profit: Addition
    adopters: Addition | None = None
    at: float | None = None
    segment: str | None = None
    best_connected: tuple[str, ...] = ()
    runs: int = 0
    without_seeds: float | None = None


def counts_adopters(problem: Problem) -> bool:
    """Whether seeds are judged by the adopters that they add: those are the objective, or a sale earns nothing."""
    return problem.objective == "adopters" or not problem.compiled.earnings.worth(1.0)


def ties_out(graph: Graph) -> Indices:
    """How many others each node influences."""
    return np.bincount(graph.arcs.source, minlength=graph.nodes)
