"""From this module's own guesses to local optima, by either method, on meshes that it refines as it goes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError
from bassopt.formulations.problem import Graph, Problem
from bassopt.solvers.pontryagin import shooting
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.pontryagin.forward_backward import Ascent, residual
from bassopt.solvers.pontryagin.guesses import guesses
from bassopt.solvers.pontryagin.mesh import Mesh
from bassopt.solvers.pontryagin.multipliers import binding_bound
from bassopt.solvers.pontryagin.networks.equations import Equations, SmallEquations
from bassopt.solvers.pontryagin.networks.likeness import likeness_of
from bassopt.solvers.pontryagin.refinement import better_mesh
from bassopt.solvers.pontryagin.system import Run, System

Method: TypeAlias = Literal["shooting", "forward-backward"]

MAX_ITERATIONS = 300
SWEEPS_PER_MESH = 40
NEAR = 3e-2
MAX_MESHES = 40
LARGE_GRAPH = 10_000
# The work of one shot grows with the square of its unknowns, but maximizing the Hamiltonian alone takes this much.
LEAST_SHOT = 250


class Accuracy(NamedTuple):
    """The `residual` of the conditions, the `error` of a pass, and the `trace` at which an infinite horizon is cut."""

    residual: float
    error: float
    trace: float


ROUGH = Accuracy(3e-3, 1e-4, 1e-6)
SKETCH = Accuracy(1e-4, 1e-4, 1e-6)


@dataclass(frozen=True, eq=False)
class Optimum:
    conditions: Conditions
    reply: Reply
    method: Method
    ascent: Ascent
    lost_a_start: bool = False

    @cached_property
    def profit(self) -> float:
        """For the whole market. What the run misses of a binding bound is made up at that bound's price."""
        reply, conditions, run = self.reply, self.conditions, self.reply.run
        system = run.system
        sold = system.campaign.sold_value(np.zeros(()))[: system.columns.count] @ run.quantities[0, 0]
        totals = binding_bound(reply.prices, conditions.lower, conditions.upper)
        rates = binding_bound(reply.rate_prices, conditions.bounds.lower, conditions.bounds.upper)
        at_bounds = reply.prices @ totals + run.mesh.integral(reply.rate_prices * rates).sum()
        return float(system.problem.size * (run.value(reply.lagrangian) + at_bounds - sold)) - system.problem.seed_cost


def search(system: System, accuracy: Accuracy, work: float) -> list[Optimum]:
    """The distinct optima that the guesses lead to, the best first.

    Where shooting would take more than `work`, or diverges, forward-backward sweeps finish in its place.
    """
    sketches = _sketches(system)
    optima: list[Optimum] = []
    failure = None
    for start, ascent in sketches or [(guess, Ascent()) for guess in guesses(system)]:
        try:
            rough = None
            if not sketches:
                rough = _converge(start, ascent, ROUGH)
                if any(_is_near(rough, optimum, 0.1) for optimum in optima):
                    continue
            found = _converge(rough.reply.run if rough else start, ascent, accuracy, work, rough)
            if not any(_is_near(found, optimum, 1e-3) for optimum in optima):
                optima.append(found)
        except ConvergenceError as error:
            failure = error
    if failure and not optima:
        raise failure
    optima = [replace(optimum, lost_a_start=failure is not None) for optimum in optima]
    return sorted(optima, key=lambda optimum: -optimum.profit)


def polished(optimum: Optimum) -> Reply:
    """The reply after a few more sweeps. Word of mouth multiplies what the efforts still miss, in the costates."""
    if optimum.method == "shooting":
        return optimum.reply
    miss = residual(optimum.conditions, optimum.reply)
    return optimum.ascent.climb(optimum.conditions, optimum.reply, miss / 20, SWEEPS_PER_MESH // 4)


def _is_large(problem: Problem, equations: Equations) -> bool:
    network = problem.network
    return not isinstance(equations, SmallEquations) and isinstance(network, Graph) and network.edges >= LARGE_GRAPH


def likeness_for(problem: Problem, equations: Equations, adoption: Array) -> Equations | None:
    """Small equations that behave much as a large graph's do from this `adoption` [draw, segment], or else None."""
    if not _is_large(problem, equations):
        return None
    assert isinstance(problem.network, Graph)
    return likeness_of(problem.network, problem.rate_map.shares, np.maximum(adoption.sum(axis=-1, keepdims=True), 0.0))


def _sketches(system: System) -> list[tuple[Run, Ascent]]:
    """For a large graph, the optima of its likeness, which cost next to nothing, and the climbs that led there."""
    if not _is_large(system.problem, system.equations):
        return []
    idle = np.zeros(len(system.problem.rate_map.channels))
    instant = Mesh(np.array([0.0, 1e-9 * system.first_mesh(idle).edges[1]]))
    at_start = system.run(instant, instant.times[..., None] * idle).forward.observed[0, 0]
    likeness = likeness_for(system.problem, system.equations, at_start[:, 0])
    assert likeness is not None
    try:
        optima = search(System(system.problem, likeness), SKETCH, 0.0)
    except ConvergenceError:
        return []
    return [(replace(optimum.reply.run, system=system), optimum.ascent) for optimum in optima]


def _converge(run: Run, ascent: Ascent, accuracy: Accuracy, work: float = 0.0, near: Optimum | None = None) -> Optimum:
    """Solve and refine in turn, until the conditions are met on a mesh that needs no more refining."""
    mesh, prices = run.mesh, None
    if near is not None:
        mesh, prices = better_mesh(near.conditions, near.reply, accuracy.error), near.reply.prices
    for _ in range(MAX_MESHES):
        run = _moved(run, mesh, accuracy, work)
        conditions = Conditions(run.system, run.mesh)
        reply, was_stuck = conditions.reply(run, prices), ascent.is_stuck
        shot = _shot(conditions, reply, ascent, accuracy) if _is_shootable(run, work) else None
        reply = shot or ascent.climb(conditions, reply, accuracy.residual, SWEEPS_PER_MESH)
        miss = residual(conditions, reply)
        # Far from the optimum, the efforts' kinks and bends are not yet the ones to fit.
        mesh = run.mesh if miss > NEAR and not ascent.is_stuck else better_mesh(conditions, reply, accuracy.error)
        if miss <= accuracy.residual and mesh is run.mesh and _is_long_enough(reply.run, accuracy):
            if not shot and _is_shootable(run, work):
                shot = _shot(conditions, reply, ascent, accuracy)
            return Optimum(conditions, shot or reply, "shooting" if shot else "forward-backward", ascent)
        is_hopeless = was_stuck and ascent.is_stuck and (mesh is run.mesh or miss > NEAR)
        if is_hopeless or ascent.iterations > MAX_ITERATIONS or _has_run_away(reply.run):
            break
        run, prices = reply.run, reply.prices
    raise ConvergenceError(
        f"Pontryagin's conditions were met only to {miss:.0e} after {ascent.iterations} iterations. "
        'Use method = "collocation", which also tells whether the constraints can be met at all.'
    )


def _shot(conditions: Conditions, reply: Reply, ascent: Ascent, accuracy: Accuracy) -> Reply | None:
    """The reply where shooting lands, if all conditions hold there: it takes as given which totals bind."""
    if not (shot := shooting.shoot(conditions, reply)):
        return None
    effort, steps = shot
    ascent.iterations += steps
    landed = conditions.reply(conditions.system.run(conditions.mesh, effort, reply.run), reply.prices, reply.markup)
    return landed if residual(conditions, landed) <= accuracy.residual else None


def _moved(run: Run, mesh: Mesh, accuracy: Accuracy, work: float) -> Run:
    """The same efforts on a new mesh, which follows the market for long enough and, if need be, suits shooting."""
    system, curve = run.system, run.schedule
    moved = system.integrate(curve, mesh, min(ROUGH.error, 2 * accuracy.error), accuracy.trace)
    if _is_shootable(moved, work) and len(shots := shooting.shots_for(moved)) > len(moved.mesh):
        return system.run(shots, np.maximum(shots.sample(curve), 0.0))
    return moved


def _is_shootable(run: Run, work: float) -> bool:
    each = max((2 * run.system.equations.start.size + 4) ** 2, LEAST_SHOT)
    try:
        return work > 0 and len(shooting.shots_for(run)) * each <= work
    except ConvergenceError:
        return False


def _has_run_away(run: Run) -> bool:
    """Whether the rates have grown without bound, as under a floor on what is paid for ever fewer contacts."""
    return len(run.system.equations.stable(run.mesh, run.forward.rates)) > 10 * len(run.mesh) + 200


def _is_long_enough(run: Run, accuracy: Accuracy) -> bool:
    return bool(np.isfinite(run.system.problem.horizon) or run.remaining[-1, -1] <= 10 * accuracy.trace)


def _is_near(one: Optimum, other: Optimum, distance: float) -> bool:
    """Whether two optima are the same: in their spend or, where that is a matter of indifference, in their profit."""
    run = one.reply.run
    gap = one.reply.gap(run.effort, other.reply.run.schedule(run.mesh.times))
    difference = abs(one.profit - other.profit) / (run.system.problem.size * run.turnover or 1.0)
    return bool(difference <= 1e-8 or (gap <= distance and difference <= distance**2))
