"""An infinite random graph with degree distribution P: message passing, with one message for each degree.

m_d is the chance that a given neighbour has not yet converted a node of degree d. With E = (1 - a) exp(-y),

    m_d' = -q W_d (m_d - cavity),    cavity = E sum_k (k P_k / mean degree) m_k^(k-1),    y' = p
    1 - f = E sum_k P_k m_k^k

The graph has no short cycles, so this is exact.
"""

import numpy as np

from bassopt.formulations.arrays import Expression
from bassopt.formulations.networks.interface import Aggregates, Point, Vector
from bassopt.formulations.problem import RandomGraph


class InfiniteRandomGraph:
    def __init__(self, network: RandomGraph, adopted: float) -> None:
        degrees, shares = network.distribution
        tied = degrees > 0
        self.degrees: list[int] = degrees[tied].tolist()
        self.structure = ("infinite random graph", *self.degrees)
        self.start = np.append(np.ones(len(self.degrees)), 0.0)
        ends = (degrees * shares)[tied]
        weights = network.tie_weights[tied]
        self.constants = np.concatenate([[adopted, shares[~tied].sum()], shares[tied], ends / ends.sum(), weights])

    def _terms(self, point: Point) -> tuple[Expression, Vector, Vector, Vector]:
        """E, and for each degree: P_d, m_d^(d-1), and the pressure W_d (m_d - cavity)."""
        count = len(self.degrees)
        shares, ends, weights = (point.constants[2 + i * count : 2 + (i + 1) * count] for i in range(3))
        *m, y = point.x
        unreached = (1 - point.constants[0]) * point.exp(-y)
        others = [m_d ** (d - 1) if d > 1 else 1 for m_d, d in zip(m, self.degrees, strict=True)]
        # The shares of the ends add up to 1 but for rounding, which word of mouth would take for a first adopter.
        cavity = unreached * (1 - sum(end * (1 - rest) for end, rest in zip(ends, others, strict=True)))
        return unreached, shares, others, [w * (m_d - cavity) for w, m_d in zip(weights, m, strict=True)]

    def aggregates(self, point: Point) -> Aggregates:
        unreached, shares, others, pressure = self._terms(point)
        degrees, isolated = list(enumerate(self.degrees)), point.constants[1]
        waiting = unreached * (isolated + sum(shares[i] * others[i] * point.x[i] for i, _ in degrees))
        exposed = unreached * sum(shares[i] * d * others[i] * pressure[i] for i, d in degrees)
        return Aggregates([1 - waiting], [waiting], [exposed])

    def dynamics(self, point: Point, p: Vector, q: Vector) -> Vector:
        return [*(-q[0] * pressure for pressure in self._terms(point)[3]), p[0]]
