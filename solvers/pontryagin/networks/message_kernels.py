"""The loops over ties behind `Messages`. Tie e holds arc 2e, from a to b, and arc 2e + 1, from b to a.

Each loop takes the ties from `first` to `last` and returns its own part of any sum, so that threads can share the work.
Indices are unsigned, which spares each access the test for a negative one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.compiled import fast_kernel, kernel, step

# A message is divided by, so it stops here.
LEAST = 1e-18
# A stage of a sound step may pass 1 slightly, and holding it back would spoil the method's order.
MOST = 1.1
# Ties in a block, whose arcs stay in the cache.
BLOCK = 512


class Ties(NamedTuple):
    """The two `ends` of each tie, the `weight` of each arc, and each node's `segment`, or None if there is one."""

    ends: NDArray[np.uint32]
    weight: Array
    segment: NDArray[np.uint8] | None


@step
def _arcs(tie: int) -> tuple[Any, Any]:
    return np.uint64(2 * tie), np.uint64(2 * tie + 1)


@step
def _segments(segment: NDArray[np.uint8] | None, a: int, b: int) -> tuple[Any, Any]:
    if segment is None:
        return np.uint8(0), np.uint8(0)
    return segment[a], segment[b]


@step
def _add(segment: NDArray[np.uint8] | None, sums: Array, of_a: int, of_b: int, to_a: float, to_b: float) -> float:
    """Add to two segments' sums. Without segments it returns the amount instead, so that it stays in a register."""
    if segment is None:
        return to_a + to_b
    sums[of_a] += to_a
    sums[of_b] += to_b
    return 0.0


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
            ab, ba = _arcs(tie)
            to_b, to_a = min(max(m[ab], LEAST), MOST), min(max(m[ba], LEAST), MOST)
            m[ab], m[ba] = to_b, to_a
            products[ends[tie, 1]] *= to_b
            products[ends[tie, 0]] *= to_a
    return products


@step
def _press(weight: Array, arc: Any, m: Array, cavity: float, q: float, slope: Array) -> float:
    """Set a message's slope, and return the arc's pressure on its target: `W (m - c)`."""
    pressure: float = weight[arc] * (m[arc] - cavity)
    slope[arc] = -q * pressure
    return pressure


@step
def _inverses(m: Array, ab: Any, ba: Any) -> tuple[float, float]:
    """`1 / m` on both arcs of a tie, for the price of one division."""
    over_both = 1 / (m[ab] * m[ba])
    return m[ba] * over_both, m[ab] * over_both


@kernel
def flow(first: int, last: int, ties: Ties, waiting: Array, q: Array, m: Array, slope: Array) -> Array:
    """The messages' slopes. Returns each segment's sum of `W P(the source has adopted and the target has not)`."""
    (ends, weight, segment), exposed, total = ties, np.zeros(len(q)), 0.0
    for tie in range(np.uint32(first), np.uint32(last)):
        a, b, (ab, ba) = ends[tie, 0], ends[tie, 1], _arcs(tie)
        (of_a, of_b), (over_ab, over_ba) = _segments(segment, a, b), _inverses(m, ab, ba)
        only_a, only_b = waiting[a] * over_ba, waiting[b] * over_ab
        on_b, on_a = _press(weight, ab, m, only_a, q[of_b], slope), _press(weight, ba, m, only_b, q[of_a], slope)
        total += _add(segment, exposed, of_a, of_b, only_a * on_a, only_b * on_b)
    exposed[0] += total
    return exposed


@kernel
def gather(
    first: int, last: int, ties: Ties, waiting: Array, q: Array, load: Array, now: Array, slope: Array, pull: Array
) -> tuple[Array, Array]:
    """`flow` and the first half of its adjoint, where `load` is the worth of each segment's exposure.

    Returns the Hamiltonian's derivatives by the log of each node's product, and by each segment's q. `pull` gets its
    derivative by each message, short of what comes through the target's product.
    """
    (ends, weight, segment), m, costate = ties, now[0], now[1]
    stakes, gains, total = np.zeros(len(waiting)), np.zeros(len(q)), 0.0
    for tie in range(np.uint32(first), np.uint32(last)):
        a, b, (ab, ba) = ends[tie, 0], ends[tie, 1], _arcs(tie)
        (of_a, of_b), (over_ab, over_ba) = _segments(segment, a, b), _inverses(m, ab, ba)
        only_a, only_b = waiting[a] * over_ba, waiting[b] * over_ab
        on_b, on_a = _press(weight, ab, m, only_a, q[of_b], slope), _press(weight, ba, m, only_b, q[of_a], slope)
        total += _add(segment, gains, of_a, of_b, -costate[ba] * on_a, -costate[ab] * on_b)
        by_ab = weight[ab] * (load[of_b] * only_b - q[of_b] * costate[ab])
        by_ba = weight[ba] * (load[of_a] * only_a - q[of_a] * costate[ba])
        stake_a, stake_b = only_a * (load[of_a] * on_a - by_ab), only_b * (load[of_b] * on_b - by_ba)
        stakes[a] += stake_a
        stakes[b] += stake_b
        pull[ab], pull[ba] = by_ab - stake_b * over_ab, by_ba - stake_a * over_ba
    gains[0] += total
    return stakes, gains


@kernel
def scatter(first: int, last: int, ends: Indices, stakes: Array, m: Array, pull: Array) -> None:
    """The second half of the adjoint. It leaves the costates' slopes in `pull`."""
    for tie in range(np.uint32(first), np.uint32(last)):
        ab, ba = _arcs(tie)
        over_ab, over_ba = _inverses(m, ab, ba)
        pull[ab] = -pull[ab] - stakes[ends[tie, 1]] * over_ab
        pull[ba] = -pull[ba] - stakes[ends[tie, 0]] * over_ba
