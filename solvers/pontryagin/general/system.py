"""A general campaign on its network: the states forwards, and the costates of a valuation backwards."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, anderson
from bassopt.formulations.campaign.campaign import JUST_INSIDE
from bassopt.formulations.errors import ConvergenceError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin.galerkin import solve_coupled
from bassopt.solvers.pontryagin.general.terms import Terms
from bassopt.solvers.pontryagin.integration import MAX_ROUNDS, excess, first_mesh
from bassopt.solvers.pontryagin.mesh import INNER, Mesh, defect, largest, relative
from bassopt.solvers.pontryagin.networks.equations import Equations, Forward
from bassopt.solvers.pontryagin.valuation import Valuation

# Newton's method has converged once its step is this share of the states, since the next would be its square.
LAST_STEP, MAX_STEPS = 1e-7, 12
MAX_PASSES, MEMORY = 80, 6
# A state that stays below this is only the rounding in its rate.
LEAST_STATE = 1e-9
# An interval this narrow, against the whole mesh, is cut no further: a user's function jumps or ends there.
SLIVER = 1e-11
FEWEST_INTERVALS = 6
# States that go astray on so many meshes have no solution.
MOST_STRAYS = 9


class Astray(ConvergenceError):
    """The campaign's own states have no solution on an `interval`, or none that steps of this length can find."""

    def __init__(self, interval: int) -> None:
        super().__init__("the model's own states can't be integrated under this schedule. Check that they stay finite.")
        self.interval = interval


class GeneralSystem:
    """Passes over the network and the campaign alternate until what they hand each other is `settled` to this share.

    `start` holds the campaign's own states at t = 0. With draws, arrays have an axis for them: see `Terms`.
    """

    def __init__(self, problem: Problem, equations: Equations, start: Array, settled: float = 1e-10) -> None:
        self.problem, self.campaign, self.equations, self.settled = problem, problem.compiled, equations, settled
        self.terms, self.start, self.least_turnover = Terms(problem), start, 0.0

    def run(self, mesh: Mesh, effort: Array, near: "GeneralRun | None" = None, *, marches: bool = True) -> "GeneralRun":
        """Unless it `marches`, it gives up where a run `near` it is no good as a guess."""
        terms, t, shape = self.terms, inside(mesh), (*mesh.times.shape, *self.terms.draws)
        inputs, forward = np.zeros((*shape, terms.observed.stop)), None
        if near is None:
            forward = self.equations.forward(mesh, self._plain_rates(effort))
            inputs[..., terms.observed] = forward.observed.reshape(*shape, -1)
        elif near.mesh is mesh:
            inputs[:], forward = near.inputs, near.forward
        else:
            inputs[:] = mesh.sample(near.mesh.curve(near.inputs))
        inputs[..., terms.effort], mixer = terms.in_each(effort), _Anderson(self.settled)
        for count in range(MAX_PASSES):
            inputs[..., terms.states] = self._states(mesh, inputs, near is not None or count > 0, marches)
            results = terms(t, inputs)
            rates = results[..., terms.rates].reshape(*t.shape, len(self.campaign.draws), 2, -1)
            if not np.isfinite(rates).all():
                raise Astray(int(np.isfinite(largest(rates)).argmin()))
            if forward is not None and mixer.is_settled(forward.rates, rates):
                return GeneralRun(self, forward, inputs, results)
            forward = self.equations.forward(mesh, mixer.next(rates), forward)
            inputs[..., terms.observed] = forward.observed.reshape(*shape, -1)
        raise ConvergenceError("the network and the rates that depend on it don't settle. Shorten the horizon.")

    def _plain_rates(self, effort: Array) -> Array:
        return np.asarray(
            self.campaign.base + np.tensordot(self.campaign.steady_effects(effort), self.campaign.matrix, axes=(-1, -1))
        )

    def _states(self, mesh: Mesh, inputs: Array, is_guessed: bool, marches: bool) -> Array:
        """All intervals at once from a guess or, failing that, one after another."""
        start, t, states = self.start, inside(mesh), self.terms.states
        if not start.size:
            return inputs[..., states]
        if is_guessed and (found := self._newton(mesh.widths, t, inputs.copy(), start)) is not None:
            return found
        if not marches:
            raise Astray(0)
        inputs = inputs.copy()
        for i in range(len(mesh)):
            inputs[i, ..., states], one = start, slice(i, i + 1)
            if (found := self._newton(mesh.widths[one], t[one], inputs[one], start)) is None:
                raise Astray(i)
            start = found[0, -1]
        return inputs[..., states]

    def _newton(self, widths: Array, t: Array, inputs: Array, start: Array) -> Array | None:
        """It improves the states in `inputs`, in place."""
        terms, kicks = self.terms, np.zeros((len(widths), *start.shape))
        kicks[0] = start
        with np.errstate(all="ignore"):
            for _ in range(MAX_STEPS):
                before = inputs[..., terms.states].copy()
                results, jacobian = terms.linearized(t[INNER], inputs[INNER], terms.states)
                slopes = jacobian[..., terms.state_rates, :]
                inflow = results[..., terms.state_rates] - np.einsum("...ab,...b->...a", slopes, before[INNER])
                inputs[..., terms.states] = states = solve_coupled(widths, slopes, inflow, kicks, _sizes(before))
                if not np.isfinite(states).all():
                    return None
                if (np.abs(states - before) <= LAST_STEP * _sizes(states)).all():
                    return states
        return None

    def first_mesh(self, edges: Array, reach: float = 0.0) -> Mesh:
        """A coarse mesh with these edges, to the campaign's end or to `reach`, whichever is later."""
        problem, rate = self.problem, float(self.campaign.base.sum(axis=-2).max()) + self.problem.discount
        end = max(self.campaign.end, reach)
        given = Mesh(np.array([0.0, end])).including(np.union1d(edges, problem.breaks))
        if len(given) >= 2 * FEWEST_INTERVALS:
            return given
        own = first_mesh(rate, end)
        return own.split(own.widths * FEWEST_INTERVALS / end).including(given.edges)

    def follow(self, schedule: Schedule, edges: Array, tolerance: float, reach: float = 0.0) -> "GeneralRun":
        """The run under a schedule, on a mesh that has the schedule's edges and those given."""
        own = schedule.controls.edges if schedule.controls else ()
        mesh = self.first_mesh(np.concatenate([schedule.edges, own, edges]), reach)
        return self.integrate(lambda t: self.campaign.efforts(schedule, t), mesh, tolerance)

    def gauge(self, schedule: Schedule) -> None:
        """An optimum may cost nothing at all, so errors are judged against what it earns with 1% less of each control.

        That says nothing where the equations are so unstable that the states then go elsewhere.
        """
        mesh = self.first_mesh((schedule.controls or schedule).edges)
        with suppress(ConvergenceError):
            run = self.run(mesh, self.campaign.efforts(schedule, inside(mesh)))
            nudged = self.run(mesh, np.clip(0.99 * run.effort, *self.campaign.bounds), run)
            if (nudged.state_sizes < 2 * run.state_sizes).all() and nudged.turnover > 2 * run.turnover:
                self.least_turnover = nudged.turnover

    def integrate(
        self, efforts: Callable[[Array], Array], mesh: Mesh, tolerance: float, most: float = np.inf
    ) -> "GeneralRun":
        """A run on as fine a mesh as the tolerance needs, if that has at `most` so many intervals."""
        strays, run = 0, None
        for _ in range(MAX_ROUNDS):
            rates = (
                self._plain_rates(efforts(inside(mesh)))
                if run is None
                else mesh.sample(run.mesh.curve(run.forward.rates))
            )
            mesh = self.equations.stable(mesh, rates)
            try:
                run = self.run(mesh, efforts(inside(mesh)), run)
            except Astray as error:
                if (strays := strays + 1) > MOST_STRAYS:
                    raise
                mesh = mesh.split(4.0 * (np.arange(len(mesh)) == error.interval))
                continue
            if not ((errors := run.excess(tolerance)) > 1).any():
                return run
            if len(mesh := mesh.refined(errors, self.equations.order)) > most:
                break
        raise ConvergenceError("the model could not be integrated accurately under this schedule. Smooth it.")


class Costates(NamedTuple):
    """The `seeds` (gains, λ, worth) of the Hamiltonian, and its `slope` by each control, with a mass of it at each
    interval's end in `slope_atoms`. `loads` and `atoms` are those on the network, and `error` is by interval."""

    seeds: Array
    slope: Array
    slope_atoms: Array
    loads: Array
    atoms: Array
    error: Array


@dataclass(frozen=True, eq=False)
class GeneralRun:
    """The `inputs` and the `results` of the campaign's terms, [interval, point, ...], and the network's pass."""

    system: GeneralSystem
    forward: Forward
    inputs: Array
    results: Array

    @property
    def mesh(self) -> Mesh:
        return self.forward.mesh

    @property
    def effort(self) -> Array:
        return self.system.terms.shared(self.inputs[..., self.system.terms.effort])

    @property
    def states(self) -> Array:
        return self.inputs[..., self.system.terms.states]

    @property
    def state_sizes(self) -> Array:
        return _sizes(self.states)

    @cached_property
    def outputs(self) -> Array:
        return self.system.terms.summed(self.results[..., self.system.terms.outputs])

    @cached_property
    def money(self) -> Array:
        """The present value of each output's part in the turnover. At an end, a user's function may have none."""
        with np.errstate(invalid="ignore"):
            money = self.system.campaign.turnover(self.mesh.times) * self.outputs
        return np.nan_to_num(money, posinf=0.0, neginf=0.0)

    @cached_property
    def turnover(self) -> float:
        campaign = self.system.campaign
        salvage = (
            np.exp(-campaign.discount * self.mesh.end) * np.abs(self.outputs[-1, -1, campaign.outputs.salvage]).sum()
        )
        total = float(self.mesh.integral(np.abs(self.money)).sum() + np.nan_to_num(salvage, posinf=0.0))
        return max(total, self.system.least_turnover) or campaign.worth

    def value(self, valuation: Valuation) -> float:
        """An output that has no weight may be undefined."""
        outputs, mesh = self.outputs, self.mesh
        running = valuation.density * np.where(valuation.density != 0, outputs, 0.0)
        final = valuation.atoms * np.where(valuation.atoms != 0, outputs[:, -1], 0.0)
        return float(mesh.integral(running).sum() + final.sum())

    def excess(self, tolerance: float) -> Array:
        """Each interval's error as a multiple of what is allowed."""
        system, mesh, terms = self.system, self.mesh, self.system.terms
        errors = [excess(system.equations, self.forward, system.problem.discount, tolerance)]
        errors.append(mesh.widths * largest(defect(self.money)) / (100 * tolerance * self.turnover))
        if len(system.campaign.start):
            # The ends of the rates show a corner that no node has seen.
            rates = np.nan_to_num(defect(self.results[..., terms.state_rates]), posinf=0.0)
            missed = np.maximum(defect(self.states), 1e-2 * (mesh.widths * rates.T).T)
            errors.append(largest(missed / self.state_sizes) / tolerance)
        return np.asarray(np.max(errors, axis=0) * (mesh.widths > SLIVER * mesh.end))

    @cached_property
    def jacobian(self) -> Array:
        return self.system.terms.jacobian(inside(self.mesh), self.inputs, slice(None))

    @cached_property
    def direct(self) -> Array:
        """The slopes of the outputs by the controls, with the states held still, [interval, point, output, control]."""
        terms = self.system.terms
        return terms.summed(self.jacobian[..., terms.outputs, terms.effort], axis=-3)

    def backward(self, valuation: Valuation, near: Costates | None = None) -> Costates:
        system, mesh, terms, jacobian = self.system, self.mesh, self.system.terms, self.jacobian
        seeds, shape = np.zeros(self.results.shape) if near is None else near.seeds.copy(), self.results.shape[:-1]
        seeds[..., terms.outputs], mixer = terms.in_each(valuation.density), _Anderson(system.settled)
        kicks = np.einsum("ir,i...rk->i...k", valuation.atoms, jacobian[:, -1, ..., terms.outputs, :])
        observed, known, mirror = self.forward.observed, None, np.s_[::-1, -2:0:-1]
        atoms = kicks[..., terms.observed].reshape(observed[:, -1].shape)
        for _ in range(MAX_PASSES):
            if len(system.campaign.start):
                seeds[..., terms.state_rates], by_state = 0.0, jacobian[mirror][..., terms.states]
                inflow = np.einsum("...r,...rk->...k", seeds[mirror], by_state)
                slopes = by_state[..., terms.state_rates, :].swapaxes(-1, -2)
                own = solve_coupled(
                    mesh.widths[::-1], slopes, inflow, kicks[::-1, ..., terms.states], 1 / self.state_sizes
                )
                seeds[..., terms.state_rates] = own[::-1, ::-1]
            pulled = np.einsum("...r,...rk->...k", seeds, jacobian)
            loads = pulled[..., terms.observed].reshape(observed.shape)
            if known is not None and mixer.is_settled(known[INNER], loads[INNER]):
                break
            backward = system.equations.backward(self.forward, known := mixer.next(loads), atoms)
            seeds[..., terms.rates] = backward.gains.reshape(*shape, -1)
        else:
            raise ConvergenceError("the costates of the network and of the rates that depend on it don't settle.")
        worth = np.append(np.zeros((*shape, 1)), seeds[..., terms.state_rates] * self.state_sizes, axis=-1)
        error = np.maximum(backward.error, relative(largest(defect(worth)), np.abs(worth).max()))
        slope, slope_atoms = (terms.summed(part[..., terms.effort]) for part in (pulled, kicks))
        return Costates(seeds, slope, slope_atoms, loads, atoms, error)

    @property
    def exposure(self) -> Array:
        """The mean A and B, [interval, point, 2, segment]."""
        return np.tensordot(self.forward.observed[..., 1:, :], self.system.campaign.weights, (2, 0))

    @property
    def rates(self) -> Array:
        """Likewise p and q."""
        system, exposure = self.system, self.forward.observed[..., 1:, :]
        rates = self.results[..., system.terms.rates].reshape(exposure.shape)
        return system.problem.ensemble.mean_rates(rates, exposure) if system.terms.draws else rates[:, :, 0]

    def course(self, schedule: Schedule) -> Course:
        problem, states, curve, places = self.system.problem, self.states, self.mesh.curve, self.system.campaign.outputs
        if self.system.terms.draws:
            sales = (self.forward.rates * self.forward.observed[..., 1:, :]).sum(axis=(-2, -1))
            states = problem.ensemble.mean_states(states, sales)
        adoption, sales = (curve(self.outputs[..., part]) for part in (places.adoption, places.sales))
        own = curve(states) if states.size else None
        return Course(problem, schedule, adoption, curve(self.exposure), sales, own, curve(self.rates))

    def state(self, t: Array) -> Array:
        return _side_by_side(self.system.equations.states_at(self.forward, t), self.mesh.curve(self.states)(t))

    def own_costates(self, costates: Costates) -> Array:
        """Those of the campaign's own states, [interval, point, state]."""
        terms, sold = self.system.terms, self.system.campaign.sold_value(self.mesh.times)
        by_parts = np.einsum("ipr,ip...rk->ip...k", sold, self.jacobian[..., terms.outputs, terms.states])
        return np.asarray(costates.seeds[..., terms.state_rates] - by_parts)

    def costate(self, costates: Costates, t: Array) -> Array:
        """The paper's Ψ, [time, state]."""
        system, own = self.system, self.own_costates(costates)
        margins = (
            system.campaign.sold_value(t)[:, system.campaign.outputs.adoption.start, None] * system.campaign.weights
        )
        of_network = system.equations.costates_at(self.forward, costates.loads, costates.atoms, t, margins)
        return _side_by_side(of_network, self.mesh.curve(own)(t))


def _side_by_side(of_network: Array, own: Array) -> Array:
    """Each draw's values in turn, [time, state], from the network's [time, draw, state] and the campaign's own."""
    times, draws, states = of_network.shape
    own = own.reshape(times, draws, own.shape[-1])
    return np.dstack([of_network, own]).reshape(times, draws * (states + own.shape[-1]))


def inside(mesh: Mesh) -> Array:
    """The mesh's times with each interval's ends just inside it, since a control or a function may jump there."""
    t = mesh.times.copy()
    t[:, 0], t[:, -1] = t[:, 0] * (1 + JUST_INSIDE), t[:, -1] * (1 - JUST_INSIDE)
    return t


def _sizes(states: Array) -> Array:
    return np.asarray(np.maximum(np.abs(states).max(axis=tuple(range(states.ndim - 1))), LEAST_STATE))


class _Anderson:
    """Hastens a fixed-point iteration by extrapolating from its last steps."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._change = tolerance, np.inf
        self._given: list[Array] = []
        self._returned: list[Array] = []

    def is_settled(self, given: Array, returned: Array) -> bool:
        """Explicit steps over a large network leave a noise that no further pass removes."""
        last, self._change = self._change, np.abs(returned - given).max() / (np.abs(returned).max() or 1.0)
        return bool(self._change <= self._tolerance or last / 2 < self._change <= 1e3 * self._tolerance)

    def next(self, returned: Array) -> Array:
        if self._given:
            self._returned = [*self._returned[-MEMORY:], returned.copy()]
        mixed = returned.copy()
        # Far from the fixed point, an extrapolation could turn a rate negative.
        if len(self._returned) > 1 and self._change < 1e-1:
            results = np.array(self._returned)
            mixed = anderson(results, results - np.array(self._given[-len(results) :]), rcond=1e-10)
        self._given = [*self._given[-MEMORY:], mixed]
        return mixed
