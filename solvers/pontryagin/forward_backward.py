"""The forward-backward iteration: states forwards, costates backwards, then the efforts that they ask for.

Left alone it overshoots. Here Anderson's method extrapolates from the last sweeps, and a step counts only if it
raises the Lagrangian, so the iteration climbs to a maximum and not to any stationary point.
"""

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Curve
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.pontryagin.hamiltonian import VAST
from bassopt.solvers.pontryagin.integration import excess
from bassopt.solvers.pontryagin.mesh import INNER
from bassopt.solvers.pontryagin.system import Run
from bassopt.solvers.progress import report

MEMORY = 8
# So many secants go on to the next mesh.
CARRIED = 4
# Past this error in a pass, the mesh no longer fits the efforts.
STALE_MESH = 1e-2
# Nor does it where the rates are this many times those for which its steps are safely stable.
STALE_RATES = 1.3
# With explicit steps, a sweep may raise an effort until it adds so many e-folds to a step, or else by this factor.
REACH, LEAP = 5.0, 2.0
# Below this share of their peak, the contacts that explicit steps give are mostly error, and no effort grows on them.
LEAST_CONTACTS = 1e-8


def residual(conditions: Conditions, reply: Reply) -> float:
    """How far a run is from meeting the conditions: in spend as a share of its peak, and in the totals."""
    return max(reply.gap(reply.effort, reply.run.effort), conditions.violation(reply.run))


class Ascent:
    """One climb, which may span several meshes. It `is_stuck` where no step, however short, is a gain."""

    def __init__(self) -> None:
        self.iterations, self.damping, self.is_stuck = 0, 0.5, False
        self.secants: list[Curve] = []

    def climb(self, conditions: Conditions, reply: Reply, tolerance: float, sweeps: int) -> Reply:
        """Sweep until the residual is within the tolerance, the sweeps are used up, or the mesh is stale."""
        mesh, limit = conditions.mesh, self.iterations + sweeps
        secants = [mesh.sample(secant) for secant in self.secants]
        while (miss := residual(conditions, reply)) > tolerance and self.iterations < limit:
            report(f"Pontryagin: sweep {self.iterations + 1}, conditions met to {miss:.0e}")
            if reply.gap(reply.effort, reply.run.effort) < 1e-6 * miss:
                # A total is broken, and the sweep asks for no change: it can't be met from here.
                self.is_stuck = True
                break
            metric = _metric(reply)
            run = self._accelerated(reply, secants, metric, miss)
            if run is None:
                secants, run = [], self._damped(reply, metric, miss)
            self.is_stuck = run is None
            if run is None:
                break
            # On a stale mesh the costates may overflow. The next mesh gets a reply of its own.
            with np.errstate(over="ignore", invalid="ignore"):
                before, reply = reply, conditions.reply(run, reply.prices, reply.markup)
            if _is_stale(run):
                # The reply to such a run is mostly error, so its secant would mislead the next mesh.
                break
            move = run.effort - before.run.effort
            secants = [*secants[1 - MEMORY :], np.stack([move, reply.effort - before.effort - move], axis=-1)]
        self.secants = [mesh.curve(secant) for secant in secants[-CARRIED:]]
        return reply

    def _accelerated(self, reply: Reply, secants: list[Array], metric: Array, miss: float) -> Run | None:
        """Each secant holds a move of the efforts, and the change that it made in the step that a sweep asks for."""
        asked = reply.effort - reply.run.effort
        if not secants or self._room(reply, asked * self.damping, metric) < 1:
            return None
        moves, changes = np.moveaxis(np.array(secants), -1, 0)
        basis = (changes * metric).reshape(len(changes), -1).T
        lengths = np.linalg.norm(basis, axis=0) + 1e-300
        mix = np.linalg.lstsq(basis / lengths, (asked * metric).ravel(), rcond=1e-8)[0] / lengths
        step = np.tensordot(-mix, moves, 1) + min(1.0, 2 * self.damping) * (asked - np.tensordot(mix, changes, 1))
        # Extrapolation that turns against the sweep is heading for a saddle.
        if np.vdot(step * metric, asked * metric) <= 0 and miss > 1e-3:
            return None
        return self._attempt(reply, step * min(1.0, self._room(reply, step, metric)), miss)

    def _damped(self, reply: Reply, metric: Array, miss: float) -> Run | None:
        step = reply.effort - reply.run.effort
        room = self._room(reply, step, metric)
        for attempt in range(12):
            if run := self._attempt(reply, min(self.damping, room) * step, miss):
                self.damping = min(1.0, self.damping * (1.0 if attempt else 1.5))
                return run
            self.damping = min(self.damping, room) / 3
        self.damping = 0.5
        return None

    def _room(self, reply: Reply, step: Array, metric: Array) -> float:
        """The share of a step that may be taken. Short early steps keep a large start in its own basin."""
        size, length = np.linalg.norm(reply.run.effort * metric), np.linalg.norm(step * metric)
        shrinks = np.vdot(reply.run.effort * metric, step * metric) < 0
        return float((0.4 if shrinks and self.iterations < 4 else 2.0) * size / length) if size and length else np.inf

    def _attempt(self, reply: Reply, step: Array, miss: float) -> Run | None:
        self.iterations += 1
        before, system, worth = reply.run, reply.run.system, reply.run.system.campaign.worth
        run = system.run(before.mesh, np.clip(before.effort + step, 0.0, _ceiling(reply)), before)
        rise = run.value(reply.lagrangian) - before.value(reply.lagrangian)
        noise = (1e-10 if miss < 1e-3 else 1e-13) * (before.turnover + 1e-3 * worth)
        if not system.equations.is_own_adjoint:
            noise += worth * before.forward.error.max(axis=1).sum()
        return run if rise >= -noise else None


def _ceiling(reply: Reply) -> Array:
    """No effort leaps far past all that is asked for, not even where it weighs nothing.

    An explicit step can't judge a rate far beyond its own reach, so there an effort grows only as the mesh does.
    So does one that is paid per contact, which looks free wherever a step's error has used the contacts up.
    """
    run, system = reply.run, reply.run.system
    ceiling = np.minimum(2 * np.maximum(reply.effort, run.effort).max(), system.law.effort(VAST))
    if system.equations.is_own_adjoint and not system.campaign.cost_fades:
        return np.asarray(ceiling)
    e_folds = run.mesh.widths[:, None, None] * system.matrix.max(axis=(0, 1, 2))
    within_reach, now = REACH / np.maximum(e_folds, 1e-100), run.effort[INNER].max(axis=1, keepdims=True)
    is_noise = run.audience < LEAST_CONTACTS * np.maximum.accumulate(run.audience.max(axis=1))[:, None]
    is_noise &= not system.equations.is_own_adjoint
    return np.asarray(np.minimum(ceiling, np.where(is_noise, now, np.maximum(within_reach, LEAP * now))))


def _is_stale(run: Run) -> bool:
    """Whether the efforts have outgrown the mesh. A late unstable step weighs nothing, but it spoils all costates."""
    equations = run.system.equations
    errors = excess(equations, run.forward, run.system.problem.discount, STALE_MESH)
    stable = equations.stable(run.mesh, run.forward.rates[INNER] / STALE_RATES)
    return not errors.max() <= 1 or len(stable) > len(run.mesh)


def _metric(reply: Reply) -> Array:
    """Weights under which a step's squared length is about the money at stake in it."""
    run = reply.run
    typical = np.maximum(run.effort, np.minimum(reply.effort, 3 * run.effort.max() or np.inf))
    bend = run.system.law.curvature(np.maximum(typical, 1e-2 * typical.max() or 1.0))
    return np.asarray(np.sqrt(run.mesh.weights[..., None] * run.present * run.audience * bend))
