"""Exact runs on a graph with their gradient by the rates, by perturbing each run's own path.

A run draws a wait for every node and every arc, and Dijkstra's algorithm finds when each node adopts. A little more of
a rate adds, with a small chance, one adoption that the run didn't have: of a node that is still waiting, or along an
arc from an adopter to one. So such adoptions are put in, one at a time, and followed down the same waits for as long as
they bring anyone forward. What they add to the run's worth is an unbiased sample of the gradient.

The derivative of the adoption times would do as well only where no rate is 0 and the worth is smooth in time. This
holds at p0 = 0 too, and for the jump in worth at a target or at the horizon.

Time is counted in cells, within each of which the rates are constant. What happens after edge i - 1, and by edge i, is
in slot i.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.compiled import kernel, step
from bassopt.solvers.simulation.heaps import Heaps, heaps_of, lower, pop
from bassopt.solvers.simulation.populations import Adjacency, Influencers


class Clocks(NamedTuple):
    """The `reading[clock, edge]` of each segment's P, then of each Q, and last of the clock that spreads the added
    adoptions over time. `guide[clock, i]` is the cell that holds the i-th equal part of a clock's range."""

    reading: Array
    guide: Indices


class Worth(NamedTuple):
    """What an `adoption` in each [slot, segment] adds to a run, and what a unit of `contact` from then on does."""

    adoption: Array
    contact: Array
    counts_contacts: bool


class Tally(NamedTuple):
    """Sums over a batch: the `adoptions` and the change in `contacts` in each [slot, segment], and the `gains` of
    the added adoptions by [cell, clock]. `work` counts those, and the nodes and arcs that they touched."""

    adoptions: Array
    contacts: Array
    gains: Array
    work: Indices


class Path(NamedTuple):
    """`when` each node adopts, and the reading of its Q that is then `due`. `order` lists those who last moved."""

    when: Array
    due: Array
    order: Indices


def clocks_of(reading: Array) -> Clocks:
    parts = np.linspace(0, 1, 4 * reading.shape[1])
    guide = [row.searchsorted(parts * row[-1]) - 1 for row in reading]
    return Clocks(reading, np.clip(guide, 0, reading.shape[1] - 2))


def run_batch(
    rng: np.random.Generator,
    graph: Adjacency,
    influencers: Influencers,
    clocks: Clocks,
    worth: Worth,
    intensity: Array,
    adopted: NDArray[Any],
) -> Tally:
    """A run from each row of `adopted`. Adoptions are added at an `intensity` for p and one for q, each per unit of
    the last clock and per node or unit of weight that is exposed."""
    nodes, (rows, edges) = len(graph.segment), clocks.reading.shape
    by_slot = np.zeros((2, edges + 1, rows // 2))
    tally = Tally(by_slot[0], by_slot[1], np.zeros((edges - 1, rows - 1)), np.zeros(2, np.int64))
    path, kept = (Path(np.empty(nodes), np.empty(nodes), np.empty(nodes, np.int64)) for _ in range(2))
    _run(rng, graph, influencers, clocks, worth, intensity, adopted, tally, path, kept, heaps_of(np.array([nodes])))
    return tally


@kernel
def _run(
    rng: np.random.Generator,
    graph: Adjacency,
    influencers: Influencers,
    clocks: Clocks,
    worth: Worth,
    intensity: Array,
    adopted: NDArray[Any],
    tally: Tally,
    path: Path,
    kept: Path,
    heap: Heaps,
) -> None:
    nodes, segments, cells = len(graph.segment), len(clocks.reading) // 2, clocks.reading.shape[1] - 1
    waits, sampled, slots = np.empty(len(graph.target)), np.empty(nodes), np.empty(nodes, np.int64)
    for run in range(len(adopted)):
        for arc in range(len(waits)):
            waits[arc] = rng.standard_exponential() / graph.weight[arc]
        for j in range(nodes):
            own, wait = graph.segment[j], rng.standard_exponential()
            # One who never adopts does so just past the last edge.
            path.when[j], path.due[j] = cells + 0.5, clocks.reading[segments + own, cells]
            if adopted[run, j] or wait < clocks.reading[own, cells]:
                _adopt(graph, clocks, path, heap, j, 0.0 if adopted[run, j] else _time(clocks, own, wait))
        _spread(graph, clocks, waits, path, heap)
        for j in range(nodes):
            kept.when[j], kept.due[j], slots[j] = path.when[j], path.due[j], math.ceil(path.when[j])
            sampled[j] = _reading(clocks, 2 * segments, min(path.when[j], cells))
            tally.adoptions[slots[j], graph.segment[j]] += 1

        # Evenly spaced points, from a random start, fall on the time that each node and each arc is exposed.
        for_p, for_q = rng.random(), rng.random()
        for k in range(nodes):
            for_p -= intensity[0] * sampled[k]
            while for_p < 0:
                at = _time(clocks, 2 * segments, sampled[k] + for_p / intensity[0])
                gain = _added(graph, influencers, clocks, worth, waits, path, kept, heap, tally.work, k, at)
                tally.gains[min(int(at), cells - 1), graph.segment[k]] += gain
                for_p += 1
            for arc in range(graph.arcs[graph.groups[k]], graph.arcs[graph.groups[k + 1]]):
                j, weight = int(graph.target[arc]), graph.weight[arc]
                if kept.when[j] <= kept.when[k]:
                    continue
                tally.contacts[slots[k], graph.segment[j]] += weight
                tally.contacts[slots[j], graph.segment[j]] -= weight
                for_q -= intensity[1] * weight * (sampled[j] - sampled[k])
                while for_q < 0:
                    at = _time(clocks, 2 * segments, sampled[j] + for_q / (intensity[1] * weight))
                    gain = _added(graph, influencers, clocks, worth, waits, path, kept, heap, tally.work, j, at)
                    tally.gains[min(int(at), cells - 1), segments + graph.segment[j]] += gain
                    for_q += 1


@step
def _reading(clocks: Clocks, clock: int, time: float) -> float:
    cell = min(int(time), clocks.reading.shape[1] - 2)
    first = clocks.reading[clock, cell]
    return float(first + (time - cell) * (clocks.reading[clock, cell + 1] - first))


@step
def _time(clocks: Clocks, clock: int, value: float) -> float:
    """When a clock comes to a reading within its range."""
    reading, last = clocks.reading, clocks.reading.shape[1] - 1
    value = min(max(value, 1e-300), reading[clock, last])
    cell = clocks.guide[clock, int(value / reading[clock, last] * (clocks.guide.shape[1] - 1))]
    while reading[clock, cell + 1] < value:
        cell += 1
    return float(cell + (value - reading[clock, cell]) / (reading[clock, cell + 1] - reading[clock, cell]))


@step
def _adopt(graph: Adjacency, clocks: Clocks, path: Path, heap: Heaps, node: Any, time: float) -> None:
    path.when[node], path.due[node] = time, _reading(clocks, len(clocks.reading) // 2 + graph.segment[node], time)
    lower(heap, 0, node, time)


@step
def _spread(graph: Adjacency, clocks: Clocks, waits: Array, path: Path, heap: Heaps) -> int:
    """Dijkstra's algorithm from the nodes in the heap. It returns how many moved."""
    segments, moved = len(clocks.reading) // 2, 0
    while heap.size[0]:
        k = pop(heap, 0)
        heap.place[k], path.order[moved] = -1, k
        moved += 1
        for group in range(graph.groups[k], graph.groups[k + 1]):
            clock = segments + graph.heard_by[group]
            now = _reading(clocks, clock, path.when[k])
            for arc in range(np.uint64(graph.arcs[group]), np.uint64(graph.arcs[group + 1])):
                j, fires = graph.target[arc], now + waits[arc]
                if fires >= path.due[j]:
                    continue
                time = max(_time(clocks, clock, fires), path.when[k])
                if time < path.when[j]:
                    path.when[j], path.due[j] = time, fires
                    lower(heap, 0, j, time)
    return moved


@step
def _added(
    graph: Adjacency,
    influencers: Influencers,
    clocks: Clocks,
    worth: Worth,
    waits: Array,
    path: Path,
    kept: Path,
    heap: Heaps,
    work: Indices,
    node: Any,
    time: float,
) -> float:
    """What a run gains if a node adopts at this earlier time. The path is left as it was `kept`."""
    _adopt(graph, clocks, path, heap, node, min(time, kept.when[node]))
    moved, gain = _spread(graph, clocks, waits, path, heap), 0.0
    work[0] += 1
    for place in range(moved):
        j = path.order[place]
        own, first, last = graph.segment[j], graph.arcs[graph.groups[j]], graph.arcs[graph.groups[j + 1]]
        gain += worth.adoption[math.ceil(path.when[j]), own] - worth.adoption[math.ceil(kept.when[j]), own]
        work[1] += 16 + last - first
        if not worth.counts_contacts:
            continue
        for arc in range(first, last):
            gain += graph.weight[arc] * _contact_gain(graph, worth, path, kept, j, graph.target[arc])
        for arc in range(influencers.first[j], influencers.first[j + 1]):
            # An arc between two who moved is counted from its source.
            k = influencers.source[arc]
            if path.when[k] == kept.when[k]:
                gain += influencers.weight[arc] * _contact_gain(graph, worth, path, kept, k, j)
    for place in range(moved):
        j = path.order[place]
        path.when[j], path.due[j] = kept.when[j], kept.due[j]
    return gain


@step
def _contact_gain(graph: Adjacency, worth: Worth, path: Path, kept: Path, source: Any, target: Any) -> float:
    """An arc is a contact from when its source adopts until its target does."""
    own, contact = graph.segment[target], worth.contact
    ends, ended = math.ceil(path.when[target]), math.ceil(kept.when[target])
    starts, started = min(math.ceil(path.when[source]), ends), min(math.ceil(kept.when[source]), ended)
    return float(contact[starts, own] - contact[ends, own] - contact[started, own] + contact[ended, own])
