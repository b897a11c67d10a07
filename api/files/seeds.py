"""Seeding in files: the public `Seeding`, which can read its candidates, and a plan's seeds as JSON and as CSV."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from bassopt.files.sheets import csv_text
from bassopt.files.text import as_path
from bassopt.formulations import problem as tables
from bassopt.formulations.problem import Graph, Network, Problem
from bassopt.formulations.problem.seeding import Candidates
from bassopt.solvers.seeding.result import Addition, SeedingResult, ties_out


@dataclass(frozen=True)
class Seeding(tables.Seeding):
    """At most `count` nodes of a graph get the product free at t = 0, for `cost` each. `solve` chooses them together
    with the schedule, and `plan.seeds` lists them.

    `candidates` are the nodes to choose among: a list, or a file with one on each line or in a column of a table.
    By default anyone may be chosen who hasn't adopted already.
    """

    def check(self) -> None:
        if isinstance(self.candidates, str | os.PathLike):
            object.__setattr__(self, "candidates", as_path(self.candidates, "seeding.candidates").absolute())
        else:
            super().check()

    def on(self, network: Network) -> Self:
        """A file is read only now, since the graph's names tell its nodes from its headings."""
        if not (isinstance(self.candidates, Path) and isinstance(network, Graph)):
            return super().on(network)
        from bassopt.files.graphs.nodes import read_nodes

        encoding = getattr(network, "encoding", None)
        candidates = Candidates(read_nodes(self.candidates, network.names, "seeding.candidates", encoding))
        candidates.file = self.candidates
        return self.replace(candidates=candidates).on(network)


def seeding_keys(result: SeedingResult, problem: Problem) -> dict[str, Any]:
    """The `seeding` of a plan's JSON."""

    def figures(addition: Addition, total: str) -> dict[str, float]:
        others = {key: getattr(addition, key) for key in ("standard_error", "bound", "best_connected", "random")}
        return {total: addition.total, **others}

    adopters = result.adopters and {"at": result.at, "segment": result.segment, **figures(result.adopters, "added")}
    return {
        "seeds": list(result.seeds),
        **figures(result.profit, "added_profit"),
        "cost": problem.seed_cost,
        "runs": result.runs,
        "adopters": adopters,
        "without_seeds": result.without_seeds,
    }


def seed_columns(result: SeedingResult, graph: Graph) -> dict[str, Sequence[Any]]:
    """A row for each seed, best first, with what it adds after those above it."""
    index = {name: i for i, name in enumerate(graph.names)}
    nodes = [index[seed] for seed in result.seeds]
    return {
        "rank": range(1, len(nodes) + 1),
        "node": result.seeds,
        **({"segment": [graph.labels[node] for node in nodes]} if graph.labels else {}),
        "ties": ties_out(graph)[nodes].tolist(),
        "added_profit": result.profit.each.tolist(),
        **({"added_adopters": result.adopters.each.tolist()} if result.adopters else {}),
    }


def seeds_csv(result: SeedingResult, graph: Graph) -> str:
    columns = seed_columns(result, graph)
    rows = zip(*columns.values(), strict=True)
    return csv_text(list(columns), ([float(f"{x:z.6g}") if isinstance(x, float) else x for x in row] for row in rows))
