"""A problem's dynamics from efforts to aggregates: the rate map and the network, averaged over any draws."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.networks import equations_of
from bassopt.formulations.problem import Curve, Problem
from bassopt.nlp.flows import Orbit, flow_of
from bassopt.nlp.mesh import Mesh


class System:
    """Arrays here have one row for each member of `Problem.members`. `start` is the state at launch."""

    def __init__(self, problem: Problem) -> None:
        members = [member for _, member in problem.members]
        self.problem = problem
        self.weights = np.array([weight for weight, _ in problem.members])
        self.equations = [equations_of(member) for member in members]
        self.flow = flow_of(self.equations, len(problem.rates.segments))
        self.start = np.array([equations.start for equations in self.equations])
        self.base = np.array([member.rates.base for member in members])
        self.matrix = np.array([member.rates.matrix for member in members])

    def starting_from(self, start: Array) -> Self:
        other = copy(self)
        other.start = start
        return other

    def hastened(self, factors: Array) -> Self:
        """The same system with each member's rates multiplied by its factor."""
        other = copy(self)
        other.base, other.matrix = self.base * factors[:, None, None], self.matrix * factors[:, None, None, None]
        return other

    def mean(self, values: Array) -> Array:
        if len(values) == 1:
            return np.asarray(values[0])
        return np.asarray((self.weights @ values.reshape(len(values), -1)).reshape(values.shape[1:]))

    @property
    def slopes(self) -> Array:
        """The rate map's matrix as [member, 1, rate, channel], to multiply arrays [interval, node, ...] by."""
        return self.matrix.reshape(len(self.matrix), 1, -1, self.matrix.shape[-1])

    @property
    def mean_slopes(self) -> Array:
        return self.mean(self.slopes)

    def rates(self, effort: Array) -> Array:
        """The rates [member, interval, node, 2, segment] under the efforts [interval, node, channel]."""
        added = effort @ self.slopes.swapaxes(2, 3)
        return np.asarray(self.base[:, None, None] + added.reshape(*added.shape[:3], 2, -1))

    def run(self, mesh: Mesh, effort: Array, near: "Run | None" = None) -> "Run":
        rates = self.rates(effort)
        return Run(self, mesh, effort, rates, self.flow.run(mesh, self.start, rates, near.orbit if near else None))


@dataclass(frozen=True, eq=False)
class Run:
    """The system's response to efforts at the nodes of a mesh."""

    system: System
    mesh: Mesh
    effort: Array
    rates: Array
    orbit: Orbit

    @cached_property
    def level(self) -> Array:
        return self.system.problem.promotion.law.level(self.effort)

    @cached_property
    def mean_rates(self) -> Array:
        return self.system.mean(self.rates)

    @cached_property
    def totals(self) -> Array:
        """The mean aggregates, [interval, node, 3, segment]."""
        return self.system.mean(self.orbit.totals)

    @cached_property
    def sales(self) -> Array:
        return self.system.mean((self.rates * self.orbit.totals[..., 1:, :]).sum(axis=-2))

    @cached_property
    def curve(self) -> Curve:
        """The mean aggregates at any time."""
        return self.mesh.continuous_curve(self.system.mean(self.orbit.first_totals), self.totals)

    def seeds(self, of_totals: Array) -> Array:
        """Each member's part in a linear function of the mean aggregates."""
        return np.asarray(self.system.weights[:, None, None, None, None] * of_totals)

    @property
    def worth(self) -> Array:
        """The present value of the margin, on each member's adoption: see `Orbit.adjoint`."""
        problem, worth = self.system.problem, np.zeros(self.totals.shape)
        worth[:, :, 0] = problem.market.margin * np.exp(-problem.discount * self.mesh.times)[..., None]
        return self.seeds(worth)

    def adjoint(self, of_totals: Array, *, costates: bool = False) -> tuple[Array, Array | None]:
        """The gradient of `sum(of_totals * totals)` by the efforts, and the watched costates if asked for."""
        # A budget's price changes the Hamiltonian but not its adjoint, and on a large graph a pass takes seconds.
        seed = of_totals.tobytes()
        if seed not in self._latest or (costates and self._latest[seed][1] is None):
            by_rates, watched = self.orbit.adjoint(self.seeds(of_totals), self.worth if costates else None)
            by_effort = (by_rates.reshape(*by_rates.shape[:3], -1) @ self.system.slopes).sum(axis=0)
            self._latest.clear()
            self._latest[seed] = by_effort, None if watched is None else side_by_side(watched)
        return self._latest[seed]

    @cached_property
    def _latest(self) -> dict[bytes, tuple[Array, Array | None]]:
        return {}


def side_by_side(values: Array) -> Array:
    """Values [member, interval, node, state] as [interval, node, each member's states in turn]."""
    return values.transpose(1, 2, 0, 3).reshape(*values.shape[1:3], -1)
