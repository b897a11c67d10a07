"""Where spending stops once nothing of value is left. The market coasts on from there, and its sales still count."""

import math
from collections.abc import Iterable

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.problem import Limit, Problem
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.system import Run
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.meshing import with_edges

# The discounted market that is left, as a share of the discounted sales: aimed for, and the range that will do.
# Much later, an effort weighs too little for any optimizer to determine.
LEFT, LEFT_RANGE = 1e-8, (1e-10, 1e-7)
LIGHT = 1e-4


def _left(run: Run) -> Array:
    mesh, discount = run.mesh, np.exp(-run.system.problem.discount * run.mesh.times)
    sales = max(float((mesh.weights * discount * np.abs(run.sales.sum(axis=-1))).sum()), 1e-6)
    left = np.abs(run.totals[:, :, 1].sum(axis=-1)) * discount / sales
    return np.asarray(np.log(np.maximum(np.minimum.accumulate(left.ravel()), 1e-300)))


def place_tail(run: Run, mesh: Mesh, previous: float | None) -> tuple[Mesh, float]:
    """The edge by which the market of a run is exhausted, or the last one, and a mesh that has it."""
    times, left, last = run.mesh.times.ravel(), _left(run), float(mesh.edges[-1])
    low, high = np.log(LEFT_RANGE)
    # An edge that will do comes first. Stopping there leaves more at the end, which must not move it back.
    if previous is not None and previous in mesh.edges and low <= np.interp(previous, times, left) <= high:
        return mesh, previous
    if left[-1] > low:
        return mesh, last
    misses = np.abs(np.interp(mesh.edges[1:], times, left) - math.log(LEFT))
    if misses.min() > 1.5:
        mesh = with_edges(mesh, [float(np.interp(-math.log(LEFT), -left, times))])
        misses = np.abs(np.interp(mesh.edges[1:], times, left) - math.log(LEFT))
    return mesh, float(mesh.edges[1 + misses.argmin()])


def _needed_until(problem: Problem, limits: Iterable[Limit]) -> float:
    """The last time at which a rule may call for spend that doesn't pay."""
    needs = [problem.campaign if problem.promotion.periods else 0.0]
    for limit in (limit for limit in limits if limit.function or limit.lower > 0):
        start, end = limit.window[0], min(limit.window[1], problem.campaign)
        # Of an endless window, such as a discounted floor has, a stretch that the discount doesn't dwarf will do.
        needs.append(end if end < math.inf else start + bool(start) / problem.discount)
    return max(needs)


def last_spend(problem: Problem, exhausted: float) -> float:
    """The end of spending: when the market is exhausted, unless the campaign ends first or a rule needs more."""
    return min(problem.campaign, max(exhausted, _needed_until(problem, problem.limits)))


def _within_reach(run: Run) -> Array:
    """The most exposure that each channel can still act on, from each node on, as a share of the most that it ever can.

    Word of mouth may run out long before the market does, if the rest have no ties.
    """
    reached = run.system.slopes.any(axis=(0, 1)).astype(float)
    exposure = np.abs(run.totals[:, :, 1:]).reshape(-1, len(reached)) @ reached
    ahead = np.maximum.accumulate(exposure[::-1])[::-1]
    shares: Array = np.divide(ahead, ahead[0], out=np.ones_like(ahead), where=ahead[0] > 1e-12)
    return shares.reshape(run.effort.shape)


def light_from(run: Run) -> Array:
    """The time from which each channel is light: it still moves the costates, but too few are left to pay for it."""
    problem = run.system.problem
    times = np.where(_within_reach(run) < LIGHT, run.mesh.times[..., None], math.inf).min(axis=(0, 1))
    # The last few of a segment can't decide a target, unless that asks for nearly everyone.
    rules = [limit for limit in problem.limits if limit.quantity != "adoption" or limit.lower > 1 - 100 * LIGHT]
    return np.asarray(np.maximum(times, _needed_until(problem, rules)))


def spent_out(iterate: Iterate) -> Mask:
    """The variables with nobody left to reach. One segment may run out long before the others, and then all that is
    known of it is rounding."""
    transcription = iterate.transcription
    return np.asarray(transcription.held & (transcription.average(_within_reach(iterate.run)[:, :1]) < LEFT_RANGE[0]))


def swept(iterate: Iterate) -> Iterate:
    """Each light effort at the maximum of the discrete Hamiltonian, which doesn't mind how little it weighs.

    So late, the costates hardly depend on the states, and this is policy iteration: it converges in a few sweeps.
    """
    transcription = iterate.transcription
    if not transcription.held.any():
        return iterate
    gone = spent_out(iterate)
    for _ in range(25):
        effort = iterate.effort
        change = transcription.held * np.minimum(
            np.where(gone, 0.0, iterate.best_effort) - effort, effort + 0.1 * effort.max()
        )
        if np.abs(change).max() <= 1e-4 * effort.max() and not (change[effort > 0] == -effort[effort > 0]).any():
            break
        run = transcription.system.run(transcription.mesh, transcription.expand(effort + change), iterate.run)
        iterate = Iterate(transcription, run, iterate.prices)
    return iterate
