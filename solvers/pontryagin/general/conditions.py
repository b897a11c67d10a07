"""The maximum condition along a run of a general campaign."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array, Indices, Mask
from bassopt.formulations.campaign import stationarity
from bassopt.formulations.problem import Problem
from bassopt.solvers.pontryagin.general.system import Costates, GeneralRun, inside
from bassopt.solvers.pontryagin.general.terms import batches
from bassopt.solvers.pontryagin.mesh import ENDS, INNER, Mesh, extrapolate

# The steps, as shares of a control's size, at which the Hamiltonian is tried for a higher maximum.
TRIALS = np.outer([-1, 1], [0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0, 2.0]).ravel()
# The Hamiltonian's curvature is read across this share of a control's size: at first, and at least, above rounding.
FIRST_SECANT, LEAST_SECANT = 0.03, 1e-5
# So far inside its bounds, as a share of its size, a root or a logarithm of a user's control still has a slope.
HAIR = 1e-9


def curvature(drop: Callable[[Array], Array], effort: Array, slope: Array, bounds: Array, sizes: Array) -> Array:
    """How fast the Hamiltonian's slope falls in each control alone, on the way to its maximum.

    `drop` gives that fall at other efforts. A tangent would overshoot where a response starts out straight.
    """
    above, below = bounds[1] - effort, effort - bounds[0]
    rises = np.where(np.minimum(above, below) < LEAST_SECANT * sizes, above > below, slope > 0)
    way, room = np.where(rises, 1.0, -1.0), np.clip(np.where(rises, above, below) / 2, LEAST_SECANT * sizes / 2, sizes)
    reach = np.minimum(FIRST_SECANT * sizes, room)
    first = np.abs(drop(effort + way * reach)) / reach
    # This is the distance to the maximum if the slope falls with its square. If it falls evenly, any distance will do.
    reach = np.sqrt(reach * np.abs(slope) / np.maximum(first, 1e-100))
    reach = np.minimum(np.maximum(reach, LEAST_SECANT * sizes), room)
    return np.asarray(drop(effort + way * reach) / (way * reach))


class Variables:
    """The decisions on a mesh: one for each control at each node, in each period, or for the whole horizon.

    `index` [interval, point, control] numbers them. An interval's ends go with the node beside them.
    """

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        campaign, self.mesh = problem.compiled, mesh
        stretch = np.pad(np.arange(mesh.times[INNER].size).reshape(len(mesh), -1), ((0, 0), (1, 1)), mode="edge")
        if campaign.periods:
            stretch[:] = campaign.period_of(mesh.middles)[:, None]
        stretches = np.where(campaign.is_constant, 0, stretch[..., None])
        keys, index = np.unique(stretches * campaign.controls + np.arange(campaign.controls), return_inverse=True)
        self.index: Indices = index.reshape(stretches.shape)
        self.control = keys % campaign.controls
        self.durations = self.gather(mesh.weights[..., None] * np.ones(campaign.controls))

        closed = ~campaign.is_open(mesh.middles)
        for ban in (limit for limit in campaign.limits if limit.forbids_spend):
            closed |= mesh.within(ban.window)[:, None] & campaign.counted_by(ban)
        self.is_free: Mask = self.gather(closed[:, None] * np.ones(stretches.shape)) == 0

        baselines = [0.0] * len(campaign.media) + [control.baseline for control in campaign.additions.controls]
        self.bounds = np.where(self.is_free, campaign.bounds[:, self.control], np.array(baselines)[self.control])
        self._campaign = campaign

    def effort(self, decisions: Array) -> Array:
        """The controls at every point. At an interval's ends they are those of the polynomial through its nodes."""
        effort = decisions[self.index]
        drawn = np.clip(extrapolate(effort[INNER]), *self.bounds[:, self.index[ENDS]])
        effort[ENDS] = np.where(self.is_instant, drawn, effort[ENDS])
        return np.asarray(effort)

    @property
    def is_instant(self) -> Mask:
        """The controls that may change from one instant to the next."""
        return np.asarray(~self._campaign.is_constant & (not self._campaign.periods))

    def decisions(self, effort: Array) -> Array:
        """The way back from `effort`. Each is a mean of departures from one value, so that a bound stays exact."""
        some = np.zeros(len(self.control))
        some[self.index[INNER]] = effort[INNER]
        return np.asarray(np.clip(some + self.total(effort - some[self.index]) / self.durations, *self.bounds))

    def gather(self, values: Array) -> Array:
        return np.asarray(np.bincount(self.index.ravel(), values.ravel()), dtype=float)

    def total(self, density: Array, atoms: Array | None = None) -> Array:
        """The integral for each decision of a density, and of masses at the ends of the intervals."""
        masses = np.where(self.mesh.weights[..., None] > 0, density, 0.0) * self.mesh.weights[..., None]
        if atoms is not None:
            # A decision that holds for an instant has no part in a mass.
            masses[:, -1] += atoms * (self.index[:, 0] == self.index[:, -1])
        return self.gather(masses)

    def mean(self, density: Array, atoms: Array | None = None) -> Array:
        """The same per unit of time, at each of the decision's points."""
        return np.asarray((self.total(density, atoms) / self.durations)[self.index])


class Hamiltonian:
    """As a function of the controls, with the states and the costates of a run."""

    def __init__(self, run: GeneralRun, costates: Costates, variables: Variables | None = None) -> None:
        self.run, self.costates, self.campaign, self.mesh = run, costates, run.system.campaign, run.mesh
        self.variables, self._t = variables or Variables(run.system.problem, run.mesh), inside(run.mesh)
        self.sizes = stationarity.sizes_of(self.campaign, run.effort[INNER], run.mesh.times[INNER])
        self.is_free = self.variables.is_free[self.variables.index] & (
            self.campaign.bounds[0] < self.campaign.bounds[1]
        )
        self.slope = self.variables.mean(costates.slope, costates.slope_atoms) * self.is_free

    def _gains(self, control: int, values: Array) -> Array:
        """What the Hamiltonian gains at each of several `values` of one control, [trial, interval, point].

        They may end before the mesh does.
        """
        run, terms, early = self.run, self.run.system.terms, slice(values.shape[1])
        inputs, seeds = np.repeat(run.inputs[None, early], len(values), axis=0), self.costates.seeds[early]
        inputs[..., control, None] = terms.in_each(values[..., None])
        with np.errstate(invalid="ignore"):
            gains = np.where(seeds != 0, seeds * (terms(self._t[early], inputs) - run.results[early]), 0.0)
        return np.asarray(terms.summed(gains).sum(axis=-1))

    @cached_property
    def bend(self) -> Array:
        """How much the slope changes while each control alone moves by its size."""
        moved = self.run.effort + stationarity.secant_steps(self.campaign, self.run.effort, self.sizes)
        return np.asarray(np.abs(self.variables.mean(self.drop(moved))) / stationarity.SECANT)

    def drop(self, moved: Array) -> Array:
        """How far the slope by each control falls at each point, if that control alone has `moved`."""
        there = self.run.system.terms.slopes_alone(self._t, self.run.inputs, self.costates.seeds, moved)
        return np.asarray(self.costates.slope - there)

    @cached_property
    def steepness(self) -> Array:
        terms, mesh = self.run.system.terms, self.mesh
        worth = self.costates.seeds[..., terms.outputs]
        direct = terms.summed(np.einsum("...r,...rk->...k", worth, self.run.jacobian[..., terms.outputs, terms.effort]))
        parts = np.array([self.slope, self.variables.mean(direct), self.bend]) * self.is_free * mesh.weights[..., None]
        duration = float(mesh.integral(np.exp(-self.campaign.discount * mesh.times)))
        return stationarity.steepness(parts, self.sizes, self.run.turnover, duration)

    @cached_property
    def step(self) -> Array:
        """The step that the slope asks for, as a share of each control's size."""
        effort, read = self.run.effort, stationarity.off_zero(self.campaign, self.run.effort, self.sizes)
        drop = 0.0 if np.array_equal(read, effort) else self.variables.mean(self.drop(read))
        return self.step_at(effort, self.slope - drop)

    def step_at(self, effort: Array, slope: Array) -> Array:
        step = stationarity.projected_step(self.campaign, effort, slope / self.steepness, self.sizes)
        return np.asarray(step * self.is_free)

    def other_maximum(self) -> Array:
        """What the best other value of any one control gains at each point, beyond what its slope promises.

        A control that holds for a period, or for the horizon, need only be stationary.
        """
        run, best = self.run, np.zeros(self.mesh.times.shape)
        is_tried = self.is_free.any(axis=(0, 1)) & ~self.campaign.is_constant & (not self.campaign.periods)
        for c in np.flatnonzero(is_tried).tolist():
            early = slice(np.flatnonzero(self.is_free[..., c].any(axis=1))[-1] + 1)
            (lower, upper), effort = self.campaign.bounds[:, c], run.effort[early, :, c]
            trials = np.clip(effort + TRIALS[:, None, None] * self.sizes[c], lower, upper)
            gains = np.concatenate([self._gains(c, trials[some]) for some in batches(len(trials), run.inputs[early])])
            gains -= np.maximum(self.slope[early, :, c] * (trials - effort), 0.0)
            gains = np.nan_to_num(gains, posinf=0.0).max(axis=0) * self.is_free[early, :, c]
            best[early] = np.maximum(best[early], gains)
        return best

    def singular(self, is_held: Mask) -> Mask:
        """Where a control lies between its bounds though the Hamiltonian is flat in it, [interval, control]."""
        campaign, effort = self.campaign, self.run.effort[INNER]
        present = np.exp(-campaign.discount * self.mesh.middles)[:, None]
        is_flat = self.bend[INNER].max(axis=1) < 1e-6 * present * self.steepness
        room = np.minimum(effort - campaign.bounds[0], campaign.bounds[1] - effort)
        is_between = ((room > 10 * HAIR * self.sizes) & self.is_free[INNER]).all(axis=1)
        return np.asarray(is_flat & is_between & ~campaign.is_constant & ~is_held[:, None] & (not campaign.periods))
