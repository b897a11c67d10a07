"""The whole problem: the tables together, checked against each other, and the numbers that solvers read."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Any, Self

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.campaign import Campaign, Limit
from bassopt.formulations.campaign.ensemble import Ensemble
from bassopt.formulations.campaign.series import ONE
from bassopt.formulations.curve import Schedule
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.compiling import campaign_of, dilutions, last_named_time
from bassopt.formulations.problem.consistency import check_calendar, check_campaign, check_together
from bassopt.formulations.problem.dates import in_time
from bassopt.formulations.problem.draws import Draws
from bassopt.formulations.problem.graph import Graph
from bassopt.formulations.problem.keys import changes_for
from bassopt.formulations.problem.levelling import levelled
from bassopt.formulations.problem.limits import MAX_LIMITS, limits_of
from bassopt.formulations.problem.networks import MAX_STATES, Complete
from bassopt.formulations.problem.node_sets import NodeSets, complete_sets
from bassopt.formulations.problem.table import Table, check_names
from bassopt.formulations.problem.tables import Tables


@dataclass(frozen=True, kw_only=True)
class Problem(Tables):
    """A market on a network, a horizon, and the rules for spending. It is immutable: see `replace`.

    The functions of a model of your own take `v`, which is the model at one time.

    Args:
        market: The `Market`: its rates of adoption, its size and its money.
        horizon: The time up to which sales count: a number, a date, or `math.inf`.
        network: Who influences whom. By default it is the infinite complete network, which is the Bass model.
        promotion: The `Promotion`: the response to spend, and when and how finely the firm may spend.
        segments: The `Segment`s of a market whose groups differ.
        spillovers: The `Spillover`s by which promotion for one segment reaches another.
        constraints: Budgets, targets and other limits, each with a name.
        history: The `History` of a launch that is under way.
        time_unit: "day", "week", "month", "quarter" or "year".
        start: The date of t = 0. With it and `time_unit`, any time may be a date.
        draws: A table with a row for each equally likely set of parameters. The plan then has the best expected profit.
        controls: `Control`s of your own.
        states: `State`s of your own.
        rates: A function `rates(v, p, q)`, which returns the adoption rates to use.
        reward: A function `reward(v)`, which adds to the rate of profit.
        salvage: A function `salvage(v)`, which adds to the profit at the horizon.
        channels: The `Channel`s that the firm buys, in place of the paper's p and q.
        price: A `Price`, for the plan to set that too.
        objective: "profit", or the "adopters" at the horizon.
        currency: A label for money, such as "EUR".
        fit: The `FitRecord` of the fit that made this problem.
        seeding: A `Seeding`, for the plan to choose who gets the product free.
    """

    def check(self) -> None:
        if not isinstance(self.draws, Draws | None):
            object.__setattr__(self, "draws", Draws(self.draws))
        if self.seeding is not None:
            object.__setattr__(self, "seeding", self.seeding.on(self.network))
        elif self.seeds:
            object.__setattr__(self, "network", self.graph.unseeded)
        check_calendar(self)
        for key, value in self._in_time().items():
            object.__setattr__(self, key, value)
        check_together(self)
        _ = self.rate_map, self.limits, self.members
        if self.campaign_parts:
            check_campaign(self.compiled)

    def _in_time(self) -> dict[str, Any]:
        """The fields, with each date turned into a time."""

        def turned(table: Table) -> Table:
            changes = in_time(table, self.calendar)
            return table.replace(**changes) if changes else table

        tables = {key: turned(getattr(self, key)) for key in ("market", "promotion")}
        entries = {key: tuple(map(turned, getattr(self, key))) for key in ("channels", "constraints")}
        return in_time(self, self.calendar) | tables | entries

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        limits = tuple(limit for rule in self.rules for limit in limits_of(rule, self))
        check_names("constraint", [limit.name for limit in limits], MAX_LIMITS)
        return limits

    @property
    def has_adopters(self) -> bool:
        """Whether anyone may have adopted by t = 0."""
        named = isinstance(self.network, Graph) and (self.network.adopters or self.seeds)
        return bool(named or self.history or any(member.market.adopted for _, member in self.members))

    @cached_property
    def label_segments(self) -> Indices:
        """The segment of each label: those of `Graph.label_index`, and of the classes in `node_sets`."""
        if isinstance(self.network, Graph) and self.network.labels is not None:
            return np.array([self.rate_map.segments.index(label) for label in self.network.label_index[0]])
        return np.arange(len(self.rate_map.segments))

    @cached_property
    def node_sets(self) -> NodeSets | None:
        """The sets of the exact equations, on a finite complete network or on a graph that uses them."""
        if isinstance(self.network, Graph):
            return self.network.sets
        if not isinstance(self.network, Complete) or self.network.nodes is None:
            return None
        sizes = tuple(round(share * self.network.nodes) for share in self.rate_map.shares)
        if (sets := complete_sets(self.rate_map.segments, sizes, MAX_STATES)) is None:
            raise InputError(
                f"{self.network.nodes:,} nodes in {len(sizes)} segments need more than {MAX_STATES:,} states. "
                "Use fewer, or leave network.nodes out for the infinite complete network."
            )
        return sets

    @cached_property
    def members(self) -> tuple[tuple[float, Self], ...]:
        """Each draw as a problem of its own, with its share of the expected market. Without draws, this alone."""
        if self.draws is None:
            return ((1.0, self),)
        members = []
        for number, row in enumerate(self.draws.rows(), 1):
            try:
                members.append(self._drawn(row))
            except InputError as error:
                raise InputError(f"draw {number}: {error}") from None
        return tuple((member.size / (self.size * len(members)), member) for member in members)

    @cached_property
    def point(self) -> Self:
        """The problem without its draws. It has their mean size, at which a schedule spends the same money."""
        return self if self.draws is None else self._drawn({"market.size": self.size})

    @cached_property
    def central(self) -> Self:
        """The same at about the middle of the draws, where its own values may not lie."""
        if self.draws is None:
            return self
        return self._drawn({key: value for key, value in self.draws.central().items() if not key.endswith(".scale")})

    def _drawn(self, row: Mapping[str, float]) -> Self:
        """The certain problem with these values. If draws share amounts, they share the units sold so far too."""
        size, sold = row.get("market.size", self.market.size), self.market.adopted * self.market.size
        if self.shares_amounts and sold and "market.size" in row and "market.adopted" not in row:
            if size <= sold:
                raise InputError(
                    f"its size is {size:,.6g}, but {sold:,.6g} units are sold already. Remove the draw, or give the "
                    "draws an adopted column."
                )
            row = {**row, "market.adopted": sold / size}
        changes = changes_for(self, row)
        market = changes.get("market", self.market)
        season = levelled(market.season, self, last_named_time(self, self.limits))
        member = self.replace(**changes | {"market": market.replace(season=season)}, draws=None)
        if member.own_states != self.own_states:
            raise InputError("it gives a half_life to a channel that has none. Give the channel one too.")
        if self.history and isinstance(past := self.history.schedule, Schedule) and self.shares_amounts:
            laws = [x.compiled(self.promotion, size, ONE).law for x in self.channels] or repeat(self.promotion.law)
            each = zip(laws, np.moveaxis(past.values, -1, 0), dilutions(self, member), strict=False)
            values = np.stack([law.diluted(effort, factor) for law, effort, factor in each], axis=-1)
            member = member.replace(history=self.history.replace(schedule=replace(past, values=values)))
        return member

    @cached_property
    def compiled(self) -> Campaign:
        """All of the problem but its network, as solvers read it."""
        return campaign_of(self, self.limits, self.members, self.has_adopters)

    @cached_property
    def ensemble(self) -> Ensemble:
        """The campaigns of its `members`, and how each of them reads a schedule of this problem."""
        members, padding = [member for _, member in self.members], np.ones(len(self.scope.controls))
        factors = np.array([np.append(dilutions(self, member), padding) for member in members])
        return Ensemble(self.compiled, tuple(member.compiled for member in members), factors)

    def under(self, schedule: Schedule) -> list[tuple[Self, Schedule]]:
        """Each of its `members`, with the schedule that spends this one's money there."""
        return list(zip((member for _, member in self.members), self.ensemble.schedules(schedule), strict=True))

    @cached_property
    def breaks(self) -> Array:
        """The finite times, from 0 on, at which the spend may jump: ends of windows, periods and the campaign."""
        times = [0.0, self.campaign, self.horizon, *(time for limit in self.limits for time in limit.window)]
        finite = np.array(sorted(filter(math.isfinite, set(times))))
        for edges, rounding in ((self.period_edges, 1e-12), (self.compiled.breaks(), 1e-9)):
            # An edge that misses another only by rounding would leave a sliver of an interval.
            is_apart = np.abs(edges[:, None] - finite).min(axis=1) > rounding * edges
            finite = np.union1d(finite, edges[is_apart & (np.diff(edges, prepend=-1.0) > rounding * edges)])
        return finite

    def with_seeds(self, seeds: Iterable[str]) -> Self:
        """The problem in which these nodes, and no others, are given the product and paid for."""
        return self.replace(network=self.graph.with_seeds(seeds))

    @property
    def unseeded(self) -> Self:
        """The problem before any seeds are chosen, which is also that of the baseline."""
        return self.with_seeds(()) if self.seeds else self

    def breaks_until(self, end: float) -> Array:
        """The breaks before a time, and that time."""
        return np.append(self.breaks[self.breaks < end], end)

    def assign(self, values: Mapping[str, Any]) -> Self:
        """A copy with `values` set by their dotted keys, such as `market.p0` or `channel.tv.bp.young`."""
        return self.replace(**changes_for(self, values))
