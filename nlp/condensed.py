"""The condensed NLP: only the efforts are variables, and the states follow from them.

Gradients are exact, by the discrete adjoint. Each variable is scaled by the square root of the curvature of its
own cost, so that the Hessian is the identity plus a smoothing operator, which L-BFGS learns in a few steps.
"""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.flows import StepError
from bassopt.nlp.ledger import FIRST_LIMIT
from bassopt.nlp.program import Functions, Outcome, Program
from bassopt.nlp.scales import scales_at
from bassopt.nlp.system import Run
from bassopt.nlp.transcription import Transcription


class CondensedForm:
    def __init__(self, transcription: Transcription, guess: Run, prices: Array) -> None:
        self._transcription, self.run = transcription, guess
        self._scales = scales = scales_at(transcription, guess)
        law, effort = transcription.problem.promotion.law, guess.effort

        plain = -transcription.slopes(guess, transcription.objective).level
        price = np.maximum(-transcription.slopes(guess, transcription.lagrangian(prices)).level, 0.05 * plain)
        curvature = price * law.curvature(np.maximum(effort, 0.02 * scales.effort))
        self._unit = np.sqrt(scales.money / np.maximum(transcription.gather(curvature), 1e-300))
        self._x = transcription.average(effort) / self._unit
        self._offset = 0.0
        self._offset = self._values(self._x)[0][0]

        count = transcription.variables
        pattern = self._pattern()
        self._nonzeros = pattern.T
        rows, columns = np.nonzero(pattern)
        sparsity = ca.Sparsity.triplet(len(pattern), count, rows.tolist(), columns.tolist())
        scalar, by_row, by_variable = (ca.Sparsity.dense(size, 1) for size in (1, len(pattern), count))
        self.failure: BaseException | None = None
        self._callbacks = (
            _Callback("nlp", self, self._values, count, [scalar, by_row]),
            _Callback("grad_f", self, self._gradient, count, [scalar, by_variable]),
            _Callback("jac_g", self, self._jacobian, count, [by_row, sparsity]),
        )
        lower, upper = (bound / scales.rows for bound in transcription.bounds)
        functions = Functions(*(callback.wrapped() for callback in self._callbacks), None)
        multipliers = prices * scales.rows / scales.money
        limits = *transcription.variable_bounds(self._x), lower, upper
        self.program = Program(functions, np.zeros(0), self._x, *limits, multipliers)

    def solution(self, outcome: Outcome) -> tuple[Array, Array, Array | None]:
        """The efforts, and the price of each row per consumer. The costates are left to the adjoint."""
        if self.failure is not None:
            raise self.failure
        prices = outcome.multipliers * self._scales.money / self._scales.rows
        return self._transcription.expand(outcome.x * self._unit), prices, None

    def _at(self, x: Array) -> Run:
        return self.run_at(self._transcription.expand(np.maximum(x, 0.0) * self._unit))

    def run_at(self, effort: Array) -> Run:
        if not np.allclose(effort, self.run.effort, rtol=1e-15, atol=0):
            self.run = self._transcription.system.run(self._transcription.mesh, effort, self.run)
        return self.run

    def _values(self, x: Array) -> list[Array]:
        transcription = self._transcription
        entries = transcription.entries(self._at(x))
        loss = -(transcription.objective * entries).sum() / self._scales.money - self._offset
        return [np.array([loss]), transcription.row_values(entries) / self._scales.rows]

    def _derivative(self, run: Run, weights: Array) -> Array:
        benefit, price, _ = self._transcription.hamiltonian(run, weights)
        slope = self._transcription.problem.promotion.law.slope(run.effort)
        return self._transcription.gather(benefit - price * slope) * self._unit

    def _gradient(self, x: Array) -> list[Array]:
        gradient = self._derivative(self._at(x), self._transcription.objective)
        return [self._values(x)[0], -gradient / self._scales.money]

    def _pattern(self) -> Any:
        """Which variables each row depends on: those at its nodes or, if it reads the states, all up to them."""
        transcription = self._transcription
        rows, variable, problem = transcription.rows, transcription.variable, transcription.problem
        pattern = np.zeros((len(rows.owner), transcription.variables + 1), dtype=bool)
        for row, place in enumerate(rows.owner):
            nodes = rows.index[..., place] == row
            direct = problem.limits[place].quantity == "spend" and not problem.promotion.per_contact
            pattern[row, variable[nodes] if direct else variable[: np.flatnonzero(nodes.any(axis=1))[-1] + 1]] = True
        return pattern[:, :-1]

    def _jacobian(self, x: Array) -> list[Array]:
        run, rows = self._at(x), self._transcription.rows
        jacobian = np.zeros(self._nonzeros.shape)
        weights = np.zeros_like(self._transcription.objective)
        for row, size in enumerate(self._scales.rows):
            weights[..., FIRST_LIMIT:] = np.where(rows.index == row, rows.weight, 0.0)
            jacobian[:, row] = self._derivative(run, weights) / size
        return [self._values(x)[1], jacobian[self._nonzeros]]


class _Callback(ca.Callback):  # type: ignore[misc]
    """A Python function of x as a CasADi function. It answers NaN where the states can't be solved for, which makes
    IPOPT step back, and keeps any other exception (Ctrl-C above all) for its owner to raise outside IPOPT."""

    def __init__(
        self,
        name: str,
        owner: CondensedForm,
        function: Callable[[Array], list[Array]],
        size: int,
        outputs: Sequence[Any],
    ) -> None:
        super().__init__()
        self._owner, self._function, self._size, self._outputs = owner, function, size, outputs
        self.construct(name, {})

    def wrapped(self) -> Any:
        x, p = ca.MX.sym("x", self._size), ca.MX.sym("p", 0)
        return ca.Function(self.name(), [x, p], self.call([x]), ["x", "p"], ["f", "g"])

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> Any:
        return ca.Sparsity.dense(self._size, 1)

    def get_sparsity_out(self, i: int) -> Any:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        values: Sequence[Array | float] = [np.nan] * len(results)
        try:
            if self._owner.failure is None:
                with np.errstate(all="ignore"):
                    values = self._function(np.frombuffer(arguments[0]).copy())
        except StepError:
            pass
        except BaseException as error:
            self._owner.failure = error
        for result, value in zip(results, values, strict=True):
            if result is not None:
                np.frombuffer(result)[:] = value
        return 0
