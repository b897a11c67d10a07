"""The sales that parameters predict, by the same campaign that plans.

Each parameter comes as an array [point], so that a search or a Jacobian is one call, and may hold a complex step.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from bassopt.files.sales_history import Sales
from bassopt.fitting.shares import bass_shares, network_shares
from bassopt.fitting.specification import ELASTICITY, RATES, Specification
from bassopt.fitting.stocks import Stocks, stocks_of
from bassopt.formulations.arrays import Array, Expression, Indices
from bassopt.formulations.campaign import Campaign
from bassopt.formulations.campaign.campaign import Instant, Numbers
from bassopt.formulations.problem import Channel, Market, Price, Problem, Promotion

Values: TypeAlias = Mapping[str, Array]

# Stocks move within a period. With at least so many steps in a history, its sales are right to about 1e-5.
FEWEST_STEPS = 64
# In units of time: a season's change that is closer than this to a period's end is that end.
SLIVER = 1e-6


class TimeSteps(NamedTuple):
    """The pieces of a history in which the rates are held: each one's `period`, its `part` of that period's length,
    and the season's `factor` there."""

    period: Indices
    part: Array
    factor: Indices


@lru_cache(maxsize=8)
def _campaign(channels: tuple[Channel, ...], promotion: Promotion, base_price: float | None) -> Campaign:
    """A campaign with the fit's structure. Its numbers are never read."""
    lifts = {} if channels else {"bp": 1.0, "bq": 1.0}
    market = Market(p0=1, q0=1, **lifts, margin=None if base_price else 0, discount=0)
    price = Price(base=base_price, unit_cost=0, elasticity=1) if base_price else None
    return Problem(market=market, channels=channels, promotion=promotion, price=price, horizon=1).compiled


@dataclass(frozen=True, eq=False)
class SalesCurve:
    """The sales of a model under a history's spend and prices. Its parameter `launch` stretches the first period."""

    history: Sales
    specification: Specification

    @cached_property
    def campaign(self) -> Campaign:
        asked = self.specification
        return _campaign(asked.channels, asked.promotion, asked.base_price)

    @cached_property
    def steps(self) -> TimeSteps:
        edges, season = self.history.edges, self.specification.season
        cuts = edges
        if season is not None:
            cuts = np.union1d(edges, season.times[np.abs(season.times[:, None] - edges).min(axis=1) > SLIVER])
        if self.specification.half_lives:
            parts = 2 * math.ceil(FEWEST_STEPS / (len(cuts) - 1))
            cuts = np.interp(np.arange(parts * (len(cuts) - 1) + 1) / parts, np.arange(len(cuts)), cuts)
        middles = (cuts[:-1] + cuts[1:]) / 2
        period = edges.searchsorted(middles) - 1
        factor = np.broadcast_to(season(middles) if season else 0, period.shape).astype(int)
        return TimeSteps(period, np.diff(cuts) / np.diff(edges)[period], factor)

    def lengths(self, values: Values) -> Array:
        """The periods' lengths, [period] or [point, period]."""
        lengths = np.diff(self.history.edges)
        if "launch" not in values:
            return lengths
        return np.asarray(lengths * np.where(np.arange(len(lengths)) == 0, values["launch"][:, None], 1.0))

    def effort(self, channel: str, spend: Expression, size: Expression) -> Array:
        """That of a spend rate for the whole market."""
        medium = self.campaign.media[self.campaign.scope.channels.index(channel)]
        level = spend / (medium.scale if self.specification.channels else size)
        effort = medium.law.effort(level)
        # NumPy's complex log1p loses a small real part.
        return medium.law.effort(level.real) + 1j * effort.imag if np.iscomplexobj(level) else effort

    def effect(self, channel: str, spend: Expression, size: Expression = 1.0) -> Array:
        """That of a spend rate that has been kept up for long."""
        medium = self.campaign.media[self.campaign.scope.channels.index(channel)]
        return np.asarray(medium.steady_effect(self.effort(channel, spend, size), np))

    def sales(self, values: Values) -> Array:
        """The sales [point, period]."""
        return self._by_period(self._shares(values) * values["size"][:, None])

    def stocks(self, values: Values, at_launch: bool) -> dict[str, Array]:
        """What the spend has left in each channel's stock [point], at the history's end or at its start."""
        if not self.specification.half_lives:
            return {}
        stocks, rows = self._stocks(values)
        return {channel: stocks.at_edges[row, 0 if at_launch else -1] for channel, row in rows.items()}

    def contributions(self, values: Values) -> dict[str, Array]:
        """The sales [period] of one point that came through each channel's own part of p and q.

        A sale by word of mouth counts for q, even if a channel had brought the adopter who spread the word.
        """
        responses = self.specification.responses
        unpaid = {**values, **{key: np.zeros(1) for keys in responses.values() for key in keys.values()}}
        shares, rates, base = self._shares(values), np.array(self._rates(values)), np.array(self._rates(unpaid))
        waiting = 1 - shares.cumsum(axis=-1) + shares / 2
        alone = np.clip(rates[0] * self._step_lengths(values) * waiting, 0.0, shares)
        by_rate = values["size"] * np.array([np.where(rates[1] > 0, alone, shares), (shares - alone) * (rates[1] > 0)])
        per_rate = np.divide(by_rate, rates, out=np.zeros_like(by_rate), where=rates > 0)
        lifted = {name: self._rates(unpaid | {x: values[x] for x in keys.values()}) for name, keys in responses.items()}
        return {name: self._by_period(np.sum((own - base) * per_rate, axis=0))[0] for name, own in lifted.items()}

    def _by_period(self, amounts: Array) -> Array:
        period = self.steps.period
        return np.asarray(np.add.reduceat(amounts, period.searchsorted(np.arange(period[-1] + 1)), axis=-1))

    def _step_lengths(self, values: Values) -> Array:
        return np.asarray(self.lengths(values)[..., self.steps.period] * self.steps.part)

    def _shares(self, values: Values) -> Array:
        (p, q), lengths = self._rates(values), self._step_lengths(values)
        if self.specification.is_bass:
            return bass_shares(p * lengths, q * lengths)
        each = zip(*np.broadcast_arrays(p, q, lengths), strict=True)
        return np.array([network_shares(self.specification.network, *point) for point in each])

    def _rates(self, values: Values) -> tuple[Array, ...]:
        """p and q, each [point, step]."""
        asked, history, period = self.specification, self.history, self.steps.period
        column, lengths = {name: value[:, None] for name, value in values.items()}, self.lengths(values)
        efforts = [
            self.effort(name, history.spend[name] / lengths, column["size"])[..., period]
            if name in history.spend and name not in asked.half_lives
            else 0.0
            for name in asked.responses
        ]
        held = []
        if asked.half_lives:
            stocks, rows = self._stocks(values)
            held = [stocks.in_halves[row] for row in rows.values()]
        prices = [] if history.prices is None else [history.prices[period]]
        now = Instant(0.0, [*efforts, *prices], [0.0] * len(efforts), held, [0.0], [0.0], [0.0])
        terms = self.campaign.terms(now, list(chain(*self._numbers(column))))
        season = np.hstack([column[key] for key in asked.season_keys])[:, self.steps.factor] if asked.factors else 1.0
        return tuple(np.broadcast_arrays(season * terms.p[0], season * terms.q[0], period)[:2])

    def _numbers(self, column: Values) -> Numbers:
        """The campaign's numbers, as far as they move the rates."""
        responses = self.specification.responses.values()
        return Numbers(
            size=[1.0],
            unit_costs=[0.0] * len(responses),
            decays=[0.0] * len(self.specification.half_lives),
            base=[column["p0"], column["q0"]],
            lifts=[column[keys[rate]] for rate in RATES for keys in responses if rate in keys],
            earnings=self.campaign.earnings.numbers(0.0)._replace(elasticity=column.get(ELASTICITY, 0.0)),
        )

    @cached_property
    def _feed(self) -> tuple[Array, Array]:
        """The steady effect [stock, whole step] of each stock's spend, and those steps' lengths, from any teaser on."""
        history, names, period = self.history, self.specification.half_lives, self.steps.period[::2]
        lengths = np.diff(history.edges)
        spend = np.array([history.spend.get(name, 0 * lengths) / lengths for name in names])[:, period]
        lengths = 2 * self.steps.part[::2] * lengths[period]
        if teaser := history.teaser:
            before = np.diff(teaser.times)
            spend = np.hstack([[teaser.columns.get(name, 0 * before) / before for name in names], spend])
            lengths = np.append(before, lengths)
        return np.array([self.effect(name, rates) for name, rates in zip(names, spend, strict=True)]), lengths

    def _stocks(self, values: Values) -> tuple[Stocks, dict[str, Indices]]:
        """A row for each distinct half-life of each channel, from launch on, and by channel the row of each point."""
        (steady, lengths), rows = self._feed, {}
        owners: list[int] = []
        half_lives: list[complex] = []
        for owner, (channel, key) in enumerate(self.specification.half_lives.items()):
            distinct, row = np.unique(values[key], return_inverse=True)
            rows[channel] = len(owners) + row
            owners += [owner] * len(distinct)
            half_lives += distinct.tolist()
        at_edges, in_halves = stocks_of(steady[owners], math.log(2) / np.array(half_lives), lengths)
        launch = len(lengths) - len(self.steps.period) // 2
        return Stocks(at_edges[:, launch:], in_halves[:, 2 * launch :]), rows
