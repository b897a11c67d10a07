"""Holding a general campaign's solution against a re-integration of its schedule on a mesh twice as fine."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.curve import lagrange_basis
from bassopt.formulations.errors import ConvergenceError
from bassopt.nlp.flows import StepError
from bassopt.nlp.system import FullSystem, Run
from bassopt.solvers.collocation.following import run_error
from bassopt.solvers.collocation.general.iterate import GeneralIterate
from bassopt.solvers.collocation.iterate import SPEND_TOLERANCE, tolerance_factor
from bassopt.solvers.collocation.review import JUST_INSIDE, Review
from bassopt.solvers.prices import in_jumps

# Along a limit that binds, the costates rest on its multiplier, which is known so many times less well.
ALONG_A_LIMIT = 15.0
# A schedule that goes adrift has its local errors held so many times below their usual aim, if that helps.
ADRIFT = 1e6
# The share of a control's integral that its bounds may cut off unseen.
CUT_OFF = 3e-8


class GeneralReview(Review):
    iterate: GeneralIterate

    @property
    def end(self) -> float:
        return self.course.material_end

    @property
    def is_gamed(self) -> bool:
        """A user's model has no known weakness to guard against, so a false gain is an error like any other."""
        return False

    def _parts(self) -> list[Array]:
        factor = tolerance_factor(self._problem)
        costates = self._costate_error() / np.where(self.iterate.is_held, ALONG_A_LIMIT, 1.0)
        adjoint = np.maximum(costates, self._control_error()) * ~self._jumping / factor
        return [
            run_error(self.iterate.run, self._restarted or self.fine.run, self.iterate.turnover),
            self._cost_error(),
            adjoint,
            self._hidden_corners(),
        ]

    def _hidden_corners(self) -> Array:
        """A control that meets its bound before an interval's first node is cut off where no node sees it.

        That costs no profit in the first order, but it moves a total or a final value that a limit holds.
        """
        mesh, effort, (lower, upper) = self._mesh, self.iterate.run.effort, self._campaign.bounds
        if not any(limit.function and limit.kind != "pointwise" for limit in self._campaign.limits):
            return np.zeros(len(mesh))
        drawn = (lagrange_basis(mesh.radau.nodes, np.zeros(1)) @ effort)[:, 0]
        cut = np.abs(drawn - np.clip(drawn, lower, upper))
        lasts = mesh.radau.nodes[0] * mesh.steps[:, None] * cut / np.maximum(np.abs(drawn - effort[:, 0]), 1e-300)
        return np.asarray((cut * lasts / 2 / self.iterate.sizes).max(axis=1) / mesh.edges[-1] / CUT_OFF)

    @cached_property
    def _restarted(self) -> Run | None:
        """A finer run that starts each interval where the NLP does, so that no error travels on to the next.

        It is one step of Picard's iteration from the NLP's polynomials. That overstates a stiff state's error.
        """
        run, mesh, fine = self.iterate.run, self._mesh, self._mesh.halved()
        if not isinstance(system := run.system, FullSystem):
            return None
        states = mesh.continuous_curve(system.start, run.states)
        effort = self._campaign.efforts(self.iterate.schedule, fine.times, before=True)
        drawn = system.through(fine, effort, fine.sample(states))
        rises = fine.integral(system.model.dynamics.evaluate_rhs(drawn.states, drawn.inputs)[0])
        before = np.vstack([np.zeros(rises.shape[-1]), rises[1:-1:2, -1]])
        return replace(drawn, states=rises + (states.values[:, 0] - before).repeat(2, axis=0)[:, None])

    @cached_property
    def errors(self) -> Array:
        """Where the equations are so unstable that the schedule can't be followed, its local errors must shrink."""
        if self._is_fixed or not self.is_adrift or self._restarted is None:
            return super().errors
        errors = ADRIFT * np.nan_to_num(run_error(self.iterate.run, self._restarted, self.iterate.turnover), nan=1e9)
        if errors.max() <= 1e3:
            raise ConvergenceError(
                "the equations are so unstable that the best schedule can't be followed: the least error in it grows "
                "until the states go astray. Shorten the horizon, or write a feedback into the equations."
            )
        return np.asarray(errors)

    @cached_property
    def is_adrift(self) -> bool:
        """Only a user's own equations can be unstable."""
        if self._is_fixed or not self._problem.own_parts or self._restarted is None:
            return False
        try:
            ends = self.fine.run.states[1::2, -1]
        except StepError:
            return True
        return bool((np.abs(ends - self.iterate.run.states[:, -1]) > 0.1 * self.iterate.state_sizes).any())

    def _worst_miss(self) -> float:
        return float((self._misses(0.0) * ~self._jumping).max())

    @property
    def _least_figures(self) -> tuple[float, float]:
        return 0.1 * self.iterate.turnover, 1e-3 * self.iterate.turnover

    @cached_property
    def _jumping(self) -> Mask:
        return in_jumps(self._problem.limits, self.iterate.multipliers, self._mesh.middles)

    @property
    def _costate_weights(self) -> Array:
        """The campaign's own states have units, so each costate counts by the worth of its state's whole size."""
        own, draws = len(self._campaign.start), len(self._problem.members)
        weights = np.ones(self.iterate.adjoint.costates.shape[-1] // draws)
        weights[len(weights) - own :] = self.iterate.state_sizes[len(self.iterate.state_sizes) - own :]
        return np.tile(weights, draws)

    def _control_error(self) -> Array:
        """Each interval's own part in the miss. An error that is made elsewhere shifts the slope as a whole."""
        iterate, weights = self.iterate, self._mesh.radau.weights
        assert isinstance(self.fine, GeneralIterate)
        shift = (weights @ self.fine.slope).reshape(len(self._mesh), 2, -1).mean(axis=1) - weights @ iterate.slope
        return np.minimum(self._misses(shift.repeat(2, axis=0)[:, None]), self._misses(0.0))

    def _misses(self, shift: Array | float) -> Array:
        """The step that the slope asks for between the nodes, and at the start of each interval, where none lies."""
        iterate, fine = self.iterate, self.fine
        assert isinstance(fine, GeneralIterate)
        if self._campaign.periods:
            return np.zeros(len(self._mesh))
        starts = fine.mesh.edges[:-1, None] + JUST_INSIDE * fine.mesh.steps[:, None]
        effort = np.concatenate([self._campaign.efforts(iterate.schedule, starts), fine.run.effort], axis=1)
        step = (
            np.abs(iterate.step_at(effort, self._with_start @ fine.slope - shift))
            * ~self._campaign.is_constant
            * (fine.transcription.variable[:, :1] >= 0)
        )
        miss = (step.reshape(len(self._mesh), -1) * iterate.matters[:, 0]).max(axis=1)
        # An effort that hasn't converged looks like an error of the mesh, and isn't one.
        return np.asarray(miss * (miss > 2 * iterate.control_residual) / SPEND_TOLERANCE)
