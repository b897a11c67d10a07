"""Multiple shooting: Newton's method on the states and costates at the start of every interval.

Each shot integrates both forwards, with the efforts that maximize the Hamiltonian as it goes. Further unknowns are
the multipliers of the totals that bind and, with `periods`, each period's mean gain and cost. All shots, and all
their perturbations for the Jacobian, are integrated together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import ConvergenceError
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.pontryagin.galerkin import RISE
from bassopt.solvers.pontryagin.hamiltonian import maximize
from bassopt.solvers.pontryagin.mesh import Mesh, largest
from bassopt.solvers.pontryagin.multipliers import binding_bound
from bassopt.solvers.pontryagin.networks.equations import SmallEquations
from bassopt.solvers.pontryagin.system import Run

MAX_STATES = 48
# A costate grows forwards as fast as its state decays. This many e-folds is as much as one shot should take.
E_FOLDS = 3.0
TOLERANCE = 1e-9
PERTURBATION = 1e-6
DENSE_UNKNOWNS = 700
# A Jacobian costs dozens of residuals, so it is kept while each step is this much shorter than the last.
REUSE = 0.2
# A shot is integrated by relaxation, until its path moves by no more than this. The Jacobian needs fewer digits.
SETTLED, SETTLED_FOR_JACOBIAN = 1e-12, 1e-10
MAX_RELAXATIONS = 80


def shots_for(run: Run) -> Mesh:
    """The run's mesh, with intervals short enough to shoot across."""
    equations, forward = run.system.equations, run.forward
    assert isinstance(equations, SmallEquations)
    return run.mesh.split(run.mesh.widths * largest(equations.adjoint(forward.states, forward.rates)[0]) / E_FOLDS)


class _Volley(NamedTuple):
    """Each trial's `results`, `path` of (state, costate) and `effort`, and how far the last relaxation `moved`."""

    results: Array
    path: Array
    effort: Array
    moved: float


class Shots:
    """The boundary-value problem, as a residual of scaled unknowns that start at a reply's values.

    Shot i reads the unknowns `reads[i]`, and adds its results to the rows `writes[i]` of the residual.
    """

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

    def residual(self, unknowns: Array) -> Array:
        """The scaled residual. It leaves behind the shots' `path` and `effort`, and whether they `settled`."""
        results, path, effort, moved = self._fire((unknowns * self.units)[self.reads][None], SETTLED)
        self.effort, self.settled = effort[0], moved < PERTURBATION
        if np.isfinite(path).all():
            self.path = path[0]
        added = np.bincount(self.writes.ravel(), results[0].ravel(), len(unknowns))
        return np.asarray((added + self.constant - self.matched * unknowns * self.units) / self.scales)

    def factored(self, unknowns: Array) -> Callable[[Array], Array]:
        """A solver for the Jacobian, by finite differences. One perturbation serves all shots at once."""
        inputs, count = (unknowns * self.units)[self.reads], self.reads.shape[1]
        nudges = PERTURBATION * self.units[self.reads] * np.eye(count + 1, count)[:, None]
        results = self._fire(inputs + nudges, SETTLED_FOR_JACOBIAN).results
        blocks = (results[:-1] - results[-1]) / (PERTURBATION * self.scales[self.writes])
        rows, columns = np.broadcast_arrays(self.writes[None], self.reads.T[..., None])
        diagonal = np.arange(len(unknowns))
        values = np.concatenate([blocks.ravel(), -self.matched])
        return _factored(values, np.concatenate([rows.ravel(), diagonal]), np.concatenate([columns.ravel(), diagonal]))

    def _fire(self, inputs: Array, tolerance: float) -> _Volley:
        """All shots of all trials, from inputs [trial, shot, unknown]."""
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
        return _Volley(np.concatenate(results, axis=-1), path, effort, moved)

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
    shots = Shots(conditions, reply)
    # A trial step may overflow. Its residual is then no smaller, and the step is halved.
    with np.errstate(all="ignore"):
        try:
            return _newton(shots)
        except (np.linalg.LinAlgError, RuntimeError, ConvergenceError):
            return None


def _newton(shots: Shots) -> tuple[Array, int] | None:
    unknowns, solve = shots.guess, None
    miss = shots.residual(unknowns)
    for iteration in range(25):
        if not shots.settled:
            # Differences of such shots are noise, and each Jacobian would take the most relaxations allowed.
            return None
        size = np.abs(miss).max()
        if not size > TOLERANCE:
            return (shots.effort, iteration) if np.isfinite(size) else None
        solve = solve or shots.factored(unknowns)
        step, path = -solve(miss), shots.path
        for fraction in (1.0, 0.5, 0.2, 0.05):
            trial = shots.residual(unknowns + fraction * step)
            # Deuflhard's test: the next step must be shorter. It doesn't depend on how the rows are scaled.
            contraction = np.linalg.norm(solve(trial)) / np.linalg.norm(step)
            if contraction < 1:
                break
            shots.path = path
        else:
            return None
        unknowns, miss, solve = unknowns + fraction * step, trial, solve if contraction < REUSE else None
    return None


def _factored(values: Array, rows: Indices, columns: Indices) -> Callable[[Array], Array]:
    count = int(rows.max()) + 1
    if count <= DENSE_UNKNOWNS:
        inverse = np.linalg.inv(np.bincount(rows * count + columns, values, count**2).reshape(count, count))
        return lambda miss: np.asarray(inverse @ miss)
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    factors = splu(csc_array((values, (rows, columns)), shape=(count, count)))
    return lambda miss: np.asarray(factors.solve(miss))
