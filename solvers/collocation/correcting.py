"""Solving one NLP: at once in the full form, and in the corrected form again after each pass of the network."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bassopt.formulations.arrays import Array, anderson
from bassopt.nlp.flows import StepError
from bassopt.nlp.scaled import Solved
from bassopt.solvers.collocation.iterate import Iterate, tolerance_factor
from bassopt.solvers.ipopt import Ipopt

MAX_CORRECTIONS = 30
# An NLP with a broken limit, or on a first mesh for a burst, is only a stage on the way.
MAX_ON_THE_WAY = 8
# The parts of a step that are tried where the whole loses profit.
SHARES = (0.5, 0.2, 0.05)
# A step that moves the spend by less than this share of its peak stays where the stand-in is right.
NEAR = 0.1
# Corrections go on until the optimality conditions hold to this share of their tolerance.
SETTLED = 0.5
# Up to so many more are spent on bringing the costates this close to where they are heading.
MAX_FOR_DRIFT, DRIFT = 3, 2e-5
# Anderson's method mixes up to so many steps, unless each step is this much shorter than the last anyway.
MEMORY, FAST = 6, 0.12


class NotSolved(Exception):
    """An NLP was left without an optimum, at these efforts."""

    def __init__(self, reason: str, effort: Array) -> None:
        super().__init__(reason)
        self.effort = effort


def solve_nlp(guess: Iterate, ipopt: Ipopt, *, warm: bool, is_enough: Callable[[Iterate], bool]) -> Iterate:
    """IPOPT's solution, or the furthest that the corrections got: the latter has no `status`, or isn't optimal yet."""
    if not guess.transcription.variables:
        return replace(guess, prices=_penalties(guess), status="No_Free_Controls")
    if not guess.run.is_corrected:
        return _at(guess, *_by_ipopt(guess, ipopt, warm))

    point, mixer, length, error, damping = guess, _Anderson(), math.inf, guess.optimality_error / SETTLED, guess.damping
    chances, is_rough = MAX_FOR_DRIFT, guess.transcription.is_smoothed and not warm
    trusted = least = 0.0
    for count in range(MAX_CORRECTIONS):
        solved, status = _by_ipopt(point, ipopt, warm, damping)
        before, length = length, point.distance_to(solved.effort)
        mixed = mixer.mixed(point, solved)
        # Only IPOPT's own point may be the last, so the step that should settle it isn't mixed.
        is_plain = length < FAST * before or error < 1 or error * length < before
        last, (point, share) = point, _improved(point, solved, status, None if is_plain else mixed)
        warm = length < NEAR
        is_timid = share == 1 and (length < 0.1 * point.control_residual or 0.9 * before < length < before)
        is_timid = is_timid and point.optimality_error > 1
        if share == SHARES[-1] and trusted > damping:
            # The stand-in has a false optimum far away, and easing the damping again would only leap there again.
            damping = least = trusted
            mixer.forget()
        elif (share < 1 or damping > least) and (is_timid or not warm):
            # So far out the stand-in may mislead. As in Levenberg's method, it is trusted as far as its steps gain.
            trusted = damping if share == 1 else 0.0
            damping = (1 + damping) / share - 1 if share < 1 else max(damping / 3 * (damping > 0.3), least)
            mixer.forget()
        error = point.optimality_error / SETTLED
        if error < 1 and (chances := chances - 1) >= 0:
            error = max(error, _drift(last, point))
        is_settled = error < 1 or (length < 1e-7 and not damping) or solved.held_back
        if (
            is_enough(point)
            or (point.status and is_settled)
            or (count >= MAX_ON_THE_WAY and (point.shortfall or is_rough))
        ):
            break
    return replace(point, damping=damping) if damping != point.damping else point


def _drift(last: Iterate, point: Iterate) -> float:
    """How far the costates have yet to move, as a multiple of what is allowed: judged by their last move, by the
    spend's own error, and by the e-folds that mending it would add. Word of mouth multiplies a small error in spend."""
    before, now = (at.adjoint.costates[at.mesh.covers((0.0, at.exhausted))] for at in (last, point))
    moved = np.abs(now - before).max(initial=0.0) / max(np.abs(now).max(initial=0.0), 1e-9 * point.campaign.worth)
    rate = point.control_residual / max(last.control_residual, point.control_residual, 1e-300)
    campaign, mesh, waiting = point.campaign, point.mesh, point.run.path.totals[:, :, 1]
    weight = point.transcription.discounted_weights[..., None] * waiting / campaign.rates.shares
    change = np.tensordot(point.best_effort - point.run.effort, campaign.matrix.max(axis=0), axes=(-1, -1))
    folds = (weight[:, :, None] * change).reshape(mesh.times.size, -1).cumsum(axis=0)
    drift = max(moved * rate, point.control_residual, np.abs(folds).max())
    return float(drift) / (DRIFT * tolerance_factor(point.problem))


def _penalties(point: Iterate) -> Array:
    """The prices where no effort can move a row: a broken one pays the penalty."""
    side = np.where(point.slack[0] < 0, -1.0, 1.0) * (point.violations > 0.1 * point.tolerances)
    return np.asarray(side * point.transcription.penalty / point.row_sizes)


def _by_ipopt(guess: Iterate, ipopt: Ipopt, warm: bool, damping: float = 0.0) -> tuple[Solved, str]:
    nlp = guess.program(damping)
    outcome = ipopt.solve(nlp.program, warm=warm)
    solved = nlp.solution(outcome)
    if not outcome.converged:
        raise NotSolved(f"IPOPT ended in {outcome.status}.", solved.effort)
    return solved, outcome.status


def _at(guess: Iterate, solved: Solved, status: str | None) -> Iterate:
    system = guess.run.system
    # Without any effort, IPOPT's states only add rounding, which word of mouth may multiply.
    run = (
        system.at(guess.run, solved.effort, solved.states)
        if solved.effort.any()
        else system.run(guess.mesh, solved.effort)
    )
    multipliers = solved.defect_multipliers
    return replace(guess, run=run, prices=solved.prices, defect_multipliers=multipliers, solved=solved, status=status)


def _improved(point: Iterate, solved: Solved, status: str, mixed: Solved | None) -> tuple[Iterate, float]:
    """The first step that loses nothing on the network itself, and its share of the whole: the mixed one, the whole
    one, or a part of that."""
    steps: list[tuple[Solved, str | None, float]] = [(mixed, None, 1.0)] if mixed else []
    steps.append((solved, status, 1.0))
    for share in SHARES:
        effort = point.run.effort + share * (solved.effort - point.run.effort)
        steps.append(
            (solved._replace(effort=effort, prices=point.prices + share * (solved.prices - point.prices)), None, share)
        )
    # The exact penalty function, with the least weights that keep it exact.
    most = np.where(
        [point.campaign.reads_network(x) for x in point.campaign.limits], point.transcription.penalty, np.inf
    )
    worth = np.minimum(2 * replace(point, prices=solved.prices).stakes, most)

    def merit(at: Iterate) -> float:
        return at.profit - at.ripple_cost - float(worth @ at.by_limit(-np.minimum(*at.slack) / point.row_sizes))

    noise = (
        1e-9 * tolerance_factor(point.problem) ** 3 * (point.turnover + float(np.abs(solved.prices) @ point.row_sizes))
    )
    for step, its_status, share in steps:
        with suppress(StepError):
            if merit(reached := _at(point, step, its_status)) >= merit(point) - noise or share == SHARES[-1]:
                return reached, share
    raise NotSolved("the network couldn't be integrated along any part of IPOPT's step.", point.run.effort)


class _Anderson:
    """Extrapolates from the last steps, in the efforts and the prices, to where the step would be 0."""

    def __init__(self) -> None:
        self._starts: list[Array] = []
        self._ends: list[Array] = []

    def forget(self) -> None:
        del self._starts[:], self._ends[:]

    def mixed(self, point: Iterate, solved: Solved) -> Solved | None:
        self._starts = [*self._starts[-MEMORY:], np.append(point.run.effort, point.prices)]
        self._ends = [*self._ends[-MEMORY:], np.append(solved.effort, solved.prices)]
        if len(self._ends) < 2:
            return None
        metric = point.metric_about(solved.effort)
        ends = np.array(self._ends)
        steps = (ends - np.array(self._starts))[:, : metric.size] * metric.ravel()
        effort, prices = np.split(anderson(ends, steps, rcond=1e-8), [metric.size])
        most = 2 * np.maximum(np.abs(solved.effort), np.abs(point.run.effort))
        effort = np.clip(np.clip(effort.reshape(metric.shape), -most, most), *point.campaign.bounds)
        return solved._replace(effort=effort, prices=np.where(prices * solved.prices > 0, prices, 0.0))
