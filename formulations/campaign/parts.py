"""What a campaign consists of, and what follows from that alone."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.campaign.additions import Additions
from bassopt.formulations.campaign.earnings import Earnings
from bassopt.formulations.campaign.functions import Function
from bassopt.formulations.campaign.limits import Limit
from bassopt.formulations.campaign.media import Medium
from bassopt.formulations.campaign.rates import RateMap
from bassopt.formulations.campaign.responses import Response
from bassopt.formulations.campaign.series import Steps
from bassopt.formulations.campaign.view import Scope
from bassopt.formulations.errors import InputError

# Roughly the shares of a market that p and q act on during a launch, and the share that a promotion wins.
EXPOSED, MOVED = (0.5, 0.15), 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class Parts:
    """`draws` pairs each draw's share of the market with its rates; without draws it holds `rates` alone.

    Nothing is spent after `until`, and `period_edges` divide the time up to it, if there are periods. `discount` is
    that of the objective, which is profit unless it `counts_adopters`. A general campaign is followed up to `end`.
    `response` is that of every channel of a separable one. `seasons` are those of the draws.
    """

    rates: RateMap
    draws: tuple[tuple[float, RateMap], ...]
    media: tuple[Medium, ...]
    response: Response
    season: Steps
    seasons: tuple[Steps, ...]
    earnings: Earnings
    additions: Additions
    scope: Scope
    limits: tuple[Limit, ...]
    counts_adopters: bool
    discount: float
    size: float
    until: float
    horizon: float
    end: float
    period_edges: Array
    has_adopters: bool
    is_separable: bool

    @property
    def per_contact(self) -> bool:
        return self.media[0].paid == "contact"

    @property
    def margin(self) -> float:
        """What each sale adds to the objective, whenever it is made."""
        return 1.0 if self.counts_adopters else self.earnings.steady_margin

    @cached_property
    def worth(self) -> float:
        """The money that one consumer stands for: what a sale brings in or else what the limits make the firm spend."""
        on_spend = [limit for limit in self.limits if limit.quantity == "spend"]
        if self.counts_adopters:
            return min((x.upper / self.size for x in on_spend if 0 < x.upper < math.inf), default=1.0)
        lifetime = min(self.horizon, 1 / self.discount if self.discount else math.inf)
        floors = [x.lower / self.size for x in on_spend if x.lower > 0]
        return self.earnings.worth(lifetime) or max([*floors, *self._costs_of_targets(lifetime)], default=1.0)

    def _costs_of_targets(self, lifetime: float) -> Iterator[float]:
        """For each floor on adoption or sales, about what the cheapest channel takes to move the market by then."""
        lifts = np.einsum("r,rkc,k->c", EXPOSED, self.rates.matrix, self.rates.shares)
        for target in (x for x in self.limits if x.quantity in ("adoption", "sales") and x.lower > 0):
            if 0 < (span := min(target.window[1], self.until, lifetime)) < math.inf:
                pairs = zip(self.media, lifts.tolist(), strict=False)
                costs = [medium.cost_of(MOVED / (lift * span), span) for medium, lift in pairs if lift > 0]
                yield from sorted(filter(None, costs))[:1]

    @property
    def periods(self) -> int | None:
        return len(self.period_edges) - 1 if len(self.period_edges) else None

    def period_of(self, t: Array) -> Indices:
        """The period of each time, from 0. All times after the campaign count as one more."""
        return self.period_edges[1:].searchsorted(t, side="right")

    @cached_property
    def start(self) -> Array:
        """The campaign's own states at t = 0, short of any history: as `scope.states` names them."""
        network, stocks = self.additions.network, [medium.stock for medium in self.media if medium.decay]
        built_in = *(network.start if network else ()), *stocks, *self.earnings.states.values()
        return np.array([*built_in, *(state.start for state in self.additions.states)], dtype=float)

    @cached_property
    def _series(self) -> list[Steps]:
        return [self.season, *self.seasons, self.earnings.margin, *(medium.unit_cost for medium in self.media)]

    @cached_property
    def varies(self) -> bool:
        """Whether any of its numbers change with time."""
        return any(series.varies for series in self._series) or self.earnings.pricing is not None

    @property
    def functions(self) -> Iterator[Function]:
        """All of the user's own."""
        if network := self.additions.network:
            yield from (network.rhs, network.adoption)
        yield from self.of_the_view

    @cached_property
    def of_the_view(self) -> list[Function]:
        return [*self.additions.of_the_view(), *(limit.function for limit in self.limits if limit.function)]

    def breaks(self) -> Array:
        """The times at which a series changes, a channel opens or closes, or a function jumps or has a corner."""
        found = [*(series.times for series in self._series), *(np.array(medium.window) for medium in self.media)]
        for function in () if self.is_separable else self.of_the_view:
            # A function that can't be called is reported where it is needed. A saved plan needs none.
            with suppress(InputError):
                found += [function.breaks(self.end)] if function.reads(0) else []
        times = np.unique(np.concatenate(found))
        return times[times < self.end]
