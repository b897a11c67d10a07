"""Integrating a given schedule, on a mesh that refines itself."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError, InputError
from bassopt.formulations.problem import Problem, Schedule, Spending
from bassopt.nlp.drawn import DrawnRun
from bassopt.nlp.flows import StepError
from bassopt.nlp.forms import system_for
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.network import MarketPath, Network, NetworkRun
from bassopt.nlp.system import Run, System
from bassopt.solvers.collocation.meshing import MAX_INTERVALS, first_mesh, last_time, local_error, refined
from bassopt.solvers.course import Course
from bassopt.solvers.past import own_start_of, past_of

# Between the nodes, relative to the adoption so far. At the edges, and so in the profit, the error is far smaller.
ADOPTION_TOLERANCE = 2e-6
# Likewise for a campaign's own states, relative to their largest value, and for each interval's share of the profit.
STATE_TOLERANCE, INCOME_TOLERANCE = 2e-6, 1e-7
LEAST_STATE, LEAST_STOCK = 1e-9, 1e-4
MAX_SPLITS = 100

AnyRun = TypeVar("AnyRun", Run, NetworkRun)


def follow(problem: Problem, schedule: Schedule) -> Course:
    """What the market does under any schedule."""
    if not problem.compiled.is_separable:
        return follow_system(system_for(network_of(problem)), schedule)
    return course_of(problem, integrate(network_of(problem), schedule).path, schedule)


def follow_system(system: System, schedule: Schedule) -> Course:
    """The same for a general campaign, whose own states and rates are integrated along with the network."""
    return course_along(_run_along(system, schedule), schedule)


def _run_along(system: System, schedule: Schedule) -> Run:
    def run_on(mesh: Mesh, near: Run | None) -> Run:
        return system.run(mesh, system.campaign.efforts(schedule, mesh.times, before=True), near)

    return _refining(system.network, schedule, run_on, run_error)


def unpromoted(network: Network) -> Course:
    problem, channels = network.problem, len(network.problem.rate_map.channels)
    schedule = Schedule.idle(channels, min(problem.campaign, 1 / (problem.discount or 1e-300)))
    if problem.compiled.stirs(np.zeros(channels, dtype=bool)):
        return course_of(problem, integrate(network, schedule).path, schedule)
    # Nobody ever adopts. An integration would let word of mouth grow a market out of rounding errors.
    mesh = Mesh(problem.breaks_until(last_time(network))).halved()
    return course_of(problem, network.run(mesh, 0 * network.rates(mesh.sample(schedule))).path, schedule)


def follow_each(problem: Problem, schedule: Schedule) -> list[Course]:
    """What the market does under a schedule in each draw."""
    network, members = network_of(problem), problem.under(schedule)
    if not problem.compiled.is_separable:
        drawn = _run_along(system_for(network), schedule)
        assert isinstance(drawn, DrawnRun)
        return [course_along(run, own) for run, (_, own) in zip(drawn.members, members, strict=True)]
    run = integrate(network, schedule)
    passes = network.rates(run.mesh.sample(schedule)), run.states.first_totals, run.states.totals
    return [
        course_of(member, MarketPath(run.mesh, first, totals, (rates * totals[:, :, 1:]).sum(axis=2)), own)
        for (member, own), rates, first, totals in zip(members, *passes, strict=True)
    ]


def course_of(problem: Problem, path: MarketPath, schedule: Schedule) -> Course:
    adoption, exposure = (replace(path.curve, values=path.curve.values[:, :, part]) for part in (0, slice(1, 3)))
    return Course(problem, schedule, adoption, exposure, path.mesh.curve(path.sales))


def course_along(run: Run, schedule: Schedule) -> Course:
    course, campaign = course_of(run.system.problem, run.path, schedule), run.system.campaign
    if campaign.is_separable:
        return course
    return replace(course, states=run.own_curve() if len(campaign.start) else None, rates=run.mesh.curve(run.rates))


def splitting(mesh: Mesh, run: Callable[[Mesh], AnyRun], splits: int = MAX_SPLITS) -> AnyRun:
    """A run on this mesh, with any interval split that is too long to be solved at all."""
    for _ in range(splits):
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


def run_error(coarse: Run, fine: Run, turnover: float = 0.0) -> Array:
    """Likewise in a general campaign's adoption, own states and reward. The last counts against at least this
    `turnover`."""
    campaign, mesh, places = coarse.system.campaign, coarse.mesh, coarse.mesh.radau.halved_nodes
    errors = [adoption_error(coarse.path, fine.path)]
    if len(campaign.start):
        states = fine.own_states.reshape(len(mesh), len(places), -1)
        difference = mesh.continuous_curve(coarse.system.network.own_start, coarse.own_states).within(places) - states
        # Rounding is all that there is of a state that should stay at 0, such as the stock of an unused channel.
        least = [LEAST_STOCK if name.startswith("stock:") else LEAST_STATE for name in campaign.scope.states]
        sizes = np.maximum(np.abs(states).max(axis=(0, 1)), least)
        present = np.minimum(1e3 * np.exp(-campaign.discount * mesh.edges[:-1]), 1.0)
        errors.append(present * local_error(difference / sizes, places) / STATE_TOLERANCE)
    amounts = [
        run.mesh.weights[..., None] * campaign.turnover(run.mesh.times) * run.outputs[..., : campaign.outputs.size]
        for run in (coarse, fine)
    ]
    ours, finer = (part[..., campaign.outputs.reward].reshape(len(mesh), -1).sum(axis=1) for part in amounts)
    with np.errstate(invalid="ignore"):
        errors.append(
            np.nan_to_num(np.abs(ours - finer) / np.maximum(np.abs(amounts[1]).sum(), turnover) / INCOME_TOLERANCE)
        )
    return np.asarray(np.max(errors, axis=0))


def integrate(network: Network, schedule: Schedule) -> NetworkRun:
    def run_on(mesh: Mesh, near: NetworkRun | None) -> NetworkRun:
        return network.run(mesh, network.rates(mesh.sample(schedule)), near)

    return _refining(network, schedule, run_on, lambda coarse, fine: adoption_error(coarse.path, fine.path))


def _refining(
    network: Network,
    schedule: Schedule,
    run: Callable[[Mesh, AnyRun | None], AnyRun],
    error: Callable[[AnyRun, AnyRun], Array],
) -> AnyRun:
    end, edges = last_time(network), np.union1d(schedule.edges, schedule.controls.edges if schedule.controls else [])
    required = np.union1d(network.problem.breaks_until(end), edges[edges < end])

    def run_on(mesh: Mesh, near: AnyRun | None) -> AnyRun:
        return splitting(mesh, lambda on: run(on, near))

    # Only the network's own pace is known in advance.
    longest = end / 8 if len(network.problem.compiled.start) else np.inf
    mesh, fine = first_mesh(network, schedule, required, 0.9, longest), None
    while len(mesh) < MAX_INTERVALS + len(required):
        try:
            coarse = run_on(mesh, fine)
            fine = run_on(coarse.mesh.halved(), coarse)
        except (StepError, FloatingPointError):
            break
        if len(fine.mesh) != 2 * len(coarse.mesh):
            mesh = fine.mesh
            continue
        # The run that is returned is the finer one, whose error is 2^-6 of this.
        errors = error(coarse, fine) / 16
        if errors.max() <= 1:
            return fine
        mesh = refined(coarse.mesh, errors)
    raise ConvergenceError(
        f"this schedule can't be integrated on {MAX_INTERVALS:,} intervals. Smooth it, or check its units."
    )


def network_of(problem: Problem) -> Network:
    """A problem's network, starting where its history leaves it."""
    network = Network(problem)
    # The same money bought a different level in each draw, and each draw of a campaign has its own stocks.
    was_paid = problem.history and isinstance(problem.history.schedule, Spending)
    if problem.draws and (problem.campaign_parts or (was_paid and "size" in problem.draws.columns)):
        return network.made_of([network_of(member) for _, member in problem.members])
    if problem.history is None:
        return network
    launch, schedule = past_of(problem, follow)
    wanted = np.array([member.market.adopted for _, member in problem.members])
    past, factors = _matching(Network(launch), schedule, wanted)
    return network.starting_from(past.states.final, own_start_of(problem, follow, float(factors[0])))


def _matching(past: Network, schedule: Schedule, wanted: Array) -> tuple[NetworkRun, Array]:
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
            return run, np.exp(exponent)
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
