"""Fitting the stand-in to a sample of runs under one schedule, and pooling that with the fits before it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import Curve
from bassopt.formulations.networks.stand_in import StandIn
from bassopt.formulations.problem import Problem
from bassopt.nlp.calibrated import CalibratedSystem, Slopes
from bassopt.nlp.network import Network
from bassopt.nlp.system import Run
from bassopt.solvers.runs.splines import Basis, Spline
from bassopt.solvers.simulation.gradients import Estimate, Sampler

# Each curve has about so many pieces. More would follow the noise, and fewer would miss how the network saturates.
PIECES = 10
# The stand-in's response to a rate is scaled down by at most this factor. It is never scaled up, since it would then
# feel a rate that falls as a negative one.
LEAST_FACTOR = 0.1
# With an infinite horizon, the curves hold their value once all but this share of the discounted sales is in.
UNSOLD = 2e-3


@dataclass(frozen=True, eq=False)
class Calibration:
    """What runs have told so far. `felt` is as in `CalibratedSystem`, and `excess` is the network's gradient less the
    stand-in's own, per unit of exposure. `factors` are the ratios of the two in all, [2, segment]."""

    stand_in: StandIn
    felt: Spline | None = None
    excess: Spline | None = None
    factors: Array | float = 1.0
    slopes: Slopes | None = field(default=None, repr=False)

    @classmethod
    def first(cls, network: Network) -> Self:
        return cls(StandIn(network.problem, network.waiting()))

    def system(self, network: Network) -> CalibratedSystem:
        return CalibratedSystem(network, self.stand_in, self.felt, self.slopes)

    def without_modifier(self) -> Self:
        """A modifier is money, at the prices of its time, and those of a limit that is out of reach mean nothing. The
        boost then keeps the rates in their true proportion."""
        if self.slopes is None:
            return self
        shape = self.slopes.boost.shape
        boost = np.maximum(self.factors / max(np.max(self.factors), 1.0), LEAST_FACTOR) - np.ones(shape)
        slopes = replace(self.slopes, boost=boost, modifier=lambda t: np.zeros((*t.shape, *shape)))
        return replace(self, excess=None, slopes=slopes)

    def updated(
        self, sampler: Sampler, run: Run, weights: Array | None, runs: int, seeds: np.random.SeedSequence, share: float
    ) -> Self:
        """After so many runs at the rates of this `run`, which count for a `share` beside the earlier ones. With the
        Lagrangian's `weights` on the outputs, the gradient is fitted too."""
        system = run.system
        assert isinstance(system, CalibratedSystem)
        mesh, (basis, progress) = run.mesh, _basis(run)
        of_totals = np.zeros_like(run.path.totals) if weights is None else system.gradients(run, weights)[0]
        reference, flat = mesh.curve(run.rates), of_totals.reshape(mesh.times.size, 3, -1)
        found = sampler.estimate(reference, _exposure(run), mesh.times.ravel(), flat, progress, runs, seeds)
        # A history alone leaves the start to chance.
        stand_in = StandIn(system.problem, found.first[1]) if system.problem.history else self.stand_in
        if system.problem.history and self.felt:
            waiting = (1 - share) * run.path.first_totals[1] + share * found.first[1]
            stand_in = StandIn(system.problem, waiting)
        fitted = replace(self, stand_in=stand_in, felt=self._felt(stand_in, run, basis, found, share))
        if weights is None:
            return replace(fitted, slopes=None)
        # About its own rates, neither the boost nor the modifier moves the stand-in.
        slopes = self.slopes and replace(self.slopes, reference=reference)
        again = replace(fitted, slopes=slopes).system(system.network).run(mesh, run.effort)
        return fitted._with_gradient(again, weights, basis, found, share)

    def _felt(self, stand_in: StandIn, run: Run, basis: Basis, found: Estimate, share: float) -> Spline:
        """Errors count by the sales that they would add, so that they cancel in the adoption."""
        mesh, count = run.mesh, len(stand_in.shares)
        exposure, t = found.totals[:, 1:].reshape(run.rates.shape), np.nextafter(mesh.times, 0.0)
        constants = stand_in.following(run.rates, exposure, mesh.integral)[1]
        values = constants[..., count : 3 * count].reshape(run.rates.shape)
        if self.felt:
            values = share * values + (1 - share) * self.felt(t)
        q = run.rates[:, :, 1]
        # Where q is 0 today, the exposure still says what raising it would bring.
        pace = q + 0.1 * q.max() + 1e-300
        weights = (mesh.weights[..., None] * pace * run.path.totals[:, :, 2].clip(1e-300))[:, :, None].repeat(2, axis=2)
        weights = weights.reshape(t.size, 2, -1)
        spline = basis.fit(t, weights, basis.moments(t, weights * values.reshape(weights.shape)))
        spline.coefficients[:, 0] = np.maximum(spline.coefficients[:, 0], 0.0)
        return spline

    def _with_gradient(self, run: Run, weights: Array, basis: Basis, found: Estimate, share: float) -> Self:
        system = run.system
        assert isinstance(system, CalibratedSystem)
        mesh, exposure, t = run.mesh, _exposure(run), np.nextafter(run.mesh.times, 0.0).ravel()
        decay = system.campaign.discount if math.isinf(system.problem.horizon) else 0.0

        def exposed(t: Array) -> Array:
            return np.asarray(np.exp(-decay * t)[..., None, None] * np.maximum(exposure(t), 0.0))

        own = system.gradients(run, weights)[1].reshape(len(t), 2, -1)
        masses, of_own = mesh.weights.reshape(-1, 1, 1) * exposed(t), basis.moments(t, own)
        excess = basis.moments(found.t, found.gradient) - of_own
        if self.excess:
            excess = share * excess + (1 - share) * basis.moments(t, masses * self.excess(t))
        # Under a price on sales or a cap on adoption the gradients change sign, and their ratio means nothing.
        total = own.sum(axis=0)
        is_telling = (total > 0.98 * np.abs(own).sum(axis=0)) & ~weights[..., system.campaign.outputs.sales].any()
        ratio = np.divide(excess.sum(axis=0), total, out=np.zeros_like(total), where=is_telling)
        boost = np.clip(1 + ratio, LEAST_FACTOR, 1.0) - 1
        rest = basis.fit(t, masses, excess - boost * of_own)
        slopes = Slopes(mesh.curve(run.rates), exposure, boost, lambda t: rest(t) * exposed(t))
        return replace(self, excess=basis.fit(t, masses, excess), factors=1 + ratio, slopes=slopes)


def _exposure(run: Run) -> Curve:
    return replace(run.path.curve, values=run.path.curve.values[:, :, 1:])


def _basis(run: Run) -> tuple[Basis, Callable[[Array], Array]]:
    """Splines whose pieces each hold an equal part of the launch, and the part that is over at any time.

    It is measured by time, by sales and by the growth of adoption alike: the last finds a slow take-off.
    """
    problem, mesh = run.system.problem, run.mesh
    t, sales = mesh.times.ravel(), (mesh.weights * run.path.sales.sum(axis=-1).clip(0.0)).ravel()
    end = float(t[-1])
    if math.isinf(problem.horizon):
        worth = np.cumsum(sales * np.exp(-problem.discount * t))
        end = max(
            float(t[worth.searchsorted((1 - UNSOLD) * worth[-1])]), float(problem.breaks[-1]), float(t[mesh.degree])
        )
    t, sold = np.append(0.0, t), np.append(0.0, sales.cumsum())
    measures = np.minimum(t, end), sold, np.log1p(30 * sold / (sold[-1] or 1.0)), 0.05 * np.log1p(t / end)
    progress = sum(
        part / (part[-1] or 1.0) * weight for part, weight in zip(measures, (1.5, 1, 0.5, 0.05), strict=True)
    )
    inner = np.interp(np.arange(1, PIECES) / PIECES * np.interp(end, t, progress), progress, t)
    return Basis.of(inner, _jumps(problem), end), lambda times: np.interp(times, t, progress)


def _jumps(problem: Problem) -> list[float]:
    """The times at which what an adoption is worth may jump."""
    limits = [x for x in problem.limits if x.kind == "instant" or x.quantity == "sales"]
    return [time for limit in limits for time in limit.window]
