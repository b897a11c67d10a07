"""Integrating a given schedule, on a mesh that refines itself."""

import math
from collections.abc import Callable

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError, InputError
from bassopt.formulations.problem import Problem, Schedule, Spending
from bassopt.nlp.flows import StepError
from bassopt.nlp.mesh import HALVED_NODES, Mesh
from bassopt.nlp.system import Run, System
from bassopt.solvers.collocation.meshing import MAX_INTERVALS, first_mesh, last_time, local_error, refined
from bassopt.solvers.course import Course
from bassopt.solvers.spending import past_of

# Between the nodes, relative to the adoption so far. At the edges, and so in the profit, the error is far smaller.
ADOPTION_TOLERANCE = 2e-6


def follow(problem: Problem, schedule: Schedule) -> Course:
    """What the market does under any schedule."""
    return course_of(integrate(system_of(problem), schedule), schedule)


def unpromoted(system: System) -> Course:
    problem = system.problem
    schedule = Schedule.idle(len(problem.rates.channels), min(problem.campaign, 1 / (problem.discount or 1e-300)))
    if system.base[:, 0].any() or problem.has_adopters:
        return course_of(integrate(system, schedule), schedule)
    # Nobody ever adopts. An integration would let word of mouth grow a market out of rounding errors.
    mesh = Mesh(problem.breaks_until(last_time(system))).halved()
    return course_of(system.hastened(np.zeros(len(system.start))).run(mesh, mesh.sample(schedule)), schedule)


def member_profits(problem: Problem, schedule: Schedule) -> Array:
    """What a schedule earns in each draw, for that draw's whole market."""
    run = integrate(system_of(problem), schedule)
    mesh, totals, rates = run.mesh, run.orbit.totals, problem.rates
    weights = mesh.weights * np.exp(-problem.discount * mesh.times)
    gained = totals[..., 0, :].sum(axis=-1) - run.orbit.first_totals[:, 0].sum(axis=-1)[:, None, None]
    sales = problem.discount * (weights * gained).sum(axis=(1, 2))
    sales += math.exp(-problem.discount * mesh.edges[-1]) * gained[:, -1, -1]
    paid = rates.contacts(totals[..., 1:, :]) if problem.promotion.per_contact else rates.audience
    cost = (weights[..., None] * run.level * paid).sum(axis=(-3, -2, -1))
    return np.asarray([member.size for _, member in problem.members] * (problem.market.margin * sales - cost))


def course_of(run: Run, schedule: Schedule) -> Course:
    mesh, curve = run.mesh, run.curve
    adoption, exposure = (type(curve)(curve.edges, curve.nodes, curve.values[:, :, part]) for part in (0, slice(1, 3)))
    return Course(run.system.problem, schedule, adoption, exposure, mesh.curve(run.sales))


def run_on(system: System, mesh: Mesh, effort: Callable[[Mesh], Array], near: Run | None = None) -> Run:
    """A run on this mesh, with any interval split that is too long to be solved at all."""
    for _ in range(100):
        try:
            return system.run(mesh, effort(mesh), near)
        except StepError as error:
            mesh = refined(mesh, 1e9 * (np.arange(len(mesh)) == error.interval))
    return system.run(mesh, effort(mesh), near)


def adoption_error(coarse: Run, fine: Run) -> Array:
    """Each coarse interval's error in the aggregates, as a multiple of the tolerance. `fine` is on the halved mesh."""
    adoption = fine.totals[:, :, 0].reshape(len(coarse.mesh), len(HALVED_NODES), -1)
    interpolated = coarse.curve.within(HALVED_NODES)[..., : adoption.shape[-1]]
    gained = np.maximum(adoption[:, -1] - coarse.curve.values[0, 0, 0], 0.0)
    # Word of mouth multiplies an early error along with the early adopters. Rounding in 1 - S sets the floor.
    scale = np.maximum(np.minimum(30 * gained, gained[-1]), 1e-7)
    return local_error((interpolated - adoption) / scale[:, None]) / ADOPTION_TOLERANCE


def integrate(system: System, schedule: Schedule) -> Run:
    end = last_time(system)
    required = np.union1d(system.problem.breaks_until(end), schedule.edges[schedule.edges < end])

    def effort(mesh: Mesh) -> Array:
        return mesh.sample(schedule)

    mesh, fine = first_mesh(system, schedule, required, 0.9), None
    while len(mesh) < MAX_INTERVALS + len(required):
        try:
            coarse = run_on(system, mesh, effort, fine)
            fine = run_on(system, coarse.mesh.halved(), effort, coarse)
        except StepError:
            break
        if len(fine.mesh) != 2 * len(coarse.mesh):
            mesh = fine.mesh
            continue
        # The run that is returned is the finer one, whose error is 2^-6 of this.
        errors = adoption_error(coarse, fine) / 16
        if errors.max() <= 1:
            return fine
        mesh = refined(coarse.mesh, errors)
    raise ConvergenceError(
        f"this schedule can't be integrated on {MAX_INTERVALS:,} intervals. Smooth it, or check its units."
    )


def system_of(problem: Problem) -> System:
    """A problem's system, starting where its history leaves it."""
    system = System(problem)
    if problem.history is None:
        return system
    if isinstance(problem.history.schedule, Spending) and problem.draws and "size" in problem.draws.columns:
        # The same money bought a different level in each draw.
        return system.starting_from(np.concatenate([system_of(member).start for _, member in problem.members]))
    launch, schedule = past_of(problem, follow)
    past = System(launch)
    wanted = np.array([member.market.adopted for _, member in problem.members])
    return system.starting_from(_matching(past, schedule, wanted).orbit.final)


def _matching(past: System, schedule: Schedule, wanted: Array) -> Run:
    """The past with each member's rates scaled by the factor that ends it at the `wanted` adoption, unless that is 0.

    The secant method runs on log factor against log(-log(1 - f)), which is close to a straight line.
    """

    def hazard(adoption: Array) -> Array:
        return np.asarray(np.log(-np.log1p(-np.clip(adoption, 1e-300, 1 - 1e-16))))

    exponent, slope = np.zeros(len(wanted)), np.full(len(wanted), 2.0)
    low, high = np.full(len(wanted), -np.inf), np.full(len(wanted), np.inf)
    previous = None
    for _ in range(60):
        run = integrate(past.hastened(np.exp(exponent)), schedule)
        reached = run.orbit.totals[:, -1, -1, 0].sum(axis=-1)
        miss = np.where(wanted > 0, hazard(reached) - hazard(wanted), 0.0)
        if (np.abs(np.where(wanted > 0, reached - wanted, 0.0)) <= 1e-9 * wanted + 1e-15).all():
            return run
        if exponent.max() > 12 or (reached[wanted > 0] <= 1e-14).any():
            break
        if previous is not None:
            moved = np.abs(exponent - previous[0]) > 1e-13
            slope = np.where(moved, (miss - previous[1]) / np.where(moved, exponent - previous[0], 1.0), slope)
        previous = exponent, miss
        low, high = np.where(miss < 0, exponent, low), np.where(miss > 0, exponent, high)
        exponent = exponent - np.clip(miss / np.maximum(slope, 0.05), -2.0, 2.0)
        stray = ((exponent < low) | (exponent > high)) & np.isfinite(low) & np.isfinite(high)
        exponent[stray] = (low[stray] + high[stray]) / 2
    raise InputError(
        f"no multiple of the past rates brings adoption to market.adopted = {wanted.max():g} in history.elapsed. "
        "Check p0 and the spend so far, or leave adopted out."
    )
