"""Where the optimizer starts: from a small promotion, and from one that brings most of the market in."""

import math
from dataclasses import replace

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem, Schedule
from bassopt.nlp.ledger import FIRST_LIMIT
from bassopt.nlp.system import Run, System
from bassopt.nlp.transcription import Transcription
from bassopt.solvers.collocation.iterate import Iterate

MOST = 0.9


class Starts:
    """Sized on the Bass model with the market's mean coefficients, which has a closed form at constant rates."""

    def __init__(self, system: System) -> None:
        self._problem = problem = system.problem
        shares = problem.rates.shares
        self._base = system.mean(system.base) @ shares
        self._slopes = system.mean(system.matrix).sum(axis=-1) @ shares
        window = min(problem.campaign, 2 / problem.discount if problem.discount else math.inf)
        times = window * 0.8 ** np.arange(60)
        # A market that comes in by itself sets the time scale, and a large promotion halves its time.
        unaided = times[self._captured(self._base[0], self._base[1], times) >= MOST]
        self._duration = float(min(window, unaided.min(initial=math.inf) / 2))
        self._stake = stake_of(problem) * (1 - problem.market.adopted) / self._duration

    def _captured(self, p: Array, q: Array, time: Array | float) -> Array:
        """The share of those yet to adopt who do so by a time."""
        adopted = self._problem.market.adopted
        p, q = p + q * adopted, q * (1 - adopted)
        decay = np.exp(-(p + q) * time)
        return np.asarray(p * (1 - decay) / np.maximum(p + q * decay, 1e-300))

    def large(self) -> Schedule:
        """The cheapest constant levels that capture most of the market, or the most that it could pay for."""
        law, levels = self._problem.promotion.law, self._stake * 0.6 ** np.arange(40)
        p, q = self._base[:, None] + self._slopes[:, None] * law.effort(levels)
        captured = self._captured(p[:, None], q, self._duration)
        cost = np.where(captured >= min(MOST, 0.999 * captured.max()), levels[:, None] + levels, np.inf)
        return self._fading(levels[list(np.unravel_index(cost.argmin(), cost.shape))])

    def small(self) -> Schedule:
        """A little of what the first sales alone would justify."""
        law = self._problem.promotion.law
        myopic = law.level(
            np.minimum(law.effort_at(stake_of(self._problem) * self._slopes / [1, 4]), law.effort(self._stake))
        )
        return self._fading(np.maximum(np.minimum(0.02 * myopic, 1e-3 * self._stake), 1e-9 * self._stake))

    def _fading(self, levels: Array) -> Schedule:
        """These levels of p and q on all their channels: held for the duration, then halved as the time doubles."""
        problem = self._problem
        edges = np.append(0.0, self._duration * 2.0 ** np.arange(12))
        level = np.repeat(levels, len(problem.rates.channels) // 2)
        knots = problem.promotion.law.effort(np.append(1.0, 0.1 ** np.arange(12))[:, None] * level)
        return Schedule(edges, np.array([0.0, 1.0]), np.stack([knots[:-1], knots[1:]], axis=1))


def stake_of(problem: Problem) -> float:
    """What a consumer is worth: the margin or, without one, what the constraints make the firm spend."""
    floors = [limit.lower / problem.size for limit in problem.limits if limit.demands_spend]
    return problem.market.margin or max(floors, default=1.0)


def within_limits(transcription: Transcription, run: Run) -> Array:
    """A run's efforts, scaled to meet each cap on sales and each limit on spend in turn, which may set quite another
    scale. The states stay as they are."""
    problem, rows, effort = transcription.problem, transcription.rows, run.effort
    law = problem.promotion.law
    unaided = (run.system.mean(run.system.base) * run.totals[:, :, 1:]).sum(axis=2)
    for place, limit in enumerate(problem.limits):
        if limit.quantity == "sales":
            room, taken = limit.upper - unaided @ limit.weights, (run.sales - unaided) @ limit.weights
            over = (rows.weight[..., place] > 0) & (taken > np.maximum(room, 0.0))
            effort = np.minimum(
                effort, run.effort * np.divide(room, taken, out=np.ones_like(room), where=over).clip(0.02)[..., None]
            )
    level = law.level(effort)
    for place, limit in enumerate(problem.limits):
        if limit.quantity != "spend" or place not in rows.owner:
            continue
        moved = Run(run.system, run.mesh, law.effort(level), run.rates, run.orbit)
        terms = transcription.entries(moved)[..., FIRST_LIMIT + place] * rows.weight[..., place]
        value = terms if limit.kind == "pointwise" else np.full_like(terms, terms.sum())
        wanted = np.clip(value, max(limit.lower, 0.0), limit.upper)
        factor = np.divide(wanted, value, out=np.ones_like(value), where=(value > 0) & (terms > 0))
        factor = np.minimum(factor, 1e12)
        if limit.kind == "integral" and factor.max() > 4:
            # So much more than is useful goes as late as it can.
            last = np.flatnonzero(terms.any(axis=1))[-1]
            factor = np.where(terms > 0, 4.0, 1.0)
            factor[last] += (limit.lower - 4 * terms.sum()) / terms[last].sum()
        level = level * np.where(limit.weights > 0, factor[..., None], 1.0)
    return transcription.expand(transcription.average(law.effort(level)))


def with_rough_prices(guess: Iterate) -> Iterate:
    """Price each cap on spend that a guess meets at what more of the same spend would return.

    A tight budget multiplies the curvature of the cost, which L-BFGS would otherwise take long to find out.
    """
    transcription, run, prices = guess.transcription, guess.run, guess.prices.copy()
    rows, problem = transcription.rows, guess.problem
    tight = guess.slack[1] < 0.05 * transcription.bounds[1]
    caps = [place for place in np.unique(rows.owner[tight]).tolist() if problem.limits[place].quantity == "spend"]
    if not caps:
        return guess
    benefit, price, _ = guess.hamiltonian
    added = problem.promotion.law.slope(run.effort) * run.effort
    gain = benefit * run.effort - price * added
    for place in caps:
        used, row = transcription.slopes(run, transcription.limit_weights(place)).level * added, rows.row[..., place]
        returned, spent = (
            np.bincount(row.ravel() + 1, x.sum(-1).ravel(), len(prices) + 1)[1:] for x in (gain * (used > 0), used)
        )
        own = tight & (rows.owner == place) & (spent > 0)
        prices[own] = np.maximum(returned[own] / spent[own], 0.0)
        gain = gain - np.append(prices * own, 0.0)[row][..., None] * used
    return replace(guess, prices=prices)


def mixtures(problem: Problem, best: Schedule, other: Schedule) -> list[Schedule]:
    """With targeting, each segment may have its own better optimum: the best schedule, with one segment's swapped."""
    if not problem.promotion.targeted:
        return []
    edges, nodes = np.union1d(best.edges, other.edges), np.array([0.2, 0.8])
    times = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    segments = np.tile(np.eye(len(problem.rates.segments), dtype=bool), 2)
    return [Schedule(edges, nodes, np.where(swapped, other(times), best(times))) for swapped in segments]
