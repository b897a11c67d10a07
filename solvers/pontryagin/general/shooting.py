"""Multiple shooting for a general campaign: Newton's method on the states and costates at the start of every interval.

Each shot integrates both forwards, for the network and for the campaign, with the controls that maximize the
Hamiltonian as it goes. Further unknowns are the prices of the totals that bind, and the controls that hold for a period
or throughout. Which limits bind, and which of those controls lie on a bound, it takes from where it starts.
"""

from contextlib import suppress

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError
from bassopt.solvers.pontryagin.galerkin import RISE
from bassopt.solvers.pontryagin.general.conditions import HAIR, curvature
from bassopt.solvers.pontryagin.general.position import Position
from bassopt.solvers.pontryagin.general.system import inside
from bassopt.solvers.pontryagin.mesh import Mesh, largest
from bassopt.solvers.pontryagin.networks.equations import SmallEquations
from bassopt.solvers.pontryagin.newton import E_FOLDS, MAX_RELAXATIONS, BoundaryValueProblem, ShotResults, newton

# The most numbers that the shots of one Jacobian may hold at once, so that memory stays below a gigabyte.
MAX_VALUES = 2e7
# A costate that stays at 0 is scaled as if its whole state were worth this share of the turnover.
LEAST_WORTH = 1e-3
# Limits that overlap share their price in any way. So little give in each picks the way that they start with.
GIVE = 1e-9
# A step of the controls counts for so much beside one of the states, since it moves those only by its integral.
CONTROL_WEIGHT = 1e-2


def shots_for(position: Position) -> Mesh:
    """The position's mesh, with intervals short enough to shoot across."""
    run, terms, equations = position.run, position.run.system.terms, position.run.system.equations
    assert isinstance(equations, SmallEquations)
    own = np.linalg.eigvals(run.jacobian[..., terms.state_rates, terms.states])
    decay = equations.adjoint(run.forward.states, run.forward.rates)[0][:, :, 0]
    return run.mesh.split(run.mesh.widths * largest(np.dstack([0 * run.mesh.times, decay, np.abs(own)])) / E_FOLDS)


class Shots(BoundaryValueProblem):
    """The last axis of a `path` holds the states, their costates, the controls, and the prices of the spend rates."""

    def __init__(self, position: Position, limit_sizes: Array) -> None:
        run, rows, costates = position.run, position.rows, position.costates
        system, variables, equations = run.system, rows.variables, run.system.equations
        assert isinstance(equations, SmallEquations)
        self.position, self.equations, self.terms, self.mesh = position, equations, system.terms, run.mesh
        self.binding = np.flatnonzero(position.prices[: rows.totals])
        self.held, self.t = np.flatnonzero(~variables.is_instant), inside(run.mesh)
        self.densities = np.concatenate([rows.profit.density[None], rows.densities[self.binding]])
        self.atoms = np.concatenate([rows.profit.atoms[None], rows.atoms[self.binding]])
        self.sizes, self.bounds = position.hamiltonian.sizes, variables.bounds[:, variables.index]
        hair = HAIR * self.sizes * system.campaign.is_own * (self.bounds[0] < self.bounds[1])
        self.bounds += np.array([hair, -hair])

        rate_prices = np.moveaxis(rows.rate_prices(position.prices) * rows.at_nodes, 0, -1)
        lower, upper = np.reshape([(x.lower, x.upper) for x in rows.rates], (-1, 2)).T / system.problem.size
        self.binds, self.caps = rate_prices != 0, np.where(rate_prices > 0, upper, np.where(rate_prices < 0, lower, 0))
        self.rate_weights = np.moveaxis(rows.rate_weights, 0, -2)

        x, costate = run.forward.states, equations.backward(run.forward, costates.loads, costates.atoms).costates
        own = costates.seeds[..., self.terms.state_rates]
        self.path = np.dstack([x[:, :, 0], run.states, costate[:, :, 0], own, run.effort, rate_prices])
        self.splits = np.cumsum([x.shape[-1], own.shape[-1]] * 2 + [run.effort.shape[-1]])
        self._lay_out(limit_sizes[rows.owner[self.binding]])

    def _lay_out(self, limit_sizes: Array) -> None:
        """Most rows ask that the results match an unknown. The rest ask for the start state, a last costate of 0, the
        bounds of the totals, and a slope of 0 by each held control that isn't on a bound."""
        position, variables, run, width = self.position, self.position.rows.variables, self.position.run, self.splits[3]
        prices, of_shots = position.prices[self.binding], variables.index[:, 1, self.held]
        self.decided, place = np.unique(of_shots, return_inverse=True)
        own = np.arange(len(self.mesh) * width).reshape(len(self.mesh), width)
        totals, held = own.size + np.arange(len(prices)), own.size + len(prices) + np.arange(len(self.decided))
        shared = np.hstack([np.tile(totals, (len(own), 1)), held[place.reshape(of_shots.shape)]])
        self.reads, self.writes = np.hstack([own, shared]), np.hstack([np.roll(own, -1, axis=0), shared])

        decisions, sizes = position.decisions[self.decided], self.sizes[variables.control[self.decided]]
        least_price = LEAST_WORTH * run.turnover / limit_sizes
        self.units = np.concatenate([self._state_units().ravel(), np.abs(prices) + least_price, sizes])
        self.guess = np.concatenate([self.path[:, 0, :width].ravel(), prices, decisions]) / self.units
        self.matched, self.constant, self.scales = np.ones_like(self.units), 0 * self.units, self.units.copy()
        self.constant[own[0, : width // 2]] = np.append(self.equations.start, run.system.start)
        first, last = own[[0, -1], width // 2 :]
        self.matched[first], self.scales[first] = 0.0, self.units[last]

        lower, upper = position.rows.bounds[:, self.binding]
        self.scales[totals], self.matched[totals] = limit_sizes, GIVE * limit_sizes / self.units[totals]
        self.constant[totals] = self.matched[totals] * prices - np.where(prices > 0, upper, lower)

        room = np.abs(variables.bounds[:, self.decided] - decisions).min(axis=0)
        is_between = room > 2 * HAIR * sizes
        self.is_between = is_between[place.reshape(of_shots.shape)]
        self.matched[held], self.constant[held] = ~is_between, decisions * ~is_between
        self.scales[held] = np.where(is_between, run.turnover / sizes, sizes)

    def _state_units(self) -> Array:
        """[shot, unknown]. The costates are present values, and shrink with the discount."""
        run = self.position.run
        present, least = (
            np.exp(-run.system.problem.discount * self.mesh.edges[:-1])[:, None],
            LEAST_WORTH * run.turnover,
        )
        x = np.abs(self.path[..., : self.splits[0]]).max(axis=(0, 1))
        _, _, costate, own, *_ = np.split((np.abs(self.path).max(axis=1) / present).max(axis=0), self.splits)
        states = np.append(x + x.max(initial=0.0) + LEAST_WORTH, run.state_sizes)
        costates = np.append(costate + costate.max(initial=0.0) + least, own + least / run.state_sizes)
        return np.hstack([np.tile(states, (len(present), 1)), present * costates])

    def integrate(self, inputs: Array, tolerance: float) -> ShotResults:
        width, count, terms = self.splits[3], len(self.binding), self.terms
        starts, factors = inputs[:, :, None, :width], np.insert(-inputs[:, 0, width : width + count], 0, 1.0, axis=1)
        worth, path = np.tensordot(factors, self.densities, 1), np.repeat(self.path[None], len(inputs), axis=0)
        path[..., :width] += starts - self.path[:, :1, :width]
        path[..., width + self.held] = inputs[:, :, None, width + count :]
        units = self.units[self.reads[:, None, :width]]
        for _ in range(MAX_RELAXATIONS):
            before = path
            path, results, jacobian, slope = self._relaxed(path, starts, worth)
            states, controls, _ = np.split(np.abs(path - before), self.splits[3:], axis=-1)
            moved = max((states / units).max(), CONTROL_WEIGHT * (controls / self.sizes).max())
            if not moved > tolerance:
                break

        x, z, costate, own, *_ = np.split(path[:, :, -1], self.splits, axis=-1)
        kicks = np.einsum("tir,tirk->tik", np.tensordot(factors, self.atoms, 1), jacobian[:, :, -1, terms.outputs])
        loads = kicks[..., terms.observed].reshape(*kicks.shape[:2], 1, 3, -1)
        costate = costate - self.equations.pull_back(x[..., None, :], loads)[..., 0, :]
        ends = np.concatenate([x, z, costate, own - kicks[..., terms.states]], axis=-1)
        ends[:, -1, : width // 2] = 0.0
        # An output that has no weight may be undefined.
        outputs, weights = np.nan_to_num(results[..., terms.outputs], posinf=0.0, neginf=0.0), self.mesh.weights
        totals = np.einsum("jipr,tipr->tij", weights[..., None] * self.densities[1:], outputs)
        totals += np.einsum("jir,tir->tij", self.atoms[1:], outputs[:, :, -1])
        slopes = (np.einsum("ip,tipc->tic", weights, slope) + kicks[..., terms.effort])[..., self.held]
        return ShotResults(
            np.concatenate([ends, totals, slopes * self.is_between], axis=-1),
            path,
            path[..., width : self.splits[4]],
            moved,
        )

    def _relaxed(self, path: Array, starts: Array, worth: Array) -> tuple[Array, Array, Array, Array]:
        """The path after one more integration along it, with the terms, their Jacobian, and the controls' slope."""
        equations, terms, lead = self.equations, self.terms, path.shape[:-1]
        x, z, costate, own, effort, rate_prices = np.split(path, self.splits, axis=-1)
        x, costate = x[..., None, :], costate[..., None, :]
        inputs = np.concatenate([effort, z, equations.observe(x).reshape(*lead, -1)], axis=-1)
        results, jacobian = terms.linearized(self.t, inputs, slice(None))
        worth = worth - np.einsum("tipj,ipjr->tipr", rate_prices, self.rate_weights)
        seeds = np.concatenate([equations.gains(x, costate).reshape(*lead, -1), own, worth], axis=-1)
        pulled = np.einsum("tipr,tiprk->tipk", seeds, jacobian)
        slope = pulled[..., terms.effort]

        rates, loads = results[..., terms.rates].reshape(*lead, 1, 2, -1), pulled[..., terms.observed]
        decay, coupling = equations.adjoint(x, rates)
        backwards = coupling(costate) - decay * costate + equations.pull_back(x, loads.reshape(*lead, 1, 3, -1))
        forwards = equations.field(x, rates)[..., 0, :], results[..., terms.state_rates]
        field = np.concatenate([*forwards, -backwards[..., 0, :], -pulled[..., terms.states]], axis=-1)
        states = starts + self.mesh.widths[:, None, None] * (RISE @ field[:, :, 1:-1])
        if len(self.held) < effort.shape[-1]:
            step, repricing = self._towards_maximum(inputs, seeds, slope, results, jacobian)
            effort, rate_prices = effort + step, rate_prices + repricing
        return np.concatenate([states, effort, rate_prices], axis=-1), results, jacobian, slope

    def _towards_maximum(
        self, inputs: Array, seeds: Array, slope: Array, results: Array, jacobian: Array
    ) -> tuple[Array, Array]:
        """Newton's step to the Hamiltonian's maximum at each time: in the controls, and in the spend rates' prices."""
        terms, effort, is_instant = self.terms, inputs[..., self.terms.effort], self.position.rows.variables.is_instant
        bend = curvature(
            lambda u: slope - terms.slopes_alone(self.t, inputs, seeds, u), effort, slope, self.bounds, self.sizes
        )
        give = is_instant / np.max([np.abs(bend), np.abs(slope) / self.sizes, np.full(bend.shape, 1e-300)], axis=0)

        def step_for(slope: Array) -> Array:
            return np.asarray((np.clip(effort + give * slope, *self.bounds) - effort) * is_instant)

        step, repricing = step_for(slope), np.zeros((*effort.shape[:-1], self.binds.shape[-1]))
        if self.binds.any():
            weights = self.rate_weights * self.binds[..., None]
            rows = weights @ jacobian[..., terms.outputs, terms.effort]
            miss = (weights @ np.nan_to_num(results[..., terms.outputs, None]) + rows @ step[..., None])[..., 0]
            is_between = (effort + step > self.bounds[0]) & (effort + step < self.bounds[1])
            response = (rows * (give * is_between)[..., None, :]) @ rows.swapaxes(-1, -2)
            repricing = (np.linalg.pinv(response, hermitian=True) @ (miss - self.caps)[..., None])[..., 0]
            step = step_for(slope - (repricing[..., None, :] @ rows)[..., 0, :])
        return step, repricing

    def landed(self, unknowns: Array) -> Position:
        """The position at which the last shots ended."""
        position, rows, run = self.position, self.position.rows, self.position.run
        *_, effort, rate_prices = np.split(self.path, self.splits, axis=-1)
        totals, first = np.zeros(rows.totals), len(self.mesh) * self.splits[3]
        totals[self.binding] = (unknowns * self.units)[first : first + len(self.binding)]
        effort = rows.variables.effort(rows.variables.decisions(effort))
        prices = rows.prices_from(totals, np.moveaxis(rate_prices, -1, 0))
        return Position(run.system.run(run.mesh, effort, run), rows, prices, near=position.costates)


def shoot(position: Position, limit_sizes: Array) -> tuple[Position, int] | None:
    """Where the boundary-value problem is solved and the Newton steps taken, or None if it diverges."""
    shots = Shots(position, limit_sizes)
    if shots.reads.shape[1] * position.run.jacobian.size > MAX_VALUES:
        raise ConvergenceError(
            "this campaign has too many states, controls and binding constraints for shooting. "
            'Use method = "forward-backward".'
        )
    if solved := newton(shots):
        with suppress(ConvergenceError):
            return shots.landed(solved[0]), solved[1]
    return None
