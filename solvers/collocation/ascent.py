"""Bringing a guess to the NLP's optimum, or near it, before IPOPT sees it.

A sweep moves every effort towards the maximum of the discrete Hamiltonian. That takes the cost as it is, however
steep, and doesn't mind how little a node weighs, which are what IPOPT finds hardest. What it leaves out, the way
the costates answer, acts in a few smooth directions, and Anderson's acceleration learns those. Each step must raise
the Lagrangian, so the sweeps climb. They decide nothing: IPOPT still has to accept the point, or move on from it.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.flows import StepError
from bassopt.solvers.collocation.anderson import Anderson
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.response import OutOfReach, Responder
from bassopt.solvers.collocation.tail import spent_out

MAX_SWEEPS, MAX_RETREATS = 60, 4
# The sweeps give up after so many in which the miss hasn't halved.
PATIENCE = 10
# No step takes away more than this share of the efforts, which keeps a large start on its own side of a pass.
MOST_CUT = 0.5


class Ascent(NamedTuple):
    """The `iterate` with the least `miss`: the furthest that a spend is from its best, relative to the peak."""

    iterate: Iterate
    miss: float
    sweeps: int


def ascend(
    guess: Iterate, enough: Callable[[Iterate, float], bool], most_sweeps: int | None = None, *, free: bool = False
) -> Ascent:
    """Sweep until an iterate and its miss are `enough`, or until it gets nowhere. `free` leaves the limits out."""
    transcription, best = guess.transcription, Ascent(guess, math.inf, 0)
    responder = Responder(transcription, []) if free else Responder.of(transcription)
    if responder is None or transcription.goal is not None or not transcription.variables:
        return best
    point, anderson, misses = guess, Anderson(), list[float]()
    with np.errstate(all="ignore"), suppress(OutOfReach, StepError):
        while True:
            target = _target(point, responder)
            if enough(point, target.miss):
                return Ascent(point, target.miss, len(misses))
            if target.miss < best.miss:
                best = Ascent(point, target.miss, 0)
            misses.append(best.miss)
            stalled = (
                len(misses) > PATIENCE
                and best.miss > 0.5 * misses[-PATIENCE]
                and (best.miss < 0.3 or len(misses) > 2 * PATIENCE)
            )
            if stalled or len(misses) > (most_sweeps or MAX_SWEEPS) or not (moved := _step(point, target, anderson)):
                break
            point = moved
    return best._replace(sweeps=len(misses))


class _Target(NamedTuple):
    """The best response to a point, and the `most` that it could be. The cost's curvature is `metric` squared."""

    effort: Array
    prices: Array
    most: Array
    miss: float
    metric: Array


def _target(point: Iterate, responder: Responder) -> _Target:
    transcription, law, durations = point.transcription, point.problem.promotion.law, point.transcription.durations
    most = np.maximum(transcription.steepest, point.effort)
    if transcription.held.any():
        most[spent_out(point)] = 0.0
    effort, prices = responder(point, most)
    price = np.abs(transcription.gather(point.plain_price))
    ours, theirs = price * law.level(point.effort), price * law.level(effort)
    larger = np.maximum(ours, theirs)
    cost = max(larger.sum(), 1e-7 * abs(point.profit), 1e-300)
    peak = max((larger / np.maximum(durations, 1e-4 * transcription.stop)).max(), cost / transcription.stop)
    miss = (np.abs(ours - theirs) / np.maximum(larger, peak * durations)).max()
    if len(prices):
        claimed = np.abs((prices - point.prices) * point.rows).sum()
        miss = np.maximum(miss, claimed / max(np.abs(prices * point.rows).sum(), cost))
    if not miss < math.inf:
        raise OutOfReach
    typical = np.maximum(np.maximum(point.effort, effort), 1e-3 * effort.max() + 1e-100)
    return _Target(effort, prices, most, float(miss), np.sqrt(price * law.curvature(typical)))


def _step(point: Iterate, target: _Target, anderson: Anderson) -> Iterate | None:
    """The next point uphill. Efforts and prices move as one vector, in which only the efforts are measured."""
    transcription, effort, count = point.transcription, point.effort, len(point.effort)
    here = np.concatenate([effort, point.prices])
    change = np.concatenate([target.effort, target.prices]) - here
    step = anderson.step(here, change, target.metric)
    cut, size = np.minimum(step[:count], 0.0) * target.metric, effort * target.metric
    if cut @ cut > MOST_CUT**2 * (size @ size):
        step *= MOST_CUT * math.sqrt((size @ size) / (cut @ cut))
    floor = point.profit - target.prices @ point.rows - 1e-9 * abs(point.profit)
    for retreat in range(MAX_RETREATS):
        moved = np.minimum(np.maximum(effort + step[:count], 0.0), target.most)
        if not target.effort.all():
            # An effort on its way to 0 is put there, or it would only ever come close.
            moved[(target.effort == 0) & (moved < 0.3 * effort)] = 0.0
        with suppress(StepError):
            run = transcription.system.run(transcription.mesh, transcription.expand(moved), point.run)
            trial = Iterate(transcription, run, point.prices + step[count:])
            if trial.profit - target.prices @ trial.rows >= floor:
                return trial
        anderson.slow_down(forget=retreat == 1)
        step = 0.3 * (anderson.damping * change if retreat == 1 else step)
    return None
