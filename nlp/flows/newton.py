"""The flow of a small model: Newton's method on each interval in turn. A whole pass is one call into CasADi."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.networks import Equations
from bassopt.nlp.calling import Recurrence
from bassopt.nlp.flows.interface import Adjoint, Orbit, StepError
from bassopt.nlp.mesh import DEGREE, DIFFERENTIATION, INFLOW, WEIGHTS, Mesh
from bassopt.nlp.shelf import Shelf
from bassopt.nlp.symbolic import Symbolic, symbolic

MAX_ITERATIONS = 18
# Both are relative to the size of the states. Newton's method leaves a solved interval's defects at rounding.
LAST_STEP, SOLVED = 1e-14, 1e-9


class _Passes(NamedTuple):
    forward: Recurrence
    backward: Recurrence


_PASSES: Shelf[_Passes] = Shelf(16)


class NewtonFlow:
    def __init__(self, members: Sequence[Equations], segments: int) -> None:
        self.model = model = symbolic(members[0], segments)
        self.constants = np.array([member.constants for member in members])[:, None]
        self.passes = _PASSES.get(model, lambda: _Passes(_forward(model), _backward(model)))

    def run(self, mesh: Mesh, start: Array, rates: Array, near: Orbit | None = None) -> "NewtonOrbit":
        members, intervals = rates.shape[:2]
        scaled = rates.reshape(members, intervals, -1) * mesh.steps[:, None]
        starts = start[:, None].repeat(intervals, axis=1)
        guesses = [near.increments] if isinstance(near, NewtonOrbit) and near.mesh is mesh else []
        for guess in (*guesses, np.zeros(1)):
            _, states, increments, totals, defect = self.passes.forward(starts, scaled, self.constants, guess)
            if defect.max() <= SOLVED:
                return NewtonOrbit(self, mesh, start, scaled, states, increments, totals)
        raise StepError(int((defect <= SOLVED).all(axis=0).argmin()))


class NewtonOrbit:
    """`scaled` holds the rates times their step, and `increments` the stages less their interval's start."""

    def __init__(
        self, flow: NewtonFlow, mesh: Mesh, start: Array, scaled: Array, stages: Array, increments: Array, totals: Array
    ) -> None:
        self._flow, self._start, self._scaled, self._stages = flow, start, scaled, stages
        self.mesh, self.increments = mesh, increments
        self.states = stages.reshape(*stages.shape[:2], DEGREE, -1)
        self.totals = totals.reshape(*stages.shape[:2], DEGREE, 3, -1)
        self.final = self.states[:, -1, -1]

    @cached_property
    def first_totals(self) -> Array:
        totals = self._flow.model.evaluate_totals(self._start, self._flow.constants[:, 0])[0]
        return totals.reshape(len(totals), 3, -1)

    def adjoint(self, of_totals: Array, worth: Array | None = None) -> Adjoint:
        shape = (*self._stages.shape[:2], -1)
        seeds = of_totals.reshape(shape), (of_totals if worth is None else worth).reshape(shape)
        later = np.zeros_like(self.states[:, :, 0])
        _, by_scaled, costates = self._flow.passes.backward(
            later, *(part[:, ::-1] for part in (self._stages, self._scaled, self._flow.constants, *seeds))
        )
        by_rates = (by_scaled[:, ::-1] * self.mesh.steps[:, None]).reshape(*self.states.shape[:3], 2, -1)
        return Adjoint(by_rates, None if worth is None else costates[:, ::-1].reshape(self.states.shape))

    def states_at(self, t: Array) -> Array:
        return self.mesh.continuous_curve(self._start, np.moveaxis(self.states, 0, 2))(t)

    def costates_at(self, t: Array, of_totals: Array, worth: Array) -> Array:
        costates = self.adjoint(of_totals, worth).costates
        assert costates is not None
        return self.mesh.curve(np.moveaxis(costates, 0, 2))(t)


def _at_nodes(name: str, symbol: Expression) -> Expression:
    return ca.SX.sym(name, symbol.numel(), DEGREE)


def _forward(model: Symbolic) -> Recurrence:
    """From (start, h rates, constants, guess) to (end, stages, increments, totals, the largest defect)."""
    rates, increments = _at_nodes("rates", model.rates), _at_nodes("increments", model.x)
    # The unknowns are relative, so that a market of a few adopters in a billion is solved as well as any.
    size = ca.fmin(ca.norm_inf(model.x) + ca.sum1(ca.vec(rates[: rates.size1() // 2, :])), 1) + 1e-200
    stages = ca.repmat(model.x, 1, DEGREE) + size * increments
    rhs, totals = model.function.map(DEGREE)(stages, rates, model.constants)
    defects = increments @ DIFFERENTIATION.T - rhs / size
    # A sum, unlike a maximum, passes NaN on.
    defect = ca.sum1(ca.vec(ca.fabs(defects))) / (1 + ca.norm_inf(rates))
    # Over a step too long for its growth, the equations have other solutions, which are no markets.
    segments = model.totals.numel() // 3
    before, after = model.totals[:segments], totals[:segments, -1]
    defect += ca.sum1(after < 0.5 * before - 1e-12) + (ca.sum1(after) > 1.01)
    # Rounding seeps into a part of the market that nothing stirs, where word of mouth would multiply it.
    resting = ca.repmat(model.x, 1, DEGREE)
    pull = ca.sum2(ca.fabs(model.function.map(DEGREE)(resting, rates, model.constants)[0]))
    is_still = (pull == 0) * (ca.sum2(ca.fabs(increments)) < LAST_STEP)
    stages = ca.if_else(ca.repmat(is_still, 1, DEGREE), resting, stages)
    results = [stages[:, -1], stages, increments, totals, defect]
    return _solving(defects, increments, [model.x, rates, model.constants], results, MAX_ITERATIONS)


def _backward(model: Symbolic) -> Recurrence:
    """From (dJ/dx at the end, stages, h rates, constants, of_totals, worth) to (dJ/dx at the start, dJ/d(h rates),
    the costates)."""
    stages, rates, multipliers = (_at_nodes("stage", symbol) for symbol in (model.x, model.rates, model.x))
    later, of_totals, worth = model.x, _at_nodes("seed", model.totals), _at_nodes("worth", model.totals)
    rhs, totals = model.function.map(DEGREE)(stages, rates, model.constants)
    defects = stages @ DIFFERENTIATION.T - rhs
    lagrangian = ca.dot(of_totals, totals) + ca.dot(later, stages[:, -1]) - ca.dot(multipliers, defects)
    costates = multipliers @ np.diag(1 / WEIGHTS) - ca.gradient(ca.dot(worth, totals), stages)
    results = [multipliers @ INFLOW, ca.gradient(lagrangian, rates), costates]
    given = [later, stages, rates, model.constants, of_totals, worth]
    return _solving(ca.gradient(lagrangian, stages), multipliers, given, results, None)


def _solving(
    residual: Expression, unknown: Expression, given: list[Expression], results: list[Expression], most: int | None
) -> Recurrence:
    """The `results` where the residual is 0, from what is `given` and a guess, in at `most` so many iterations.

    Without that the residual is linear: it takes one step, and no guess.
    """
    given, unknown = [ca.vec(symbol) for symbol in given], ca.vec(unknown)
    options = {"abstol": 1e-300, "abstolStep": LAST_STEP if most else 1e-300, "max_iter": most or 1}
    quiet = {"error_on_fail": False, "show_eval_warnings": False}
    problem = ca.Function("residual", [unknown, *given], [ca.densify(ca.vec(residual))])
    root: Any = ca.rootfinder("root", "fast_newton", problem, options | quiet)
    finish = ca.Function("results", [unknown, *given], [ca.densify(ca.vec(result)) for result in results])
    guess, *known = finish.mx_in()
    solution = root(guess if most else ca.DM.zeros(guess.shape), *known)
    return Recurrence(ca.Function("interval", [*known, guess] if most else known, finish(solution, *known)))
