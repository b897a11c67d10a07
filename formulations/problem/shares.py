"""A market's segments and their shares: as stated on a complete network, and as counted from a graph's labels."""

from typing import TypeAlias

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.graph import Graph
from bassopt.formulations.problem.market import Segment
from bassopt.formulations.problem.networks import Complete, Network
from bassopt.formulations.problem.table import check_names

MAX_SEGMENTS = 64

Segments: TypeAlias = tuple[Segment, ...]


def with_shares(network: Network, segments: Segments) -> tuple[Segments, Array]:
    """The segments, followed by one for each label that they leave out. With none, the one share is the market's."""
    return _counted(network, segments) if isinstance(network, Graph) else _stated(network, segments)


def _stated(network: Network, segments: Segments) -> tuple[Segments, Array]:
    if not segments:
        return (), np.ones(1)
    if not isinstance(network, Complete):
        raise InputError(
            f'a network of kind "{network.kind}" has no exact model with segments. '
            'Use kind = "graph" with a label for each node, or kind = "complete".'
        )
    for segment in segments:
        if segment.share is None:
            raise InputError(f'segment "{segment.name}" needs "share". Add it.')
        count = segment.share * (network.nodes or 0)
        if abs(count - round(count)) > 1e-6 * count:
            raise InputError(
                f"{segment.key('share')} is {segment.share:g}, which is {count:g} of {network.nodes} nodes. "
                "Make that a whole number."
            )
    shares = np.array([segment.share for segment in segments], dtype=float)
    if abs(shares.sum() - 1) > 1e-6:
        listed = ", ".join(f"{segment.name} {segment.share:g}" for segment in segments)
        raise InputError(f"the segments' shares ({listed}) sum to {shares.sum():g}. Make them sum to 1.")
    if network.nodes:
        shares = np.round(shares * network.nodes)
    return segments, shares / shares.sum()


def _counted(graph: Graph, segments: Segments) -> tuple[Segments, Array]:
    if graph.labels is None:
        if segments:
            raise InputError("segments on a graph need network.segments: a label file or a node attribute.")
        return (), np.ones(1)
    labels, index = graph.label_index
    check_names("segment", list(labels), MAX_SEGMENTS)
    shares = dict(zip(labels, np.bincount(index) / graph.nodes, strict=True))
    for segment in segments:
        if segment.name not in shares:
            raise unknown("label for a segment", segment.name, labels)
        if segment.share is not None and abs(segment.share - shares[segment.name]) > 1e-6:
            raise InputError(
                f"{segment.key('share')} is {segment.share:g}, but the labels give {shares[segment.name]:g}. "
                "Leave it out: on a graph it is counted."
            )
    listed = {segment.name for segment in segments}
    segments = (*segments, *(Segment(label) for label in labels if label not in listed))
    return segments, np.array([shares[segment.name] for segment in segments])
