"""A finite network as the kernels see it: by its ties, or as a few classes of interchangeable nodes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Complete, Equations, Graph, Line, Problem, RandomGraph, Ring
from bassopt.formulations.problem.graph import Arcs


class Adjacency(NamedTuple):
    """Each node's arcs out, in groups by the segment that they are `heard_by`.

    Node j has the groups from `groups[j]` to `groups[j + 1]`, and group g the arcs from `arcs[g]` to `arcs[g + 1]`.
    """

    segment: Indices
    groups: Indices
    heard_by: Indices
    arcs: Indices
    target: NDArray[np.uint32]
    weight: Array


class Influencers(NamedTuple):
    """The arcs into node j are those from `first[j]` to `first[j + 1]`."""

    first: Indices
    source: Indices
    weight: Array


class Crowd(NamedTuple):
    """Classes of nodes. `weight[a, b]` is W from one node of a to another of b. The firm sees `counts @ stride`."""

    segment: Indices
    size: Indices
    weight: Array
    stride: Indices


def nodes_of(problem: Problem) -> int:
    """The number of nodes. An infinite network is refused."""
    if (nodes := getattr(problem.network, "nodes", None)) is not None:
        return int(nodes)
    if isinstance(problem.network, Equations):
        raise InputError("the network's Equations name no consumers, so they can't be simulated. Use a finite network.")
    ways_out = {
        Complete: "Set network.nodes, such as nodes = 1000.",
        Line: 'Use kind = "ring" with many nodes.',
        RandomGraph: 'Draw a graph with these degrees, and use kind = "graph".',
    }
    raise InputError(
        f"an infinite network leaves nothing to chance, so it can't be simulated. {ways_out[type(problem.network)]}"
    )


def named_adopters(problem: Problem) -> NDArray[Any]:
    """For each node of a graph or a ring, or each segment of a complete network, how many are named as adopters."""
    if isinstance(problem.network, Graph):
        return problem.network.has_adopted.astype(np.int32)
    return np.zeros(
        len(problem.rate_map.segments) if isinstance(problem.network, Complete) else nodes_of(problem), np.int32
    )


def adjacency_of(problem: Problem) -> Adjacency:
    segment, (source, target, weight, _) = _ties(problem)
    segments = len(problem.rate_map.segments)
    key = source * segments + segment[target]
    order = np.argsort(key, kind="stable")
    key = key[order]
    first = np.flatnonzero(np.diff(key, prepend=-1))
    owner, heard_by = np.divmod(key[first], segments)
    groups = np.searchsorted(owner, np.arange(len(segment) + 1))
    return Adjacency(segment, groups, heard_by, np.r_[first, len(key)], target[order].astype(np.uint32), weight[order])


def arcs_into(graph: Graph) -> Influencers:
    source, target, weight, _ = graph.arcs
    order = np.argsort(target, kind="stable")
    return Influencers(target[order].searchsorted(np.arange(graph.nodes + 1)), source[order], weight[order])


def work_on_ties(graph: Adjacency, clocks: int) -> float:
    """Roughly the seconds that a run takes on one core. Each adoption costs more as the heap outgrows the caches."""
    nodes = len(graph.segment)
    return float(1e-9 * (nodes * (100 + min(1.8 * nodes**0.5, 1000) + 4 * clocks) + 1.2 * len(graph.target)))


def crowd_of(problem: Problem, stride: Indices | None = None) -> Crowd:
    """A complete network by its segments, and any other by its single nodes. By default the firm sees nothing."""
    nodes = nodes_of(problem)
    if isinstance(problem.network, Complete):
        size = np.round(problem.rate_map.shares * nodes).astype(np.int64)
        segment, weights = np.arange(len(size)), np.full((len(size), len(size)), 1 / max(nodes - 1, 1))
    else:
        segment, (source, target, weight, _) = _ties(problem)
        size, weights = np.ones(nodes, dtype=np.int64), np.zeros((nodes, nodes))
        weights[source, target] = weight
    return Crowd(segment, size, weights, 0 * size if stride is None else stride)


def _ties(problem: Problem) -> tuple[Indices, Arcs]:
    """Each node's segment, and the arcs."""
    network = problem.network
    if isinstance(network, Graph):
        return problem.label_segments[network.label_index[1]], network.arcs
    assert isinstance(network, Ring)
    node = np.arange(network.nodes)
    neighbours = np.r_[np.roll(node, 1), np.roll(node, -1)]
    return 0 * node, Arcs(np.r_[node, node], neighbours, np.full(len(neighbours), 0.5), 0)
