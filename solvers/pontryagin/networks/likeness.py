"""A cheap model that behaves much like a large graph. Its optima are guesses, and nothing more."""

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Graph
from bassopt.solvers.pontryagin.networks.bass import Bass
from bassopt.solvers.pontryagin.networks.equations import Equations
from bassopt.solvers.pontryagin.networks.random_graph import DegreeMessages


def likeness_of(graph: Graph, shares: Array, adopted: Array) -> Equations:
    """The random graph with about the same in-degrees or, with segments, the Bass model with the same influence."""
    arcs = graph.arcs
    influence = np.bincount(arcs.target, arcs.weight, minlength=graph.nodes)
    if len(shares) > 1:
        bass = Bass(shares, 0.0, adopted)
        bass.influence *= influence.mean()
        return bass
    degree = np.bincount(arcs.target, minlength=graph.nodes)
    band = np.unique(np.round(4 * np.log1p(degree)), return_inverse=True)[1]
    count = np.bincount(band)
    degrees = np.round(np.bincount(band, degree) / count).astype(np.int64)
    weights = np.bincount(band, influence) / count / np.maximum(degrees, 1)
    return DegreeMessages(degrees, count / graph.nodes, weights, adopted)
