"""From a fit to the problem that starts where its data end, and to draws for that problem."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bassopt.display.words import brief
from bassopt.files.sales_history import Sales
from bassopt.fitting.diagnosis import NO_LAUNCH
from bassopt.fitting.model import SalesModel
from bassopt.fitting.record import record_of
from bassopt.fitting.seasons import in_scenario
from bassopt.fitting.specification import ELASTICITY, MARKET, channel_key, rise_key
from bassopt.fitting.uncertainty import Uncertainty
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem import Channel, FitRecord, History, Market, Price, Problem, Spending
from bassopt.formulations.problem.draws import MAX_DRAWS
from bassopt.formulations.problem.estimates import marked_as_fitted

When: TypeAlias = float | datetime.date | str

DRAWS = 200
# In periods: a shorter half-life is taken as no carry-over, which spares the plan a stiff equation.
NEGLIGIBLE_HALF_LIFE = 0.1
# An elasticity within so many standard errors of 0 is that low in some draws, and the best price then has no bound.
SAFE_ELASTICITY = 4.0
# The least elasticity in a draw, which a scenario without price.max has to accept.
LEAST_DRAWN_ELASTICITY = 1e-6


class Aims(NamedTuple):
    """What a plan needs and sales can't tell. See `Fit.problem`."""

    margin: float | None = None
    unit_cost: float | None = None
    max_price: float | None = None
    discount: float | None = None
    annual_discount: float | None = None
    horizon: When | None = None
    until: When | None = None

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "Aims":
        for key in set(keys) - set(cls._fields):
            raise unknown("keyword", key, cls._fields)
        return cls(**keys)


def unknown_responses(model: SalesModel) -> list[str]:
    """The channels on which a plan will spend nothing, for want of a response."""
    return [name for name, keys in model.specification.responses.items() if not {*keys.values()} & {*model.known}]


def half_lives(model: SalesModel) -> dict[str, float]:
    """Those of the channels that carry anything over."""
    asked, least = model.specification, NEGLIGIBLE_HALF_LIFE * model.coordinates.period
    lasting = {
        name: key for name, key in asked.half_lives.items() if key in asked.fixed or model.estimates[key] >= least
    }
    return {name: model.estimates[key] for name, key in lasting.items() if name not in unknown_responses(model)}


@dataclass(frozen=True, eq=False)
class Handover:
    """A fit as a plan takes it over: at the end of the `history`, or else `at_launch`."""

    history: Sales
    error: Uncertainty
    warnings: tuple[str, ...]
    at_launch: bool

    @property
    def model(self) -> SalesModel:
        return self.error.model

    @property
    def _now(self) -> float:
        return 0.0 if self.at_launch else float(self.model.fitted_edges[-1])

    @property
    def _has_past(self) -> bool:
        """On other networks than Bass's, adopters cluster, so the start is the model's own after the same history."""
        return not (self.at_launch or self.model.specification.is_bass)

    def problem(self, aims: Aims, draws: int, seed: int) -> Problem:
        self.check_identified()
        self._check(aims)
        return self.fitted_problem(aims).replace(draws=self.draws(draws, seed) if draws else None)

    def _check(self, aims: Aims) -> None:
        model, asked = self.model, self.model.specification
        if len(unknown_responses(model)) == len(asked.responses) and not asked.base_price:
            raise InputError(
                "these sales say nothing of what promotion does, and a plan needs that. Add spend columns, or state a "
                'lift: --lift p=500:20% (lift={"p": (500, 0.2)}) says that spending 500 a period raised p by 20%.'
            )
        if aims.horizon is None and aims.until is None:
            raise InputError("a plan needs a horizon, or the time until which the campaign runs. Give one, or both.")
        if asked.base_price and (aims.unit_cost is None or aims.margin is not None):
            raise InputError("with a price, the margin is that less the unit cost. Give --unit-cost, and no --margin.")
        if not asked.base_price and (aims.margin is None or (aims.unit_cost, aims.max_price) != (None, None)):
            raise InputError("without --price, a plan takes --margin, and neither --unit-cost nor --max-price.")
        if aims.annual_discount is not None and self.history.time_unit is None:
            raise InputError(
                "an annual discount needs the length of a period. Give the fit a time unit, such as month."
            )

    def fitted_problem(self, aims: Aims) -> Problem:
        """The problem, whether or not it leaves a plan anything to decide."""
        model, asked, channels = self.model, self.model.specification, self._channels()
        market: dict[str, Any] = {name: model.estimates.get(name, 0.0) for name in (MARKET[:3] if channels else MARKET)}
        if not self.at_launch:
            market["adopted"] = float(self._adopted(model.estimates["size"], model.fitted.sum()))
        if asked.factors:
            market["season"], _ = in_scenario(self.history, [model.estimates[x] for x in asked.season_keys], self._now)
        keys: dict[str, Any] = {
            "horizon": math.inf if aims.horizon is None else aims.horizon,
            "time_unit": self.history.time_unit,
            "start": self.history.start if self.at_launch else self.history.end,
        }
        problem = Problem(
            market=Market(**market, margin=aims.margin, discount=aims.discount, annual_discount=aims.annual_discount),
            network=asked.network,
            promotion=asked.promotion.replace(until=aims.until, draws_share="amounts"),
            channels=channels,
            price=self._price(aims),
            history=self._past(channels) if self._has_past else None,
            fit=self._record(aims, channels),
            **keys,
        )
        return marked_as_fitted(problem)

    def draws(self, count: int, seed: int) -> dict[str, Array]:
        """A column for each parameter of the problem that the fit gave a value, and for the state that it starts in."""
        if not (isinstance(count, Integral) and 1 <= count <= MAX_DRAWS):
            raise InputError(f"the number of draws is {count!r:.40}, but it should be from 1 to {MAX_DRAWS:,}.")
        if not (isinstance(seed, Integral) and seed >= 0):
            raise InputError(f"seed is {seed!r:.40}, but it should be a whole number, 0 or more.")
        self.check_identified()
        model, asked = self.model, self.model.specification
        # A channel that has no stock in the scenario has none in a draw, so its lift has to be fitted without one.
        instant = [key for name, key in asked.half_lives.items() if name not in half_lives(model)]
        values, sold = self.error.draws(count, seed, held=instant)
        aside = (*asked.half_lives.values(), *asked.season_keys, *map(rise_key, asked.lifts))
        columns = {name: values[name] for name in model.known if name not in aside}
        if ELASTICITY in model.free:
            columns[ELASTICITY] = np.maximum(values[ELASTICITY], LEAST_DRAWN_ELASTICITY)
        stocks = {} if self._has_past else model.curve.stocks(values, self.at_launch)
        for name, half_life in half_lives(model).items():
            least = min(NEGLIGIBLE_HALF_LIFE * model.coordinates.period, half_life)
            columns[asked.half_lives[name]] = np.maximum(values[asked.half_lives[name]], least)
            if np.any(stocks.get(name)):
                columns[channel_key(name, "stock")] = stocks[name]
        if any(name in model.free for name in asked.season_keys):
            _, order = in_scenario(self.history, np.ones(asked.factors).tolist(), self._now)
            columns |= {f"market.season.{n}": values[asked.season_keys[factor]] for n, factor in enumerate(order, 1)}
        return columns if self.at_launch else columns | {"adopted": self._adopted(values["size"], sold)}

    def check_identified(self) -> None:
        """A half-life that is left open has a warning, and the plan takes the estimate."""
        error, besides = self.error, f" {NO_LAUNCH}" * (NO_LAUNCH in self.warnings)
        if not error.size_is_bounded:
            raise InputError(
                "market size is not identified by these sales, and a plan needs it. Give it, as with --size, or give "
                "a range, as with --size LOW..HIGH."
            )
        for name, spread in error.standard_errors.items():
            if not np.isfinite(spread) and name not in self.model.specification.half_lives.values():
                option = f"--{name}" if name in MARKET else f"--fix {name}=VALUE"
                raise InputError(
                    f"{name} is not identified by these sales, and a plan needs it. Give it, as with {option}.{besides}"
                )

    def _adopted(self, size: Array | float, fitted: Array | float) -> Array:
        """The share sold so far. A market held at that total has only those left whom its curve has yet to reach."""
        sales = self.model.all_sales
        sold = np.where(size > sales.sum() * (1 + 1e-9), sales.sum(), fitted + sales[~self.history.seen].sum())
        return np.asarray(np.clip(sold / size, 0.0, 1 - 1e-6))

    def _channels(self) -> tuple[Channel, ...]:
        model, asked, lasting = self.model, self.model.specification, half_lives(self.model)
        stocks = {} if self._has_past else model.curve.stocks(model.values, self.at_launch)
        return tuple(
            channel.replace(
                **{f"b{rate}": model.estimates[key] for rate, key in asked.responses[channel.name].items()},
                half_life=lasting.get(channel.name),
                stock=float(stocks[channel.name][0]) if channel.name in lasting and stocks else 0.0,
            )
            for channel in asked.channels
            if channel.name not in unknown_responses(model)
        )

    @cached_property
    def price_cap(self) -> float | None:
        """The highest price in the data, if the elasticity may be too near 0 to bound the price by itself."""
        if (prices := self.history.prices) is None:
            return None
        value, ranges = self.model.estimates[ELASTICITY], self.model.specification.ranges
        least = value - SAFE_ELASTICITY * self.error.standard_errors[ELASTICITY]
        return None if max(least, ranges[ELASTICITY].low if ELASTICITY in ranges else 0) > 0 else float(prices.max())

    def _price(self, aims: Aims) -> Price | None:
        if (base := self.model.specification.base_price) is None:
            return None
        cap = self.price_cap if aims.max_price is None else aims.max_price
        return Price(base=base, unit_cost=aims.unit_cost or 0.0, elasticity=self.model.estimates[ELASTICITY], max=cap)

    def _past(self, channels: tuple[Channel, ...]) -> History:
        edges, history, planned = self.model.fitted_edges, self.model.history, [x.name for x in channels] or ["p", "q"]
        columns = {name: amounts for name, amounts in history.spend.items() if name in planned}
        columns |= {} if history.prices is None else {"price": history.prices}
        return History(edges[-1], schedule=Spending(edges, columns, per_period=True) if columns else None)

    def _record(self, aims: Aims, channels: tuple[Channel, ...]) -> FitRecord:
        warnings = list(self.warnings)
        if self.price_cap and aims.max_price is None:
            warnings.append(
                "With an elasticity that may be 0, a higher price may always earn more. So the fit set price.max to "
                f"the highest price in its data, {brief(self.price_cap)}. Change that if the market bears more."
            )
        start_keys = [*["market.adopted"] * (not self.at_launch), *(x.key("stock") for x in channels if x.stock)]
        return record_of(self.error, warnings, start_keys, self._now)
