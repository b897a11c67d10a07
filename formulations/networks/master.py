"""The exact master equations of a finite network, for [S_Ω], the chance that nobody in the set Ω has adopted.

    [S_Ω]' = -sum over j in Ω of (p_j [S_Ω] + q_j sum over k outside Ω of W[k,j] ([S_Ω] - [S_Ω,k]))
    1 - f = the mean of [S_j] over all nodes

Interchangeable nodes are counted. On the complete network of M nodes that leaves the paper's

    [S^n]' = -n p [S^n] - n (M - n) / (M - 1) q ([S^n] - [S^(n+1)])
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from bassopt.formulations.arrays import Array, Expression, Indices
from bassopt.formulations.networks.interface import Aggregates, Point, Vector
from bassopt.formulations.problem.node_sets import NodeSets


@dataclass(frozen=True, eq=False)
class MasterEquations:
    """A linear, upper triangular system: a set depends only on larger sets, which come after it.

    `members[i, k]` counts the nodes of segment k in set i. The links of set i are those from `first_link[i]` to
    `first_link[i + 1]`, and each takes `q[segment] * weight * (S[i] - S[superset])` from S[i]'. A superset of -1
    holds an adopter, so its S is 0. The single nodes come first, and `singles[k, i]` is the share of the market
    that set i stands for in segment k. The aggregates are `readout.T @ S`, plus `shares` for the adoption.
    """

    members: Array
    first_link: Indices
    superset: Indices
    segment: Indices
    weight: Array
    singles: Array
    shares: Array
    readout: Array
    adopted: float = 0.0

    @classmethod
    def of(cls, members: Array, links: Iterable[tuple[int, int, int, float]], singles: Array, shares: Array) -> Self:
        """From links given as (set, superset, segment, weight), in order of set."""
        table = np.array(list(links), dtype=float).reshape(-1, 4)
        owner, superset, segment = np.ascontiguousarray(table[:, :3].T, dtype=np.int64)
        first_link = np.searchsorted(owner, np.arange(len(members) + 1))
        weight = table[:, 3].copy()
        return cls(
            members, first_link, superset, segment, weight, singles, shares, _readout(owner, superset, weight, singles)
        )

    @property
    def structure(self) -> Hashable:
        arrays = (self.members, self.first_link, self.superset, self.segment, self.weight, self.singles, self.shares)
        return tuple(array.tobytes() for array in arrays)

    @property
    def start(self) -> Array:
        return np.asarray((1 - self.adopted) ** self.members.sum(axis=1))

    @property
    def constants(self) -> Array:
        return np.zeros(0)

    def _pressure(self, s: Vector, i: int, q: Vector) -> Expression:
        """The rate at which word of mouth takes probability from set i."""
        return sum(
            q[self.segment[link]] * float(self.weight[link]) * (s[i] - (s[larger] if larger >= 0 else 0))
            for link in range(self.first_link[i], self.first_link[i + 1])
            for larger in [self.superset[link]]
        )

    def dynamics(self, point: Point, p: Vector, q: Vector) -> Vector:
        return [
            -sum(n * p[k] for k, n in enumerate(counts) if n) * point.x[i] - self._pressure(point.x, i, q)
            for i, counts in enumerate(self.members.tolist())
        ]

    def aggregates(self, point: Point) -> Aggregates:
        singles = [[(i, share) for i, share in enumerate(row) if share] for row in self.singles.tolist()]
        unit = [1] * len(singles)
        waiting = [sum(share * point.x[i] for i, share in row) for row in singles]
        exposed = [sum(share * self._pressure(point.x, i, unit) for i, share in row) for row in singles]
        return Aggregates(
            [share - left for share, left in zip(self.shares.tolist(), waiting, strict=True)], waiting, exposed
        )


def _readout(owner: Indices, superset: Indices, weight: Array, singles: Array) -> Array:
    """The aggregates are affine in the single nodes and the pairs, which come first."""
    segments, count = singles.shape
    owner, superset, weight = (column[owner < count] for column in (owner, superset, weight))
    pressure = (singles[:, owner] * weight).T
    exposed = np.zeros((max(count, superset.max(initial=0) + 1), segments))
    np.add.at(exposed, owner, pressure)
    np.subtract.at(exposed, superset[superset >= 0], pressure[superset >= 0])
    waiting = np.pad(singles.T, ((0, len(exposed) - count), (0, 0)))
    return np.hstack([-waiting, waiting, exposed])


def master_equations(sets: NodeSets, label_segments: tuple[int, ...], adopted: float) -> MasterEquations:
    return replace(_over(sets, label_segments), adopted=adopted)


@lru_cache(maxsize=8)
def _over(sets: NodeSets, label_segments: tuple[int, ...]) -> MasterEquations:
    classes, segments = sets.classes, len(label_segments)
    segment, size = [int(label_segments[label]) for label in classes.label], classes.size.tolist()
    members = np.zeros((len(sets), segments))
    links = []
    for i, (held, supersets) in enumerate(zip(sets.members, sets.supersets, strict=True)):
        weights: dict[tuple[int, int], float] = defaultdict(float)
        for b, inside in held.items():
            members[i, segment[b]] += inside
            for a, w in classes.influencers[b].items():
                if a in supersets:
                    weights[supersets[a], segment[b]] += inside * (size[a] - held.get(a, 0)) * w
        links += [(i, *link, weight) for link, weight in weights.items()]

    share = classes.size / classes.size.sum()
    waiting = np.flatnonzero(~classes.has_adopted)
    singles = members[: len(waiting)].T * share[waiting]
    return MasterEquations.of(members, links, singles, share @ np.eye(segments)[segment])
