"""One schedule in each draw of the parameters, and the draws' outputs as one expected market.

Draws share the money spent. Where a level is counted per consumer, the same money is a lower level in a larger market:
a draw's level is the schedule's times its `dilution`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.campaign.campaign import Campaign
from bassopt.formulations.curve import Schedule


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The `whole` campaign that is planned, and the campaign of each of its `members`, the draws."""

    whole: Campaign
    members: tuple[Campaign, ...]
    dilutions: Array

    def __len__(self) -> int:
        return len(self.members)

    def efforts(self, effort: Any) -> Any:
        """Each member's, from the schedule's [..., draw or 1, control]. They may be complex."""
        each = np.array(np.broadcast_to(effort, np.broadcast_shapes(effort.shape, self.dilutions.shape)))
        for c in np.flatnonzero((self.dilutions != 1).any(axis=0)).tolist():
            each[..., c] = self.whole.laws[c].diluted(each[..., c], self.dilutions[:, c])
        return each

    def schedules(self, schedule: Schedule) -> Iterator[Schedule]:
        """Each member's."""
        efforts = self.efforts(self.whole.on_controls(schedule.values)[..., None, :])[..., : len(self.whole.media)]
        return (replace(schedule, values=values) for values in np.moveaxis(efforts, -2, 0))

    def numbers(self, t: Array) -> Array:
        """Each member's, as the whole campaign's `terms` read them, [..., draw, number]."""
        changes, table = self._steps
        return np.asarray(table[changes.searchsorted(t, side="right") if len(changes) else 0])

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """The times at which any of those changes, and their values from 0 and from each time on."""
        whole = self.whole
        changes = np.union1d(whole.breaks(), whole.earnings.until) if whole.varies else np.zeros(0)
        t = np.append(0.0, changes)
        each = [whole.numbers(own.base[0], own.matrix[0], t, own) for own in self.members]
        return changes, np.stack([np.broadcast_to(x, (len(t), x.shape[-1])) for x in each], axis=1)

    @cached_property
    def shares(self) -> Array:
        """Each member's part in each mean output, [draw, output]: by its size, unless that is in the output already."""
        shares = np.outer(self.whole.weights, np.ones(self.whole.outputs.size))
        shares[:, self.whole.outputs.custom] = 1 / len(self)
        return shares

    def mean_rates(self, rates: Array, exposure: Array) -> Array:
        """Those at which the mean exposures give the mean sales, from both as [..., draw, 2, segment]."""
        weights = self.whole.weights[:, None, None] * (np.maximum(exposure, 0.0) + 1e-100)
        return np.asarray((weights * rates).sum(axis=-3) / weights.sum(axis=-3))

    def mean_states(self, states: Array, sales: Array) -> Array:
        """The campaign's own, from [..., draw, state]. The units sold are those at which the unit cost is that of
        the mean sale, from the `sales` [..., draw]."""
        mean, names, pricing = states.mean(axis=-2), self.whole.scope.states, self.whole.earnings.pricing
        if pricing and "sold" in names:
            weights, sold = self.whole.weights * (np.abs(sales) + 1e-100), names.index("sold")
            learned = np.average((1 + states[..., sold] / pricing.experience) ** pricing.exponent, -1, weights)
            mean[..., sold] = pricing.experience * (learned ** (1 / pricing.exponent) - 1)
        return np.asarray(mean)
