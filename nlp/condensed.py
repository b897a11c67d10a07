"""The condensed NLP: only the efforts are variables, and the states follow from them.

Gradients are exact, by the discrete adjoint. Each variable is scaled by the square root of the curvature of its
own cost, so that the Hessian is the identity plus a smoothing operator, which L-BFGS learns in a few steps.

A pointwise limit that reads the states would need an adjoint for each of its rows at each iterate. Instead its rows
follow the states to first order only, and what that leaves out goes into the objective at the prices so far
(Robinson 1972). Solving again from the solution converges quadratically to the limit as stated.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Graph, Limit, Problem
from bassopt.nlp.callback import callbacks_for
from bassopt.nlp.coordinates import Coordinate
from bassopt.nlp.ledger import FIRST_LIMIT
from bassopt.nlp.point import Point
from bassopt.nlp.program import Outcome, Program
from bassopt.nlp.system import Run

MAX_TIES_WITH_PATH_LIMIT = 100_000


def reads_states(limit: Limit, problem: Problem) -> bool:
    return limit.quantity != "spend" or problem.promotion.per_contact


def check_path_limits(problem: Problem) -> None:
    """Each row of a pointwise limit on the states costs an adjoint, which on a huge graph would take hours."""
    if isinstance(problem.network, Graph) and problem.network.edges > MAX_TIES_WITH_PATH_LIMIT:
        for limit in problem.limits:
            if limit.kind == "pointwise" and reads_states(limit, problem):
                raise InputError(
                    f'constraint "{limit.name}" depends on adoption at every time, which is past the limit of '
                    f"{MAX_TIES_WITH_PATH_LIMIT:,} ties for such a constraint. Use adoption targets or budgets by "
                    'window, or the graph\'s degree distribution with kind = "random".'
                )


class CondensedForm:
    """`linearized` says whether any row follows the states to first order only."""

    def __init__(self, point: Point, *, settled: bool = False) -> None:
        transcription, guess, prices = point.transcription, point.run, point.prices
        problem, rows = transcription.problem, transcription.rows
        self._transcription, self._guess, self._run, self._law = transcription, guess, guess, problem.promotion.law
        self._coordinate = Coordinate.of(problem, exact_hessian=False)
        self._scales = scales = point.scales
        curvature = np.nan_to_num(transcription.gather(self._curvature(point)), posinf=1e200).clip(0.0)
        least = max(1e-100 * curvature.max() or 1.0, 1e-250 * scales.money)
        self._unit = np.sqrt(scales.money / np.maximum(curvature, least))
        self._start = start = self._coordinate.at(point.effort) / self._unit

        limits = [problem.limits[place] for place in rows.owner]
        indirect = np.array([reads_states(limit, problem) for limit in limits], dtype=bool)
        self._path = indirect & np.array([limit.kind == "pointwise" for limit in limits], dtype=bool)
        self._exact = np.flatnonzero(indirect & ~self._path).tolist()
        self._prices = prices * self._path
        self.linearized = bool(self._path.any())
        lower, upper = (bound / scales.rows for bound in transcription.bounds)
        values = point.rows / scales.rows
        self._through_states = np.zeros((len(limits), transcription.variables))
        # At a point that is `settled`, the prices already hold all that the states add.
        near = (
            [] if settled else np.flatnonzero(self._path & (np.minimum(values - lower, upper - values) < 0.25)).tolist()
        )
        for row in near:
            self._through_states[row] = self._row_through_states(guess, row)

        pattern = self._direct(guess, np.ones_like(guess.effort)) != 0
        pattern |= self._through_states != 0
        pattern[self._exact] = True
        self._pattern = pattern
        self._offset = -point.profit / scales.money
        self._callbacks = callbacks_for(pattern, self._values, self._gradient, self._jacobian)
        bounds = (
            *self._coordinate.bounds(transcription.effort_bounds(point.effort), self._unit),
            lower,
            upper,
        )
        at_bounds = point.bound_prices() * self._coordinate.stretch(point.effort) * self._unit / scales.money
        self.program = Program(
            self._callbacks.functions, np.zeros(0), start, *bounds, prices * scales.rows / scales.money, at_bounds
        )

    def solution(self, outcome: Outcome) -> tuple[Array, Array]:
        """The efforts, and the price of each row per consumer. The costates are left to the adjoint."""
        if self._callbacks.failure:
            raise self._callbacks.failure.pop()
        return self._effort(outcome.x), outcome.multipliers * self._scales.money / self._scales.rows

    def run_at(self, effort: Array) -> Run:
        if (np.abs(effort - self._run.effort) > 1e-15 * effort).any():
            self._run = self._transcription.system.run(self._transcription.mesh, effort, self._run)
        return self._run

    def _curvature(self, point: Point) -> Array:
        guess, price = point.run, np.maximum(-point.slopes.level, 1e-3 * point.plain_price)
        effort = np.maximum(guess.effort, self._law.effort(1e-3 * self._law.level(self._scales.effort)))
        return np.asarray(price * self._law.curvature(effort) * self._coordinate.stretch(effort) ** 2)

    def _effort(self, x: Array) -> Array:
        return self._transcription.expand(self._coordinate.effort(np.maximum(x, 0.0) * self._unit))

    def _by_variable(self, run: Run, by_effort: Array) -> Array:
        return np.asarray(self._transcription.gather(by_effort * self._coordinate.stretch(run.effort)) * self._unit)

    def _frozen(self, run: Run) -> Run:
        """A run's efforts with the states of the guess."""
        return replace(self._guess, effort=run.effort, rates=run.rates)

    def _rows(self, run: Run, x: Array) -> tuple[Array, Array]:
        """The scaled rows as they are, and as IPOPT is given them."""
        transcription, sizes = self._transcription, self._scales.rows
        true = transcription.row_values(transcription.entries(run)) / sizes
        if not self.linearized:
            return true, true
        frozen = transcription.row_values(transcription.entries(self._frozen(run))) / sizes
        return true, np.where(self._path, frozen + self._through_states @ (x - self._start), true)

    def _values(self, x: Array) -> list[Array]:
        run, transcription = self.run_at(self._effort(x)), self._transcription
        true, given = self._rows(run, x)
        left_out = (self._prices * self._scales.rows) @ (true - given)
        loss = (left_out - (transcription.objective * transcription.entries(run)).sum()) / self._scales.money
        return [np.array([loss - self._offset]), given]

    def _gradient(self, x: Array) -> list[Array]:
        run, transcription = self.run_at(self._effort(x)), self._transcription
        slopes = transcription.slopes(run, transcription.lagrangian(self._prices))
        benefit, price, _ = transcription.hamiltonian(run, slopes, costates=False)
        gain = self._by_variable(run, benefit - price * self._law.slope(run.effort))
        if self._prices.any():
            gain += (self._prices * self._scales.rows) @ (self._direct(self._frozen(run)) + self._through_states)
        return [self._values(x)[0], -gain / self._scales.money]

    def _jacobian(self, x: Array) -> list[Array]:
        run = self.run_at(self._effort(x))
        jacobian = self._direct(run)
        if self.linearized:
            jacobian[self._path] = (self._direct(self._frozen(run)) + self._through_states)[self._path]
        for row in self._exact:
            jacobian[row] += self._row_through_states(run, row)
        return [self._rows(run, x)[1], jacobian.T[self._pattern.T]]

    def _direct(self, run: Run, by_effort: Any = None) -> Array:
        """The Jacobian of the scaled rows with the states held still. Given `by_effort`, only its pattern counts."""
        transcription, rows = self._transcription, self._transcription.rows
        jacobian = np.zeros((len(rows.owner) + 1, transcription.variables + 1))
        for place in np.unique(rows.owner):
            slope = by_effort
            if slope is None:
                slopes = transcription.slopes(run, transcription.limit_weights(place))
                slope = transcription.through_rates(slopes) + slopes.level * self._law.slope(run.effort)
            where = rows.row[..., place, None], transcription.variable
            np.add.at(jacobian, where, slope * self._coordinate.stretch(run.effort))
        return np.asarray(jacobian[:-1, :-1] * self._unit / self._scales.rows[:, None])

    def _row_through_states(self, run: Run, row: int) -> Array:
        rows, weights = self._transcription.rows, np.zeros_like(self._transcription.objective)
        weights[..., FIRST_LIMIT:] = np.where(rows.row == row, rows.weight, 0.0) / self._scales.rows[row]
        return self._by_variable(run, run.adjoint(self._transcription.slopes(run, weights).totals)[0])
