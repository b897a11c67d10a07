"""Message passing on any graph (Karrer and Newman 2010): exact on trees, and never below the truth elsewhere.

For each arc k -> j, m[k,j] is the chance that k has not yet converted j, with j held a non-adopter. With
E_j = (1 - a_j) exp(-y), where y is the integral of p in j's segment,

    m[k,j]' = -q_j W[k,j] (m[k,j] - cavity[k,j]),    cavity[k,j] = S_k / m[j,k],    S_j = E_j prod_k m[k,j]

S_j is the chance that j has not adopted, and the cavity is the same for k with j's influence left out.
The kernels stream through the arcs, where opposite ones lie side by side, and each core takes some of the times.
"""

import math
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Expression, Indices
from bassopt.formulations.compiled import fast_kernel, in_parallel, parts, step
from bassopt.formulations.networks.interface import Aggregates, Point, Vector
from bassopt.formulations.problem import Graph

# A message that has underflowed is multiplied in and divided out as this, which leaves the cavity right.
FLOOR = 1e-100


class _Wiring(NamedTuple):
    """The first `2 * pairs` arcs come in opposite pairs. `segment` is each node's, and `receiving` each target's."""

    source: Any
    target: Any
    weight: Array
    pairs: int
    segment: Any
    receiving: Any


@lru_cache(maxsize=2)
def _wiring(graph: Graph, label_segments: tuple[int, ...]) -> _Wiring:
    source, target, weight, pairs = graph.arcs
    segment = np.array(label_segments, dtype=np.uint8)[graph.label_index[1]]
    return _Wiring(source.astype(np.uint32), target.astype(np.uint32), weight, pairs, segment, segment[target])


class MessagePassing:
    """The equations twice: in symbols, for an NLP that holds every arc, and as compiled kernels."""

    def __init__(self, graph: Graph, label_segments: Indices, adopted: float) -> None:
        self.wiring, self.arcs = _wiring(graph, tuple(label_segments)), len(graph.arcs.source)
        self._waiting_at_launch = np.where(graph.has_adopted, 0.0, 1 - adopted)
        self._shares = np.bincount(self.wiring.segment, minlength=len(label_segments)) / graph.nodes
        self._graph = graph
        self._scratch: dict[str, Array] = {}
        self.start = np.append(np.ones(self.arcs), np.zeros(len(self._shares)))

    @property
    def structure(self) -> Hashable:
        return self._graph, self.wiring.segment.tobytes()

    @property
    def constants(self) -> Array:
        return self._waiting_at_launch

    def _in_symbols(self, point: Point) -> tuple[list[Expression], list[Expression], list[Expression]]:
        """S for each node, and for each arc W (m - cavity) and S of its target with that arc left out."""
        source, target = self.wiring.source.tolist(), self.wiring.target.tolist()
        into: list[dict[int, Expression]] = [{} for _ in self.wiring.segment]
        for k, j, m in zip(source, target, point.x, strict=False):
            into[j][k] = m
        unreached = [point.exp(-y) for y in point.x[self.arcs :]]

        def waiting(j: int, without: int = -1) -> Expression:
            messages = (m for k, m in into[j].items() if k != without)
            return point.constants[j] * unreached[self.wiring.segment[j]] * math.prod(messages)

        arcs = list(zip(source, target, self.wiring.weight.tolist(), strict=True))
        pressure = [weight * (into[j][k] - waiting(k, j)) for k, j, weight in arcs]
        return [waiting(j) for j in range(len(into))], pressure, [waiting(j, k) for k, j, _ in arcs]

    def dynamics(self, point: Point, p: Vector, q: Vector) -> Vector:
        pressures = zip(self.wiring.receiving, self._in_symbols(point)[1], strict=True)
        return [*(-q[k] * pressure for k, pressure in pressures), *p]

    def aggregates(self, point: Point) -> Aggregates:
        nodes, pressure, spared = self._in_symbols(point)
        waiting, exposed = [0.0] * len(self._shares), [0.0] * len(self._shares)
        for k, left in zip(self.wiring.segment, nodes, strict=True):
            waiting[k] += left / len(nodes)
        for k, push, left in zip(self.wiring.receiving, pressure, spared, strict=True):
            exposed[k] += push * left / len(nodes)
        return Aggregates([share - left for share, left in zip(self._shares, waiting, strict=True)], waiting, exposed)

    def scratch(self, name: str, times: int, size: int) -> Array:
        """An array that is kept between calls, since fresh pages cost as much as the arithmetic on them."""
        if name not in self._scratch or len(self._scratch[name]) != times:
            self._scratch[name] = np.empty((times, size))
        return self._scratch[name]

    def run(self, kernel: Any, x: Array, *arguments: Any) -> None:
        in_parallel(kernel, parts(len(x), x.size), self.wiring, x, *arguments)

    def waiting(self, x: Array, name: str = "waiting") -> Array:
        waiting = self.scratch(name, len(x), len(self._waiting_at_launch))
        self.run(_waiting, x, self._waiting_at_launch, waiting)
        return waiting

    def rhs(self, x: Array, rates: Array) -> Array:
        result = self.scratch("result", *x.shape)
        self.run(_rhs, x, self.waiting(x), rates, result)
        return result

    def decay(self, x: Array, rates: Array) -> Array:
        decay = np.zeros(x.shape)
        decay[:, : self.arcs] = rates[:, 1, self.wiring.receiving] * self.wiring.weight
        return decay

    def totals(self, x: Array) -> Array:
        totals = np.zeros((len(x), 3, len(self._shares)))
        self.run(_exposures, x, self.waiting(x), totals)
        totals /= len(self._waiting_at_launch)
        totals[:, 0] = self._shares - totals[:, 1]
        return totals

    def pullback(self, x: Array, rates: Array, of_totals: Array) -> "_Pullback":
        return _Pullback(self, x, rates, of_totals)


class _Pullback:
    """A message enters directly, and through log S of its target, less the cavity that divides it out again."""

    def __init__(self, network: MessagePassing, x: Array, rates: Array, of_totals: Array) -> None:
        self._network, self._x, self._rates = network, x, rates
        waiting = network.waiting(x, "linearized")
        self._cavity, self._inverse = (network.scratch(name, len(x), network.arcs) for name in ("cavity", "inverse"))
        network.run(_linearize, x, waiting, self._cavity, self._inverse)
        seeds = of_totals / waiting.shape[1]
        self._of_log_waiting = (seeds[:, 1] - seeds[:, 0])[:, network.wiring.segment] * waiting
        self._of_pressure, self._direct = None, None
        if seeds[:, 2].any():
            # Per-contact cost and limits on sales read B = the mean of W (m - cavity) S_j / m over the arcs.
            wiring = network.wiring
            self._of_pressure = seeds[:, 2, wiring.receiving] * waiting[:, wiring.target] * self._inverse
            terms = self._of_pressure * wiring.weight * (x[:, : network.arcs] - self._cavity)
            self._of_log_waiting += [np.bincount(wiring.target, row, waiting.shape[1]) for row in terms]
            self._direct = -terms * self._inverse

    def by_state(self, of_rhs: Array) -> Array:
        network, result = self._network, self._network.scratch("result", *of_rhs.shape)
        linear = self._rates, self._cavity, self._inverse, self._of_log_waiting, self._of_pressure
        network.run(_pull, of_rhs, *linear, network.scratch("waiting", *self._of_log_waiting.shape), result)
        if self._direct is not None:
            result[:, : network.arcs] += self._direct
        return result

    def by_rates(self, of_rhs: Array) -> Array:
        result = np.zeros_like(self._rates)
        result[:, 0] = of_rhs[:, self._network.arcs :]
        self._network.run(_pull_rates, self._x, self._cavity, of_rhs, result)
        return result


@step
def _both(pair: int) -> tuple[Any, Any]:
    """A pair's two arcs. Unsigned, they are spared the test for a negative index."""
    return np.uint64(2 * pair), np.uint64(2 * pair + 1)


@step
def _floored(message: float) -> float:
    return message if abs(message) > FLOOR else FLOOR


@fast_kernel
def _waiting(first: int, last: int, wiring: _Wiring, x: Array, at_launch: Array, result: Array) -> None:
    target, segment = wiring.target, wiring.segment
    for t in range(first, last):
        m, waiting, unreached = x[t], result[t], np.exp(-x[t, len(target) :])
        for node in range(len(waiting)):
            waiting[node] = at_launch[node] * unreached[segment[node]]
        for arc in range(len(target)):
            waiting[target[arc]] *= _floored(m[arc])


@step
def _cavities(wiring: _Wiring, m: Array, waiting: Array, cavity: Array) -> None:
    source = wiring.source
    for pair in range(wiring.pairs):
        one, other = _both(pair)
        m_one, m_other = _floored(m[one]), _floored(m[other])
        inverse = 1 / (m_one * m_other)
        cavity[one], cavity[other] = waiting[source[one]] * m_one * inverse, waiting[source[other]] * m_other * inverse
    for arc in range(2 * wiring.pairs, len(source)):
        cavity[arc] = waiting[source[arc]]


@fast_kernel
def _rhs(first: int, last: int, wiring: _Wiring, x: Array, waiting: Array, rates: Array, result: Array) -> None:
    weight, receiving = wiring.weight, wiring.receiving
    for t in range(first, last):
        m, slope, q = x[t], result[t], rates[t, 1]
        _cavities(wiring, m, waiting[t], slope)
        first_q, alone = q[0], len(q) == 1
        for arc in range(len(weight)):
            slope[arc] = (first_q if alone else q[receiving[arc]]) * weight[arc] * (slope[arc] - m[arc])
        for k in range(len(q)):
            slope[len(weight) + k] = rates[t, 0, k]


@fast_kernel
def _exposures(first: int, last: int, wiring: _Wiring, x: Array, waiting: Array, totals: Array) -> None:
    """The sums of S over the nodes, and of W P(the source has adopted and the target has not) over the arcs."""
    cavity, pressure = np.empty(len(wiring.weight)), np.empty(len(wiring.segment))
    for t in range(first, last):
        m, pressure[:] = x[t], 0.0
        _cavities(wiring, m, waiting[t], cavity)
        for arc in range(len(cavity)):
            pressure[wiring.target[arc]] += wiring.weight[arc] * (m[arc] - cavity[arc]) / _floored(m[arc])
        for node in range(len(pressure)):
            totals[t, 1, wiring.segment[node]] += waiting[t, node]
            totals[t, 2, wiring.segment[node]] += waiting[t, node] * pressure[node]


@fast_kernel
def _linearize(first: int, last: int, wiring: _Wiring, x: Array, waiting: Array, cavity: Array, inverse: Array) -> None:
    for t in range(first, last):
        _cavities(wiring, x[t], waiting[t], cavity[t])
        for arc in range(len(wiring.weight)):
            inverse[t, arc] = 1 / _floored(x[t, arc])


@fast_kernel
def _pull(
    first: int,
    last: int,
    wiring: _Wiring,
    of_rhs: Array,
    rates: Array,
    cavities: Array,
    inverses: Array,
    of_log_waiting: Array,
    of_pressure: Any,
    work: Array,
    result: Array,
) -> None:
    source, target, weight, receiving, segment = (
        wiring.source,
        wiring.target,
        wiring.weight,
        wiring.receiving,
        wiring.segment,
    )
    for t in range(first, last):
        seed, q, cavity, inverse, by_log, by_m = of_rhs[t], rates[t, 1], cavities[t], inverses[t], work[t], result[t]
        for node in range(len(by_log)):
            by_log[node] = of_log_waiting[t, node]
        for arc in range(len(weight)):
            by_pressure = -q[receiving[arc]] * seed[arc]
            if of_pressure is not None:
                by_pressure += of_pressure[t, arc]
            by_m[arc] = by_pressure * weight[arc]
            by_log[source[arc]] -= by_m[arc] * cavity[arc]
        for pair in range(wiring.pairs):
            one, other = _both(pair)
            by_one, by_other = by_m[one], by_m[other]
            by_m[one] = by_one + (by_log[target[one]] + by_other * cavity[other]) * inverse[one]
            by_m[other] = by_other + (by_log[target[other]] + by_one * cavity[one]) * inverse[other]
        for arc in range(2 * wiring.pairs, len(weight)):
            by_m[arc] += by_log[target[arc]] * inverse[arc]
        for k in range(len(q)):
            by_m[len(weight) + k] = 0.0
        for node in range(len(by_log)):
            by_m[len(weight) + segment[node]] -= by_log[node]


@fast_kernel
def _pull_rates(first: int, last: int, wiring: _Wiring, x: Array, cavity: Array, of_rhs: Array, result: Array) -> None:
    weight, receiving = wiring.weight, wiring.receiving
    for t in range(first, last):
        # Neighbouring arcs add into different sums, so that none waits for the one before.
        sums = np.zeros((8, result.shape[2]))
        for arc in range(len(weight)):
            sums[arc & 7, receiving[arc]] += of_rhs[t, arc] * weight[arc] * (cavity[t, arc] - x[t, arc])
        for lane in range(8):
            for k in range(result.shape[2]):
                result[t, 1, k] += sums[lane, k]
