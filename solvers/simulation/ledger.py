"""What both kernels share: the wait for an event, the cost of a stretch of time, and the record of a batch of runs."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.compiled import step
from bassopt.formulations.curve import gauss
from bassopt.solvers.simulation.ramps import Stage

NODES, WEIGHTS = gauss(3)


class Ledger(NamedTuple):
    """A batch's record, in nodes. Slot i holds what happens after `grid[i - 1]` and by `grid[i]`.

    `adoptions[slot, segment]` and the change in the weight of ties from adopters to the rest, `contacts`, are sums
    over the runs. `paths[run, slot]` holds the adoptions of the first few runs. Each run's `sales` are discounted,
    as is its `cost` per consumer. Contacts are kept only where `itemized`, and the cost where `costed`.
    If there are rows for them, each sale has its time in `times[run, sale]`, and in `referrals` the chance that it
    came through word of mouth. `made` is the number of them so far.
    `reached[run, mark, segment]` holds each run's adoptions between the times of targets, where `marks[slot]` counts
    those times that lie before a slot.
    """

    grid: Array
    adoptions: Array
    contacts: Array
    paths: Array
    sales: Array
    cost: Array
    times: Array
    referrals: Array
    made: Indices
    marks: Indices
    reached: Array
    itemized: bool
    costed: bool


def blank_ledger(
    grid: Array,
    segments: int,
    runs: int,
    *,
    paths: int = 0,
    sales: int = 0,
    deadlines: ArrayLike = (),
    itemized: bool = False,
    costed: bool = False,
) -> Ledger:
    """One with room for so many `paths`, so many `sales` in each run, and targets at these rising `deadlines`."""
    by_slot = np.zeros((len(grid), segments)), np.zeros((len(grid), segments)), np.zeros((paths, len(grid)))
    rows = runs if sales else 0
    by_sale = np.full((rows, sales), np.inf), np.zeros((rows, sales)), np.zeros(runs, np.int64)
    by_target = np.searchsorted(deadlines, grid), np.zeros((runs, np.size(deadlines) + 1, segments))
    return Ledger(grid, *by_slot, np.zeros(runs), np.zeros(runs), *by_sale, *by_target, itemized, costed)


@step
def wait(hazard: float, rate: float, slope: float) -> float:
    """The time in which a rate that changes linearly adds up to `hazard`."""
    return 2 * hazard / max(rate + math.sqrt(max(rate * rate + 2 * slope * hazard, 0.0)), 1e-300)


@step
def enter(ledger: Ledger, run: int, slot: int, segment: int, count: int) -> None:
    ledger.adoptions[slot, segment] += count
    ledger.reached[run, ledger.marks[slot], segment] += count
    if run < len(ledger.paths):
        ledger.paths[run, slot] += count


@step
def sell(ledger: Ledger, run: int, t: float, discount: float, referral: float) -> None:
    ledger.sales[run] += math.exp(-discount * t)
    if len(ledger.times):
        ledger.times[run, ledger.made[run]], ledger.referrals[run, ledger.made[run]] = t, referral
        ledger.made[run] += 1


@step
def cost(stage: Stage, exposure: Array, nodes: int, seen: int, cell: int, start: float, stop: float) -> float:
    """The present cost per consumer from `start` to `stop`, within one cell and with nobody adopting."""
    if stop <= start:
        return 0.0
    left, span = stage.times[cell], stage.times[cell + 1] - stage.times[cell]
    stop = min(stop, start + 40 / stage.discount)
    pieces = int(stage.discount * (stop - start)) + 1
    width, total = (stop - start) / pieces, 0.0
    for piece in range(pieces):
        for point in range(len(NODES)):
            t, spend = start + width * (piece + NODES[point]), 0.0
            for clock in range(len(exposure)):
                first = stage.efforts[cell, seen, stage.payer[clock]]
                effort = first + (t - left) / span * (stage.efforts[cell + 1, seen, stage.payer[clock]] - first)
                audience = exposure[clock] / nodes if stage.per_contact else stage.audience[clock]
                spend += audience * _level(max(effort, 0.0), stage.root)
            total += WEIGHTS[point] * math.exp(-stage.discount * t) * spend
    return width * total


@step
def _level(effort: float, root: float) -> float:
    if root == 2:
        return effort * effort
    return math.pow(effort, root) if root else math.expm1(effort)
