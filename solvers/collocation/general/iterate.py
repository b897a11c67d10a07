"""A point of a general campaign's NLP: its scales, and how far its controls are from stationary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.campaign import stationarity
from bassopt.nlp.scaled import GeneralProgram, ScaledProgram
from bassopt.nlp.scales import Scales
from bassopt.nlp.system import Run
from bassopt.solvers.collocation.iterate import Iterate

# A state that stays below this along a guess says nothing of the size that it will have.
UNSTIRRED = 1e-12
# A control with two bounds is tried at so many values between them, and one is better if it gains this share.
TRIALS, CLEAR_GAIN = 17, 1e-2


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneralIterate(Iterate):
    """`usual` is a size for each control that is 0 throughout, and `first_turnover` is that of the first guess."""

    usual: Array
    first_turnover: float

    def program(self, damping: float) -> ScaledProgram:
        transcription, states = self.transcription, np.abs(self.run.states)
        broken = (self.violations * transcription.elastic).max(initial=0.0)
        scales = Scales(
            money=max(self.cost, 1e-3 * self.turnover, 1e-3 * transcription.penalty * broken),
            states=np.maximum(states, self.state_sizes),
            controls=transcription.control(np.maximum(np.abs(self.effort), self.sizes[transcription.column])),
            rows=np.maximum(self.row_sizes, np.abs(self.rows)),
        )
        return GeneralProgram(self, scales, damping)

    @cached_property
    def sizes(self) -> Array:
        return stationarity.sizes_of(self.campaign, self.run.effort, self.mesh.times, self.usual)

    @cached_property
    def state_sizes(self) -> Array:
        peak = np.abs(self.run.states).max(axis=(0, 1))
        own = np.where(peak > UNSTIRRED, peak, 1.0)
        return np.where(self.run.system.model.dynamics.is_own, own, np.clip(peak, 1e-3, 1.0))

    @cached_property
    def cost(self) -> float:
        """All money but the margin on sales."""
        amounts, outputs = np.abs(self.transcription.profit * self.run.outputs), self.campaign.outputs
        return float(sum(amounts[..., part].sum() for part in (outputs.spend, outputs.reward, outputs.salvage)))

    @cached_property
    def turnover(self) -> float:
        """An optimum may earn nothing at all, so this is at least a trace of what the controls could move."""
        sales = self.transcription.discounted_weights * np.abs(self.run.path.sales).sum(axis=-1)
        slopes = self._total(self.run.pullback(np.zeros(1), self.transcription.profit)[1], self.run)
        least = max(1e-2 * float(np.nansum(np.abs(slopes * self.run.effort))), 1e-4 * self.first_turnover)
        return max(self.cost + abs(self.campaign.margin) * float(sales.sum()), least) or self.campaign.worth

    @cached_property
    def row_sizes(self) -> Array:
        """A limit's bound or, for a user's function, the size that its terms have over the whole horizon."""
        sizes, owner = super().row_sizes.copy(), self.transcription.rows.owner
        for place, limit in enumerate(self.campaign.limits):
            bounds = [abs(bound) for bound in (limit.lower, limit.upper) if np.isfinite(bound)]
            if limit.is_on_cash and (size := limit.cash_scale(self.campaign.size * self._spent)):
                sizes[owner == place] = size
            elif limit.function:
                weights = self.transcription.row_weights((owner == place) * 1.0)
                by_states, by_inputs = self.run.pullback(np.zeros(1), weights)
                terms = np.abs(by_states) @ self.state_sizes + np.abs(self._total(by_inputs, self.run)) @ self.sizes
                terms = np.nan_to_num(terms, posinf=0.0)
                sizes[owner == place] = max(*bounds, terms.max() if limit.kind == "pointwise" else terms.sum()) or 1.0
        return sizes

    @property
    def _spent(self) -> float:
        return float((self.mesh.weights[..., None] * self.run.outputs[..., self.campaign.outputs.spend]).sum())

    @cached_property
    def penalized(self) -> Mask:
        """The sizes of the rows move with the solution, so a price only roughly tells that it is the penalty."""
        is_broken = self.by_limit(self.violations * self.transcription.elastic / self.tolerances) > 0.1
        pays = (self.stakes > 1e-2 * self.transcription.penalty) | (not self.run.is_corrected and bool(self.status))
        return np.asarray((is_broken & pays)[self.transcription.rows.owner])

    @cached_property
    def is_held(self) -> Mask:
        """Whether a limit at every time has a price in each interval."""
        mesh, stakes = self.mesh, np.abs(self.prices) * self.row_sizes
        pointwise = [place for place, limit in enumerate(self.campaign.limits) if limit.kind == "pointwise"]
        total = sum(
            (self.transcription.at_nodes(place, stakes).sum(axis=1) for place in pointwise), np.zeros(len(mesh))
        )
        shares = self.transcription.discounted_weights.sum(axis=1) / self.transcription.discounted_weights.sum()
        return np.asarray(total > 1e-5 * self.turnover * shares)

    @cached_property
    def better_effort(self) -> Array | None:
        """IPOPT finds a local maximum of the Hamiltonian at each node. These efforts have a clearly higher one."""
        campaign, run, dynamics = self.campaign, self.run, self.run.system.model.dynamics
        ranged = np.flatnonzero(np.isfinite(campaign.bounds).all(axis=0) & ~campaign.is_constant)
        if campaign.periods or run.is_corrected:
            return None
        of_rhs, of_outputs = (
            self.adjoint.multipliers * self.mesh.steps[:, None, None],
            self.transcription.lagrangian(self.prices),
        )

        def hamiltonian(effort: Array) -> Array:
            at = run.states, run.under(effort).inputs
            terms = of_rhs * dynamics.evaluate_rhs(*at)[0], of_outputs * dynamics.evaluate_outputs(*at)[0]
            return np.asarray(sum(term.sum(axis=-1) for term in terms) / self.mesh.weights)

        best = run.effort
        for c in ranged.tolist():
            trials = np.repeat(best[None], TRIALS, axis=0)
            trials[..., c] = np.linspace(campaign.bounds[0, c], campaign.bounds[1, c], TRIALS)[:, None, None]
            gains = np.nan_to_num([hamiltonian(trial) for trial in trials] - hamiltonian(best), posinf=0.0)
            # What the slope promises too is the mesh's error, and no other maximum.
            gains -= np.maximum(self.slope_at_nodes[..., c] * (trials - best)[..., c], 0.0)
            is_better = (gains.max(axis=0) > CLEAR_GAIN * self.steepness[c] * self.sizes[c]) & ~self.is_held[:, None]
            is_better &= self.transcription.variable[..., c] >= 0
            best = np.where(
                is_better[..., None], np.take_along_axis(trials, gains.argmax(axis=0)[None, ..., None], 0)[0], best
            )
        return None if np.array_equal(best, run.effort) else best

    def _total(self, by_inputs: Array, run: Run) -> Array:
        slots = run.system.model.slots
        return self._along_levels(by_inputs[..., slots.effort], by_inputs[..., slots.level], run.effort)

    def _along_levels(self, by_effort: Array, by_level: Array, effort: Array) -> Array:
        """The gradient by an effort whose level moves with it. At 0, a user's root of the spend has none."""
        return np.asarray(by_effort + np.nan_to_num(by_level, posinf=0.0, neginf=0.0) * self.campaign.slope(effort))

    def _pooled(self, gradient: Array) -> Array:
        """Per unit of time, and as the mean over the time for which a variable holds."""
        return self.transcription.expand(self.transcription.gather(gradient) / self.transcription.durations)

    @cached_property
    def slope(self) -> Array:
        """That of the Hamiltonian by each variable, at its nodes."""
        return self._pooled(self.slope_at_nodes * self.mesh.weights[..., None])

    @cached_property
    def slope_at_nodes(self) -> Array:
        effort = stationarity.off_zero(self.campaign, self.run.effort, self.sizes)
        gradient = self._along_levels(self.adjoint.by_effort, self.adjoint.by_level, effort)
        return np.asarray(gradient / self.mesh.weights[..., None])

    def _slope_with(self, effort: Array, multipliers: Array) -> Array:
        run = self.run.under(effort)
        return self._pooled(self._total(run.pullback(multipliers, self.transcription.lagrangian(self.prices))[1], run))

    @cached_property
    def bend(self) -> Array:
        """How much that slope changes while each control alone moves by its size."""
        effort, multipliers = self.run.effort, self.adjoint.multipliers
        steps, bend = stationarity.secant_steps(self.campaign, effort, self.sizes), np.zeros_like(effort)
        here = self._slope_with(effort, multipliers)
        for c in np.unique(self.transcription.column).tolist():
            moved = effort + steps * (np.arange(effort.shape[-1]) == c)
            bend[..., c] = np.abs(self._slope_with(moved, multipliers) - here)[..., c] / stationarity.SECANT
        return np.nan_to_num(bend, posinf=0.0)

    @cached_property
    def steepness(self) -> Array:
        terms = np.array([self.slope, self._slope_with(self.run.effort, np.zeros(1)), self.bend])
        duration = float(self.transcription.discounted_weights.sum())
        return stationarity.steepness(terms * self.mesh.weights[..., None], self.sizes, self.turnover, duration)

    def step_at(self, effort: Array, slope: Array) -> Array:
        return stationarity.projected_step(self.campaign, effort, slope / self.steepness, self.sizes)

    @cached_property
    def best_effort(self) -> Array:
        """One step up the Hamiltonian's slope."""
        step = self.step_at(self.run.effort, self.slope) * (self.transcription.variable >= 0)
        return np.asarray(self.run.effort + self.sizes * step)

    @cached_property
    def control_residual(self) -> float:
        return float((self.matters * np.abs(self.best_effort - self.run.effort) / self.sizes).max())

    def distance_to(self, effort: Array) -> float:
        """The largest difference in a control, relative to its size and in present value."""
        present = np.exp(-self.campaign.discount * self.mesh.times)[..., None]
        return float((self.matters * present * np.abs(effort - self.run.effort) / self.sizes).max())

    def metric_about(self, effort: Array) -> Array:
        return np.asarray(np.sqrt(self.transcription.discounted_weights[..., None] * self.steepness / self.sizes))

    def spends_as(self, other: Iterate) -> bool:
        difference = np.abs(self.campaign.efforts(other.schedule, self.mesh.times, before=True) - self.run.effort)
        at_stake = self.transcription.discounted_weights[..., None] * self.steepness
        is_near = np.vdot(at_stake, difference) <= 0.1 * (at_stake * self.sizes).sum()
        return bool(is_near and abs(self.profit - other.profit) <= 3e-3 * self.turnover)
