"""A network that is written in symbols, behind the interfaces of a flow and of a compiled network."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.networks import Equations
from bassopt.nlp.calling import Vectorized
from bassopt.nlp.dynamics import Dynamics, network_dynamics
from bassopt.nlp.flows import newton
from bassopt.nlp.flows.interface import Adjoint, Pass
from bassopt.nlp.mesh import Mesh


def _inputs(rates: Array, constants: Array) -> Array:
    leading = rates.shape[:-2]
    return np.concatenate(
        [rates.reshape(*leading, -1), np.broadcast_to(constants, (*leading, constants.shape[-1]))], -1
    )


class NewtonFlow:
    def __init__(self, members: Sequence[Equations], segments: int) -> None:
        self._dynamics = network_dynamics(members[0], segments)
        self._constants = np.array([member.constants for member in members])[:, None, None]

    def run(self, mesh: Mesh, start: Array, rates: Array, near: Pass | None = None) -> Pass:
        return _NewtonPass(self._dynamics, mesh, start, _inputs(rates, self._constants))


class _NewtonPass:
    def __init__(self, dynamics: Dynamics, mesh: Mesh, start: Array, inputs: Array) -> None:
        self._dynamics, self._mesh, self._start, self._inputs = dynamics, mesh, start, inputs
        self.states, totals = newton.forward(dynamics, mesh, start, inputs)
        self.totals, self.final = totals.reshape(*totals.shape[:3], 3, -1), self.states[:, -1, -1]

    @cached_property
    def first_totals(self) -> Array:
        return self._dynamics.evaluate_outputs(self._start, self._inputs[:, 0, 0])[0].reshape(len(self._start), 3, -1)

    def adjoint(self, of_totals: Array, worth: Array | None = None) -> Adjoint:
        dynamics, mesh, shape = self._dynamics, self._mesh, (*self.states.shape[:3], -1)
        at, seeds = (self.states, self._inputs), of_totals.reshape(shape)
        multipliers = newton.backward(dynamics, mesh, *at, seeds)
        by_rates = dynamics.pullback(*at, multipliers * mesh.steps[:, None, None], seeds)[1].reshape(*shape[:3], 2, -1)
        if worth is None:
            return Adjoint(by_rates, None)
        sold = dynamics.pullback(*at, np.zeros(1), worth.reshape(shape))[0]
        return Adjoint(by_rates, multipliers / mesh.radau.weights[:, None] - sold)

    def states_at(self, t: Array) -> Array:
        return self._mesh.continuous_curve(self._start, np.moveaxis(self.states, 0, 2))(t)

    def costates_at(self, t: Array, of_totals: Array, worth: Array) -> Array:
        costates = self.adjoint(of_totals, worth).costates
        assert costates is not None
        return self._mesh.curve(np.moveaxis(costates, 0, 2))(t)


class Evaluated:
    def __init__(self, equations: Equations, segments: int) -> None:
        self.start, self._segments = equations.start, segments
        self._dynamics, self._constants = network_dynamics(equations, segments), equations.constants

    def rhs(self, x: Array, rates: Array) -> Array:
        return self._dynamics.evaluate_rhs(x, _inputs(rates, self._constants))[0]

    def decay(self, x: Array, rates: Array) -> Array:
        return self._dynamics.evaluate_decay(x, _inputs(rates, self._constants))[0]

    def totals(self, x: Array) -> Array:
        inputs = np.append(np.zeros(2 * self._segments), self._constants)
        return self._dynamics.evaluate_outputs(x, inputs)[0].reshape(len(x), 3, -1)

    def pullback(self, x: Array, rates: Array, of_totals: Array) -> "_Pullback":
        return _Pullback(self._dynamics.pullback, x, _inputs(rates, self._constants), of_totals.reshape(len(x), -1))


class _Pullback(NamedTuple):
    function: Vectorized
    x: Array
    inputs: Array
    of_totals: Array

    def by_state(self, of_rhs: Array) -> Array:
        return self.function(self.x, self.inputs, of_rhs, self.of_totals)[0]

    def by_rates(self, of_rhs: Array) -> Array:
        return self.function(self.x, self.inputs, of_rhs, self.of_totals)[1].reshape(len(of_rhs), 2, -1)
