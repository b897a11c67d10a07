"""Integrating a given schedule, on a mesh that refines itself."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError, InputError
from bassopt.formulations.problem import Problem, Schedule, Spending
from bassopt.nlp.flows import StepError
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.network import MarketPath, Network, NetworkRun
from bassopt.solvers.collocation.meshing import MAX_INTERVALS, first_mesh, last_time, local_error, refined
from bassopt.solvers.course import Course
from bassopt.solvers.spending import past_of

# Between the nodes, relative to the adoption so far. At the edges, and so in the profit, the error is far smaller.
ADOPTION_TOLERANCE = 2e-6
MAX_SPLITS = 100

AnyRun = TypeVar("AnyRun")


def follow(problem: Problem, schedule: Schedule) -> Course:
    """What the market does under any schedule."""
    return course_of(problem, integrate(network_of(problem), schedule).path, schedule)


def unpromoted(network: Network) -> Course:
    problem, channels = network.problem, len(network.problem.rates.channels)
    schedule = Schedule.idle(channels, min(problem.campaign, 1 / (problem.discount or 1e-300)))
    if problem.compiled.stirs(np.zeros(channels, dtype=bool)):
        return course_of(problem, integrate(network, schedule).path, schedule)
    # Nobody ever adopts. An integration would let word of mouth grow a market out of rounding errors.
    mesh = Mesh(problem.breaks_until(last_time(network))).halved()
    return course_of(problem, network.run(mesh, 0 * network.rates(mesh.sample(schedule))).path, schedule)


def member_profits(problem: Problem, schedule: Schedule) -> Array:
    """What a schedule earns in each draw, for that draw's whole market."""
    network = network_of(problem)
    run = integrate(network, schedule)
    members = problem.members, network.rates(run.mesh.sample(schedule)), run.states.first_totals, run.states.totals
    profits = []
    for (_, member), rates, first, totals in zip(*members, strict=True):
        path = MarketPath(run.mesh, first, totals, (rates * totals[:, :, 1:]).sum(axis=2))
        profits.append(course_of(member, path, schedule).profit)
    return np.array(profits)


def course_of(problem: Problem, path: MarketPath, schedule: Schedule) -> Course:
    adoption, exposure = (replace(path.curve, values=path.curve.values[:, :, part]) for part in (0, slice(1, 3)))
    return Course(problem, schedule, adoption, exposure, path.mesh.curve(path.sales))


def splitting(mesh: Mesh, run: Callable[[Mesh], AnyRun]) -> AnyRun:
    """A run on this mesh, with any interval split that is too long to be solved at all."""
    for _ in range(MAX_SPLITS):
        try:
            return run(mesh)
        except StepError as error:
            mesh = refined(mesh, 1e9 * (np.arange(len(mesh)) == error.interval))
    return run(mesh)


def adoption_error(coarse: MarketPath, fine: MarketPath) -> Array:
    """Each coarse interval's error in the adoption, as a multiple of the tolerance. `fine` is on the halved mesh."""
    places = coarse.mesh.radau.halved_nodes
    adoption = fine.totals[:, :, 0].reshape(len(coarse.mesh), len(places), -1)
    interpolated = coarse.curve.within(places)[..., : adoption.shape[-1]]
    gained = np.maximum(adoption[:, -1] - coarse.first_totals[0], 0.0)
    # Word of mouth multiplies an early error along with the early adopters. Rounding in 1 - S sets the floor.
    scale = np.maximum(np.minimum(30 * gained, gained[-1]), 1e-7)
    return local_error((interpolated - adoption) / scale[:, None], places) / ADOPTION_TOLERANCE


def integrate(network: Network, schedule: Schedule) -> NetworkRun:
    end = last_time(network)
    required = np.union1d(network.problem.breaks_until(end), schedule.edges[schedule.edges < end])

    def run_on(mesh: Mesh, near: NetworkRun | None) -> NetworkRun:
        return splitting(mesh, lambda on: network.run(on, network.rates(on.sample(schedule)), near))

    mesh, fine = first_mesh(network, schedule, required, 0.9), None
    while len(mesh) < MAX_INTERVALS + len(required):
        try:
            coarse = run_on(mesh, fine)
            fine = run_on(coarse.mesh.halved(), coarse)
        except StepError:
            break
        if len(fine.mesh) != 2 * len(coarse.mesh):
            mesh = fine.mesh
            continue
        # The run that is returned is the finer one, whose error is 2^-6 of this.
        errors = adoption_error(coarse.path, fine.path) / 16
        if errors.max() <= 1:
            return fine
        mesh = refined(coarse.mesh, errors)
    raise ConvergenceError(
        f"this schedule can't be integrated on {MAX_INTERVALS:,} intervals. Smooth it, or check its units."
    )


def network_of(problem: Problem) -> Network:
    """A problem's network, starting where its history leaves it."""
    network = Network(problem)
    if problem.history is None:
        return network
    if isinstance(problem.history.schedule, Spending) and problem.draws and "size" in problem.draws.columns:
        # The same money bought a different level in each draw.
        return network.starting_from(np.concatenate([network_of(member).start for _, member in problem.members]))
    launch, schedule = past_of(problem, follow)
    wanted = np.array([member.market.adopted for _, member in problem.members])
    return network.starting_from(_matching(Network(launch), schedule, wanted).states.final)


def _matching(past: Network, schedule: Schedule, wanted: Array) -> NetworkRun:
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
        reached = run.states.totals[:, -1, -1, 0].sum(axis=-1)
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
