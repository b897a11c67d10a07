"""Where spending stops once nothing of value is left. The market coasts on from there, and its sales still count."""

import math

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem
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
    if left[-1] > low:
        return mesh, last
    if previous is not None and previous in mesh.edges and low <= np.interp(previous, times, left) <= high:
        return mesh, previous
    misses = np.abs(np.interp(mesh.edges[1:], times, left) - math.log(LEFT))
    if misses.min() > 1.5:
        mesh = with_edges(mesh, [float(np.interp(-math.log(LEFT), -left, times))])
        misses = np.abs(np.interp(mesh.edges[1:], times, left) - math.log(LEFT))
    return mesh, float(mesh.edges[1 + misses.argmin()])


def _needed_until(problem: Problem) -> float:
    """The last time at which a rule may call for spend that doesn't pay."""
    needs = [limit.window[1] for limit in problem.limits if limit.function or limit.lower > 0]
    return max([problem.campaign if problem.promotion.periods else 0.0, *filter(math.isfinite, needs)])


def last_spend(problem: Problem, exhausted: float) -> float:
    """The end of spending: when the market is exhausted, unless the campaign ends first or a rule needs more."""
    return min(problem.campaign, max(exhausted, _needed_until(problem)))


def light_from(run: Run) -> float:
    """The time from which efforts are light: they still move the costates, but too few consumers are left to pay."""
    problem = run.system.problem
    waiting = np.abs(run.totals[:, :, 1].sum(axis=-1))
    return max(float(run.mesh.times[waiting < LIGHT * waiting[0, 0]].min(initial=math.inf)), _needed_until(problem))


def swept(iterate: Iterate, *, everywhere: bool = False) -> Iterate:
    """Each light effort at the maximum of the discrete Hamiltonian, which doesn't mind how little it weighs.

    So late, the costates hardly depend on the states, and this is policy iteration: it converges in a few sweeps.
    `everywhere` moves all efforts that way, by half steps, which makes a guess and no more.
    """
    transcription = iterate.transcription
    moves = np.full(transcription.variables, 0.5) if everywhere else transcription.held.astype(float)
    for _ in range((6 if everywhere else 25) * moves.any()):
        effort = transcription.average(iterate.run.effort)
        change = moves * np.minimum(iterate.best_effort - effort, effort + 0.1 * effort.max())
        if np.abs(change).max() <= 1e-4 * effort.max() and not (change[effort > 0] == -effort[effort > 0]).any():
            break
        run = transcription.system.run(transcription.mesh, transcription.expand(effort + change), iterate.run)
        iterate = Iterate(transcription, run, iterate.prices)
    return iterate
