"""What the algorithms ask of a network: a pass forwards for the states, and one backwards for the costates.

Arrays end in [draw, state], or in [draw, 2, segment] for the rates p and q. All that the rest of the module sees
of a state is `observed` [draw, 3, segment]: adoption, and the exposures A and B. Whatever is being maximized is a
sum of `loads` on those three, and the costate λ is its derivative by the state.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.solvers.pontryagin.galerkin import Steps
from bassopt.solvers.pontryagin.mesh import INNER, ORDER, Mesh, defect, largest, relative

MAX_RELAXATIONS = 400


@dataclass(frozen=True, eq=False)
class Forward:
    """A pass forwards. `error` is that of `observed` in each interval, and `state_error` the largest of any state."""

    mesh: Mesh
    rates: Array
    observed: Array
    error: Array
    state_error: Array
    final: Array
    states: Any


@dataclass(frozen=True, eq=False)
class Backward:
    """A pass backwards. `gains` is `λ · ∂x'/∂rates`, and `error` the costates' in each interval, as a share of them."""

    gains: Array
    error: Array
    costates: Any


class Equations(ABC):
    """A network's equations. The error of a pass falls as the `order`-th power of an interval's width."""

    start: Array
    order = ORDER
    # Whether the pass backwards gives the exact gradient of the pass forwards, whatever the mesh.
    is_own_adjoint = True

    def allowance(self, tolerance: float) -> float:
        """The estimated error that a pass may have, for its true error to be within the tolerance."""
        return tolerance

    def stable(self, mesh: Mesh, rates: Array) -> Mesh:
        """The mesh, with any step shortened that is too long for the method to be stable."""
        return mesh

    def memory(self, base: Array, discount: float) -> float:
        """The longest time that the costates may take to forget a later change by one e-fold."""
        return 1 / (discount + float(base[:, 0].min()))

    @abstractmethod
    def forward(self, mesh: Mesh, rates: Array, near: Forward | None = None) -> Forward:
        """The states under the given rates. A pass `near` this one may speed it up."""

    @abstractmethod
    def backward(self, forward: Forward, loads: Array, atoms: Array) -> Backward:
        """The costates of `loads` per unit of time, and of `atoms` at the end of each interval."""

    @abstractmethod
    def states_at(self, forward: Forward, t: Array) -> Array:
        """The states that plans report, [time, draw, state]."""

    @abstractmethod
    def costates_at(self, forward: Forward, loads: Array, atoms: Array, t: Array, margins: Array) -> Array:
        """`Ψ = λ - margins ∇f`, [time, draw, state]: the margin on the adoption so far is no part of the paper's Ψ."""


Coupling = Callable[[Array], Array]


class SmallEquations(Equations):
    """Equations written in NumPy for any leading axes, so that a pass relaxes all times at once.

    A network may integrate other coordinates than it reports. Costates always belong to the reported ones.
    """

    @abstractmethod
    def field(self, x: Array, rates: Array) -> Array:
        """The states' rate of change."""

    @abstractmethod
    def observe(self, x: Array) -> Array:
        """Adoption, A and B."""

    @abstractmethod
    def pull_back(self, x: Array, loads: Array) -> Array:
        """The gradient of `loads · observe`."""

    @abstractmethod
    def adjoint(self, x: Array, rates: Array) -> tuple[Array, Coupling]:
        """The `decay` and the `coupling` in `-λ' = coupling(λ) - decay λ + pull_back(x, loads)`."""

    @abstractmethod
    def gains(self, x: Array, costate: Array) -> Array:
        """`λ · ∂x'/∂rates`."""

    def decay(self, x: Array, rates: Array) -> Array:
        """The stiff part of `-∂x'/∂x` on the diagonal. It speeds the relaxation and leaves its result alone."""
        return np.zeros_like(x)

    def report(self, x: Array) -> Array:
        return x

    def forward(self, mesh: Mesh, rates: Array, near: Forward | None = None) -> Forward:
        x, unsettled = self._states(mesh, rates[INNER], near)
        return self._observed(mesh, rates, x, largest(defect(self.report(x))) + unsettled)

    def _observed(self, mesh: Mesh, rates: Array, x: Array, state_error: Array) -> Forward:
        observed = self.observe(x)
        return Forward(mesh, rates, observed, defect(observed), state_error, x[-1, -1].copy(), x)

    def backward(self, forward: Forward, loads: Array, atoms: Array) -> Backward:
        x = forward.states
        costates, unsettled = self._costates(forward, self.pull_back(x, loads), self.pull_back(x[:, -1], atoms))
        error = relative(largest(defect(costates)) + unsettled, np.abs(costates).max())
        return Backward(self.gains(x, costates), error, costates)

    def states_at(self, forward: Forward, t: Array) -> Array:
        return self.report(forward.mesh.curve(forward.states)(t))

    def costates_at(self, forward: Forward, loads: Array, atoms: Array, t: Array, margins: Array) -> Array:
        curve, sold = forward.mesh.curve, np.zeros((len(t), *loads.shape[2:]))
        sold[..., 0, :] = margins[..., None]
        return curve(self.backward(forward, loads, atoms).costates)(t) - self.pull_back(curve(forward.states)(t), sold)

    def _states(self, mesh: Mesh, rates: Array, near: Forward | None) -> tuple[Array, Array]:
        kicks = np.zeros((len(mesh), *self.start.shape))
        kicks[0] = self.start
        x = np.broadcast_to(self.start, (*mesh.times.shape, *self.start.shape))
        if near is not None and near.mesh is mesh:
            x = near.states
        settling = _Settling()
        for count in range(MAX_RELAXATIONS):
            inner = x[INNER]
            if count % 25 == 0:
                decay = self.decay(inner, rates)
                steps = Steps(mesh.widths, decay)
            x, before = steps.solve(self.field(inner, rates) + decay * inner, kicks), x
            if settling.is_done(x, before):
                break
        return x, largest(x - before)

    def _costates(self, forward: Forward, source: Array, kicks: Array) -> tuple[Array, Array]:
        mirror = np.s_[::-1, -2:0:-1]
        decay, coupling = self.adjoint(forward.states[mirror], forward.rates[mirror])
        steps, source, kicks = Steps(forward.mesh.widths[::-1], decay), source[mirror], kicks[::-1]
        costates, settling = steps.solve(source, kicks), _Settling()
        for _ in range(MAX_RELAXATIONS):
            costates, before = steps.solve(source + coupling(costates[INNER]), kicks), costates
            if settling.is_done(costates, before):
                break
        return costates[::-1, ::-1], largest(costates - before)[::-1]


class _Settling:
    """Tells when a relaxation has reached the rounding error, which growth in the equations may amplify."""

    change = np.inf

    def is_done(self, values: Array, before: Array) -> bool:
        size, last = np.abs(values).max(), self.change
        self.change = np.abs(values - before).max()
        return bool(not self.change > 1e-14 * size or last <= self.change < 1e-11 * size)


def stack(*rows: Array) -> Array:
    """Arrays [..., segment] as the rows of one [..., row, segment]."""
    return np.concatenate([row[..., None, :] for row in rows], axis=-2)
