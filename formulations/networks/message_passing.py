"""Message passing on any graph (Karrer and Newman 2010): exact on trees, and never below the truth elsewhere.

For each arc k -> j, m[k,j] is the chance that k has not yet converted j, with j held a non-adopter. With
E_j = (1 - a_j) exp(-y), where y is the integral of p in j's segment,

    m[k,j]' = -q_j W[k,j] (m[k,j] - cavity[k,j]),    cavity[k,j] = S_k / m[j,k],    S_j = E_j prod_k m[k,j]

S_j is the chance that j has not adopted, and the cavity is the same for k with j's influence left out.
Kernels take all the times of an interval at once, so that each tie is fetched from memory once for them all.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.compiled import fast_kernel, in_parallel, parts, step, summed
from bassopt.formulations.problem import Graph

# A message that has underflowed is multiplied in and divided out as this, which leaves the cavity right.
FLOOR = 1e-100


class _Layout(NamedTuple):
    """The arcs, and those into node j as `incoming[first[j]:first[j + 1]]`. Below `paired`, arc a ^ 1 is a's opposite.

    `lone` and `first_lone` list likewise the arcs out of each node that have no opposite.
    """

    source: Any
    target: Any
    weight: Array
    paired: int
    incoming: Any
    first: Indices
    lone: Any
    first_lone: Indices


@lru_cache(maxsize=2)
def _layout(graph: Graph) -> _Layout:
    source, target, weight, pairs = graph.arcs

    def grouped(node: Indices, offset: int) -> tuple[Any, Indices]:
        order = (offset + np.argsort(node, kind="stable")).astype(np.uint32)
        return order, np.append(0, np.cumsum(np.bincount(node, minlength=graph.nodes)))

    ends = source.astype(np.uint32), target.astype(np.uint32)
    return _Layout(*ends, weight, 2 * pairs, *grouped(target, 0), *grouped(source[2 * pairs :], 2 * pairs))


class MessagePassing:
    def __init__(self, graph: Graph, label_segments: Indices, adopted: float) -> None:
        self._layout, self._arcs = _layout(graph), len(graph.arcs.source)
        self._segment = label_segments[graph.label_index[1]].astype(np.uint8)
        self._waiting_at_launch = np.where(graph.has_adopted, 0.0, 1 - adopted)
        self._shares = np.bincount(self._segment, minlength=len(label_segments)) / graph.nodes
        self._by_arc = parts(self._arcs)
        self._by_node = [0, *np.searchsorted(self._layout.first, self._by_arc[1:-1]).tolist(), graph.nodes]
        self._result: Array = np.empty((0, 0))
        self.start = np.append(np.ones(self._arcs), np.zeros(len(self._shares)))

    def _state(self, x: Array) -> tuple[Any, ...]:
        """What every kernel takes. The times come as a tuple, whose length is known when it compiles."""
        waiting, times = np.empty((len(self._segment), x.shape[1])), tuple(range(x.shape[1]))
        state = (times, self._layout, self._segment, x, waiting)
        in_parallel(_waiting, self._by_node, *state, self._waiting_at_launch, np.exp(-x[self._arcs :]))
        return state

    def _buffer(self, x: Array) -> Array:
        if self._result.shape != x.shape:
            self._result = np.empty(x.shape)
        return self._result

    def rhs(self, x: Array, rates: Array) -> Array:
        result = self._buffer(x)
        in_parallel(_rhs, self._by_arc, *self._state(x), rates[:, 1].T.copy(), result)
        result[self._arcs :] = rates[:, 0].T
        return result

    def decay(self, x: Array, rates: Array) -> Array:
        decay = np.zeros(x.shape)
        decay[: self._arcs] = self._layout.weight[:, None] * rates[:, 1].T[self._segment[self._layout.target]]
        return decay

    def totals(self, x: Array) -> Array:
        state, totals = self._state(x), np.empty((x.shape[1], 3, len(self._shares)))
        totals[:, 1] = summed(_by_segment, self._by_node, *state, len(self._shares)).T / len(self._segment)
        totals[:, 2] = summed(_exposure, self._by_arc, *state, len(self._shares)).T / len(self._segment)
        totals[:, 0] = self._shares - totals[:, 1]
        return totals

    def pullback(self, x: Array, rates: Array, of_totals: Array) -> Callable[[Array], tuple[Array, Array]]:
        state, nodes = self._state(x), len(self._segment)
        of_waiting = ((of_totals[:, 1] - of_totals[:, 0]) / nodes).T.copy()
        of_exposure = (of_totals[:, 2] / nodes).T.copy() if of_totals[:, 2].any() else None
        q, by_log_waiting = rates[:, 1].T.copy(), np.empty_like(state[-1])

        by_state, by_rates = self._buffer(x), np.empty_like(rates)

        def apply(of_rhs: Array) -> tuple[Array, Array]:
            seeds = (*state, q, of_rhs, of_exposure, by_log_waiting)
            by_state[self._arcs :] = -summed(_pull_nodes, self._by_node, *seeds, of_waiting)
            by_rates[:, 0] = of_rhs[self._arcs :].T
            by_rates[:, 1] = summed(_pull_arcs, self._by_arc, *seeds, by_state).T
            return by_state, by_rates

        return apply


@step
def _message(m: Array, arc: int, t: int) -> float:
    value: float = m[arc, t]
    return value if abs(value) > FLOOR else FLOOR


@step
def _cavity(arcs: _Layout, m: Array, waiting: Array, arc: int, t: int) -> float:
    sender: float = waiting[arcs.source[arc], t]
    return sender / _message(m, arc ^ 1, t) if arc < arcs.paired else sender


@fast_kernel
def _waiting(
    low: int,
    high: int,
    times: Any,
    arcs: _Layout,
    segment: Any,
    m: Array,
    waiting: Array,
    launch: Array,
    unreached: Array,
) -> None:
    product = np.empty(len(times))
    for node in range(low, high):
        for t in range(len(times)):
            product[t] = launch[node] * unreached[segment[node], t]
        for place in range(arcs.first[node], arcs.first[node + 1]):
            for t in range(len(times)):
                product[t] *= _message(m, arcs.incoming[place], t)
        for t in range(len(times)):
            waiting[node, t] = product[t] if abs(product[t]) > 1e-250 else 0.0


@fast_kernel
def _rhs(
    low: int, high: int, times: Any, arcs: _Layout, segment: Any, m: Array, waiting: Array, q: Array, result: Array
) -> None:
    for arc in range(low, high):
        k, weight = segment[arcs.target[arc]], arcs.weight[arc]
        for t in range(len(times)):
            result[arc, t] = -q[k, t] * weight * (m[arc, t] - _cavity(arcs, m, waiting, arc, t))


@fast_kernel
def _by_segment(
    low: int, high: int, times: Any, arcs: _Layout, segment: Any, m: Array, waiting: Array, segments: int
) -> Array:
    total = np.zeros((segments, len(times)))
    for node in range(low, high):
        for t in range(len(times)):
            total[segment[node], t] += waiting[node, t]
    return total


@fast_kernel
def _exposure(
    low: int, high: int, times: Any, arcs: _Layout, segment: Any, m: Array, waiting: Array, segments: int
) -> Array:
    """The sum over arcs of W P(the source has adopted and the target has not)."""
    total = np.zeros((segments, len(times)))
    for arc in range(low, high):
        node = arcs.target[arc]
        for t in range(len(times)):
            pressure = arcs.weight[arc] * (m[arc, t] - _cavity(arcs, m, waiting, arc, t))
            total[segment[node], t] += pressure * waiting[node, t] / _message(m, arc, t)
    return total


@step
def _of_pressure(
    arcs: _Layout, segment: Any, m: Array, waiting: Array, q: Array, of_rhs: Array, of_exposure: Any, arc: int, t: int
) -> float:
    """The derivative by m - cavity on an arc."""
    node = arcs.target[arc]
    seed: float = -q[segment[node], t] * of_rhs[arc, t]
    if of_exposure is not None:
        seed += of_exposure[segment[node], t] * waiting[node, t] / _message(m, arc, t)
    return seed * float(arcs.weight[arc])


@fast_kernel
def _pull_nodes(
    low: int,
    high: int,
    times: Any,
    arcs: _Layout,
    segment: Any,
    m: Array,
    waiting: Array,
    q: Array,
    of_rhs: Array,
    of_exposure: Any,
    by_log_waiting: Array,
    of_waiting: Array,
) -> Array:
    """The derivative by each log S_j, which enters the totals and the cavity of each arc out of j. Returns its sums."""
    sums, by_waiting = np.zeros_like(of_waiting), np.empty(len(times))
    for node in range(low, high):
        k = segment[node]
        for t in range(len(times)):
            by_waiting[t] = of_waiting[k, t]
        for place in range(arcs.first[node], arcs.first[node + 1]):
            arc = int(arcs.incoming[place])
            if arc < arcs.paired:
                for t in range(len(times)):
                    seed = _of_pressure(arcs, segment, m, waiting, q, of_rhs, of_exposure, arc ^ 1, t)
                    by_waiting[t] -= seed / _message(m, arc, t)
            if of_exposure is not None:
                for t in range(len(times)):
                    pressure = arcs.weight[arc] * (m[arc, t] - _cavity(arcs, m, waiting, arc, t))
                    by_waiting[t] += of_exposure[k, t] * pressure / _message(m, arc, t)
        for place in range(arcs.first_lone[node], arcs.first_lone[node + 1]):
            for t in range(len(times)):
                by_waiting[t] -= _of_pressure(arcs, segment, m, waiting, q, of_rhs, of_exposure, arcs.lone[place], t)
        for t in range(len(times)):
            by_log_waiting[node, t] = by_waiting[t] * waiting[node, t]
            sums[k, t] += by_log_waiting[node, t]
    return sums


@fast_kernel
def _pull_arcs(
    low: int,
    high: int,
    times: Any,
    arcs: _Layout,
    segment: Any,
    m: Array,
    waiting: Array,
    q: Array,
    of_rhs: Array,
    of_exposure: Any,
    by_log_waiting: Array,
    by_state: Array,
) -> Array:
    """The derivative by each message: directly, and through its target's S less the terms that divide it out again.
    Returns the derivative by q."""
    by_q = np.zeros_like(q)
    for arc in range(low, high):
        node = arcs.target[arc]
        k = segment[node]
        for t in range(len(times)):
            pressure = arcs.weight[arc] * (m[arc, t] - _cavity(arcs, m, waiting, arc, t))
            inverse = 1 / _message(m, arc, t)
            divided_out = 0.0
            if arc < arcs.paired:
                divided_out = _of_pressure(arcs, segment, m, waiting, q, of_rhs, of_exposure, arc ^ 1, t)
            if of_exposure is not None:
                divided_out -= of_exposure[k, t] * pressure
            direct = _of_pressure(arcs, segment, m, waiting, q, of_rhs, of_exposure, arc, t)
            by_state[arc, t] = direct + (by_log_waiting[node, t] + divided_out * waiting[node, t] * inverse) * inverse
            by_q[k, t] -= of_rhs[arc, t] * pressure
    return by_q
