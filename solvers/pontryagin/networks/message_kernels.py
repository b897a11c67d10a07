"""The loops over ties behind `Messages`. Tie e holds arc 2e, from a to b, and arc 2e + 1, from b to a.

Each loop takes the ties from `first` to `last` and returns its own part of any sum, so that threads can share the work.
Indices are unsigned, which spares each access the test for a negative one.
"""

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.compiled import fast_kernel, kernel

# A message is divided by, so it stops here.
LEAST = 1e-18
# Ties in a block, whose arcs stay in the cache.
BLOCK = 512


@fast_kernel
def _combine(first: int, last: int, start: Array, slopes: Array, weights: Array, out: Array) -> None:
    """`out = start + weights @ slopes`, on the arcs of a block of ties."""
    block, base = out[2 * first : 2 * last], start[2 * first : 2 * last]
    for i in range(len(block)):
        block[i] = base[i]
    for stage in range(len(weights)):
        weight, slope = weights[stage], slopes[stage][2 * first : 2 * last]
        if weight != 0:
            for i in range(len(block)):
                block[i] += weight * slope[i]


@kernel
def move(
    first: int, last: int, ends: Indices, nodes: int, start: Array, slopes: Array, weights: Array, now: Array
) -> Array:
    """Set each row of `now` to its start plus its weighted slopes. Returns the messages' product into each node."""
    products, m = np.ones(nodes), now[0]
    for low in range(first, last, BLOCK):
        high = min(low + BLOCK, last)
        for row in range(len(now)):
            _combine(low, high, start[row], slopes[row], weights, now[row])
        for tie in range(np.uint32(low), np.uint32(high)):
            to_b, to_a = min(max(m[2 * tie], LEAST), 1.0), min(max(m[2 * tie + 1], LEAST), 1.0)
            m[2 * tie], m[2 * tie + 1] = to_b, to_a
            products[ends[tie, 1]] *= to_b
            products[ends[tie, 0]] *= to_a
    return products


@kernel
def flow(
    first: int, last: int, ends: Indices, weight: Array, segment: Indices, waiting: Array, q: Array, m: Array, slope: Array
) -> Array:
    """The messages' slopes. Returns each segment's sum of `W P(the source has adopted and the target has not)`."""
    exposed = np.zeros(len(q))
    for tie in range(np.uint32(first), np.uint32(last)):
        a, b, ab, ba = ends[tie, 0], ends[tie, 1], 2 * tie, 2 * tie + 1
        only_a, only_b = waiting[a] / m[ba], waiting[b] / m[ab]
        on_b, on_a = weight[ab] * (m[ab] - only_a), weight[ba] * (m[ba] - only_b)
        slope[ab], slope[ba] = -q[segment[b]] * on_b, -q[segment[a]] * on_a
        exposed[segment[b]] += only_b * on_b
        exposed[segment[a]] += only_a * on_a
    return exposed


@kernel
def gather(
    first: int,
    last: int,
    ends: Indices,
    weight: Array,
    segment: Indices,
    waiting: Array,
    q: Array,
    load: Array,
    m: Array,
    costate: Array,
    slope: Array,
    pull: Array,
) -> tuple[Array, Array]:
    """`flow` and the first half of its adjoint, where `load` is the worth of each segment's exposure.

    Returns the Hamiltonian's derivatives by the log of each node's product, and by each segment's q. `pull` gets its
    derivative by each message, short of what comes through the target's product.
    """
    stakes, gains = np.zeros(len(waiting)), np.zeros(len(q))
    for tie in range(np.uint32(first), np.uint32(last)):
        a, b, ab, ba = ends[tie, 0], ends[tie, 1], 2 * tie, 2 * tie + 1
        of_a, of_b, over_ab, over_ba = segment[a], segment[b], 1 / m[ab], 1 / m[ba]
        only_a, only_b = waiting[a] * over_ba, waiting[b] * over_ab
        on_b, on_a = weight[ab] * (m[ab] - only_a), weight[ba] * (m[ba] - only_b)
        slope[ab], slope[ba] = -q[of_b] * on_b, -q[of_a] * on_a
        gains[of_b] -= costate[ab] * on_b
        gains[of_a] -= costate[ba] * on_a
        by_ab = weight[ab] * (load[of_b] * only_b - q[of_b] * costate[ab])
        by_ba = weight[ba] * (load[of_a] * only_a - q[of_a] * costate[ba])
        stake_a, stake_b = only_a * (load[of_a] * on_a - by_ab), only_b * (load[of_b] * on_b - by_ba)
        stakes[a] += stake_a
        stakes[b] += stake_b
        pull[ab], pull[ba] = by_ab - stake_b * over_ab, by_ba - stake_a * over_ba
    return stakes, gains


@kernel
def scatter(first: int, last: int, ends: Indices, stakes: Array, m: Array, pull: Array) -> None:
    """The second half of the adjoint. It leaves the costates' slopes in `pull`."""
    for tie in range(np.uint32(first), np.uint32(last)):
        pull[2 * tie] = -pull[2 * tie] - stakes[ends[tie, 1]] / m[2 * tie]
        pull[2 * tie + 1] = -pull[2 * tie + 1] - stakes[ends[tie, 0]] / m[2 * tie + 1]
