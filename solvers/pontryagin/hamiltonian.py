"""The maximum of the Hamiltonian, `Σ_c gain_c u_c - cost_c s(u_c)`, under the limits on the spend rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bassopt.formulations.arrays import Array, Mask, bisect
from bassopt.formulations.campaign.responses import Logarithm, Response
from bassopt.formulations.errors import ConvergenceError, quoted
from bassopt.formulations.problem import Limit, Problem
from bassopt.solvers.pontryagin.multipliers import binding_bound
from bassopt.solvers.pontryagin.valuation import role_of

# Where spending costs nothing or pays, the best level is infinite. This stands in for it.
VAST = 1e100
# Money counts as free where a floor marks its cost down to this share.
FREE = 1e-7
# A loss below this share of the cost may be rounding.
SLIGHT = 1e-5
MAX_CYCLES = 300
NEWTON_CYCLES = 8


def best_effort(law: Response, gain: Array, cost: Array) -> Array:
    """The effort at which `gain = cost ds/du`, or 0 if the first unit doesn't pay."""
    steepest = float(law.slope(law.effort(VAST)))
    ratio = np.where(cost < 0, steepest, 0.0)
    np.divide(gain, np.maximum(cost, gain / steepest + 1e-300), out=ratio, where=gain > 0)
    return law.effort_at(ratio)


@dataclass(frozen=True, eq=False)
class Bounds:
    """At some times: the channels `allowed` to spend, and `lower <= channels @ spend <= upper` for each rate limit.

    The bounds are per consumer and undiscounted, [..., limit]. Outside its window a limit has infinite ones.
    """

    limits: tuple[Limit, ...]
    channels: Array
    lower: Array
    upper: Array
    allowed: Mask

    @classmethod
    def at(cls, problem: Problem, among: Sequence[Limit], t: Array, inside: Array) -> Self:
        """The bounds at times `t`. A time `inside` the same interval says on which side of a window's end each is."""
        limits = tuple(limit for limit in among if role_of(limit, problem) == "rate")
        inside = np.broadcast_to(inside, t.shape)[..., None]
        allowed = np.repeat(inside < problem.campaign, len(problem.rate_map.channels), axis=-1)
        for ban in (limit for limit in among if limit.forbids_spend):
            allowed &= ~((inside > ban.window[0]) & (inside < ban.window[1]) & (ban.weights > 0))
        table = np.array([(*limit.window, limit.lower, limit.upper, limit.decay) for limit in limits]).reshape(-1, 5)
        opens, closes, lower, upper, decay = table.T
        active, scale = (inside > opens) & (inside < closes), np.exp(np.minimum(decay * t[..., None], 200.0))
        lower = np.where(active & (lower > 0), lower * scale / problem.size, -np.inf)
        upper = np.where(active, upper * scale / problem.size, np.inf)
        channels = np.array([limit.weights > 0 for limit in limits], dtype=float).reshape(-1, allowed.shape[-1])
        return cls(limits, channels, lower, upper, allowed)


def maximize(law: Response, gain: Array, cost: Array, audience: Array, bounds: Bounds) -> tuple[Array, Array]:
    """The best efforts [..., channel], and the price of each rate limit [..., limit].

    Each limit in turn gets the price that makes it hold, given the others'. That is coordinate descent on the
    dual, which takes one cycle unless limits that share a channel bind together. Newton steps then hasten it.
    """
    effort = np.where(bounds.allowed, best_effort(law, gain, cost), 0.0)
    shape = (*effort.shape[:-1], len(bounds.limits))
    if not bounds.limits:
        return effort, np.zeros(shape)

    def rows(values: Array) -> Array:
        return np.broadcast_to(values, (*shape[:-1], values.shape[-1])).reshape(-1, values.shape[-1])

    gain, cost, paid, lower, upper = map(rows, (gain, cost, audience * bounds.allowed, bounds.lower, bounds.upper))
    flat, prices = rows(effort).copy(), np.zeros(lower.shape)
    for cycle in range(MAX_CYCLES):
        totals, reachable = (paid * law.level(flat)) @ bounds.channels.T, paid @ bounds.channels.T > 0
        wanted = binding_bound(prices, lower, upper, np.clip(totals, lower, upper))
        unmet = (np.abs(totals - wanted) > 1e-11 * wanted + _noise(law, paid)) & reachable
        if cycle > NEWTON_CYCLES:
            # Where floors make money all but free, rounding in their prices decides the split, and any split will do.
            is_free = (np.abs(cost + (prices @ bounds.channels) * paid) < FREE * np.abs(cost)) & (paid > 0)
            unmet &= is_free @ bounds.channels.T == 0
        open_ = np.flatnonzero(unmet.any(axis=1))
        if not len(open_):
            if cycle > NEWTON_CYCLES:
                flat = _topped_up(law, flat, paid, is_free, bounds.channels, lower)
            break
        before = prices[open_]
        if 0 < cycle <= NEWTON_CYCLES or cycle % 10 == 9:
            prices[open_] = _newton(
                law, flat[open_], cost[open_], paid[open_], bounds.channels, before, (totals - wanted)[open_]
            )
        for j, channels in enumerate(bounds.channels):
            prices[open_, j] = 0.0
            others = cost[open_] + (prices[open_] @ bounds.channels) * paid[open_]
            pays = paid[open_] * channels
            prices[open_, j], efforts = _meet(law, gain[open_], others, pays, lower[open_, j], upper[open_, j])
            # A limit that stays slack would only hand back the others' efforts, less the digits that their prices lose.
            has_a_say = (prices[open_, j] != 0) | (before[:, j] != 0)
            flat[open_] = np.where((pays > 0) & has_a_say[:, None], efforts, flat[open_])
        if np.array_equal(prices[open_], before) and (np.abs(totals - wanted) <= 1e-6 * wanted)[reachable].all():
            break
    else:
        names = quoted(limit.name for limit in bounds.limits)
        raise ConvergenceError(f"no spend was found that meets {names} together. Check that they leave room for one.")
    for j in np.flatnonzero((prices < 0).any(axis=0) & (gain < 0).any()).tolist():
        forced = (prices[:, j, None] < 0) & (paid * bounds.channels[j] > 0) & (flat > 0)
        moved, harm = _least_harm(law, gain, paid, flat, forced)
        totals = (paid * law.level(moved)) @ bounds.channels.T
        fits = ((totals <= upper * (1 + 1e-9)) & (totals >= lower * (1 - 1e-9))).all(axis=1)
        counts = fits & (harm > -SLIGHT * prices[:, j])
        flat[counts], prices[counts, j] = moved[counts], (prices[:, j] - harm)[counts]
    return flat.reshape(effort.shape), prices.reshape(shape)


def _least_harm(law: Response, gain: Array, paid: Array, effort: Array, forced: Mask) -> tuple[Array, Array]:
    """The efforts with all the `forced` spend on one channel, and what the last unit of money there loses.

    A cap on adoption or sales can make effort worse than useless. The prices so far count that as no gain. The loss
    is concave in the level, so it is least at a corner, and a floor's price has to cover it on top of the cost.
    """
    unit = np.where(forced, paid, 1.0)
    alone = law.effort((forced * paid * law.level(effort)).sum(axis=1, keepdims=True) / unit)
    best = np.where(forced, gain * alone, -np.inf).argmax(axis=1, keepdims=True)
    taker = forced & (np.arange(gain.shape[1]) == best)
    harm = np.divide(-gain, unit * law.slope(alone), out=np.zeros(gain.shape), where=taker).sum(axis=1)
    return np.where(forced, taker * alone, effort), harm


def _newton(
    law: Response, effort: Array, cost: Array, paid: Array, channels: Array, prices: Array, miss: Array
) -> Array:
    """A step on the prices of the limits that bind, in each row where it keeps all costs positive."""
    priced = cost + (prices @ channels) * paid
    spending = (effort > 0) & (priced > 0) & (paid > 0)
    effort, binding = np.where(spending, effort, 1.0), prices != 0
    give = spending * (paid * law.slope(effort)) ** 2 / np.maximum(law.curvature(effort) * priced, 1e-100)
    hessian = np.einsum("jc,rc,kc->rjk", channels, give, channels) * (binding[:, None] & binding[..., None])
    diagonal = np.einsum("rjj->rj", hessian)
    diagonal += np.where(diagonal > 0, 1e-14 * diagonal, 1.0)
    step = np.linalg.solve(hessian, (miss * binding)[..., None])[..., 0]
    # Of two limits on the same channels only one binds, and the step ends where the other's price reaches 0.
    room = np.divide(-prices, step, out=np.full(step.shape, np.inf), where=prices * step < 0)
    share = np.minimum(room.min(axis=1, keepdims=True), 1.0)
    moved = np.where(room <= share, 0.0, prices + share * step)
    is_sound = ((cost + (moved @ channels) * paid > 0) | (paid == 0)).all(axis=1)
    return np.asarray(np.where(is_sound[:, None], moved, prices))


def _topped_up(law: Response, effort: Array, paid: Array, is_free: Mask, channels: Array, lower: Array) -> Array:
    """The efforts, with what any floor still lacks shared among its channels on which money is free."""
    level = law.level(effort)
    for j, chosen in enumerate(channels):
        takers = is_free * chosen
        lacking = np.maximum(lower[:, j] - (paid * level) @ chosen, 0.0)
        level = level + takers * (lacking / np.maximum((paid * takers).sum(axis=1), 1e-100))[:, None]
    return law.effort(level)


def _noise(law: Response, paid: Array) -> Array:
    """The rounding error in a sum of levels: under a finite first yield, each is a small difference."""
    return np.asarray(1e-13 / law.first_yield * paid.sum(axis=1, keepdims=True))


def _meet(law: Response, gain: Array, cost: Array, pays: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The price that brings `Σ pays s(u)` within its bounds in each row, and the efforts at that price."""
    effort, price = best_effort(law, gain, cost), np.zeros(len(gain))
    total = (pays * law.level(effort)).sum(axis=1)
    broken = ((total > upper) | (total < lower)) & pays.any(axis=1)
    if broken.any():
        target = np.clip(total, lower, upper)[broken, None]
        price[broken], effort[broken] = _spend_exactly(law, gain[broken], cost[broken], pays[broken], target)
    # Where the others already hold a total on its bound, rounding could give its price the other bound's sign.
    return np.where(total > upper, np.maximum(price, 0.0), np.minimum(price, 0.0)), effort


def _spend_exactly(law: Response, gain: Array, cost: Array, pays: Array, target: Array) -> tuple[Array, Array]:
    """The price at which each row spends its target, and the efforts at that price."""
    chosen = pays > 0
    unit = np.where(chosen, pays, 1.0)
    cheapest = np.where(chosen, cost / unit, np.inf).min(axis=1, keepdims=True)
    dearer, steepness = np.where(chosen, cost / unit - cheapest, 1.0), law.slope(law.effort(target / unit))
    # Money that must be spent and buys nothing goes to the cheapest channels, as it would for any trace of a gain.
    trace = (1e-12 * np.abs(cheapest) + 1e-200) * steepness * (dearer <= 1e-12 * np.abs(cheapest))
    dearer = np.where(trace > 0, 0.0, dearer)
    gain = chosen * np.maximum(gain / unit, trace)
    price = (gain / steepness - dearer).max(axis=1, keepdims=True)
    if law.k or isinstance(law, Logarithm):
        price = _rise_to_target(law, gain, dearer, pays, target, price)
    else:

        def is_enough(trial: Array) -> Mask:
            return np.asarray(
                (pays * law.level(best_effort(law, gain, dearer + trial))).sum(axis=1, keepdims=True) <= target
            )

        price = bisect(is_enough, price, np.full(price.shape, 1e300))
    return (price - cheapest)[:, 0], best_effort(law, gain, dearer + price)


def _rise_to_target(law: Response, gain: Array, dearer: Array, pays: Array, target: Array, price: Array) -> Array:
    """Under a root or the logarithm, spend is a power of the price, and Newton's method on that never overshoots."""
    power = law.k / (law.k - 1) if law.k else 1.0
    for _ in range(60):
        effort = best_effort(law, gain, dearer + price)
        offset = np.zeros_like(pays) if law.k else pays * (effort > 0)
        parts = pays * law.level(effort) + offset
        total, goal = parts.sum(axis=1, keepdims=True), target + offset.sum(axis=1, keepdims=True)
        if (total <= goal * (1 + 1e-14 * power)).all():
            break
        falling = (parts / (dearer + price)).sum(axis=1, keepdims=True)
        price += total / np.maximum(falling, 1e-300) * ((total / goal) ** (1 / power) - 1)
    return price
