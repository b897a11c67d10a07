"""A schedule on a graph, by Dijkstra's algorithm.

Time is read off clocks: each segment's cumulative rates P and Q. Its nodes adopt by themselves at unit rate in P.
Once k adopts, the arc k -> j fires after an exponential wait of mean `1 / W[k,j]` in j's clock Q. Each segment keeps
a heap of the earliest firing into each of its nodes.

Few arcs beat the earliest firing so far, so they get no random number each. An arc with `gap` to spare does so with
hazard `W[k,j] * gap`. One exponential variate is spent across arcs until it runs out, and what was left is the wait.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.compiled import kernel, step
from bassopt.solvers.simulation.heaps import Heaps, heaps_of, lower, pop
from bassopt.solvers.simulation.ledger import Ledger, cost, enter, sell, wait
from bassopt.solvers.simulation.populations import Adjacency
from bassopt.solvers.simulation.ramps import Stage


class Clocks(NamedTuple):
    """Each clock's `rate` and `reading` at each knot, its reading `now`, and the reading at which it is next `due`."""

    rate: Array
    reading: Array
    now: Array
    due: Array


def advance(rng: np.random.Generator, graph: Adjacency, stage: Stage, adopted: NDArray[Any], ledger: Ledger) -> None:
    """Take each run, a row of `adopted`, through a stage."""
    count = len(stage.base)
    rate = stage.base + stage.efforts[:, 0] @ stage.matrix.T
    reading = np.zeros_like(rate)
    np.cumsum(np.diff(stage.times)[:, None] * (rate[:-1] + rate[1:]) / 2, axis=0, out=reading[1:])
    clocks = Clocks(rate, reading, np.empty(count), np.empty(count))
    sizes = np.bincount(graph.segment)
    _advance(rng, graph, stage, adopted, ledger, clocks, heaps_of(sizes), sizes)


@kernel
def _advance(
    rng: np.random.Generator,
    graph: Adjacency,
    stage: Stage,
    adopted: NDArray[Any],
    ledger: Ledger,
    clocks: Clocks,
    heaps: Heaps,
    sizes: Indices,
) -> None:
    nodes, segments = len(graph.segment), len(sizes)
    # A node's earliest firing, or the end of its clock. It is below every reading once the node has adopted.
    earliest = np.empty(nodes)
    pressure, exposure = np.empty(nodes), np.empty(2 * segments)
    pool, left, seeds = np.empty(nodes, np.int32), np.empty(segments, np.int64), np.empty(nodes, np.int32)

    for run in range(len(adopted)):
        seeded = 0
        for k in range(segments):
            left[k] = heaps.size[k] = 0
            exposure[k], exposure[segments + k] = sizes[k], 0.0
            clocks.due[k], clocks.due[segments + k] = rng.standard_exponential() / sizes[k], math.inf
            clocks.now[k] = clocks.now[segments + k] = 0.0
        for j in range(nodes):
            k = graph.segment[j]
            earliest[j], pressure[j], heaps.place[j] = clocks.reading[-1, segments + k], 0.0, -1
            pool[heaps.start[k] + left[k]], seeds[seeded] = j, j
            left[k] += 1
            seeded += adopted[run, j]

        t, cell, slot, waiting, spare = 0.0, 0, 0, nodes, rng.standard_exponential()
        while waiting:
            if seeded:
                seeded -= 1
                j = seeds[seeded]
            else:
                clock, cell, t = _next_event(stage, clocks, ledger, exposure, nodes, run, cell, t)
                if clock < 0:
                    break
                if clock >= segments:
                    j = pop(heaps, clock - segments)
                    clocks.due[clock] = heaps.key[heaps.start[clock - segments]]
                else:
                    chosen = heaps.start[clock] + int(rng.random() * left[clock])
                    left[clock] -= 1
                    j = pool[chosen]
                    pool[chosen] = pool[heaps.start[clock] + left[clock]]
                    clocks.due[clock] += rng.standard_exponential() / left[clock]
                if earliest[j] < 0:
                    continue
                sell(ledger, run, t, stage.discount, 1.0 if clock >= segments else 0.0)
                while slot == 0 or ledger.grid[slot] < t:
                    slot += 1

            earliest[j], adopted[run, j] = -1.0, 1
            waiting -= 1
            enter(ledger, run, slot, graph.segment[j], 1)
            if ledger.itemized:
                _expose(graph, j, earliest, pressure, exposure, ledger.contacts[slot])
            for group in range(graph.groups[j], graph.groups[j + 1]):
                k, arc, stop = graph.heard_by[group], graph.arcs[group], graph.arcs[group + 1]
                now = clocks.now[segments + k]
                while True:
                    arc, spare = _next_gain(graph, earliest, now, arc, stop, spare)
                    if arc == stop:
                        break
                    i = graph.target[arc]
                    earliest[i] = now + spare / graph.weight[arc]
                    lower(heaps, k, i, earliest[i])
                    clocks.due[segments + k] = heaps.key[heaps.start[k]]
                    arc, spare = arc + 1, rng.standard_exponential()


@step
def _next_gain(graph: Adjacency, earliest: Array, now: float, arc: int, stop: int, spare: float) -> tuple[int, float]:
    """The next arc to beat its target's earliest firing, and what is left of the variate on reaching it."""
    target, weight = graph.target, graph.weight
    for index in range(np.uint64(arc), np.uint64(stop)):
        hazard = weight[index] * max(earliest[target[index]] - now, 0.0)
        if spare < hazard:
            return np.int64(index), spare  # type: ignore[return-value]
        spare -= hazard
    return stop, spare


@step
def _next_event(
    stage: Stage, clocks: Clocks, ledger: Ledger, exposure: Array, nodes: int, run: int, cell: int, t: float
) -> tuple[int, int, float]:
    """The clock that is due first, or -1, with the cell and the time. It pays for the wait and sets the clocks."""
    rate, reading, times = clocks.rate, clocks.reading, stage.times
    while cell < len(times) - 1:
        first, span = -1, times[cell + 1] - times[cell]
        into = span
        for clock in range(len(clocks.due)):
            if clocks.due[clock] < reading[cell + 1, clock]:
                slope = (rate[cell + 1, clock] - rate[cell, clock]) / span
                due = wait(clocks.due[clock] - reading[cell, clock], rate[cell, clock], slope)
                if first < 0 or due < into:
                    first, into = clock, due
        reached = min(max(times[cell] + into, t), times[cell + 1])
        if ledger.costed:
            ledger.cost[run] += cost(stage, exposure, nodes, 0, cell, t, reached)
        t = reached
        if first >= 0:
            for clock in range(len(clocks.due) // 2, len(clocks.due)):
                mean = rate[cell, clock] + (rate[cell + 1, clock] - rate[cell, clock]) * into / (2 * span)
                clocks.now[clock] = max(reading[cell, clock] + into * mean, clocks.now[clock])
            return first, cell, t
        cell += 1
    return -1, cell, t


@step
def _expose(graph: Adjacency, j: int, earliest: Array, pressure: Array, exposure: Array, contacts: Array) -> None:
    """Update the exposures, in nodes and in the weight of ties from adopters, as j adopts."""
    segments, own = len(contacts), graph.segment[j]
    exposure[own] -= 1
    exposure[segments + own] -= pressure[j]
    contacts[own] -= pressure[j]
    for group in range(graph.groups[j], graph.groups[j + 1]):
        added = 0.0
        for arc in range(graph.arcs[group], graph.arcs[group + 1]):
            pressure[graph.target[arc]] += graph.weight[arc]
            added += graph.weight[arc] * (earliest[graph.target[arc]] >= 0)
        exposure[segments + graph.heard_by[group]] += added
        contacts[graph.heard_by[group]] += added
