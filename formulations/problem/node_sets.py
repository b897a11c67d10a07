"""The sets of nodes that a finite network's exact equations range over.

Only sets reachable from a single node by adding its influencers matter. Interchangeable nodes form a class, and
a set is known by how many nodes it holds of each class: so a complete graph has one class, and M sets.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Indices, Mask

# The work of listing sets grows with the links between them, which a dense graph multiplies.
LINKS_PER_STATE = 40


class Classes(NamedTuple):
    """Classes of interchangeable nodes. `influencers[b][a]` is the weight W of one node of a on one node of b."""

    names: Sequence[str]
    size: Indices
    label: Indices
    has_adopted: Mask
    influencers: Sequence[dict[int, float]]


@dataclass(frozen=True, eq=False)
class NodeSets:
    """`members[i]` maps each class to its number of nodes in set i.

    Sets come in order of size, the single nodes first, and none holds a node that has adopted.
    `supersets[i]` maps each class with an influencer outside set i to the set that one more such node makes,
    or to -1 if that node has adopted.
    """

    classes: Classes
    members: Sequence[dict[int, int]]
    supersets: Sequence[dict[int, int]]

    def __len__(self) -> int:
        return len(self.members)

    def names(self) -> tuple[str, ...]:
        if len(self.classes.names) == 1:
            return tuple(f"S^{members[0]}" for members in self.members)
        names = self.classes.names
        return tuple(
            "S[" + ", ".join(names[a] + f"^{n}" * (n > 1) for a, n in sorted(members.items())) + "]"
            for members in self.members
        )


@lru_cache(maxsize=4)
def complete_sets(names: tuple[str, ...], sizes: tuple[int, ...], limit: int) -> NodeSets | None:
    """The sets of a complete network with `sizes` nodes in its segments, or None if they exceed `limit`."""
    if np.prod(np.array(sizes, dtype=float) + 1) - 1 > limit:
        return None
    count, others = len(sizes), sum(sizes) - 1
    influencers = dict.fromkeys(range(count), 1 / others) if others else {}
    classes = Classes(names, np.array(sizes), np.arange(count), np.zeros(count, dtype=bool), [influencers] * count)
    return _reachable(classes, limit)


def graph_sets(
    names: Sequence[str],
    source: Indices,
    target: Indices,
    weight: Array,
    label: Indices,
    has_adopted: Mask,
    limit: int,
) -> NodeSets | None:
    """The sets of a graph with the given arcs, or None if they exceed `limit`."""
    leader = _leaders(source, target, weight, 2 * label + has_adopted)
    leaders, node_class, size = np.unique(leader, return_inverse=True, return_counts=True)
    links, first = np.unique(node_class[target] * len(leaders) + node_class[source], return_index=True)
    receiver, sender = np.divmod(links, len(leaders))
    waiting = ~has_adopted[leaders]
    # Each waiting class is a set, and so is each linked pair of them.
    if waiting.sum() + (waiting[receiver] & waiting[sender] & (receiver != sender)).sum() / 2 > limit:
        return None
    influencers: list[dict[int, float]] = [{} for _ in leaders]
    for b, a, strength in zip(receiver.tolist(), sender.tolist(), weight[first].tolist(), strict=True):
        influencers[b][a] = strength
    classes = Classes([names[i] for i in leaders], size, label[leaders], has_adopted[leaders], influencers)
    return _reachable(classes, limit)


def _reachable(classes: Classes, limit: int) -> NodeSets | None:
    size, has_adopted = classes.size.tolist(), classes.has_adopted.tolist()
    members = [{a: 1} for a in range(len(size)) if not has_adopted[a]]
    index = {frozenset(single.items()): i for i, single in enumerate(members)}
    supersets: list[dict[int, int]] = []
    queue, links = deque(members), 0
    while queue:
        held = queue.popleft()
        grown = {}
        for a in sorted({a for b in held for a in classes.influencers[b]}):
            if has_adopted[a]:
                grown[a] = -1
            elif held.get(a, 0) < size[a]:
                larger = {**held, a: held.get(a, 0) + 1}
                grown[a] = index.setdefault(frozenset(larger.items()), len(members))
                if grown[a] == len(members):
                    members.append(larger)
                    queue.append(larger)
        supersets.append(grown)
        links += len(grown)
        if len(members) > limit or links > LINKS_PER_STATE * limit:
            return None
    return NodeSets(classes, members, supersets)


def _leaders(source: Indices, target: Indices, weight: Array, kind: Indices) -> Indices:
    """For each node, the first of its kind that it can swap places with and leave the graph as it is.

    A node's arcs hash to a sum of 64-bit terms. Two unlinked nodes are interchangeable if their sums agree.
    Two linked ones are if the sums agree once each node is given that same link to itself.
    """
    nodes = len(kind)
    salt = np.random.default_rng(0).integers(1, 2**63, size=(2, nodes), dtype=np.uint64)
    # Rounding lets weights agree that were normalized by sums taken in different orders.
    mantissa, exponent = np.frexp(weight)
    strength = _mix((np.round(mantissa * 2**40).astype(np.int64) + (exponent.astype(np.int64) << 42)).view(np.uint64))
    signature = _mix(kind.astype(np.uint64))
    np.add.at(signature, target, _mix(salt[0, source] ^ strength))
    np.add.at(signature, source, _mix(salt[1, target] ^ strength))
    _, first, group = np.unique(signature, return_index=True, return_inverse=True)
    leader = first[group]

    def with_loop(node: Indices) -> Any:
        return signature[node] + _mix(salt[0, node] ^ strength) + _mix(salt[1, node] ^ strength)

    linked = with_loop(source) == with_loop(target)
    np.minimum.at(leader, target[linked], source[linked])
    return leader


def _mix(bits: Any) -> Any:
    """The SplitMix64 finalizer."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
