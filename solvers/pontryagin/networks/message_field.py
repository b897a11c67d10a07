"""Message passing on a graph: its equations, and one Runge-Kutta step of them.

With m[k,j] the chance that k has not yet converted j, and `y = ∫ p` for each segment,

    S_j = (1 - a_j) exp(-y) Π_k m[k,j],        c[k,j] = S_k / m[j,k],        m[k,j]' = -q_j W[k,j] (m[k,j] - c[k,j]),
    A = Σ_j S_j / M,        B = Σ W[k,j] (S_j / m[k,j]) (m[k,j] - c[k,j]) / M.

The costates follow `-λ' = ∂H/∂(m, y)` for `H = λ · (m', y') + loads · (adoption, A, B)`. Every S_j is a product, so
the derivative by its logarithm, the node's stake, serves both y and each message into it.
"""

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.compiled import in_parallel, parts
from bassopt.formulations.problem import Graph
from bassopt.solvers.pontryagin.networks import message_kernels as kernels
from bassopt.solvers.pontryagin.networks.runge_kutta import STAGES


class Wiring:
    """A graph as ties of two opposite arcs. An arc with no opposite gets one of weight 0, whose message stays 1."""

    def __init__(self, graph: Graph, label_segments: Indices) -> None:
        source, target, weight, pairs = graph.arcs
        once = np.r_[0 : 2 * pairs : 2, 2 * pairs : len(source)]
        self.ends = np.column_stack([source[once], target[once]]).astype(np.uint32)
        self.arcs, self.segments = 2 * len(once), len(label_segments)
        places = np.r_[0 : 2 * pairs, 2 * pairs : self.arcs : 2]
        self.weight = np.zeros(self.arcs)
        self.weight[places] = weight
        self.reported = np.r_[places, self.arcs : self.arcs + self.segments]
        self.segment = label_segments[graph.label_index[1]].astype(np.uint8) if self.segments > 1 else None
        self.ties = kernels.Ties(self.ends, self.weight, self.segment)
        self.unadopted = 1.0 - graph.has_adopted
        self.parts = parts(len(once))

    def by_node(self, values: Array) -> Array:
        return values if self.segment is None else values[self.segment]

    def by_segment(self, values: Array) -> Array:
        return np.asarray(values.sum(keepdims=True) if self.segment is None else np.bincount(self.segment, values))


class Stepper:
    """The work space of one pass. Row 0 of `start` and `now` is the state (m, y), and row 1, if any, its costate."""

    def __init__(self, wiring: Wiring, seeded: float, rows: int) -> None:
        self.wiring, self.unadopted = wiring, (1 - seeded) * wiring.unadopted
        size = wiring.arcs + wiring.segments
        self.slopes, (self.start, self.now) = np.zeros((rows, len(STAGES), size)), np.zeros((2, rows, size))

    def step(self, width: float, rates: Array, loads: Array | None = None) -> Array:
        """Go from `start` to `now`. Returns (A, B) at each stage or, with `loads`, the gains."""
        seen = np.empty(rates.shape)
        for stage, weights in enumerate(STAGES):
            waiting = self.move(width * weights[:stage])
            if loads is None:
                seen[stage] = self._flow(stage, waiting, rates[stage])
            else:
                seen[stage] = self._adjoint(stage, waiting, rates[stage], loads[stage])
        return seen

    def proceed(self) -> None:
        """The end of this step is the start of the next."""
        self.start, self.now = self.now, self.start

    def move(self, weights: Array) -> Array:
        """Set `now` to the start plus the weighted slopes, and return each node's chance S."""
        wiring, y = self.wiring, slice(self.wiring.arcs, None)
        given = wiring.ends, len(self.unadopted), self.start, self.slopes, weights, self.now
        waiting, *others = in_parallel(kernels.move, wiring.parts, *given)
        self.now[:, y] = self.start[:, y] + weights @ self.slopes[:, : len(weights), y]
        for factor in (*others, self.unadopted, wiring.by_node(np.exp(-self.now[0, y]))):
            waiting *= factor
        return np.asarray(waiting)

    def gradient(self, state: Array, loads: Array) -> Array:
        """The gradient of `loads · observed`: the costates' slope where they are 0, negated. It uses up `start`."""
        self.start[0], self.start[1] = state, 0.0
        self._adjoint(0, self.move(np.zeros(0)), np.zeros((2, loads.shape[1])), loads)
        return np.asarray(-self.slopes[1, 0])

    def _flow(self, stage: int, waiting: Array, rates: Array) -> Array:
        wiring, slope = self.wiring, self.slopes[0, stage]
        given = wiring.ties, waiting, rates[1], self.now[0], slope
        slope[wiring.arcs :] = rates[0]
        exposed = sum(in_parallel(kernels.flow, wiring.parts, *given))
        return np.asarray(np.array([wiring.by_segment(waiting), exposed]) / len(waiting))

    def _adjoint(self, stage: int, waiting: Array, rates: Array, loads: Array) -> Array:
        wiring, (m, costate), (slope, pull) = self.wiring, self.now, self.slopes[:, stage]
        on_adoption, on_a, on_b = loads / len(waiting)
        given = wiring.ties, waiting, rates[1], on_b, self.now, slope, pull
        stakes, gains = waiting * wiring.by_node(on_a - on_adoption), np.zeros(wiring.segments)
        for part in in_parallel(kernels.gather, wiring.parts, *given):
            stakes += part[0]
            gains += part[1]
        in_parallel(kernels.scatter, wiring.parts, wiring.ends, stakes, m, pull)
        slope[wiring.arcs :], pull[wiring.arcs :] = rates[0], wiring.by_segment(stakes)
        return np.array([costate[wiring.arcs :], gains])
