"""The networks that a user can name, other than a graph of their own."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Literal, TypeAlias

import numpy as np
from pydantic import Field

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.table import Count, Fraction, Positive, Table

MAX_STATES = 100_000
MAX_DEGREE = 100_000
MAX_DEGREES = 2_000

Normalization: TypeAlias = Literal["in-degree", "mean-degree", "none"]


@dataclass(frozen=True, eq=False)
class Network(Table):
    """The base of every network. `kind` is its name in a scenario file."""

    title = "network"
    kind: ClassVar[str]


def _check_nodes(nodes: int | None, way_out: str) -> None:
    if nodes is not None and nodes > MAX_STATES:
        raise InputError(f"network.nodes is {nodes:,}, past the limit of {MAX_STATES:,}. {way_out}")


@dataclass(frozen=True)
class Complete(Network):
    """The network in which everyone influences everyone.

    Args:
        nodes: The number of consumers. By default it is infinite, which gives the Bass model.
        within: On the infinite network, a segment feels `within` times its own adoption and `1 - within` times the
            market's.
    """

    kind = "complete"

    nodes: Count | None = None
    _: KW_ONLY
    within: Fraction = 0.0

    def check(self) -> None:
        _check_nodes(self.nodes, "Leave nodes out: the infinite complete network is within O(1/nodes) of it.")
        if self.nodes is not None and self.within:
            raise InputError("network.within is for the infinite complete network. Remove nodes, or use a graph.")


@dataclass(frozen=True)
class Line(Network):
    """The infinite line, where each consumer is influenced by two neighbours."""

    kind = "line"


@dataclass(frozen=True)
class Ring(Network):
    """`nodes` consumers in a circle, each influenced by two neighbours."""

    kind = "ring"

    nodes: Count

    def check(self) -> None:
        _check_nodes(self.nodes, 'Use kind = "line", which long rings approach.')
        if self.nodes < 3:
            raise InputError(f'network.nodes is {self.nodes}, but a ring needs 3 or more. Use kind = "complete".')


@dataclass(frozen=True, kw_only=True)
class RandomGraph(Network):
    """An infinite random graph. Give one of `degree`, `mean_degree` and `degrees`.

    Args:
        degree: The number of ties of every node.
        mean_degree: The mean of a Poisson distribution of degrees.
        degrees: A mapping from each degree to its share of the nodes.
        normalize: With "in-degree", the weights of the ties into each node sum to 1. With "mean-degree" they do so on
            average, and with "none" each tie weighs 1.
    """

    kind = "random"

    degree: Count | None = None
    mean_degree: Positive | None = None
    degrees: dict[Annotated[int, Field(ge=0)], Fraction] | None = None
    normalize: Normalization = "in-degree"

    def check(self) -> None:
        if sum(key is not None for key in (self.degree, self.mean_degree, self.degrees)) != 1:
            raise InputError('a random network needs exactly one of "degree", "mean_degree" and "degrees".')
        if self.degrees is not None and abs((total := sum(self.degrees.values())) - 1) > 1e-6:
            raise InputError(f"the shares in network.degrees sum to {total:g}. Make them sum to 1.")
        largest = self.degree or self.mean_degree or max(self.degrees or [0])
        if largest > MAX_DEGREE or len(self.distribution[0]) > MAX_DEGREES:
            raise InputError(
                f"the network is past the limit of {MAX_DEGREES:,} distinct degrees up to {MAX_DEGREE:,}. "
                'Group the degrees, or use kind = "complete", which dense networks approach.'
            )

    @cached_property
    def distribution(self) -> tuple[Indices, Array]:
        """The degrees that occur, ascending, and each one's share of the nodes."""
        if (mean := self.mean_degree) is not None:
            reach = range(max(0, int(mean - 8 * mean**0.5)), int(mean + 8 * mean**0.5) + 20)
            poisson = {k: math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in reach}
            table = {k: share for k, share in poisson.items() if share > 1e-12}
        else:
            table = {k: share for k, share in sorted((self.degrees or {self.degree or 0: 1.0}).items()) if share}
        shares = np.array(list(table.values()))
        return np.array(list(table), dtype=np.int64), shares / shares.sum()

    @cached_property
    def tie_weights(self) -> Array:
        """The weight W of one tie into a node of each degree."""
        degrees, shares = self.distribution
        divisors = {"in-degree": degrees, "mean-degree": degrees @ shares, "none": 1.0}[self.normalize]
        return np.asarray(np.divide(1.0, np.asarray(divisors), out=np.zeros(len(degrees)), where=degrees > 0))
