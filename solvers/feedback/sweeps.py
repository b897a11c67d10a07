"""Implicit steps of a chain's equations. Links lead only forward, so one pass over the states solves a step.

Backward, the value V per consumer, in the money of its own time, obeys the Hamilton-Jacobi-Bellman equations

    -V_s' = max over u of [earns_s(u) - audience_s · level(u) + Σ rate(u) (V_successor - V_s)] - discount V_s.

Where the firm can't tell states apart, one u maximizes the mean of their brackets. Forward, the chances obey
Kolmogorov's equations.
"""

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.compiled import kernel, step
from bassopt.solvers.feedback.chain import Chain
from bassopt.solvers.feedback.maximizer import Bounds, best_level, bind

SOLVED, UNSETTLED, INFEASIBLE = range(3)
ROUNDING = 1e-14


@kernel
def backward(
    chain: Chain,
    bounds: Bounds,
    root: float,
    discount: float,
    belief: Array,
    known: Array,
    h: float,
    effort: Array,
    level: Array,
    value: Array,
    slope: Array,
) -> int:
    """Solve `value = known + h * slope`, where the slope is -V', by policy iteration from each group's last efforts."""
    channels, status = effort.shape[1], SOLVED
    gain, price, multiplier = np.empty(channels), np.empty(channels), np.empty(len(bounds.bound))
    inflow = np.empty(((chain.groups[1:] - chain.groups[:-1]).max(), channels + 1))
    for group in range(len(effort) - 1, -1, -1):
        first, last = chain.groups[group], chain.groups[group + 1]
        _gather(chain, value, first, last, inflow)
        for row in range(len(multiplier)):
            multiplier[row] = 0.0
        settled = False
        for iteration in range(2000 if last == first + 1 else 50):
            moved = iteration == 0
            for c in range(channels):
                gain[c] = price[c] = 0.0
            for s in range(first, last):
                income, decay = inflow[s - first, channels], discount + chain.leave[s, channels]
                for c in range(channels):
                    income += effort[group, c] * inflow[s - first, c] - level[group, c] * chain.audience[s, c]
                    decay += effort[group, c] * chain.leave[s, c]
                # Written so, rounding in the difference of two large rates is damped along with the rest.
                slope[s] = (income - decay * known[s]) / (1 + h * decay)
                worth = known[s] + h * slope[s]
                moved = moved or abs(worth - value[s]) > ROUNDING * abs(worth)
                value[s] = worth
                for c in range(channels):
                    gain[c] += belief[s] * bounds.open[c] * (inflow[s - first, c] - chain.leave[s, c] * worth)
                    price[c] += belief[s] * chain.audience[s, c]
            if settled or not moved:
                break
            if len(multiplier) and not bind(bounds, group, root, gain, price, multiplier):
                return INFEASIBLE
            change, size = 0.0, 0.0
            for c in range(channels):
                level[group, c], best = best_level(gain[c], price[c], root)
                change += abs(best - effort[group, c])
                size += best
                effort[group, c] = best
            # For one state this is Newton's method, and the value is flat in the efforts: little error is left.
            settled = change <= (1e-3 if last == first + 1 else 1e-6) * size + 1e-10
        else:
            status = UNSETTLED
    return status


@step
def _gather(chain: Chain, value: Array, first: int, last: int, inflow: Array) -> None:
    """What each state of a group earns now and passes into later, as an affine function of the efforts."""
    for s in range(first, last):
        for c in range(inflow.shape[1]):
            total = chain.earns[s, c]
            for link in range(np.uint64(chain.links[s]), np.uint64(chain.links[s + 1])):
                total += chain.rate[link, c] * value[np.uint64(chain.successor[link])]
            inflow[s - first, c] = total


@kernel
def forward(chain: Chain, effort: Array, known: Array, h: float, chance: Array, slope: Array) -> None:
    """Solve `chance = known + h * slope` under each group's efforts."""
    channels = effort.shape[1]
    for s in range(len(slope)):
        slope[s] = 0.0
    for group in range(len(effort)):
        for s in range(chain.groups[group], chain.groups[group + 1]):
            decay = _affine(chain.leave, s, effort, group, channels)
            chance[s] = (known[s] + h * slope[s]) / (1 + h * decay)
            slope[s] -= decay * chance[s]
            for link in range(chain.links[s], chain.links[s + 1]):
                slope[chain.successor[link]] += _affine(chain.rate, link, effort, group, channels) * chance[s]


@step
def _affine(table: Array, row: int, effort: Array, group: int, channels: int) -> float:
    total: float = table[row, channels]
    for c in range(channels):
        total += table[row, c] * effort[group, c]
    return total
