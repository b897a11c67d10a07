"""One interval of the master equations, by substitution from the largest set down. Stiffness costs nothing."""

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.compiled import fast_kernel, step
from bassopt.formulations.networks import MasterEquations
from bassopt.nlp.flows.stages import solve_shifted
from bassopt.nlp.mesh import DEGREE, DIFFERENTIATION, INFLOW

_TRANSPOSED = DIFFERENTIATION.T.copy()


class TriangularStepper:
    def __init__(self, equations: MasterEquations) -> None:
        self._system = (
            equations.members,
            equations.first_link,
            equations.superset,
            equations.segment,
            equations.weight,
        )
        self._shares = equations.shares
        # The aggregates are affine in the single nodes and the pairs, which come first.
        segments, singles = equations.singles.shape
        links = np.arange(int(equations.first_link[singles]))
        owner, superset = np.searchsorted(equations.first_link, links, side="right") - 1, equations.superset[links]
        pressure = equations.singles[:, owner] * equations.weight[links]
        exposed = np.zeros((max(singles, superset.max(initial=0) + 1), segments))
        np.add.at(exposed, owner, pressure.T)
        np.subtract.at(exposed, superset[superset >= 0], pressure.T[superset >= 0])
        waiting = np.pad(equations.singles.T, ((0, len(exposed) - singles), (0, 0)))
        self._readout = np.hstack([-waiting, waiting, exposed])

    def totals(self, stages: Array) -> Array:
        totals: Array = (stages[: len(self._readout)].T @ self._readout).reshape(DEGREE, 3, -1)
        totals[:, 0] += self._shares
        return totals

    def pull_totals(self, stages: Array, of_totals: Array) -> Array:
        gradient = np.zeros_like(stages)
        gradient[: len(self._readout)] = self._readout @ of_totals.reshape(DEGREE, -1).T
        return gradient

    def advance(self, x: Array, h: float, rates: Array, guess: Array | None) -> Array | None:
        stages = np.empty((len(x), DEGREE))
        _advance(*self._system, x, _by_node(h * rates), stages)
        return stages

    def retreat(self, stages: Array, h: float, rates: Array, of_totals: Array, later: Array) -> tuple[Array, Array]:
        multipliers = self.pull_totals(stages, of_totals)
        multipliers[:, -1] += later
        by_rates = np.zeros((*rates.shape[1:], DEGREE))
        _retreat(*self._system, stages, _by_node(h * rates), multipliers, by_rates)
        return multipliers, h * by_rates.transpose(2, 0, 1)


def _by_node(rates: Array) -> Array:
    return np.ascontiguousarray(rates.transpose(1, 2, 0))


@step
def _decay(
    i: int, members: Array, first_link: Indices, segment: Indices, weight: Array, rates: Array, decay: Array
) -> None:
    for node in range(DEGREE):
        decay[node] = 0.0
    for k in range(members.shape[1]):
        for node in range(DEGREE):
            decay[node] += members[i, k] * rates[0, k, node]
    for link in range(first_link[i], first_link[i + 1]):
        for node in range(DEGREE):
            decay[node] += weight[link] * rates[1, segment[link], node]


@fast_kernel
def _advance(
    members: Array,
    first_link: Indices,
    superset: Indices,
    segment: Indices,
    weight: Array,
    x: Array,
    rates: Array,
    stages: Array,
) -> None:
    decay, side, work = np.empty(DEGREE), np.empty(DEGREE), np.empty((DEGREE, DEGREE))
    for i in range(len(x) - 1, -1, -1):
        _decay(i, members, first_link, segment, weight, rates, decay)
        for node in range(DEGREE):
            side[node] = INFLOW[node] * x[i]
        for link in range(first_link[i], first_link[i + 1]):
            if superset[link] >= 0:
                for node in range(DEGREE):
                    side[node] += weight[link] * rates[1, segment[link], node] * stages[superset[link], node]
        solve_shifted(DIFFERENTIATION, decay, side, work)
        for node in range(DEGREE):
            stages[i, node] = side[node]


@fast_kernel
def _retreat(
    members: Array,
    first_link: Indices,
    superset: Indices,
    segment: Indices,
    weight: Array,
    stages: Array,
    rates: Array,
    multipliers: Array,
    by_rates: Array,
) -> None:
    """`multipliers` comes in holding the forcing, and each set passes its share on to its supersets."""
    decay, side, work = np.empty(DEGREE), np.empty(DEGREE), np.empty((DEGREE, DEGREE))
    for i in range(len(stages)):
        _decay(i, members, first_link, segment, weight, rates, decay)
        for node in range(DEGREE):
            side[node] = multipliers[i, node]
        solve_shifted(_TRANSPOSED, decay, side, work)
        for node in range(DEGREE):
            multipliers[i, node] = side[node]
        for k in range(members.shape[1]):
            for node in range(DEGREE):
                by_rates[0, k, node] -= members[i, k] * side[node] * stages[i, node]
        for link in range(first_link[i], first_link[i + 1]):
            larger, k = superset[link], segment[link]
            for node in range(DEGREE):
                flow = weight[link] * side[node]
                by_rates[1, k, node] -= flow * stages[i, node]
                if larger >= 0:
                    by_rates[1, k, node] += flow * stages[larger, node]
                    multipliers[larger, node] += flow * rates[1, k, node]
