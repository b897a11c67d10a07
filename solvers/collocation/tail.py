"""Where spending stops once nothing of value is left. The market coasts on from there, and its sales still count."""

import math

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.campaign import Campaign
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.network import MarketPath
from bassopt.solvers.collocation.meshing import with_edges

# The discounted market that is left, as a share of the discounted sales: aimed for, and the range that will do.
# Much later, an effort weighs too little for any optimizer to determine.
LEFT, LEFT_RANGE = 1e-8, (1e-10, 1e-7)


def _log_left(path: MarketPath, discount_rate: float) -> Array:
    mesh, discount = path.mesh, np.exp(-discount_rate * path.mesh.times)
    sales = max(float((mesh.weights * discount * np.abs(path.sales.sum(axis=-1))).sum()), 1e-6)
    left = np.abs(path.totals[:, :, 1].sum(axis=-1)) * discount / sales
    return np.asarray(np.log(np.maximum(np.minimum.accumulate(left.ravel()), 1e-300)))


def place_tail(path: MarketPath, campaign: Campaign, mesh: Mesh, previous: float | None) -> tuple[Mesh, float]:
    """The edge by which a market is exhausted, or the last one, and a mesh that has it."""
    times, left, last = path.mesh.times.ravel(), _log_left(path, campaign.discount), float(mesh.edges[-1])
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


def lingering_from(path: MarketPath, campaign: Campaign, share: float) -> Array:
    """For each channel, the time after which a level costs less than this share of its most, if no floor needs it."""
    times = path.mesh.times.ravel()
    if not campaign.cost_fades:
        return np.full(len(campaign.rates.channels), math.inf)
    cost = np.exp(-campaign.discount * times)[:, None] * campaign.audience(path.totals[:, :, 1:]).reshape(
        len(times), -1
    )
    lingers = np.where(cost > share * cost.max(axis=0), times[:, None], 0.0).max(axis=0)
    if share < 1e-5:
        # A cost that ends not far below is followed to the end, where the best effort surges.
        lingers[cost[-1] > 1e-2 * share * cost.max(axis=0)] = math.inf
    floors = [
        limit.window[1]
        for limit in campaign.limits
        if limit.kind == "pointwise" and (limit.function or limit.lower > 0)
    ]
    return np.asarray(np.maximum(lingers, max(floors, default=0.0)))


def last_spend(campaign: Campaign, exhausted: float) -> float:
    """The end of spending: when the market is exhausted, unless the campaign ends first or a rule needs more."""
    needs = [campaign.until if campaign.periods else exhausted]
    for limit in (limit for limit in campaign.limits if limit.function or limit.lower > 0):
        start, end = limit.window[0], min(limit.window[1], campaign.until)
        # Of an endless window, such as a discounted floor has, a stretch that the discount doesn't dwarf will do.
        needs.append(end if end < math.inf else start + bool(start) / campaign.discount)
    return min(campaign.until, max(needs))
