"""The levels s that maximize `Σ gain r(s) - price s`, under floors and caps on weighted sums of them.

Each level has a closed form at a given price. A limit that binds adds its multiplier to the prices of its channels,
and the multipliers are found one at a time, the most wrong first. `root` is the response's k, or 0 for the logarithm.
"""

import math
from typing import NamedTuple

from bassopt.formulations.arrays import Array
from bassopt.formulations.compiled import kernel, step

TOLERANCE = 1e-9
# A floor may force spend where it buys nothing. This trace of a gain, relative to the price, says how to split it.
TRACE = 1e-5


class Bounds(NamedTuple):
    """Rows `sign * weight[group, row] @ level <= sign * bound`, and a 1 for each channel that is `open` for spend."""

    weight: Array
    bound: Array
    sign: Array
    open: Array


@step
def best_level(gain: float, price: float, root: float) -> tuple[float, float]:
    """The level at which the last unit just pays, and its effort."""
    if gain <= 0:
        return 0.0, 0.0
    if root == 0:
        ratio = max(gain / price, 1.0)
        return ratio - 1, math.log(ratio)
    ratio = gain / (root * price)
    effort = ratio if root == 2 else math.pow(ratio, 1 / (root - 1))
    return ratio * effort, effort


@step
def _marginal_effort(level: float, root: float) -> float:
    return math.pow(level, 1 / root - 1) / root if root else 1 / (1 + level)


@kernel
def bind(bounds: Bounds, group: int, root: float, gain: Array, price: Array, multiplier: Array) -> bool:
    """Move the prices to where the best levels meet every limit. False if no prices do."""
    weight, channels = bounds.weight[group], len(gain)
    for row in range(len(multiplier)):
        for c in range(channels):
            if bounds.sign[row] < 0 and weight[row, c] > 0:
                gain[c] = max(gain[c], TRACE * price[c] / _marginal_effort(bounds.bound[row] / weight[row, c], root))
    for row in range(len(multiplier)):
        for c in range(channels):
            price[c] += multiplier[row] * weight[row, c]

    for _ in range(20_000):
        worst, error = -1, TOLERANCE
        for row in range(len(multiplier)):
            total, reach = 0.0, 0.0
            for c in range(channels):
                total += weight[row, c] * best_level(gain[c], price[c], root)[0]
                reach += weight[row, c]
            excess = bounds.sign[row] * (total / bounds.bound[row] - 1)
            if reach and (abs(excess) if multiplier[row] else excess) > error:
                worst, error = row, abs(excess)
        if worst < 0:
            return True
        change = _change(weight[worst], bounds.bound[worst], root, gain, price)
        if bounds.sign[worst] * (multiplier[worst] + change) <= 0:
            change = -multiplier[worst]
        multiplier[worst] += change
        for c in range(channels):
            price[c] += change * weight[worst, c]
    return error < 1e3 * TOLERANCE


@step
def _change(weight: Array, bound: float, root: float, gain: Array, price: Array) -> float:
    """The change in one multiplier that brings its sum to the bound.

    The sum is convex and falling, so Newton's method rises to the root from where one channel alone spends it all.
    """
    change = -math.inf
    for c in range(len(gain)):
        if weight[c] > 0 and gain[c] > 0:
            change = max(change, (gain[c] * _marginal_effort(bound / weight[c], root) - price[c]) / weight[c])
    for _ in range(50):
        total, slope = 0.0, 0.0
        for c in range(len(gain)):
            level = best_level(gain[c], price[c] + change * weight[c], root)[0] if weight[c] else 0.0
            if level > 0:
                elastic = level * root / (root - 1) if root else level + 1
                total += weight[c] * level
                slope += weight[c] ** 2 * elastic / (price[c] + change * weight[c])
        if total <= bound * (1 + 0.1 * TOLERANCE):
            break
        change += (total - bound) / slope
    return change
