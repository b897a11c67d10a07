"""Radau collocation, and the mesh that it runs on.

On an interval of length h that starts from x0, the stage values X at the nodes satisfy

    differentiation @ (X - x0) = h F(X),

and the last node is the interval's end.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.curve import Curve, spread

# With an odd degree, a decaying state keeps its sign over a step of any length.
DEGREE = 5
MAX_DEGREE = 9


class Radau(NamedTuple):
    """The scheme on [0, 1]. `inflow` is the sum of each row of `differentiation`, and `integration` its inverse."""

    nodes: Array
    weights: Array
    differentiation: Array
    integration: Array
    inflow: Array

    @property
    def nodes_with_start(self) -> Array:
        return np.append(0.0, self.nodes)

    @property
    def ripple(self) -> Array:
        """The weights that pick out a polynomial's highest term, the only one whose square the scheme gets wrong."""
        weighted = self.weights[:, None] * self.integration
        error = weighted + weighted.T - np.outer(self.weights, self.weights)
        return np.asarray(error[-1] / np.sqrt(error[-1, -1]))

    @property
    def halved_nodes(self) -> Array:
        """The nodes of the interval's two halves."""
        return np.append(self.nodes, 1 + self.nodes) / 2


@cache
def radau(degree: int) -> Radau:
    nodes = ca.collocation_points(degree, "radau")
    differentiation = np.ascontiguousarray(ca.collocation_coeff(nodes)[0].full()[1:].T)
    integration = np.asarray(np.linalg.inv(differentiation), dtype=float)
    return Radau(np.array(nodes), integration[-1], differentiation, integration, differentiation.sum(axis=1))


@dataclass(frozen=True, eq=False)
class Mesh:
    """Intervals between `edges`, with `degree` nodes in each. Values on it are indexed [interval, node, ...]."""

    edges: Array
    degree: int = DEGREE

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def radau(self) -> Radau:
        return radau(self.degree)

    @cached_property
    def steps(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def middles(self) -> Array:
        return self.edges[:-1] + self.steps / 2

    @cached_property
    def times(self) -> Array:
        return spread(self.edges, self.radau.nodes)

    @cached_property
    def weights(self) -> Array:
        """The quadrature weight of each node."""
        return self.steps[:, None] * self.radau.weights

    def covers(self, window: tuple[float, float]) -> Mask:
        """Whether each interval lies in a window whose ends are edges."""
        return np.asarray((window[0] < self.middles) & (self.middles < window[1]))

    def between(self, edges: Array) -> Self:
        """A mesh of the same degree."""
        return replace(self, edges=edges)

    def halved(self) -> Self:
        return self.between(np.append(spread(self.edges, np.array([0.0, 0.5])).ravel(), self.edges[-1]))

    def sample(self, curve: Curve) -> Array:
        """A curve at the nodes. The last node of an interval takes the value from inside it."""
        return curve(self.times, before=True)

    def curve(self, values: Array) -> Curve:
        return Curve(self.edges, self.radau.nodes, values)

    def continuous_curve(self, first: Array, values: Array) -> Curve:
        """The collocation polynomials of a state: each starts where the last one ended."""
        starts = np.concatenate([first[None], values[:-1, -1]])
        return Curve(self.edges, self.radau.nodes_with_start, np.concatenate([starts[:, None], values], axis=1))

    def integral(self, values: Array) -> Array:
        """The integral from 0 to each node."""
        within = self.steps[:, None, None] * (self.radau.integration @ values)
        return np.asarray(within + (np.cumsum(within[:, -1], axis=0) - within[:, -1])[:, None])
