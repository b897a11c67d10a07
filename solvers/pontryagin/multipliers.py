"""The multipliers of budgets and targets: Newton's method on the dual of a concave problem."""

from collections.abc import Callable

import numpy as np

from bassopt.formulations.arrays import Array

TOLERANCE = 1e-11
# Near an impulse the values leap within a rounding of the prices. So many steps that don't halve the miss show that.
PATIENCE = 8


def binding_bound(prices: Array, lower: Array, upper: Array, slack: Array | float = 0.0) -> Array:
    """The bound that each price's sign points to, or `slack` where the price is 0."""
    return np.where(prices > 0, upper, np.where(prices < 0, lower, slack))


def balance(values: Callable[[Array], Array], lower: Array, upper: Array, start: Array, cap: Array) -> Array:
    """Multipliers at which `values` lies within its bounds: positive at an upper bound, negative at a lower one.

    `values` maps [trial, limit] to the same, and is the gradient of a concave function. Everything is scaled to be
    about 1. A multiplier stops at its `cap`, where the limits can't all be met.
    """
    prices = np.clip(start, -cap, cap)
    now = values(prices[None])[0]
    misses = [np.inf] * PATIENCE
    for _ in range(100):
        side = np.where(prices != 0, np.sign(prices), 1.0 * (now > upper) - (now < lower))
        target = binding_bound(side, lower, upper, now)
        miss = now - target
        free = (side != 0) & ~((np.abs(prices) >= cap) & (miss * side > 0))
        misses.append(np.abs(miss[free]).max(initial=0.0))
        is_rounding = misses[-2] / 2 < misses[-1] < 1e3 * TOLERANCE
        if misses[-1] <= TOLERANCE or is_rounding or min(misses[-PATIENCE:]) > min(misses[:-PATIENCE]) / 2:
            break
        steps = 1e-7 * (np.abs(prices) + 1e-3)
        stiffness = (now - values(prices + np.diag(steps))) / steps[:, None]
        low, high = np.where(side < 0, -cap, 0.0), np.where(side > 0, cap, 0.0)
        direction = _direction(stiffness.T, miss, free, prices, low, high)
        moved, now = _line_search(values, prices, direction, target, miss, low, high)
        if np.array_equal(moved, prices):
            break
        prices = moved
    return prices


def _direction(stiffness: Array, miss: Array, free: np.ndarray, prices: Array, low: Array, high: Array) -> Array:
    """Newton's step, with each multiplier held that it would push out of its range."""
    free = free.copy()
    while free.any():
        block, direction = stiffness[np.ix_(free, free)], np.zeros(len(miss))
        diagonal = np.abs(np.diag(block))
        # Where nothing responds, as when all spend is off, the step is as long as the multiplier itself.
        idle = np.abs(miss[free]) / (np.abs(prices[free]) + 1) + 1e-300
        ridge = np.where(diagonal > 1e-9 * idle, 1e-6 * diagonal, idle)
        direction[free] = np.linalg.lstsq(block + np.diag(ridge), miss[free], rcond=1e-300)[0]
        if not direction @ miss > 0:
            direction[free] = miss[free] / (diagonal + ridge)
        blocked = ((prices <= low) & (direction < 0)) | ((prices >= high) & (direction > 0))
        if not blocked.any():
            return direction
        free &= ~blocked
    return np.zeros(len(miss))


def _line_search(
    values: Callable[[Array], Array],
    prices: Array,
    direction: Array,
    target: Array,
    miss: Array,
    low: Array,
    high: Array,
) -> tuple[Array, Array]:
    """A point along the direction where the dual's slope has mostly gone, and the values there."""
    wall = np.where(direction > 0, high, low)
    room = np.divide(wall - prices, direction, out=np.full(len(prices), np.inf), where=direction != 0)
    first, short, long, step = direction @ miss, 0.0, np.inf, min(1.0, room.min())
    best = prices, target + miss
    for _ in range(200 if first > 0 else 0):
        trial = np.where(step >= room, wall, prices + step * direction)
        found = values(trial[None])[0]
        slope = direction @ (found - target)
        if abs(slope) <= 0.3 * first or (slope > 0 and step >= room.min()):
            return trial, found
        if slope > 0:
            short, best = step, (trial, found)
        else:
            long = step
        if short > (1 - 1e-12) * long:
            break
        step = min(4 * step, room.min()) if np.isinf(long) else (short + long) / 2 if short else long / 4
    return best
