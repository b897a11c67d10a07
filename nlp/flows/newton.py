"""The flow of a small model: Newton's method on the collocation equations, for all draws at once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.networks import Equations
from bassopt.nlp.flows.interface import Adjoint, Orbit, StepError
from bassopt.nlp.mesh import DEGREE, DIFFERENTIATION, INFLOW, WEIGHTS, Mesh
from bassopt.nlp.symbolic import symbolic


class NewtonFlow:
    def __init__(self, members: Sequence[Equations], segments: int) -> None:
        self.model = symbolic(members[0], segments)
        self.constants = np.array([member.constants for member in members])[:, None, None]
        self.size = size = len(members[0].start)
        self._differentiation = np.kron(DIFFERENTIATION, np.eye(size))
        self._inflow = np.kron(INFLOW[:, None], np.eye(size))

    def run(self, mesh: Mesh, start: Array, rates: Array, near: Orbit | None = None) -> "NewtonOrbit":
        rates = rates.reshape(*rates.shape[:3], -1)
        if isinstance(near, NewtonOrbit):
            guess = near.states if near.mesh is mesh else np.moveaxis(near.states_at(mesh.times), 2, 0)
            if (states := self._solve(mesh.steps, start, rates, guess, 6)) is not None:
                return NewtonOrbit(self, mesh, start, rates, states)
        elif (mesh.steps[:, None] * rates.sum(axis=-1)).max() < 1.5:
            # Short steps have one solution that is a market, and the others are nowhere near.
            guess = np.broadcast_to(start[:, None, None], (*rates.shape[:3], self.size))
            if (states := self._solve(mesh.steps, start, rates, guess, 12)) is not None:
                orbit = NewtonOrbit(self, mesh, start, rates, states)
                if np.abs(orbit.totals[..., 0, :] - 0.5).max() < 0.501:
                    return orbit
        # From afar, Newton's method is safe on one interval at a time only.
        pieces, x = [], start
        for i in range(len(mesh)):
            guess = np.repeat(x[:, None, None], DEGREE, axis=2)
            if (piece := self._solve(mesh.steps[i : i + 1], x, rates[:, i : i + 1], guess, 15)) is None:
                raise StepError(i)
            pieces.append(piece)
            x = piece[:, 0, -1]
        return NewtonOrbit(self, mesh, start, rates, np.concatenate(pieces, axis=1))

    def linearize(self, steps: Array, rates: Array, states: Array) -> tuple[Array, Array]:
        """h F, and the Jacobian of each interval's defects by its stages."""
        rhs, jacobian = self.model.linearized(states, rates, self.constants)
        matrix = np.tile(self._differentiation, (*states.shape[:2], 1, 1))
        blocks = matrix.reshape(*states.shape, DEGREE, self.size)
        np.einsum("dijajb->dijab", blocks)[...] -= steps[:, None, None, None] * jacobian
        return steps[:, None, None] * rhs[..., 0], matrix

    def _solve(self, steps: Array, start: Array, rates: Array, states: Array, iterations: int) -> Array | None:
        members, intervals = states.shape[:2]
        sides = np.empty((members, intervals, DEGREE * self.size, 1 + self.size))
        sides[..., 1:] = self._inflow
        for _ in range(iterations):
            slopes, matrix = self.linearize(steps, rates, states)
            starts = np.concatenate([start[:, None], states[:, :-1, -1]], axis=1)
            sides[..., 0] = (slopes - DIFFERENTIATION @ (states - starts[:, :, None])).reshape(members, intervals, -1)
            try:
                solved = np.linalg.solve(matrix, sides)
            except np.linalg.LinAlgError:
                return None
            change = solved[..., :1]
            with np.errstate(all="ignore"):
                for i in range(1, intervals):
                    change[:, i] += solved[:, i, :, 1:] @ change[:, i - 1, -self.size :]
            largest = np.abs(change).max()
            if not largest < 1e9:
                return None
            states = states + change.reshape(states.shape)
            # Convergence is quadratic, so what remains after such a step is rounding.
            if largest <= 1e-8 * min(np.abs(states).max(), 1e3):
                return states
        return None


class NewtonOrbit:
    def __init__(self, flow: NewtonFlow, mesh: Mesh, start: Array, rates: Array, states: Array) -> None:
        self._flow, self.mesh, self._start, self._rates, self.states = flow, mesh, start, rates, states
        self.final = states[:, -1, -1]
        self.totals = self._totals(states)

    @cached_property
    def first_totals(self) -> Array:
        return np.asarray(self._totals(self._start[:, None, None])[:, 0, 0])

    def _totals(self, states: Array) -> Array:
        return self._flow.model.evaluate_totals(states, self._flow.constants)[0].reshape(*states.shape[:3], 3, -1)

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(np.linalg.inv(self._flow.linearize(self.mesh.steps, self._rates, self.states)[1]), float)

    def _pull(self, of_rhs: Array, of_totals: Array) -> list[Array]:
        seeds = of_totals.reshape(*of_totals.shape[:3], -1)
        return self._flow.model.pullback(self.states, self._rates, self._flow.constants, of_rhs, seeds)

    def adjoint(self, of_totals: Array, worth: Array | None = None) -> Adjoint:
        size, shape = self._flow.size, self.states.shape
        forcing = self._pull(np.zeros(size), of_totals)[0].reshape(*shape[:2], 1, -1)
        multipliers = (forcing @ self._inverse).reshape(shape)
        for i in reversed(range(shape[1] - 1)):
            passed_back = (INFLOW @ multipliers[:, i + 1])[:, None]
            multipliers[:, i] += (passed_back @ self._inverse[:, i, -size:]).reshape(-1, DEGREE, size)
        by_rates = self._pull(self.mesh.steps[:, None, None] * multipliers, of_totals)[1].reshape(*shape[:3], 2, -1)
        if worth is None:
            return Adjoint(by_rates, None)
        return Adjoint(by_rates, multipliers / WEIGHTS[:, None] - self._pull(np.zeros(size), worth)[0][..., 0])

    def states_at(self, t: Array) -> Array:
        return self.mesh.continuous_curve(self._start, np.moveaxis(self.states, 0, 2))(t)

    def costates_at(self, t: Array, of_totals: Array, worth: Array) -> Array:
        costates = self.adjoint(of_totals, worth).costates
        assert costates is not None
        return self.mesh.curve(np.moveaxis(costates, 0, 2))(t)
