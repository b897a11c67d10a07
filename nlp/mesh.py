"""Radau collocation, and the mesh that it runs on.

On an interval of length h that starts from x0, the stage values X at the nodes satisfy

    DIFFERENTIATION @ (X - x0) = h F(X),

and the last node is the interval's end.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.curve import gauss, lagrange_basis, spread
from bassopt.formulations.problem import Curve

# With an odd degree, a decaying state keeps its sign over a step of any length.
DEGREE = 5


def _radau() -> tuple[Array, Array]:
    nodes = (np.sort(legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real) + 1) / 2
    nodes[-1] = 1.0
    points, weights = gauss(DEGREE)
    return nodes, np.array([end * weights @ lagrange_basis(nodes, end * points) for end in nodes])


NODES, INTEGRATION = _radau()
WEIGHTS: Array = INTEGRATION[-1]
DIFFERENTIATION: Array = np.asarray(np.linalg.inv(INTEGRATION), dtype=float)
INFLOW: Array = DIFFERENTIATION.sum(axis=1)
NODES_WITH_START: Array = np.append(0.0, NODES)
HALVED_NODES: Array = np.append(NODES, 1 + NODES) / 2


@dataclass(frozen=True, eq=False)
class Mesh:
    """Intervals between `edges`. Values on it are indexed [interval, node, ...]."""

    edges: Array

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def steps(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def times(self) -> Array:
        return spread(self.edges, NODES)

    @cached_property
    def weights(self) -> Array:
        """The quadrature weight of each node."""
        return self.steps[:, None] * WEIGHTS

    def covers(self, window: tuple[float, float]) -> Mask:
        """Whether each interval lies in a window whose ends are edges."""
        middle = self.edges[:-1] + self.steps / 2
        return np.asarray((window[0] < middle) & (middle < window[1]))

    def halved(self) -> Self:
        return type(self)(np.append(spread(self.edges, np.array([0.0, 0.5])).ravel(), self.edges[-1]))

    def sample(self, curve: Curve) -> Array:
        """A curve at the nodes. The last node of an interval takes the value from inside it."""
        return curve(self.times, before=True)

    def curve(self, values: Array) -> Curve:
        return Curve(self.edges, NODES, values)

    def continuous_curve(self, first: Array, values: Array) -> Curve:
        """The collocation polynomials of a state: each starts where the last one ended."""
        starts = np.concatenate([first[None], values[:-1, -1]])
        return Curve(self.edges, NODES_WITH_START, np.concatenate([starts[:, None], values], axis=1))
