"""A network's picture, or its degree distribution where a picture would be a blur."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bassopt.display.axes import COLORS, GREY, INK, color, finish, literal
from bassopt.display.words import natural
from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.problem import Graph, RandomGraph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NODES, MOST_TIES, MOST_NAMES = 200, 2_000, 20


def draw_network(ax: "Axes", network: Graph | RandomGraph) -> None:
    if isinstance(network, RandomGraph):
        _draw_degrees(ax, *network.distribution)
    elif is_drawn(network):
        _draw_ties(ax, network)
        finish(ax, "Who influences whom")
    else:
        degrees, counts = np.unique(np.bincount(network.arcs.target, minlength=network.nodes), return_counts=True)
        _draw_degrees(ax, degrees, counts / network.nodes)


def is_drawn(graph: Graph) -> bool:
    """Whether it is small enough for a picture of its ties."""
    return graph.nodes <= MOST_NODES and graph.edges <= MOST_TIES


def draw_seeds(ax: "Axes", graph: Graph, seeds: Sequence[str], best_connected: Sequence[str]) -> None:
    """The ties, with each seed's rank on it, and a frame round each of the best-connected nodes."""
    places = dict(zip(graph.names, _draw_ties(ax, graph), strict=True))
    x, y = np.transpose([places[name] for name in seeds])
    ax.scatter(x, y, s=130, color=INK, zorder=3, label="seed")
    x, y = np.transpose([places[name] for name in best_connected])
    ax.scatter(x, y, s=190, marker="s", facecolors="none", edgecolors=GREY, zorder=3, label="best-connected")
    for rank, name in enumerate(seeds, 1):
        ax.annotate(str(rank), places[name], ha="center", va="center_baseline", fontsize=7, color="white", zorder=4)
    finish(ax, "The seeds")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, fontsize=8, frameon=False, markerscale=0.7)


def _draw_degrees(ax: "Axes", degrees: Indices, shares: Array) -> None:
    from matplotlib.ticker import MaxNLocator

    common = shares > 1e-4 * shares.max()
    if narrow := bool(np.ptp(degrees[common]) <= 40):
        ax.bar(degrees[common], shares[common], color=color(0))
        ax.set_xlim(degrees[common][0] - 1.5, degrees[common][-1] + 1.5)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        ax.semilogy(degrees, shares, ".", color=color(0), markersize=4)
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(left=-0.3)
    finish(ax, "Degree distribution", "number of influencers", "share of consumers", percent=narrow)


def _draw_ties(ax: "Axes", graph: Graph) -> Array:
    """It returns where each node lies."""
    import networkx as nx

    drawn = nx.empty_graph(graph.nodes, nx.DiGraph if graph.ties.directed else nx.Graph)
    drawn.add_edges_from(zip(graph.ties.source.tolist(), graph.ties.target.tolist(), strict=True))
    # A hidden node tied weakly to all keeps isolates and small components from drifting far out.
    held = nx.Graph(drawn)
    held.add_weighted_edges_from((-1, node, 0.04) for node in drawn)
    places = nx.spring_layout(held, seed=1, iterations=200)
    xy, area = np.array([places[node] for node in drawn]), min(70, 2500 / graph.nodes)
    arrows = graph.ties.directed and graph.edges <= MOST_NODES
    nx.draw_networkx_edges(drawn, places, ax=ax, edge_color=GREY, width=0.6, alpha=0.7, arrows=arrows, node_size=area)
    (x, y), (labels, index), adopted = xy.T, graph.label_index, graph.unseeded.has_adopted
    for k, label in sorted(enumerate(labels or [""]), key=lambda pair: natural(pair[1])):
        name = literal(label) if len(labels) <= len(COLORS) else None
        ax.scatter(x[index == k], y[index == k], s=area, color=color(k), edgecolors="white", zorder=2, label=name)
    if graph.adopters:
        ax.scatter(x[adopted], y[adopted], s=2 * area, facecolors="none", edgecolors=INK, label="has adopted")
    for name, place in zip(graph.names, xy, strict=True) if graph.nodes <= MOST_NAMES else ():
        ax.annotate(literal(name), place, (0, 6), textcoords="offset points", ha="center", fontsize=8, color=INK)
    ax.set_axis_off()
    return xy
