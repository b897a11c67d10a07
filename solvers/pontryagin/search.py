"""From this module's own guesses to local optima, by either method, on meshes that it refines as it goes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from bassopt.formulations.errors import ConvergenceError
from bassopt.formulations.problem import Graph
from bassopt.solvers.pontryagin import shooting
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.pontryagin.forward_backward import Ascent, residual
from bassopt.solvers.pontryagin.guesses import guesses
from bassopt.solvers.pontryagin.mesh import Mesh
from bassopt.solvers.pontryagin.refinement import better_mesh
from bassopt.solvers.pontryagin.system import Run, System

Method: TypeAlias = Literal["shooting", "forward-backward"]

MAX_SWEEPS = 600
MAX_MESHES = 40


class Accuracy(NamedTuple):
    """The `residual` of the conditions, the `error` of a pass, and the `trace` at which an infinite horizon is cut."""

    residual: float
    error: float
    trace: float


ROUGH = Accuracy(3e-3, 1e-4, 1e-6)


@dataclass(frozen=True, eq=False)
class Optimum:
    conditions: Conditions
    reply: Reply
    method: Method
    iterations: int

    @cached_property
    def profit(self) -> float:
        """For the whole market. What the run misses of a binding bound is made up at that bound's price."""
        run, conditions, prices = self.reply.run, self.conditions, self.reply.prices
        problem, first = run.system.problem, run.quantities[0, 0, run.system.columns.adoption].sum()
        bounds = np.where(prices > 0, conditions.upper, np.where(prices < 0, conditions.lower, 0.0))
        value = run.value(conditions.priced(prices)) + prices @ bounds - problem.market.margin * first
        return float(problem.size * value)


def search(system: System, accuracy: Accuracy, work: float) -> list[Optimum]:
    """The distinct optima that the guesses lead to, the best first.

    Where shooting would take more than `work`, or diverges, forward-backward sweeps finish in its place.
    """
    optima: list[Optimum] = []
    failure = None
    for start in _starts(system):
        try:
            ascent = Ascent()
            rough = _converge(start, ascent, ROUGH)
            if not any(_is_near(rough, optimum, 0.1) for optimum in optima):
                found = _converge(rough.reply.run, ascent, accuracy, work, rough.reply)
                if not any(_is_near(found, optimum, 1e-3) for optimum in optima):
                    optima.append(found)
        except ConvergenceError as error:
            failure = error
    if failure and not optima:
        raise failure
    return sorted(optima, key=lambda optimum: -optimum.profit)


def _starts(system: System) -> list[Run]:
    """A large graph starts from the optima of the random graph with its degrees, whose sweeps cost nothing."""
    network = system.problem.network
    if not isinstance(network, Graph) or network.sets is not None:
        return guesses(system)
    from bassopt.solvers.pontryagin.networks.messages import Messages

    assert isinstance(system.equations, Messages)
    return guesses(system)


def _converge(run: Run, ascent: Ascent, accuracy: Accuracy, work: float = 0.0, near: Reply | None = None) -> Optimum:
    system, mesh = run.system, run.mesh
    prices = near.prices if near else np.zeros(len(Conditions(system, mesh).totals))
    newton_steps, goal = 0, max(accuracy.residual, ROUGH.residual / 10)
    for _ in range(MAX_MESHES):
        run = _moved(run, mesh, accuracy, work)
        conditions = Conditions(system, run.mesh)
        reply, method = conditions.reply(run, prices), "forward-backward"
        mesh = better_mesh(conditions, reply, accuracy.error) if near else run.mesh
        if mesh is run.mesh or residual(conditions, reply) > 10 * ROUGH.residual:
            if _is_shootable(run, work) and (shot := shooting.shoot(conditions, reply)):
                landed = conditions.reply(system.run(run.mesh, shot[0], run), reply.prices, reply.markup)
                if residual(conditions, landed) <= accuracy.residual:
                    reply, method, newton_steps = landed, "shooting", newton_steps + shot[1]
            before = reply
            reply = ascent.climb(conditions, reply, accuracy.residual, 40)
            mesh = better_mesh(conditions, reply, accuracy.error)
            is_met = residual(conditions, reply) <= accuracy.residual
            if is_met and mesh is run.mesh and _is_long_enough(reply.run, accuracy):
                if method == "shooting" or reply is before or not _is_shootable(run, work):
                    return Optimum(conditions, reply, method, ascent.sweeps + newton_steps)
            elif not is_met and residual(conditions, reply) > 10 * ROUGH.residual:
                mesh = run.mesh
        if ascent.sweeps > MAX_SWEEPS:
            break
        run, prices = reply.run, reply.prices
    raise ConvergenceError(
        f"Pontryagin's conditions were met only to {residual(conditions, reply):.0e} after {ascent.sweeps} sweeps. "
        'Use method = "collocation", which also tells whether the constraints can be met at all.'
    )


def _moved(run: Run, mesh: Mesh, accuracy: Accuracy, work: float) -> Run:
    """The same efforts on a new mesh, which follows the market for long enough and, if need be, suits shooting."""
    system, curve = run.system, run.schedule
    # The efforts are about to change, so this pass need only be sound.
    moved = system.integrate(curve, mesh, ROUGH.error, accuracy.trace)
    if _is_shootable(moved, work) and len(shots := shooting.shots_for(moved)) > len(moved.mesh):
        return system.run(shots, np.maximum(shots.sample(curve), 0.0))
    return moved


def _is_shootable(run: Run, work: float) -> bool:
    try:
        return work > 0 and len(shooting.shots_for(run)) * (2 * run.system.equations.start.size + 4) ** 2 <= work
    except ConvergenceError:
        return False


def _is_long_enough(run: Run, accuracy: Accuracy) -> bool:
    return bool(np.isfinite(run.system.problem.horizon) or run.remaining[-1, -1] <= 10 * accuracy.trace)


def _is_near(one: Optimum, other: Optimum, distance: float) -> bool:
    """Whether two optima are the same: in their spend or, where that is a matter of indifference, in their profit."""
    run = one.reply.run
    gap = one.reply.gap(run.effort, other.reply.run.schedule(run.mesh.times))
    difference = abs(one.profit - other.profit) / (run.system.problem.size * run.turnover or 1.0)
    return bool(difference <= 1e-8 or (gap <= distance and difference <= distance**2))
