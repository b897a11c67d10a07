"""A user's own graph, with its influence weights, segments and first adopters."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from bassopt.formulations.arrays import Array, Indices, Mask
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.networks import MAX_STATES, Network, Normalization
from bassopt.formulations.problem.node_sets import NodeSets, graph_sets
from bassopt.formulations.problem.table import Count, Flag, Name, Seed
from bassopt.formulations.problem.ties import Ties

AUTO_STATES = 10_000
# Fewer runs tell too little of their own error, and more take too much memory.
LEAST_RUNS, MAX_RUNS = 32, 20_000_000

_WEIGHTS_ARE_READ = "a graph's weights are read when it is made. Make a new Graph from its source to change them."


class Arcs(NamedTuple):
    """Each arc with its weight `W[source, target]`. The first `2 * pairs` come as opposite arcs, side by side."""

    source: Indices
    target: Indices
    weight: Array
    pairs: int


@dataclass(frozen=True, eq=False)
class Graph(Network):
    """A NetworkX graph or a sparse matrix, in which an arc a -> b means that a influences b.

    `weight` names the attribute that holds the ties' weights, or is true; otherwise all ties weigh the same.
    `segments` is a node attribute, or a mapping or Series from node to segment. `adopters` have adopted already.
    """

    kind = "graph"

    ties: Any = None
    _: KW_ONLY
    directed: Flag | None = None
    weight: Flag | Name | None = None
    normalize: Normalization = "in-degree"
    model: Literal["auto", "exact", "message-passing", "simulated"] = "auto"
    seed: Seed = 0
    runs: Count | None = None
    segments: Any = None
    adopters: Any = ()
    _seeds: Any = field(default=(), repr=False)

    def check(self) -> None:
        if isinstance(self.ties, Graph) and self.weight not in (None, self.ties.weight or False):
            raise InputError(_WEIGHTS_ARE_READ)
        ties = self.ties.ties if isinstance(self.ties, Graph) else self.ties
        if not isinstance(ties, Ties):
            ties = Ties.of(ties, directed=self.directed, weight=self.weight)
        elif self.directed not in (None, ties.directed):
            raise InputError(f"this graph was read with directed = {ties.directed}. Read it again to change that.")
        if isinstance(self.adopters, str) or not isinstance(self.adopters, Iterable):
            raise InputError(f"network.adopters is {self.adopters!r}, but it should be a list of nodes.")
        object.__setattr__(self, "ties", ties)
        object.__setattr__(self, "adopters", tuple(dict.fromkeys(str(node) for node in self.adopters)))
        if not isinstance(self.segments, str | Mapping | None):
            object.__setattr__(self, "segments", _mapping(self.segments))
        # Other nodes or other adopters may have come since the seeds were chosen.
        waiting = set(self.names).difference(self.adopters) if self._seeds else ()
        object.__setattr__(self, "_seeds", tuple(seed for seed in self._seeds if seed in waiting))
        if self.has_adopted.all():
            raise InputError("network.adopters names every node, so nobody is left to buy. Name fewer.")
        if self.runs is not None and not LEAST_RUNS <= self.runs <= MAX_RUNS:
            raise InputError(f"network.runs is {self.runs:,}, but it should be from {LEAST_RUNS} to {MAX_RUNS:,}.")
        _ = self.labels

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def replace(self, **changes: Any) -> Self:
        if "ties" not in changes and changes.get("weight", self.weight) != self.weight:
            raise InputError(_WEIGHTS_ARE_READ)
        return super().replace(**changes)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that bears on a plan."""
        digest = hashlib.sha256(repr((self.names, self.labels, sorted(self.adopters), self.model)).encode())
        digest.update(repr((self.seed, self.runs)).encode() if self.seed or self.runs else b"")
        digest.update(repr(sorted(self.seeds)).encode() if self.seeds else b"")
        for array in self.arcs[:3]:
            digest.update(array.tobytes())
        return digest.hexdigest()

    @property
    def names(self) -> tuple[str, ...]:
        """The nodes' names, as text."""
        return tuple(self.ties.names)

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.ties.names)

    @property
    def edges(self) -> int:
        """The number of ties, or of arcs if the graph is directed."""
        return len(self.ties.source)

    @property
    def reading(self) -> str:
        """How the graph was read: its size and direction, and what was merged or dropped."""
        nodes = f"{self.nodes:,} node{'s' * (self.nodes != 1)}"
        links = f"{self.edges:,} {'directed arc' if self.ties.directed else 'undirected tie'}{'s' * (self.edges != 1)}"
        return "; ".join([f"{nodes}, {links}", *self.ties.notes])

    @property
    def seeds(self) -> tuple[str, ...]:
        """The nodes that a plan gives the product to. They start as adopters, beside the `adopters`."""
        return tuple(self._seeds)

    def with_seeds(self, seeds: Iterable[str]) -> Self:
        """A copy with these seeds in place of any others."""
        if not (seeds := tuple(seeds)):
            return self.unseeded
        seeded = self.replace(_seeds=seeds)
        vars(seeded)["_unseeded"] = self.unseeded
        return seeded

    @property
    def unseeded(self) -> Self:
        return self._unseeded if self.seeds else self

    @cached_property
    def _unseeded(self) -> Self:
        return self.replace(_seeds=())

    @cached_property
    def has_adopted(self) -> Mask:
        adopted = np.zeros(self.nodes, dtype=bool)
        index = {name: i for i, name in enumerate(self.names)} if self.adopters or self.seeds else {}
        for name in (*self.adopters, *self.seeds):
            if name not in index:
                raise unknown("adopter", name, self.names)
            adopted[index[name]] = True
        return adopted

    @cached_property
    def labels(self) -> tuple[str, ...] | None:
        """Each node's segment, if the graph has segments."""
        if self.segments is None:
            return None
        if isinstance(self.segments, Mapping):
            by_name = {str(node): label for node, label in self.segments.items()}
            labels = [by_name.get(name) for name in self.names]
        elif isinstance(self.segments, str) and self.segments in self.ties.attributes:
            labels = self.ties.attributes[self.segments]
        else:
            raise unknown("node attribute for network.segments", self.segments, self.ties.attributes)
        if missing := [name for name, label in zip(self.names, labels, strict=True) if _is_blank(label)]:
            raise InputError(
                f'network.segments has no label for {len(missing):,} of {self.nodes:,} nodes, such as "{missing[0]}". '
                "Label every node, under the name that it has in the graph."
            )
        texts = tuple(str(label) for label in labels)
        wholes = {str(int(label)): label for label in labels if isinstance(label, float) and label.is_integer()}
        if twin := min(wholes.keys() & texts, default=None):
            raise InputError(f"network.segments has both {twin} and {wholes[twin]}. Write both the same way.")
        return texts

    @cached_property
    def label_index(self) -> tuple[tuple[str, ...], Indices]:
        """The distinct labels in sorted order, and each node's place among them."""
        if self.labels is None:
            return (), np.zeros(self.nodes, dtype=np.int64)
        names, index = np.unique(self.labels, return_inverse=True)
        return tuple(names.tolist()), index

    @cached_property
    def arcs(self) -> Arcs:
        ties: Ties = self.ties
        source, target, weight = ties.source, ties.target, ties.weight
        if ties.directed:
            tie = np.minimum(source, target) * self.nodes + np.maximum(source, target)
            _, which, count = np.unique(tie, return_inverse=True, return_counts=True)
            order = np.lexsort((source, tie, count[which] == 1))
            source, target, weight, pairs = source[order], target[order], weight[order], int((count == 2).sum())
        else:
            source, target = np.column_stack([source, target]).ravel(), np.column_stack([target, source]).ravel()
            weight, pairs = np.repeat(weight, 2), self.edges
        influence = np.bincount(target, weight, minlength=self.nodes)
        divisors = {"in-degree": influence[target], "mean-degree": influence.mean(), "none": 1.0}[self.normalize]
        return Arcs(source, target, weight / divisors, pairs)

    @cached_property
    def sets(self) -> NodeSets | None:
        """The node sets of the exact equations, or None where message passing or runs take their place."""
        if self.model in ("message-passing", "simulated"):
            return None
        # Seeds change the number of states, but every choice of them has to be judged by one model.
        if self.seeds and self.unseeded.sets is None:
            return None
        limit = AUTO_STATES if self.model == "auto" and not self.seeds else MAX_STATES
        sets = graph_sets(self.names, *self.arcs[:3], self.label_index[1], self.has_adopted, limit)
        if sets is None and self.model == "exact":
            raise InputError(
                f"the exact equations of this graph need more than {limit:,} states. "
                'Set network.model = "message-passing", "simulated" or "auto".'
            )
        return sets

    @cached_property
    def by_messages(self) -> Self:
        return self.replace(model="message-passing")

    @cached_property
    def is_forest(self) -> bool:
        """Whether the ties among those yet to adopt close no cycle, so that message passing is exact."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        source, target, _, pairs = self.arcs
        once = np.r_[0 : 2 * pairs : 2, 2 * pairs : len(source)]
        once = once[~(self.has_adopted[source[once]] | self.has_adopted[target[once]])]
        if len(once) >= self.nodes:
            return False
        links = coo_array((np.ones(len(once)), (source[once], target[once])), shape=(self.nodes, self.nodes))
        return bool(len(once) == self.nodes - connected_components(links, directed=False)[0])


def _mapping(series: Any) -> dict[str, Any]:
    """A Series as a dict. It is known by its methods, since pandas may not be installed."""
    if not hasattr(series, "items") or getattr(series, "ndim", 1) != 1:
        raise InputError(
            f"network.segments is of type {type(series).__name__}, but it should name a node attribute or a label "
            'file, or map each node to its segment, as a dict or table.set_index("node")["segment"] does.'
        )
    labels: dict[str, Any] = {}
    for node, label in series.items():
        if str(other := labels.setdefault(str(node), label)) != str(label):
            raise InputError(f'network.segments puts "{node}" in "{other}" and "{label}". Give each node one segment.')
    return labels


def _is_blank(label: Any) -> bool:
    """Whether a label is missing, which pandas marks with NaN, NA or NaT."""
    return not label if isinstance(label, str) else label is None or str(label) in ("nan", "<NA>", "NaT")
