"""Multiple shooting: Newton's method on the states and costates at the start of every interval.

Each shot integrates both forwards, with the efforts that maximize the Hamiltonian as it goes. Further unknowns are
the multipliers of the totals that bind and, with `periods`, each period's mean gain and cost. All shots, and all
their perturbations for the Jacobian, are integrated together.
"""

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.pontryagin.galerkin import RISE
from bassopt.solvers.pontryagin.hamiltonian import maximize
from bassopt.solvers.pontryagin.mesh import Mesh, largest
from bassopt.solvers.pontryagin.multipliers import binding_bound
from bassopt.solvers.pontryagin.networks.equations import SmallEquations
from bassopt.solvers.pontryagin.newton import E_FOLDS, MAX_RELAXATIONS, BoundaryValueProblem, ShotResults, newton
from bassopt.solvers.pontryagin.system import Run

MAX_STATES = 48


def shots_for(run: Run) -> Mesh:
    """The run's mesh, with intervals short enough to shoot across."""
    equations, forward = run.system.equations, run.forward
    assert isinstance(equations, SmallEquations)
    return run.mesh.split(run.mesh.widths * largest(equations.adjoint(forward.states, forward.rates)[0]) / E_FOLDS)


class Shots(BoundaryValueProblem):
    """Those of the paper's campaign, with unknowns that start at a reply's values."""

    def __init__(self, conditions: Conditions, reply: Reply) -> None:
        run, equations = reply.run, conditions.system.equations
        assert isinstance(equations, SmallEquations)
        self.conditions, self.system, self.equations, self.mesh = conditions, run.system, equations, run.mesh
        self.binding = np.flatnonzero(reply.prices)
        totals = [conditions.profit, *(conditions.totals[j] for j in self.binding)]
        self.densities, self.atoms = np.array([v.density for v in totals]), np.array([v.atoms for v in totals])
        self.path = np.stack([run.forward.states, run.backward(reply.lagrangian).costates], axis=2)

        prices, means = reply.prices[self.binding], np.zeros((1, 0))
        period = np.zeros(len(self.mesh), dtype=np.int64)
        if conditions.period is not None:
            _, first, period = np.unique(conditions.period, return_index=True, return_inverse=True)
            means = np.concatenate([reply.gain[first, 0], reply.cost[first, 0]], axis=-1)
        self.lengths = np.bincount(period, self.mesh.widths)[period, None]
        own = np.arange(self.path[:, 0].size).reshape(len(self.mesh), 2, -1)
        multipliers = own.size + np.arange(len(prices))
        pooled = own.size + len(prices) + np.arange(means.size).reshape(means.shape)
        shared = np.hstack([np.tile(multipliers, (len(own), 1)), pooled[period]])
        self.reads = np.hstack([own.reshape(len(own), -1), shared])
        self.writes = np.hstack([np.roll(own, -1, axis=0).reshape(len(own), -1), shared])

        of_means = np.abs(means).ravel() + 1e-6 * np.abs(means).max(initial=0)
        self.units = np.concatenate([self._sizes(run).ravel(), np.abs(prices), of_means])
        self.units[self.units == 0] = 1.0
        self.guess = np.concatenate([self.path[:, 0].ravel(), prices, means.ravel()]) / self.units
        self._set_rows(own, multipliers, prices)

    def _sizes(self, run: Run) -> Array:
        """The scale of each state and costate in each shot."""
        each = np.abs(self.path).max(axis=1)
        most = each.max(axis=(2, 3), keepdims=True)
        # Under per-contact cost the efforts are ratios of quantities that vanish with the market.
        left = np.clip(run.remaining[:, 0], 1e-12, 1.0) if self.system.campaign.cost_fades else np.ones(1)
        return np.asarray(each + left[:, None, None, None] * (most + 1e-6 * most.max(axis=0)))

    def _set_rows(self, own: Indices, multipliers: Indices, prices: Array) -> None:
        """Most rows ask that the results match an unknown. The rest match the start state, the bounds, and a last
        costate of 0, which takes the first costate's row.
        """
        conditions, binding, first_costate = self.conditions, self.binding, own[0, 1]
        self.matched, self.constant, self.scales = np.ones_like(self.units), 0 * self.units, self.units.copy()
        self.matched[first_costate] = self.matched[multipliers] = 0.0
        self.constant[own[0, 0]] = self.equations.start.ravel()
        self.constant[multipliers] = -binding_bound(prices, conditions.lower[binding], conditions.upper[binding])
        self.scales[first_costate], self.scales[multipliers] = self.units[own[-1, 1]], conditions.sizes[binding]

    def integrate(self, inputs: Array, tolerance: float) -> ShotResults:
        width, count = self.path[0, 0].size, len(self.binding)
        starts = inputs[..., :width].reshape(*inputs.shape[:2], 1, *self.path.shape[2:])
        factors = np.insert(-inputs[:, 0, width : width + count], 0, 1.0, axis=1)
        worth, means = np.tensordot(factors, self.densities, 1), inputs[:, :, None, width + count :]
        path, sizes = self.path + (starts - self.path[:, :1]), self.units[self.reads[:, None, :width]]
        for _ in range(MAX_RELAXATIONS):
            slopes, effort, observed, hamiltonian = self._field(path, worth, means)
            rise = self.mesh.widths[:, None, None] * (RISE @ slopes[:, :, 1:-1].reshape(*inputs.shape[:2], -1, width))
            path, before = starts + rise.reshape(path.shape), path
            moved = float((np.abs(path - before).reshape(rise.shape) / sizes).max())
            if not moved > tolerance:
                break

        system, rates = self.system, self.system.rates(effort)
        ends = path[:, :, -1].copy()
        atoms = system.loads(np.tensordot(factors, self.atoms, 1), effort[:, :, -1], rates[:, :, -1])
        ends[:, :, 1] -= self.equations.pull_back(ends[:, :, 0], atoms)
        ends[:, -1, 0] = 0.0
        quantities = system.quantities(effort, rates, observed)
        totals = np.einsum("in,jinq,tinq->tij", self.mesh.weights, self.densities[1:], quantities)
        totals += np.einsum("jiq,tiq->tij", self.atoms[1:], quantities[:, :, -1])
        results = [ends.reshape(*inputs.shape[:2], -1), totals]
        if means.size:
            results.append(np.einsum("in,tinc->tic", self.mesh.weights, hamiltonian) / self.lengths)
        return ShotResults(np.concatenate(results, axis=-1), path, effort, moved)

    def _field(self, path: Array, worth: Array, means: Array) -> tuple[Array, Array, Array, Array]:
        """The Hamiltonian vector field, with the efforts, what is observed, and the gain and cost behind it."""
        system, equations, conditions = self.system, self.equations, self.conditions
        x, costate = path[..., 0, :, :], path[..., 1, :, :]
        observed = equations.observe(x)
        audience = conditions.audience(system.audience(observed))
        gain, cost = system.gain(equations.gains(x, costate)), -worth[..., system.columns.spend] * audience
        hamiltonian = np.concatenate([gain, cost], axis=-1)
        if means.size:
            gain, cost = np.split(np.broadcast_to(means, hamiltonian.shape), 2, axis=-1)
        effort, rate_prices = maximize(system.law, gain, cost, audience, conditions.bounds)
        rates, worth = system.rates(effort), worth.copy()
        worth[..., system.columns.spend] -= rate_prices @ conditions.bounds.channels
        decay, coupling = equations.adjoint(x, rates)
        backwards = coupling(costate) - decay * costate + equations.pull_back(x, system.loads(worth, effort, rates))
        return np.stack([equations.field(x, rates), -backwards], axis=-3), effort, observed, hamiltonian


def shoot(conditions: Conditions, reply: Reply) -> tuple[Array, int] | None:
    """The efforts that solve the boundary-value problem and the Newton steps taken, or None if it diverges."""
    solved = newton(shots := Shots(conditions, reply))
    return (shots.effort, solved[1]) if solved else None
