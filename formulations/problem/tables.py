"""A problem's tables as the user gave them, and what can be read off them without a model."""

import datetime
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BeforeValidator

from bassopt.formulations.arrays import Array
from bassopt.formulations.calendar import Calendar
from bassopt.formulations.campaign import RateMap, Scope
from bassopt.formulations.campaign.earnings import Earnings
from bassopt.formulations.campaign.series import Steps
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.additions import Control, Equations, State
from bassopt.formulations.problem.channels import Channel
from bassopt.formulations.problem.constraints import Cash, Constraint, Final, Ramp
from bassopt.formulations.problem.dates import needing_start
from bassopt.formulations.problem.fit_record import FitRecord
from bassopt.formulations.problem.graph import Graph
from bassopt.formulations.problem.history import History
from bassopt.formulations.problem.market import Market, Segment, Spillover
from bassopt.formulations.problem.networks import Complete, Network
from bassopt.formulations.problem.price import Price
from bassopt.formulations.problem.promotion import MAX_PERIODS, Promotion
from bassopt.formulations.problem.rates import named_map_of, rate_map_of
from bassopt.formulations.problem.seeding import Seeding
from bassopt.formulations.problem.series import Series
from bassopt.formulations.problem.shares import with_shares
from bassopt.formulations.problem.table import Duration, Name, OrDate, Table

if TYPE_CHECKING:
    T = TypeVar("T")
    InstanceOf = Annotated[T, ...]
else:
    from pydantic import InstanceOf

UNITS_PER_YEAR = {"day": 365.25, "week": 365.25 / 7, "month": 12.0, "quarter": 4.0, "year": 1.0}


def _date(value: Any) -> Any:
    if not isinstance(value, str | datetime.date | None):
        raise ValueError("it should be a date, such as 2027-01-31")
    return value


@dataclass(frozen=True, kw_only=True)
class Tables(Table):
    title = "scenario"

    market: InstanceOf[Market]
    horizon: Annotated[Duration, OrDate]
    network: InstanceOf[Network] = field(default_factory=Complete)
    promotion: InstanceOf[Promotion] = field(default_factory=Promotion)
    segments: tuple[InstanceOf[Segment], ...] = ()
    spillovers: tuple[InstanceOf[Spillover], ...] = ()
    constraints: tuple[InstanceOf[Constraint], ...] = ()
    history: InstanceOf[History] | None = None
    time_unit: Literal["day", "week", "month", "quarter", "year"] | None = None
    start: Annotated[datetime.date | None, BeforeValidator(_date)] = None
    draws: Any = None
    controls: tuple[InstanceOf[Control], ...] = ()
    states: tuple[InstanceOf[State], ...] = ()
    rates: Callable[[Any, Any, Any], Any] | None = None
    reward: Callable[[Any], Any] | None = None
    salvage: Callable[[Any], Any] | None = None
    channels: tuple[InstanceOf[Channel], ...] = ()
    price: InstanceOf[Price] | None = None
    objective: Literal["profit", "adopters"] = "profit"
    currency: Name | None = None
    fit: InstanceOf[FitRecord] | None = None
    seeding: InstanceOf[Seeding] | None = None

    def key(self, field: str) -> str:
        return field

    @property
    def own_parts(self) -> list[str]:
        """What a user has added to the paper's model, in words."""
        return [
            *["the network's Equations"] * isinstance(self.network, Equations),
            *(f'{table.title} "{table.name}"' for table in (*self.controls, *self.states)),
            *(key for key in ("rates", "reward", "salvage") if getattr(self, key)),
            *(f'constraint "{rule.name}"' for rule in self.constraints if isinstance(rule, Final)),
        ]

    @property
    def campaign_parts(self) -> list[str]:
        """What else takes it past the paper's model, in words."""
        market = self.market
        return [
            *(f'channel "{channel.name}"' for channel in self.channels),
            *["market.season"] * (market.season != 1),
            *["a series for market.margin"] * isinstance(market.margin, Series),
            *["market.recurring"] * bool(market.recurring),
            *["price"] * (self.price is not None),
            *(f'constraint "{rule.name}"' for rule in self.constraints if isinstance(rule, Cash | Ramp)),
            *['objective = "adopters"'] * (self.objective == "adopters"),
            # Under a root, a diluted level is only a smaller lift.
            *['promotion.draws_share = "amounts"'] * (self.dilutes and self.promotion.response == "log"),
        ]

    @property
    def shares_amounts(self) -> bool:
        """Whether all draws spend the same money, whatever their size."""
        return self.promotion.draws_share == "amounts" or bool(self.channels)

    @property
    def dilutes(self) -> bool:
        """Whether that money is another level per consumer in each draw."""
        has_sizes = self.draws is not None and "size" in self.draws.columns
        return has_sizes and self.shares_amounts and not self.promotion.per_contact

    @cached_property
    def own_states(self) -> tuple[str, ...]:
        """The names of the states that the campaign holds: a user's network's, the built-in ones, and the user's."""
        of_network = self.network.state_names if isinstance(self.network, Equations) else ()
        stocks = (f"stock:{channel.name}" for channel in self.channels if channel.half_life)
        return (
            *of_network,
            *stocks,
            *self.earnings(Steps.constant(0.0)).states,
            *(state.name for state in self.states),
        )

    def earnings(self, margin: Steps) -> Earnings:
        market, keeps_cash = self.market, any(isinstance(rule, Cash) for rule in self.constraints)
        subscriptions = {"recurring": market.recurring, "churn": market.churn, "active": market.active}
        pricing = self.price.compiled() if self.price else None
        return Earnings(
            margin=margin,
            until=self._pricing_until,
            pricing=pricing,
            keeps_cash=keeps_cash,
            upfront=self.seed_cost,
            **subscriptions,
        )

    @property
    def _pricing_until(self) -> float:
        return self.campaign if self.campaign < self.horizon else math.inf

    @property
    def calendar(self) -> Calendar | None:
        return Calendar(self.start, self.time_unit) if self.start and self.time_unit else None

    @cached_property
    def period_edges(self) -> Array:
        """The times that begin and end the campaign's periods. There are none without periods."""
        if isinstance(periods := self.promotion.periods, tuple):
            if (edges := np.append(periods, self.campaign))[0] != 0 or not (np.diff(edges) > 0).all():
                raise InputError(
                    "promotion.periods lists the times at which periods start, so they should rise from 0 and stay "
                    f"below the campaign's end at {self.campaign:g}, as in [0, 1, 3]."
                )
            return edges
        if not isinstance(periods, str):
            return np.linspace(0, self.campaign, periods + 1) if periods else np.zeros(0)
        calendar = needing_start("promotion.periods", f'is "{periods}"', self.calendar)
        try:
            return np.array([0.0, *calendar.beginnings(periods, 0.0, self.campaign, MAX_PERIODS), self.campaign])
        except InputError as error:
            raise InputError(f"promotion.periods: {error}") from None

    @property
    def discount(self) -> float:
        """The continuous discount rate, per unit of time."""
        if self.market.annual_discount is None or self.time_unit is None:
            return self.market.discount or 0.0
        return math.log1p(self.market.annual_discount) / UNITS_PER_YEAR[self.time_unit]

    @property
    def campaign(self) -> float:
        """The time after which nothing is spent."""
        return self.promotion.until or self.horizon

    @property
    def size(self) -> float:
        """The number of consumers: with draws of it, their mean."""
        if self.draws is not None and "size" in self.draws.columns:
            return float(self.draws.columns["size"].mean())
        return self.market.size

    @property
    def seeded(self) -> float:
        """The chance, independent for each consumer, of having adopted at launch."""
        return self.history.seeded if self.history else self.market.adopted

    @property
    def graph(self) -> Graph:
        """The network, where it is known to be one."""
        assert isinstance(self.network, Graph)
        return self.network

    @property
    def seeds(self) -> tuple[str, ...]:
        """The nodes that get the product free. A plan's problem has them in place, and any other has none yet."""
        return getattr(self.network, "seeds", ())

    @property
    def cost_of_a_seed(self) -> float:
        """For the whole market, which is so many copies of the graph."""
        return self.seeding.cost * self.size / self.graph.nodes if self.seeding else 0.0

    @property
    def seed_cost(self) -> float:
        """What the `seeds` cost in all, at t = 0. Profit, cash and budgets all take it from here."""
        return len(self.seeds) * self.cost_of_a_seed

    @property
    def is_segmented(self) -> bool:
        return bool(self.segments) or (isinstance(self.network, Graph) and self.network.labels is not None)

    @cached_property
    def rate_map(self) -> RateMap:
        segments, shares = with_shares(self.network, self.segments)
        if self.channels:
            return named_map_of(self.market, segments, shares, self.channels)
        return rate_map_of(self.market, segments, shares, self.spillovers, self.promotion.targeted)

    @cached_property
    def scope(self) -> Scope:
        controls = (*["price"] * (self.price is not None), *(control.name for control in self.controls))
        paid_by_sale = tuple(channel.name for channel in self.channels if channel.cost != "per-consumer")
        return Scope(self.rate_map.channels, self.own_states, controls, self.price is not None, paid_by_sale)

    @cached_property
    def rules(self) -> tuple[Constraint, ...]:
        """The constraints, and then the bounds of each state that has any."""
        bounded = (state for state in self.states if state.min is not None or state.max is not None)
        return (*self.constraints, *(state.rule() for state in bounded))
