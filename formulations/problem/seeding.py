"""Giving the product away at t = 0: how many may get it, at what cost, and who."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bassopt.formulations.arrays import Mask
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.graph import Graph
from bassopt.formulations.problem.networks import Network
from bassopt.formulations.problem.table import Count, NonNegative, Table


@dataclass(frozen=True)
class Seeding(Table):
    """At most `count` nodes of a graph get the product free at t = 0, for `cost` each. They are chosen among the
    `candidates`, a list of nodes, or among everyone."""

    title = "seeding"

    count: Count
    cost: NonNegative = 0.0
    candidates: Any = None

    def check(self) -> None:
        if (given := self.candidates) is None or isinstance(given, Candidates):
            return
        if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) > 1:
            raise InputError(
                f"seeding.candidates is of type {type(given).__name__}, but it should be a list of nodes, or a file."
            )
        object.__setattr__(self, "candidates", Candidates(dict.fromkeys(str(node) for node in given)))

    def on(self, network: Network) -> Self:
        """This table, checked against the network whose nodes it names."""
        if not isinstance(network, Graph):
            raise InputError(
                f'seeding chooses among the nodes of a graph, but network.kind is "{network.kind}". '
                "Give network.file, or remove [seeding]. For adopters picked at random, set market.adopted."
            )
        if self.count > (eligible := int(self.eligible(network).sum())):
            listed = network.nodes if self.candidates is None else len(self.candidates)
            among = f"the graph has {listed:,}" if self.candidates is None else f"seeding.candidates names {listed:,}"
            adopted = f", of whom {listed - eligible:,} have adopted already" * (eligible < listed)
            raise InputError(
                f"seeding.count is {self.count:,}, but {among} node{'s' * (listed != 1)}{adopted}. "
                "Lower the count, or allow more candidates."
            )
        return self

    def eligible(self, graph: Graph) -> Mask:
        """Whether each node is a candidate that hasn't adopted already."""
        is_named = np.full(graph.nodes, self.candidates is None)
        index = {name: i for i, name in enumerate(graph.names)} if self.candidates else {}
        for name in self.candidates or ():
            if name not in index:
                raise unknown("node in seeding.candidates", name, graph.names)
            is_named[index[name]] = True
        return np.asarray(is_named & ~graph.unseeded.has_adopted)


class Candidates(tuple[str, ...]):
    """Names of nodes, with the `file` that they came from, if any."""

    file: Any = None
