"""One interval of a large nonlinear model, by fixed-point iteration on its compiled right-hand side.

The adjoint equations are the same iteration, transposed. On a long step each state's own decay is taken
implicitly, so that a saturated market allows steps of any length. Arrays are [node, state] in here, where each
node's states lie together, and the stepper hands out their transposes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.compiled import PARALLEL_FROM, fast_kernel, parts, summed
from bassopt.formulations.networks import CompiledEquations
from bassopt.nlp.flows.interface import StepError
from bassopt.nlp.flows.stages import solve_shifted
from bassopt.nlp.mesh import Radau

MAX_ITERATIONS = 80
# A few thousand states of all the nodes fit in the cache.
BLOCK = 1024


class _Scheme(NamedTuple):
    """`matrix @ values = inflow * boundary + forcing`. Without forcing, the values are `response * boundary`."""

    matrix: Array
    inverse: Array
    inflow: Array
    response: tuple[float, ...]


def _forward(radau: Radau) -> _Scheme:
    return _Scheme(radau.differentiation, radau.integration, radau.inflow, (1.0,) * len(radau.nodes))


def _backward(radau: Radau) -> _Scheme:
    last = np.eye(len(radau.nodes))[-1]
    return _Scheme(radau.differentiation.T.copy(), radau.integration.T.copy(), last, tuple(radau.weights.tolist()))


class IteratedStepper:
    iterates = True

    def __init__(self, equations: CompiledEquations) -> None:
        self._equations = equations
        # Relative to the change over an interval. Where iterations are dear, they stop ten times short of what
        # the profit and the gradient need; where they are cheap, they go on.
        self._tolerances = (1e-7, 1e-5) if len(equations.start) > PARALLEL_FROM else (1e-10, 1e-9)

    def totals(self, stages: Array) -> Array:
        return self._equations.totals(np.ascontiguousarray(stages.T))

    def pull_totals(self, stages: Array, of_totals: Array) -> Array:
        idle = np.zeros_like(of_totals[:, :2])
        return self._equations.pullback(stages.T, idle, of_totals).by_state(np.zeros(stages.T.shape)).T

    def advance(self, radau: Radau, x: Array, h: float, rates: Array, guess: Array | None) -> Array | None:
        stages = np.tile(x, (len(radau.nodes), 1)) if guess is None else guess.T
        # Rates scaled by the step make the right-hand side h F.
        rates = h * rates
        decay = self._stiff_decay(stages, rates)
        solved = _iterate(
            _forward(radau), stages, x, lambda: self._equations.rhs(stages, rates), decay, self._tolerances[0]
        )
        if solved:
            return stages.T
        # A guess from rough rates may lie further off than the start does.
        return None if guess is None else self.advance(radau, x, 1.0, rates, None)

    def retreat(
        self, radau: Radau, stages: Array, h: float, rates: Array, of_totals: Array, later: Array, guess: Array | None
    ) -> tuple[Array, Array]:
        rates = h * rates
        pullback = self._equations.pullback(stages.T, rates, of_totals)
        multipliers = np.outer(radau.weights, later) if guess is None else guess.T
        decay = self._stiff_decay(stages.T, rates)
        if not _iterate(
            _backward(radau), multipliers, later, lambda: pullback.by_state(multipliers), decay, self._tolerances[1]
        ):
            raise StepError(-1)
        return multipliers.T, h * pullback.by_rates(multipliers)

    def _stiff_decay(self, stages: Array, rates: Array) -> Array | None:
        return np.maximum(self._equations.decay(stages, rates), 0.0) if rates.sum(axis=1).max() > 2.5 else None


def _iterate(
    scheme: _Scheme, values: Array, boundary: Array, forcing: Callable[[], Array], decay: Array | None, tolerance: float
) -> bool:
    """Solve a scheme's equations in place, and say whether that succeeded."""
    previous, bounds, rounding = 0.0, parts(len(boundary)), 1e-15 * len(values) * np.abs(boundary).sum()
    for _ in range(MAX_ITERATIONS):
        if decay is None:
            change, moved = summed(
                _explicit_iteration, bounds, scheme.inverse, scheme.response, values, boundary, forcing()
            )
        else:
            change, moved = summed(_implicit_iteration, bounds, scheme, values, boundary, forcing(), decay)
        if not change < 1e100:
            return False
        # What remains is about the next change, which the last two predict.
        if change * (min(1.0, 2 * change / previous) if previous else 1.0) <= tolerance * moved + rounding:
            return True
        previous = change
    return False


@fast_kernel
def _explicit_iteration(
    first: int, last: int, inverse: Array, response: tuple[float, ...], values: Array, boundary: Array, forcing: Array
) -> tuple[float, float]:
    """Returns how much the values changed, and how far the forcing moves them."""
    change = moved = 0.0
    degree = len(response)
    entries = np.empty(degree)
    for low in range(first, last, BLOCK):
        for row in range(degree):
            share = response[row]
            for column in range(degree):
                entries[column] = inverse[row, column]
            for i in range(np.uint64(low), np.uint64(min(low + BLOCK, last))):
                total = 0.0
                for column in range(degree):
                    total += entries[column] * forcing[column, i]
                value = share * boundary[i] + total
                change += abs(value - values[row, i])
                moved += abs(total)
                values[row, i] = value
    return change, moved


@fast_kernel
def _implicit_iteration(
    first: int, last: int, scheme: _Scheme, values: Array, boundary: Array, forcing: Array, decay: Array
) -> tuple[float, float]:
    change = moved = 0.0
    degree = len(scheme.response)
    shift, side, work = np.empty(degree), np.empty(degree), np.empty((degree, degree))
    for i in range(first, last):
        for node in range(degree):
            shift[node] = decay[node, i]
            side[node] = forcing[node, i] + shift[node] * values[node, i] + scheme.inflow[node] * boundary[i]
        solve_shifted(degree, scheme.matrix, shift, side, work)
        for node in range(degree):
            change += abs(side[node] - values[node, i])
            moved += abs(side[node] - scheme.response[node] * boundary[i])
            values[node, i] = side[node]
    return change, moved
