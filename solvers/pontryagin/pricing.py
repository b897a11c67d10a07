"""Shadow prices, from the multipliers of a reply."""

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Limit
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.prices import Multiplier


def prices_of(conditions: Conditions, reply: Reply) -> dict[str, float | None]:
    """d profit / d bound for every limit, or None where that is unbounded."""
    limits = conditions.system.problem.limits
    prices: dict[str, float | None] = {
        limit.name: ban_price(conditions, reply, limit) if limit.forbids_spend else 0.0 for limit in limits
    }
    prices |= {limit.name: float(price) for limit, price in zip(conditions.limits, reply.prices, strict=True)}
    return prices | rate_prices(conditions, reply)


def rate_prices(conditions: Conditions, reply: Reply) -> dict[str, float]:
    return {name: float(conditions.mesh.integral(density)) for name, density in _densities(conditions, reply).items()}


def rate_multipliers(conditions: Conditions, reply: Reply) -> dict[str, Multiplier]:
    mesh, densities = conditions.mesh, _densities(conditions, reply)
    return {name: Multiplier(mesh.curve(density), np.zeros(len(mesh))) for name, density in densities.items()}


def _densities(conditions: Conditions, reply: Reply) -> dict[str, Array]:
    """Each rate limit's price at each time, per unit of the bound as the user states it, which may be discounted."""
    bounds, size, densities = conditions.bounds, conditions.system.problem.size, {}
    for j, limit in enumerate(bounds.limits):
        price = reply.rate_prices[..., j]
        binding = np.where(price > 0, bounds.upper[..., j], np.where(price < 0, bounds.lower[..., j], 0.0))
        densities[limit.name] = price * size * binding / np.where(price < 0, limit.lower, limit.upper)
    return densities


def ban_price(conditions: Conditions, reply: Reply, ban: Limit) -> float | None:
    """The return on the first unit of spend that a `max` of 0 forbids, where nothing else forbids it too."""
    problem, mesh = conditions.system.problem, conditions.mesh
    free = conditions.freed_from(ban) & ~conditions.bounds.allowed
    if problem.promotion.law.k is not None:
        return None if (reply.gain[free] > 0).any() else 0.0
    audience = conditions.audience(reply.run.audience)
    returns = free * np.maximum((reply.gain - reply.cost) / audience - reply.markup, 0.0)
    if problem.promotion.periods and ban.kind == "integral":
        # A level rises for its whole period, but only what falls in the window counts against the ban.
        period = np.minimum(mesh.times.mean(axis=1) / problem.campaign, 1.0) * problem.promotion.periods // 1
        counted = audience * (np.exp(-ban.decay * mesh.times) * _within(mesh.times, ban))[..., None]
        parts = ((period == part)[:, None, None] for part in np.unique(period[free.any(axis=(1, 2))]))
        ratios = [
            mesh.integral(part * returns * audience) / np.maximum(mesh.integral(part * counted), 1e-300)
            for part in parts
        ]
        return float(np.max(ratios, initial=0.0))
    best = returns.max(axis=-1) * np.exp(np.minimum(ban.decay * mesh.times, 200.0))
    return float(best.max() if ban.kind == "integral" else mesh.integral(best))


def _within(times: Array, limit: Limit) -> Array:
    middle = times.mean(axis=1, keepdims=True)
    return np.asarray((limit.window[0] < middle) & (middle < limit.window[1]), dtype=float)
