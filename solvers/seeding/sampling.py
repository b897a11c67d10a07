"""Exact runs of the process, backwards from one consumer: reverse-reachable sets.

Draw a consumer, and a deadline by the worth of meeting it. An arc k -> j fires after an exponential wait on j's clock
Q, so if j has to adopt by the time L_j, then k has to by

    L_k = Q_j^-1(Q_j(L_j) - e / W[k,j])

That is monotone in L_j whichever segment's clock it is read on, so Dijkstra's algorithm, latest first, is exact.
Seeding any node with L >= 0 meets the deadline. That adds its worth unless it would have been met anyway, by one of
those nodes adopting on its own before its L. The chance that none does is `exp(-sum of P_k(L_k))`.
"""

import heapq
import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.arrays import Array, Indices, Mask
from bassopt.formulations.compiled import in_parallel, kernel, parts, step
from bassopt.formulations.problem import Problem
from bassopt.solvers.progress import report
from bassopt.solvers.simulation.populations import arcs_into

# Up to this hazard of adopting anyway, a set is weighed by the chance that nobody does. Past it, chance decides
# whether the set is dropped, so that little time goes on those that count for little.
WEIGHED_HAZARD = 1.0
# Sampling stops once it has reached so many nodes, which bounds both its time and its memory.
MOST_VISITS = 16_000_000
# Each wave has this many batches, however many threads share them. The first are small, since sets may be vast.
BATCHES, FIRST_BATCH, BATCH_VISITS = 8, 16, 400_000


class Influencers(NamedTuple):
    """The arcs into node j run from `first[j]` to `first[j + 1]`. `reach` sums their weights, from j's first on.

    `head_start` is the hazard of having adopted by t = 0, which is infinite for a named adopter.
    """

    first: Indices
    source: NDArray[Any]
    reach: Array
    weight: Array
    segment: Indices
    head_start: Array
    is_eligible: Mask


class Sets(NamedTuple):
    """Set i holds the candidates `nodes[first[i] : first[i + 1]]`. Seeding any of them adds `weight[i]`.

    Those of the `samples` that no candidate could change are left out.
    """

    first: Indices
    nodes: NDArray[Any]
    weight: Array
    samples: int


def influencers_of(problem: Problem) -> Influencers:
    """Those of the problem's graph without its seeds."""
    graph, seeding = problem.graph.unseeded, problem.seeding
    assert seeding is not None
    first, source, weight = arcs_into(graph)
    head_start = np.where(graph.has_adopted, math.inf, -math.log1p(-problem.market.adopted))
    segment, reach = problem.label_segments[graph.label_index[1]], _running_sums(first, weight)
    return Influencers(first, source.astype(np.int32), reach, weight, segment, head_start, seeding.eligible(graph))


def sample(graph: Influencers, clocks: Array, deadlines: Array, wanted: int, seed: tuple[int, ...]) -> Sets:
    """About `wanted` samples, or fewer where they are large. `clocks` and `deadlines` are a `Timeline`'s and a
    `Worth`'s. The result depends on the `seed`, and not on the number of threads."""
    entropy = np.random.SeedSequence(seed)
    odds = np.ascontiguousarray(np.abs(deadlines).cumsum(axis=0).T)
    worth = np.ascontiguousarray(np.sign(deadlines).T * odds[:, -1:])
    # Consumers take turns, which leaves less to chance than drawing them.
    roots = np.random.default_rng(entropy).permutation(np.flatnonzero(odds[graph.segment, -1] > 0))
    found = [(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0), 0)]
    done, visits, size = 0, 0, FIRST_BATCH

    def run(first: int, last: int, generators: list[np.random.Generator]) -> list[Any]:
        spans = list(pairwise(range(done, done + size * BATCHES + 1, size)))
        return [_batch(generators[b], *spans[b], roots, graph, clocks, odds, worth) for b in range(first, last)]

    while len(roots) and done < wanted and visits < MOST_VISITS:
        generators = [np.random.default_rng(child) for child in entropy.spawn(BATCHES)]
        for share in in_parallel(run, parts(BATCHES, MOST_VISITS), generators):
            found += share
        done, visits = done + size * BATCHES, sum(batch[-1] for batch in found)
        size = max(min(8 * size, BATCH_VISITS * done // visits, math.ceil((wanted - done) / BATCHES)), 1)
        report(f"seeding: {done:,} runs, {min(max(done / wanted, visits / MOST_VISITS), 1):.0%}")
    sizes, nodes, weight = (np.concatenate(column) for column in list(zip(*found, strict=True))[:3])
    return Sets(np.r_[0, sizes.cumsum()], nodes, weight * len(roots) / max(done, 1), done)


@kernel
def _running_sums(first: Indices, weight: Array) -> Array:
    sums = weight.copy()
    for node in range(len(first) - 1):
        for arc in range(first[node] + 1, first[node + 1]):
            sums[arc] += sums[arc - 1]
    return sums


@kernel
def _batch(
    rng: np.random.Generator,
    first: int,
    last: int,
    roots: Indices,
    graph: Influencers,
    clocks: Array,
    odds: Array,
    worth: Array,
) -> tuple[Indices, NDArray[Any], Array, int]:
    """The sets' sizes, their nodes and their weights, and the number of nodes visited.

    A time is held as a knot's number, with a fraction for its place in the next cell.
    """
    count = len(graph.segment)
    sizes, weights, nodes = np.empty(last - first, np.int64), np.empty(last - first), np.empty(2 * count, np.int32)
    latest, last_sample = np.empty(count), np.full(count, -1)
    kept = used = visits = 0
    heap = [(0.0, 0)]
    for number in range(first, last):
        if used + count > len(nodes):
            nodes = np.concatenate((nodes, np.empty(len(nodes), np.int32)))
        root = roots[number % len(roots)]
        own = graph.segment[root]
        deadline = np.searchsorted(odds[own], rng.random() * odds[own, -1], side="right")
        start, hazard, most = used, 0.0, WEIGHED_HAZARD + rng.standard_exponential()
        latest[root], last_sample[root] = deadline, number
        heap.clear()
        heap.append((-latest[root], root))
        while len(heap):
            key, j = heapq.heappop(heap)
            if -key < latest[j]:
                continue
            visits += 1
            hazard += graph.head_start[j] + _reading(clocks[0, graph.segment[j]], -key)
            if hazard > most:
                used = start
                break
            nodes[used] = j
            used += graph.is_eligible[j]
            clock, arc, stop = clocks[1, graph.segment[j]], graph.first[j], graph.first[j + 1]
            spare, passed = _reading(clock, -key), 0.0
            # Few arcs fire in time, so one variate leaps over the weights of those that don't.
            while arc < stop and (passed := passed + rng.standard_exponential() / spare) < graph.reach[stop - 1]:
                arc = _first_above(graph.reach, passed, arc, stop)
                k, time = graph.source[arc], _time(clock, spare * (graph.reach[arc] - passed) / graph.weight[arc], -key)
                if last_sample[k] != number or time > latest[k]:
                    latest[k], last_sample[k] = time, number
                    heapq.heappush(heap, (-time, np.int64(k)))  # type: ignore[misc]
                arc, passed = arc + 1, graph.reach[arc]
        if used > start:
            sizes[kept], weights[kept] = used - start, worth[own, deadline] * math.exp(-min(hazard, WEIGHED_HAZARD))
            kept += 1
    return sizes[:kept].copy(), nodes[:used].copy(), weights[:kept].copy(), visits


@step
def _reading(clock: Array, time: float) -> float:
    knot = min(int(time), len(clock) - 2)
    return clock[knot] + (time - knot) * (clock[knot + 1] - clock[knot])  # type: ignore[no-any-return]


@step
def _time(clock: Array, reading: float, before: float) -> float:
    """When a clock passes a reading, which it does `before` some time."""
    knot = _first_above(clock, reading, 1, min(int(before) + 2, len(clock))) - 1
    rise = clock[knot + 1] - clock[knot]
    return min(knot + (reading - clock[knot]) / rise, before) if rise > 0 else before


@step
def _first_above(values: Array, value: float, low: int, high: int) -> int:
    """The first place from `low` with a greater value, or else the last before `high`."""
    high -= 1
    while low < high:
        middle = (low + high) // 2
        if values[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low
