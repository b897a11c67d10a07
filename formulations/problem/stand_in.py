"""Small problems that behave much as a large graph's does."""

import numpy as np

from bassopt.formulations.problem.graph import Graph
from bassopt.formulations.problem.market import Segment
from bassopt.formulations.problem.model import passes_messages
from bassopt.formulations.problem.networks import MAX_DEGREE, Complete, RandomGraph
from bassopt.formulations.problem.problem import Problem

LARGE = 5_000
DEGREES = 8


def needs_stand_in(problem: Problem) -> bool:
    return passes_messages(problem) and isinstance(problem.network, Graph) and problem.network.edges > LARGE


def well_mixed(problem: Problem, adopted: float) -> Problem:
    """The same market and segments on the infinite complete network, with this fraction adopted."""
    listed = {segment.name: segment for segment in problem.segments}
    shares = zip(problem.rate_map.segments, problem.rate_map.shares, strict=True) if problem.is_segmented else ()
    return problem.replace(
        market=problem.market.replace(adopted=adopted, size=problem.size),
        network=Complete(),
        segments=[listed.get(name, Segment(name)).replace(share=share) for name, share in shares],
        history=None,
        seeding=None,
    )


def stand_in(problem: Problem, adopted: float) -> Problem:
    """The random graph with about the same degrees or, since that has no segments, the complete network."""
    graph, mixed = problem.network, well_mixed(problem, adopted)
    assert isinstance(graph, Graph)
    if problem.is_segmented:
        return mixed
    degrees = np.minimum(np.bincount(graph.arcs.target, minlength=graph.nodes), MAX_DEGREE)
    group = np.digitize(degrees, np.unique(np.geomspace(1, degrees.max() + 1, DEGREES + 1).round()))
    shares = {round(degrees[group == g].mean()): float((group == g).mean()) for g in np.unique(group)}
    return mixed.replace(network=RandomGraph(degrees=shares, normalize=graph.normalize))
