"""A graph's nodes and ties, cleaned: no loops, no repeats, no negative weights."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import InputError, unknown

MAX_NODES = 2_000_000
MAX_TIES = 5_000_000


def check_size(nodes: int = 0, ties: int = 0) -> None:
    """Refuse a graph past the limits. Readers call this before they spend the memory."""
    if nodes > MAX_NODES or ties > MAX_TIES:
        raise InputError(
            f"the graph is past the limit of {MAX_NODES:,} nodes and {MAX_TIES:,} ties. "
            'Use a sample of it, or its degree distribution with kind = "random".'
        )


@dataclass(frozen=True, eq=False, repr=False)
class Ties:
    """Named nodes, and each tie once: an arc from `source` to `target`, or both ways unless `directed`.

    `attributes` maps a node attribute to its value for each node, None where a node lacks it.
    `notes` say how the graph was read, and what was merged or dropped. The last nodes, so many as are `added`, have
    no ties and came from elsewhere than the graph's source.
    """

    names: tuple[str, ...]
    source: Indices
    target: Indices
    weight: Array
    directed: bool
    attributes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    added: int = 0

    def __repr__(self) -> str:
        return f"<{len(self.names):,} nodes, {len(self.source):,} {'arcs' if self.directed else 'ties'}>"

    @property
    def as_read(self) -> Self:
        """The ties without the added nodes."""
        if not self.added:
            return self
        attributes = {key: values[: -self.added] for key, values in self.attributes.items()}
        return replace(self, names=self.names[: -self.added], attributes=attributes, added=0)

    def including(self, nodes: Iterable[str]) -> Self:
        """The ties as they were read, with those of these nodes that they lack."""
        read = self.as_read
        known = set(read.names)
        added = [name for name in dict.fromkeys(nodes) if name not in known]
        check_size(len(known) + len(added))
        attributes = {key: [*values, *[None] * len(added)] for key, values in read.attributes.items()}
        return replace(read, names=(*read.names, *added), attributes=attributes, added=len(added))

    @classmethod
    def clean(
        cls,
        names: Sequence[str],
        source: ArrayLike,
        target: ArrayLike,
        weight: ArrayLike | None = None,
        *,
        directed: bool,
        attributes: Mapping[str, Sequence[Any]] | None = None,
        notes: Sequence[str] = (),
        place: Callable[[int], str] | None = None,
    ) -> Self:
        """Ties from raw pairs of node indices. `place(i)` says where pair i was written, such as "line 12"."""
        tail, head = np.asarray(source, dtype=np.int64), np.asarray(target, dtype=np.int64)
        strength = np.ones(len(tail)) if weight is None else np.asarray(weight, dtype=float)

        def describe(pair: int) -> str:
            where = f" ({place(pair)})" if place else ""
            return f'"{names[tail[pair]]}" - "{names[head[pair]]}"{where} has weight {strength[pair]:g}'

        if not len(names):
            raise InputError("the graph has no nodes. Give it at least one.")
        if len(bad := np.flatnonzero(~(np.isfinite(strength) & (strength >= 0)))):
            raise InputError(f"the tie {describe(bad[0])}, but a weight should be a finite number, 0 or more.")

        pairs = np.flatnonzero(tail != head)
        low, high = (tail, head) if directed else (np.minimum(tail, head), np.maximum(tail, head))
        _, first, tie = np.unique((low * len(names) + high)[pairs], return_index=True, return_inverse=True)
        first = pairs[first]
        if len(clash := np.flatnonzero(~np.isclose(strength[pairs], strength[first][tie], rtol=1e-9, atol=0))):
            one, other = first[tie[clash[0]]], pairs[clash[0]]
            way_out = "Keep one of them." if tail[one] == tail[other] else "Is it directed? Then set directed = true."
            raise InputError(f"the tie {describe(one)}, but {describe(other)}. {way_out}")
        kept = first[strength[first] > 0]
        check_size(len(names), len(kept))

        counts = {
            "dropped {:,} self loop{}": len(tail) - len(pairs),
            "merged {:,} repeated tie{}": len(pairs) - len(first),
            "dropped {:,} tie{} of weight 0": len(first) - len(kept),
        }
        changes = [text.format(count, "s" * (count > 1)) for text, count in counts.items() if count]
        return cls(tuple(names), low[kept], high[kept], strength[kept], directed, attributes or {}, (*notes, *changes))

    @classmethod
    def of(cls, graph: Any, *, directed: bool | None, weight: str | bool | None) -> Self:
        """Ties from a NetworkX graph, or from a matrix whose entry [a, b] is the influence of a on b."""
        # Whoever holds one of these has imported its library, so there is no need to pay for that here.
        networkx, sparse = sys.modules.get("networkx"), sys.modules.get("scipy.sparse")
        if networkx and isinstance(graph, networkx.Graph):
            return cls._of_networkx(graph, directed, weight)
        if (sparse and sparse.issparse(graph)) or isinstance(graph, np.ndarray):
            return cls._of_matrix(graph, directed, weight)
        raise InputError(
            f"Graph got a {type(graph).__name__}. Give it a NetworkX graph, a SciPy sparse matrix or a file."
        )

    @classmethod
    def _of_networkx(cls, graph: Any, directed: bool | None, weight: str | bool | None) -> Self:
        check_size(len(graph), graph.number_of_edges() // 2)
        index = {node: i for i, node in enumerate(graph)}
        names = [str(node) for node in graph]
        if len(set(names)) < len(names):
            raise InputError('two nodes have the same name as text, as 7 and "7" do. Rename one of them.')
        edges = list((graph.to_directed(as_view=True) if directed else graph).edges(data=True))
        weights = None
        if weight and edges:
            key = "weight" if weight is True else weight
            if not any(key in data for *_, data in edges):
                raise unknown("tie attribute", key, map(str, edges[0][2]))
            weights = [_weight(a, b, data.get(key), key) for a, b, data in edges]
        keys = {key for _, data in graph.nodes(data=True) for key in data}
        return cls.clean(
            names,
            [index[a] for a, _, _ in edges],
            [index[b] for _, b, _ in edges],
            weights,
            directed=graph.is_directed() if directed is None else directed,
            attributes={str(key): [value for _, value in graph.nodes(data=key)] for key in keys},
        )

    @classmethod
    def _of_matrix(cls, matrix: Any, directed: bool | None, weight: str | bool | None) -> Self:
        from scipy.sparse import coo_array

        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
            raise InputError(f"an adjacency matrix should be square and real, not {matrix.dtype} {matrix.shape}.")
        check_size(matrix.shape[0])
        arcs = coo_array(matrix, dtype=float, copy=True)
        arcs.sum_duplicates()
        arcs.eliminate_zeros()
        if not weight:
            arcs.data = np.where(np.isfinite(arcs.data) & (arcs.data > 0), 1.0, arcs.data)
        if directed is None:
            directed = bool((arcs != arcs.T).nnz)
        return cls.clean([str(i) for i in range(matrix.shape[0])], arcs.row, arcs.col, arcs.data, directed=directed)


def _weight(a: object, b: object, value: Any, key: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f'the tie "{a}" - "{b}" has {key} = {value!r}. Give every tie a number there.') from None
