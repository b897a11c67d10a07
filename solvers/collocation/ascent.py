"""Bringing a guess to the NLP's optimum, or near it, before IPOPT sees it.

A sweep moves every effort towards the maximum of the discrete Hamiltonian. That takes the cost as it is, however
steep, and doesn't mind how little a node weighs, which are what IPOPT finds hardest. What it leaves out, the way
the costates answer, acts in a few smooth directions, and Anderson's acceleration learns those. Each step must raise
the Lagrangian, so the sweeps climb. IPOPT takes over from where they end, and the conditions of
`is_optimal` decide what counts as an optimum.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.problem.stand_in import needs_stand_in
from bassopt.nlp.flows import StepError
from bassopt.solvers.collocation.anderson import Anderson
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.response import Answer, NoAnswer, Responder
from bassopt.solvers.collocation.tail import spent_out

MAX_SWEEPS, MAX_RETREATS = 60, 8
# The sweeps give up after so many in which the miss hasn't halved.
PATIENCE = 10
# The first sweeps take away at most this share of the efforts each, which keeps a large start on its side of a pass.
GENTLE_SWEEPS, MOST_CUT = 5, 0.5
# A step may lose this share of the profit to the noise of iterated states, which a large graph solves less finely.
NOISE, LARGE_NOISE = 1e-9, 1e-7


class Ascent(NamedTuple):
    """The `iterate` with the least `miss`: the furthest that a spend is from its best, relative to the peak.

    At the `last` one, the `cramped` intervals were too long for the effort that they called for. It is `strained` if
    the limits seem to be out of reach.
    """

    iterate: Iterate
    miss: float
    sweeps: int
    done: bool
    last: Iterate
    cramped: Mask
    strained: bool = False


def ascend(
    guess: Iterate, enough: Callable[[Iterate, float], bool], most_sweeps: int = MAX_SWEEPS, *, free: bool = False
) -> Ascent:
    """Sweep until an iterate and its miss are `enough`, or until it gets nowhere. `free` leaves the limits out."""
    transcription, cramped = guess.transcription, np.zeros(len(guess.run.mesh), dtype=bool)
    responder = Responder([]) if free else Responder.of(transcription)
    if responder is None or not transcription.variables:
        return Ascent(guess, math.inf, 0, False, guess, cramped)
    point, best, least, done = guess, guess, math.inf, False
    anderson, misses, most = Anderson(), list[float](), np.maximum(transcription.steepest, 2 * guess.effort)
    is_capped = any(limit.quantity == "sales" and limit.upper < math.inf for limit in guess.problem.limits)
    strains = list[tuple[float, float]]()
    with np.errstate(all="ignore"), suppress(NoAnswer):
        while True:
            if is_capped:
                strains.append((point.breach, point.complementarity))
            target = _target(point, responder, most)
            if (done := enough(point, target.miss)) or target.miss < least:
                best, least = point, target.miss
            if done or math.isnan(target.miss) or _hopeless(point, misses) or len(misses) >= most_sweeps:
                break
            misses.append(least)
            if (moved := _step(point, target, anderson, gently=len(misses) <= GENTLE_SWEEPS)) is None:
                break
            point = moved
        # Light efforts matter too little to call for a finer mesh, unless they are in the way.
        pressed = (target.answer.effort >= target.most) & (point.effort > 0.5 * target.most)
        pressed &= ~(transcription.held & done)
        cramped = transcription.expand(pressed.astype(float)).any(axis=(1, 2)) & ~transcription.impulses
    strained = (len(misses) >= 5 and _prices_ran_away(point)) or _circled(strains)
    return Ascent(best, least, len(misses), done, point, cramped, strained and not _ate_its_floor(point))


def _circled(strains: list[tuple[float, float]]) -> bool:
    """Under a cap on sales that can't be met, the prices needn't run away: each rise only moves the peak in time.
    `strains` holds the breach and the complementarity of each sweep under such a cap."""
    if len(strains) < MAX_SWEEPS / 2:
        return False
    breaches, claims = zip(*strains, strict=True)
    return bool(min(breaches) > 1e3 and max(claims) > 1e3)


def _prices_ran_away(point: Iterate) -> bool:
    """Whether the limits are still broken at prices that dwarf all the money there is."""
    if not len(point.prices) or np.abs(point.prices * point.rows).sum() < 1e5 * point.stake:
        return False
    return point.breach > 100 and bool(np.abs(point.prices) @ point.scales.rows > 1e5 * point.scales.money)


def _ate_its_floor(point: Iterate) -> bool:
    """More effort meets a floor on sales, or on spend per contact, for the moment, but uses up whom it needs later.
    Once they are gone, the prices run away whether or not the floor can be met."""
    feeding = ("sales", "spend") if point.problem.promotion.per_contact else ("sales",)
    ends = [limit.window[1] for limit in point.problem.limits if limit.lower > 0 and limit.quantity in feeding]
    return bool(ends) and bool((point.run.curve(max(ends))[1] < 0.1 * point.run.curve(0.0)[1]).any())


def _hopeless(point: Iterate, misses: list[float]) -> bool:
    """From afar the miss stays near 1 though the sweeps advance, so only a near one has to keep falling."""
    if len(misses) <= PATIENCE:
        return False
    return 0.5 * misses[-PATIENCE] < misses[-1] < 0.05 or _prices_ran_away(point)


class _Target(NamedTuple):
    """The `answer` to a point, and the `most` that it could be. The cost's curvature is `metric` squared."""

    answer: Answer
    most: Array
    miss: float
    metric: Array


def _target(point: Iterate, responder: Responder, most: Array) -> _Target:
    transcription, law, durations = point.transcription, point.problem.promotion.law, point.transcription.durations
    if transcription.held.any():
        most = np.where(spent_out(point), 0.0, most)
    effort, prices, _, softness = answer = responder(point, most)
    price = np.abs(transcription.gather(point.plain_price))
    ours, theirs = price * law.level(point.effort), price * law.level(effort)
    larger = np.maximum(ours, theirs)
    cost = max(larger.sum(), 1e-7 * abs(point.profit), 1e-300)
    peak = max((larger / np.maximum(durations, 1e-4 * transcription.stop)).max(), cost / transcription.stop)
    miss = (np.abs(ours - theirs) / np.maximum(larger, peak * durations)).max()
    if len(prices):
        claimed = np.abs((prices - point.prices) * point.rows).sum()
        miss = np.maximum(miss, claimed / max(np.abs(prices * point.rows).sum(), cost))
    typical = np.maximum(np.maximum(point.effort, effort), 1e-3 * effort.max() + 1e-100)
    return _Target(answer, most, float(miss), np.sqrt(np.concatenate([price * law.curvature(typical), softness])))


def _step(point: Iterate, target: _Target, anderson: Anderson, *, gently: bool) -> Iterate | None:
    """The next point uphill. Efforts and prices move as one vector."""
    transcription, answer, effort, count = point.transcription, target.answer, point.effort, len(point.effort)
    law, here = point.problem.promotion.law, np.concatenate([effort, point.prices])
    change = np.concatenate([answer.effort, answer.prices]) - here
    step = anderson.step(here, change, target.metric)
    if gently:
        cut, size = np.minimum(step[:count], 0.0) * target.metric[:count], effort * target.metric[:count]
        step *= min(MOST_CUT * math.sqrt((size @ size) / (cut @ cut + 1e-300)) or 1.0, 1.0)

    def height(trial: Iterate) -> float:
        """The Lagrangian as the answer saw it, so that a short enough step towards that always gains."""
        if answer.shift is None:
            return trial.profit
        return float(trial.profit - point.prices @ trial.rows + answer.shift.at(law, trial.effort).sum())

    floor = height(point) - (LARGE_NOISE if needs_stand_in(point.problem) else NOISE) * abs(point.profit)
    for retreat in range(MAX_RETREATS):
        moved = np.minimum(np.maximum(effort + step[:count], 0.0), target.most)
        if not answer.effort.all():
            # An effort on its way to 0 is put there, or it would only ever come close.
            moved[(answer.effort == 0) & (moved < 0.3 * effort)] = 0.0
        with suppress(StepError):
            run = transcription.system.run(transcription.mesh, transcription.expand(moved), point.run)
            if height(trial := Iterate(transcription, run, point.prices + step[count:])) >= floor:
                return trial
        anderson.slow_down(forget=retreat == 1)
        step = 0.3 * (anderson.damping * change if retreat == 1 else step)
    return None
