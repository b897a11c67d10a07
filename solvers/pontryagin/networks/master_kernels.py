"""One Galerkin step of the master equations or their adjoint, compiled. Arrays are [draw, ..., point]."""

from typing import Any

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.compiled import fast_kernel, step
from bassopt.solvers.pontryagin.mesh import ORDER

POINTS = ORDER + 2
# Arithmetic on subnormal numbers is a hundred times slower, and the largest sets soon get there.
NEGLIGIBLE = 1e-100


@step
def _step(scheme: Any, width: float, decay: Array, start: float, values: Array, matrix: Array) -> float:
    """Turn `values` from the inflow at each point into the solution, and return its miss at the start."""
    slope, entry, leave = scheme
    size = abs(start)
    for j in range(ORDER):
        values[j + 1] = width * values[j + 1] + entry[j] * start
        size += abs(values[j + 1])
    if size < NEGLIGIBLE:
        values[:] = 0.0
        return 0.0
    for j in range(ORDER):
        for k in range(ORDER):
            matrix[j, k] = slope[j, k]
        matrix[j, j] += width * decay[j + 1]
    # The method is dissipative and the decay positive, so elimination needs no pivoting.
    for j in range(ORDER):
        matrix[j, j] = 1 / matrix[j, j]
        for row in range(j + 1, ORDER):
            factor = matrix[row, j] * matrix[j, j]
            for k in range(j + 1, ORDER):
                matrix[row, k] -= factor * matrix[j, k]
            values[row + 1] -= factor * values[j + 1]
    first = last = 0.0
    for j in range(ORDER - 1, -1, -1):
        value = values[j + 1]
        for k in range(j + 1, ORDER):
            value -= matrix[j, k] * values[k + 1]
        values[j + 1] = value = value * matrix[j, j]
        first += leave[ORDER - 1 - j] * value
        last += leave[j] * value
    values[0], values[-1] = start, last
    return abs(first - start)


@step
def _decay(members: Array, pressure: Array, rates: Array, draw: int, i: int, decay: Array) -> None:
    decay[:] = 0.0
    for k in range(members.shape[1]):
        for j in range(POINTS):
            decay[j] += members[i, k] * rates[draw, 0, k, j] + pressure[i, k] * rates[draw, 1, k, j]


@fast_kernel
def step_states(tables: Any, scheme: Any, width: float, rates: Array, start: Array, x: Array) -> float:
    """Fill `x`, from the largest set to the smallest. Returns the largest error."""
    members, pressure, first, superset, segment, weight = tables
    decay, values, matrix, error = np.empty(POINTS), np.empty(POINTS), np.empty((ORDER, ORDER)), 0.0
    for draw in range(len(x)):
        for i in range(len(members) - 1, -1, -1):
            _decay(members, pressure, rates, draw, i, decay)
            values[:] = 0.0
            for link in range(first[i], first[i + 1]):
                k, larger, strength = segment[link], superset[link], weight[link]
                for j in range(POINTS):
                    values[j] += strength * rates[draw, 1, k, j] * x[draw, larger, j]
            error = max(error, _step(scheme, width, decay, start[draw, i], values, matrix))
            for j in range(POINTS):
                x[draw, i, j] = values[j]
    return error


@fast_kernel
def step_costates(
    tables: Any, scheme: Any, width: float, rates: Array, x: Array, end: Array, costates: Array, gains: Array
) -> float:
    """Turn `costates` from the source into the solution, smallest set first, and add up the `gains`."""
    members, pressure, first, superset, segment, weight = tables
    decay, values, matrix, error = np.empty(POINTS), np.empty(POINTS), np.empty((ORDER, ORDER)), 0.0
    backwards = np.ascontiguousarray(rates[..., ::-1])
    for draw in range(len(x)):
        for i in range(len(members)):
            _decay(members, pressure, backwards, draw, i, decay)
            for j in range(POINTS):
                values[j] = costates[draw, i, POINTS - 1 - j]
            error = max(error, _step(scheme, width, decay, end[draw, i], values, matrix))
            for j in range(POINTS):
                costates[draw, i, j] = values[POINTS - 1 - j]
            for k in range(members.shape[1]):
                for j in range(POINTS):
                    at_stake = costates[draw, i, j] * x[draw, i, j]
                    gains[draw, 0, k, j] -= members[i, k] * at_stake
                    gains[draw, 1, k, j] -= pressure[i, k] * at_stake
            for link in range(first[i], first[i + 1]):
                k, larger, strength = segment[link], superset[link], weight[link]
                for j in range(POINTS):
                    passed = strength * costates[draw, i, j]
                    costates[draw, larger, j] += passed * rates[draw, 1, k, j]
                    gains[draw, 1, k, j] += passed * x[draw, larger, j]
    return error
