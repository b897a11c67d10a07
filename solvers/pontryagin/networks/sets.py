"""The coefficients of the master equations, for a ring and for any network's node sets."""

from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.problem.node_sets import NodeSets


class Links(NamedTuple):
    """`S_i' = -Σ_k (p_k members[i, k] + q_k pressure[i, k]) S_i + Σ q_segment weight S_superset`.

    The last sum is over the links whose `subset` is i, and these ascend. The first sets are single nodes, and
    `single[i]` is the share of the market that each stands for.
    """

    members: Array
    pressure: Array
    subset: Indices
    superset: Indices
    segment: Indices
    weight: Array
    single: Array


def ring_links(nodes: int) -> Links:
    """A run of n nodes has two ends, each pressed with weight 1/2, until it closes the ring."""
    sizes = np.arange(1.0, nodes + 1)[:, None]
    runs = np.arange(nodes - 1)
    return Links(
        sizes, np.where(sizes < nodes, 1.0, 0.0), runs, runs + 1, np.zeros_like(runs), np.ones(nodes - 1), np.ones(1)
    )


def set_links(sets: NodeSets, label_segments: Indices) -> Links:
    """Each node outside a set presses on those inside, unless it hasn't adopted either."""
    classes = sets.classes
    size, segment_of = classes.size.tolist(), label_segments[classes.label].tolist()
    members, pressure = np.zeros((2, len(sets), len(label_segments)))
    rows: list[tuple[int, int, int, float]] = []
    for i, (held, supersets) in enumerate(zip(sets.members, sets.supersets, strict=True)):
        pressed: dict[tuple[int, int], float] = {}
        for b, count in held.items():
            members[i, segment_of[b]] += count
            for a, strength in classes.influencers[b].items():
                if a in supersets:
                    key = supersets[a], segment_of[b]
                    pressed[key] = pressed.get(key, 0.0) + count * strength * (size[a] - held.get(a, 0))
        rows += [(i, *key, weight) for key, weight in pressed.items()]
    table = np.array(rows, dtype=float).reshape(-1, 4)
    subset, superset, segment = table[:, :3].T.astype(np.int64)
    np.add.at(pressure, (subset, segment), table[:, 3])
    waiting = superset >= 0
    single = classes.size[~classes.has_adopted] / classes.size.sum()
    return Links(members, pressure, subset[waiting], superset[waiting], segment[waiting], table[waiting, 3], single)
