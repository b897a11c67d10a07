"""One interval of a large nonlinear model, by fixed-point iteration on its compiled right-hand side.

The adjoint equations are the same iteration, transposed. On a long step each state's own decay is taken
implicitly, so that a saturated market allows steps of any length.
"""

from collections.abc import Callable

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.compiled import fast_kernel, parts, summed
from bassopt.formulations.networks import CompiledEquations
from bassopt.nlp.flows.interface import StepError
from bassopt.nlp.flows.stages import solve_shifted
from bassopt.nlp.mesh import DEGREE, DIFFERENTIATION, INFLOW, INTEGRATION, WEIGHTS

TOLERANCE = 1e-11
MAX_SWEEPS = 80
_LAST = np.eye(DEGREE)[-1]
_FORWARD = (DIFFERENTIATION, INTEGRATION, INFLOW)
_BACKWARD = (DIFFERENTIATION.T.copy(), INTEGRATION.T.copy(), _LAST)


class IteratedStepper:
    def __init__(self, equations: CompiledEquations) -> None:
        self._equations = equations
        self.totals = equations.totals

    def pull_totals(self, stages: Array, of_totals: Array) -> Array:
        idle = np.zeros_like(of_totals[:, :2])
        return self._equations.pullback(stages, idle, of_totals)(np.zeros(stages.shape))[0]

    def advance(self, x: Array, h: float, rates: Array, guess: Array | None) -> Array | None:
        stages = np.repeat(x[:, None], DEGREE, axis=1) if guess is None else guess
        # Rates scaled by the step make the right-hand side h F.
        rates = h * rates
        decay = self._stiff_decay(stages, rates)
        return stages if _iterate(_FORWARD, stages, x, lambda: self._equations.rhs(stages, rates), decay) else None

    def retreat(self, stages: Array, h: float, rates: Array, of_totals: Array, later: Array) -> tuple[Array, Array]:
        rates = h * rates
        pullback = self._equations.pullback(stages, rates, of_totals)
        multipliers, by_rates = np.outer(later, WEIGHTS), np.empty_like(rates)

        def forcing() -> Array:
            by_state, by_rates[...] = pullback(multipliers)
            return by_state

        if not _iterate(_BACKWARD, multipliers, later, forcing, self._stiff_decay(stages, rates)):
            raise StepError(-1)
        return multipliers, h * by_rates

    def _stiff_decay(self, stages: Array, rates: Array) -> Array | None:
        return np.maximum(self._equations.decay(stages, rates), 0.0) if rates.sum(axis=1).max() > 2.5 else None


def _iterate(
    scheme: tuple[Array, Array, Array],
    values: Array,
    boundary: Array,
    forcing: Callable[[], Array],
    decay: Array | None,
) -> bool:
    """Solve `matrix @ values = boundary * inflow + forcing()` in place, and say whether that succeeded."""
    matrix, inverse, inflow = scheme
    previous, bounds, response = np.inf, parts(len(values)), inverse @ inflow
    for _ in range(MAX_SWEEPS):
        if decay is None:
            change, size = summed(_explicit_sweep, bounds, inverse, response, values, boundary, forcing())
        else:
            change, size = summed(_implicit_sweep, bounds, matrix, inflow, values, boundary, forcing(), decay)
        if not change < 1e100:
            return False
        # What remains is about the next change, which the last two predict.
        if change * min(1.0, 2 * change / previous if previous < np.inf else 1.0) <= TOLERANCE * size:
            return True
        previous = change
    return False


@fast_kernel
def _explicit_sweep(
    low: int, high: int, inverse: Array, response: Array, values: Array, boundary: Array, forcing: Array
) -> tuple[float, float]:
    change = size = 0.0
    for i in range(low, high):
        for row in range(DEGREE):
            value = response[row] * boundary[i]
            for column in range(DEGREE):
                value += inverse[row, column] * forcing[i, column]
            change += abs(value - values[i, row])
            size += abs(value)
            values[i, row] = value
    return change, size


@fast_kernel
def _implicit_sweep(
    low: int, high: int, matrix: Array, inflow: Array, values: Array, boundary: Array, forcing: Array, decay: Array
) -> tuple[float, float]:
    change = size = 0.0
    side, work = np.empty(DEGREE), np.empty((DEGREE, DEGREE))
    for i in range(low, high):
        for node in range(DEGREE):
            side[node] = forcing[i, node] + decay[i, node] * values[i, node] + inflow[node] * boundary[i]
        solve_shifted(matrix, decay[i], side, work)
        for node in range(DEGREE):
            change += abs(side[node] - values[i, node])
            size += abs(side[node])
            values[i, node] = side[node]
    return change, size
