"""A plan's schedule run through this module's own state and costate equations."""

import math
from dataclasses import dataclass

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.solvers.pontryagin.borrowed import lagrangian_of, measures_of
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.pontryagin.following import general_system_of, run_along, system_of
from bassopt.solvers.pontryagin.general import replay as general
from bassopt.solvers.pontryagin.integration import sales_value
from bassopt.solvers.pontryagin.system import Run, System
from bassopt.solvers.pontryagin.valuation import Valuation
from bassopt.solvers.solution import Solution, Trajectory

COSTATE_ERROR = 1e-6
# The costates forget where an infinite horizon was cut after this many e-folds.
E_FOLDS = 16.0


@dataclass(frozen=True, eq=False)
class Replayed:
    """The states of a run, and the costates of a valuation along it."""

    run: Run
    lagrangian: Valuation

    def state(self, t: Array) -> Array:
        return self.run.state(t)

    def costate(self, t: Array) -> Array:
        return self.run.costate(self.lagrangian, t)


def trajectory_of(plan: Solution, end: float | None = None) -> Trajectory:
    """The states and costates under a plan's schedule and prices, up to the later of its own end and `end`."""
    if not plan.problem.compiled.is_separable:
        return general.replay(general_system_of(plan.problem), plan, end or 0.0)
    reply = replay(plan, end or 0.0)[1]
    return Replayed(reply.run, reply.lagrangian)


def replay(plan: Solution, end: float = 0.0) -> tuple[Conditions, Reply]:
    """The run under a plan's schedule, and the reply to it at the plan's prices."""
    system, end = system_of(plan.problem), max(end, plan.end)
    edges = np.concatenate([[0.0], *(measure.density.edges for measure in measures_of(plan))])
    run = run_along(system, plan.schedule, _reach(system, end), edges)
    # Errors are shares of costates that include the margin on every consumer. Ψ has only that on the coming sales.
    allowed = system.equations.allowance(COSTATE_ERROR) * np.clip(
        3 * sales_value(run.forward, plan.problem.discount), 1e-2, 1.0
    )
    for _ in range(12):
        conditions = Conditions(system, run.mesh)
        reply = conditions.reply_at(run, lagrangian_of(plan, run))
        errors = reply.error * (run.mesh.edges[:-1] < (end + _reach(system, end)) / 2) / allowed
        if not (errors > 1).any():
            break
        mesh = run.mesh.refined(errors, system.equations.order)
        run = system.run(mesh, np.maximum(mesh.sample(plan.schedule), 0.0))
    return conditions, reply


def costates_of(reply: Reply, t: Array, pieces: int = 1) -> Array:
    """A search's costates, with each of its steps taken in so many `pieces`.

    It cuts an infinite horizon where sales run out, which some costates remember for long.
    """
    searched, system = reply.run, reply.run.system
    reach = _reach(system, t.max(initial=0.0))
    run = searched if reach <= searched.mesh.end else run_along(system, searched.schedule, reach)
    if pieces > 1:
        finer = run.mesh.split(np.full(len(run.mesh), pieces))
        run = system.run(finer, np.maximum(finer.sample(searched.schedule), 0.0))
    if run is searched:
        return run.costate(reply.lagrangian, t)
    conditions, covered = Conditions(system, run.mesh), run.mesh.within((0.0, searched.mesh.end))
    markup = run.mesh.sample(searched.mesh.curve(reply.markup)) * covered[:, None, None]
    return run.costate(conditions.marked_up(conditions.priced(reply.prices), markup), t)


def _reach(system: System, end: float) -> float:
    """How far a run must go for its costates to hold up to `end`."""
    if math.isfinite(system.problem.horizon):
        return end
    return end + E_FOLDS * system.equations.memory(system.base, system.problem.discount)
