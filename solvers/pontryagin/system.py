"""A problem as a control system: from efforts to the market's course, and from a valuation back to the efforts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem, Schedule
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin.integration import first_mesh, integrate, remaining
from bassopt.solvers.pontryagin.mesh import INNER, NODES, Mesh
from bassopt.solvers.pontryagin.networks.equations import Backward, Equations, Forward
from bassopt.solvers.pontryagin.valuation import Columns, Valuation


class System:
    """A campaign, and this module's own equations of its network. The maps between them take any leading axes."""

    def __init__(self, problem: Problem, equations: Equations) -> None:
        self.problem, self.equations = problem, equations
        self.campaign = campaign = problem.compiled
        self.law, self.columns = campaign.response, Columns(problem)
        self.weights, self.base, self.matrix = campaign.weights, campaign.base, campaign.matrix

    def rates(self, effort: Array) -> Array:
        return np.asarray(self.base + np.tensordot(effort, self.matrix, axes=(-1, -1)))

    def mean(self, values: Array) -> Array:
        """The weighted mean of [..., draw, row, segment] over the draws."""
        return np.asarray(np.einsum("d,...drk->...rk", self.weights, values))

    def audience(self, observed: Array) -> Array:
        """Whom each channel pays for: its spend is its level times this."""
        return self.campaign.audience(self.mean(observed)[..., 1:, :])

    def quantities(self, effort: Array, rates: Array, observed: Array) -> Array:
        """Spend, adoption and sales, as `columns`."""
        sales = self.mean(rates * observed[..., 1:, :]).sum(axis=-2)
        spend = self.law.level(effort) * self.audience(observed)
        return np.concatenate([spend, self.mean(observed)[..., 0, :], sales], axis=-1)

    def loads(self, worth: Array, effort: Array, rates: Array) -> Array:
        """What a unit of each draw's adoption, A and B is worth, given the `worth` of the columns."""
        columns = self.columns
        loads = np.empty((*rates.shape[:-2], 3, rates.shape[-1]))
        loads[..., 0, :] = worth[..., None, columns.adoption]
        loads[..., 1:, :] = worth[..., None, None, columns.sales] * rates
        if self.campaign.cost_fades:
            paid = worth[..., columns.spend] * self.law.level(effort)
            loads[..., 1:, :] += self.campaign.audience_slopes(paid)[..., None, :, :]
        return np.asarray(loads * self.weights[:, None, None])

    def gain(self, by_rate: Array) -> Array:
        """From the worth of each rate to that of each channel's effort."""
        return np.asarray(np.tensordot(by_rate, self.matrix, axes=3))

    def sales_gain(self, worth: Array, observed: Array) -> Array:
        """What an effort is worth through the sales that it makes at once."""
        weighted = self.weights[:, None, None] * observed[..., 1:, :]
        return self.gain(worth[..., None, None, self.columns.sales] * weighted)

    def first_mesh(self, effort: Array, reach: float = 0.0) -> Mesh:
        """A coarse mesh for efforts of about this size, up to the horizon or, if that is infinite, past `reach`."""
        problem = self.problem
        rate = float(self.rates(effort).sum(axis=-2).max()) + problem.discount
        end = problem.horizon if math.isfinite(problem.horizon) else max(reach, problem.breaks[-1], 20 / rate)
        return first_mesh(rate, end).including(problem.breaks)

    def run(self, mesh: Mesh, effort: Array, near: "Run | None" = None) -> "Run":
        return Run(self, effort, self.equations.forward(mesh, self.rates(effort), near.forward if near else None))

    def integrate(
        self, schedule: Callable[[Array], Array], mesh: Mesh, tolerance: float, trace: float, reach: float = 0.0
    ) -> "Run":
        """A run to a tolerance. On an infinite horizon it goes past `reach`, until only a `trace` is left."""
        problem = self.problem

        def effort(mesh: Mesh) -> Array:
            return np.maximum(mesh.sample(schedule), 0.0)

        cut, at_least = trace if math.isinf(problem.horizon) else None, max(reach, problem.breaks[-1])
        forward = integrate(
            self.equations, lambda mesh: self.rates(effort(mesh)), mesh, problem.discount, tolerance, cut, at_least
        )
        return Run(self, effort(forward.mesh), forward)


@dataclass(frozen=True, eq=False)
class Run:
    """The market under an `effort` [interval, point, channel]."""

    system: System
    effort: Array
    forward: Forward

    @property
    def mesh(self) -> Mesh:
        return self.forward.mesh

    @cached_property
    def audience(self) -> Array:
        return self.system.audience(self.forward.observed)

    @cached_property
    def quantities(self) -> Array:
        return self.system.quantities(self.effort, self.forward.rates, self.forward.observed)

    @cached_property
    def remaining(self) -> Array:
        return remaining(self.forward, self.system.problem.discount)

    @cached_property
    def present(self) -> Array:
        """The discount factor, [interval, point, 1]."""
        return np.asarray(np.exp(-self.system.problem.discount * self.mesh.times)[..., None])

    @cached_property
    def turnover(self) -> float:
        """Revenue plus spend, per consumer and in present value: the scale of all money here."""
        return float(np.abs(self.mesh.integral(self.money)).sum())

    @cached_property
    def money(self) -> Array:
        """The present value of each column's part in the turnover."""
        return self.system.campaign.turnover(self.mesh.times)[..., : self.system.columns.count] * self.quantities

    @cached_property
    def is_poised(self) -> bool:
        """Whether nobody ever adopts, while word of mouth would multiply a first adopter past all bounds.

        The costates are then infinite. `backward` leaves word of mouth out of them, which bounds them from below.
        """
        is_still = not self.forward.rates[..., 0, :].any() and self.forward.observed[0, 0, :, 0].max() <= 1e-15
        return bool(is_still and self.is_explosive)

    @cached_property
    def is_explosive(self) -> bool:
        """Whether word of mouth has time enough for that, in a part of the market where nobody adopts by themselves."""
        p, q = self.mesh.integral(np.moveaxis(self.forward.rates, -2, 2))
        return bool(((p == 0) & (q > (0 if math.isinf(self.system.problem.horizon) else 30))).any())

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.mesh.edges, NODES, self.effort[INNER])

    def value(self, valuation: Valuation) -> float:
        return valuation.of(self.mesh, self.quantities)

    def _adjoint(self, valuation: Valuation) -> tuple[Forward, Array, Array]:
        system, rates = self.system, self.forward.rates
        loads = system.loads(valuation.density, self.effort, rates)
        atoms = system.loads(valuation.atoms, self.effort[:, -1], rates[:, -1])
        return replace(self.forward, rates=0 * rates) if self.is_poised else self.forward, loads, atoms

    def backward(self, valuation: Valuation) -> Backward:
        return self.system.equations.backward(*self._adjoint(valuation))

    def course(self, schedule: Schedule) -> Course:
        system, curve = self.system, self.mesh.curve
        observed, sales = system.mean(self.forward.observed), self.quantities[..., system.columns.sales]
        return Course(system.problem, schedule, curve(observed[:, :, 0]), curve(observed[:, :, 1:]), curve(sales))

    def state(self, t: Array) -> Array:
        return self.system.equations.states_at(self.forward, t).reshape(len(t), -1)

    def costate(self, valuation: Valuation, t: Array) -> Array:
        """The paper's Ψ, [time, state]."""
        system = self.system
        margins = np.outer(system.campaign.sold_value(t)[:, system.columns.adoption.start], system.weights)
        return system.equations.costates_at(*self._adjoint(valuation), t, margins).reshape(len(t), -1)
