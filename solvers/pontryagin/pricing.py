"""Shadow prices, from the multipliers of a reply."""

import math

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.solvers.overlaps import Slopes
from bassopt.solvers.pontryagin.bans import ban_price
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.pontryagin.multipliers import binding_bound
from bassopt.solvers.prices import Multiplier


def prices_of(conditions: Conditions, reply: Reply, end: float) -> dict[str, float | None]:
    """d profit / d bound for every limit of a plan with this `end`, or None where that is unbounded."""
    prices: dict[str, float | None] = {}
    for limit in conditions.system.problem.limits:
        price = ban_price(conditions, reply, limit, end) if limit.forbids_spend else 0.0
        # Where word of mouth waits for a first adopter, any return at all is multiplied past all bounds.
        prices[limit.name] = None if math.isinf(price) or (price and reply.run.is_poised) else price
    prices |= {limit.name: float(price) for limit, price in zip(conditions.limits, reply.prices, strict=True)}
    return prices | rate_prices(conditions, reply)


def rate_prices(conditions: Conditions, reply: Reply) -> dict[str, float]:
    return {name: float(conditions.mesh.integral(density)) for name, density in _densities(conditions, reply).items()}


def rate_multipliers(conditions: Conditions, reply: Reply) -> dict[str, Multiplier]:
    mesh, densities = conditions.mesh, _densities(conditions, reply)
    return {name: Multiplier(mesh.curve(density), np.zeros(len(mesh))) for name, density in densities.items()}


def slopes_of(conditions: Conditions, reply: Reply) -> Slopes:
    cost = reply.cost + reply.markup * conditions.audience(reply.run.audience)
    return Slopes(conditions.mesh.curve(reply.gain), conditions.mesh.curve(cost))


def _densities(conditions: Conditions, reply: Reply) -> dict[str, Array]:
    """Each rate limit's price at each time, per unit of the bound as the user states it, which may be discounted."""
    bounds, size, densities = conditions.bounds, conditions.system.problem.size, {}
    for j, limit in enumerate(bounds.limits):
        price = reply.rate_prices[..., j]
        binding = binding_bound(price, bounds.lower[..., j], bounds.upper[..., j])
        densities[limit.name] = price * size * binding / np.where(price < 0, limit.lower, limit.upper)
    return densities
