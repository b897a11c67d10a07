"""Heaps of nodes whose keys can be lowered, as Dijkstra's algorithm needs them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.compiled import step

BRANCHES = 4


class Heaps(NamedTuple):
    """One heap for each segment, side by side from `start`. `place` is where a node is in its heap, or -1."""

    key: Array
    node: NDArray[Any]
    place: NDArray[Any]
    start: Indices
    size: Indices


def heaps_of(sizes: Indices) -> Heaps:
    """Empty heaps with room for so many nodes each."""
    nodes = sizes.sum()
    return Heaps(
        np.empty(nodes), np.empty(nodes, np.int32), np.full(nodes, -1, np.int32), sizes.cumsum() - sizes, 0 * sizes
    )


@step
def lower(heaps: Heaps, k: int, node: int, key: float) -> None:
    """Give a node a lower key in heap k, entering it if need be."""
    start, place = heaps.start[k], np.int64(heaps.place[node])
    if place < 0:
        place = heaps.size[k]
        heaps.size[k] += 1
    while place:
        parent = (place - 1) // BRANCHES
        if heaps.key[np.uint64(start + parent)] <= key:
            break
        _put(heaps, start, place, heaps.node[np.uint64(start + parent)], heaps.key[np.uint64(start + parent)])
        place = parent
    _put(heaps, start, place, node, key)


@step
def pop(heaps: Heaps, k: int) -> Any:
    """Take the first node off heap k. An empty heap's first key is infinite."""
    start, keys = heaps.start[k], heaps.key
    first = heaps.node[start]
    heaps.size[k] = size = heaps.size[k] - 1
    key, node, place = keys[start + size], heaps.node[start + size], 0
    keys[start + size] = math.inf
    while BRANCHES * place + 1 < size:
        child, least = size, math.inf
        for offset in range(1, BRANCHES + 1):
            other = min(BRANCHES * place + offset, size)
            rival = keys[np.uint64(start + other)]
            child += (other - child) * (rival < least)
            least = min(rival, least)
        if key <= least:
            break
        _put(heaps, start, place, heaps.node[np.uint64(start + child)], least)
        place = child
    if size:
        _put(heaps, start, place, node, key)
    return first


@step
def _put(heaps: Heaps, start: int, place: Any, node: int, key: float) -> None:
    at = np.uint64(start + place)
    heaps.key[at], heaps.node[at], heaps.place[np.uint64(node)] = key, node, place
