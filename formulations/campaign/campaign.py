"""The campaign at one time, in plain arithmetic, and profit and limits as weights on what it gives out.

A control has two readings: the `effort` that moves the rates, and the `level` that is paid for. Per consumer,

    (p, q) = base + matrix @ effort,    spend = level * audience,    sales = p A + q B

where the audience is a share of the market or, under per-contact cost, the exposure A or B that is paid for.

That is the paper's campaign. It is `separable`: the Hamiltonian is `gain u - cost s(u)` in each effort, which has a
closed-form maximum. Named channels, series, a price and a user's additions make it a general one:

    (p, q) = rates(v, season * price factor * (base + matrix @ effect)),    profit = revenue - spend + reward
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.campaign.decisions import Decisions
from bassopt.formulations.campaign.earnings import Numbers as EarningsNumbers
from bassopt.formulations.campaign.functions import Function
from bassopt.formulations.campaign.limits import Limit
from bassopt.formulations.campaign.media import Medium
from bassopt.formulations.math import where

Vector: TypeAlias = Sequence[Expression]
# How a modelling language applies a user's function.
Apply: TypeAlias = Callable[[Function, Vector], Vector]

# A function of time may jump at the end of an interval, so it is read this share of the time inside.
JUST_INSIDE = 1e-12


class Instant(NamedTuple):
    """The model at one time: each channel's `effort` and `level`, the campaign's own `states`, and from the network
    each segment's `adoption` and its exposures to `advertising` (A) and to `word_of_mouth` (B)."""

    t: Expression
    effort: Vector
    level: Vector
    states: Vector
    adoption: Vector
    advertising: Vector
    word_of_mouth: Vector


class Terms(NamedTuple):
    """Each segment's rates, the derivatives of the campaign's own states, and its `outputs`."""

    p: Vector
    q: Vector
    state_rates: Vector
    outputs: Vector


class Outputs(NamedTuple):
    """Where each quantity lies among the outputs: spend by channel, adoption and sales by segment, the value of
    each limit's own function, and a general campaign's reward and salvage. Profit and limits are linear in these."""

    spend: slice
    adoption: slice
    sales: slice
    custom: slice
    reward: slice
    salvage: slice
    size: int


class Numbers(NamedTuple):
    """All that `terms` reads and that isn't `structure`, or symbols for it. `base` and `lifts` hold the season."""

    size: Any
    unit_costs: Any
    decays: Any
    base: Any
    lifts: Any
    earnings: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Campaign(Decisions):
    # The model at one time.

    def terms(self, now: Instant, numbers: Vector, ops: Any = np, apply: Apply = Function.__call__) -> Terms:
        """`numbers` are those of `Campaign.numbers`, or symbols for them. `ops` is NumPy or CasADi."""
        own, earnings, given, channels = self.additions, self.earnings, self._unpacked(numbers), len(self.media)
        size, states, controls = (
            given.size[0],
            dict(zip(self.scope.states, now.states, strict=True)),
            [*now.effort[channels:]],
        )
        p, q, stock_rates = self._lifted_rates(now.effort, states, given, ops)
        price = None
        if earnings.pricing:
            controls[0] = price = earnings.price(controls[0], given.earnings)
            factor = earnings.price_factor(price, given.earnings, ops)
            p, q = [factor * rate for rate in p], [factor * rate for rate in q]
        x = now.states[: len(own.network.start)] if own.network else []
        adoption = apply(own.network.adoption, x) if own.network else now.adoption

        def seen(spend: Vector) -> list[Expression]:
            return [now.t, sum(adoption), *(size * rate for rate in spend), *now.states, *controls]

        for k, last_word in enumerate(own.rates):
            p[k], q[k] = apply(last_word, [*seen(self._spend(now, given, 0.0, 0.0, ops)), p[k], q[k]])
        if own.network:
            state_rates, referrals = list(apply(own.network.rhs, [*x, *p, *q])), []
            sales = apply(own.network.sales, [*x, *state_rates])
        else:
            state_rates, referrals = [], [rate * exposed for rate, exposed in zip(q, now.word_of_mouth, strict=True)]
            sales = [p[k] * now.advertising[k] + referred for k, referred in enumerate(referrals)]
        spend, sold = self._spend(now, given, sum(sales), sum(referrals), ops), size * sum(sales)
        revenue = earnings.revenue(sold, price, states, given.earnings, ops)
        view = [*seen(spend), sold, revenue]

        def value(function: Function | None, at: float | None = None) -> Expression:
            found = apply(function, view)[0] if function else 0.0
            # At other times it may be undefined, and no weight of 0 would undo that.
            return (
                found
                if at is None or not function
                else where(ops.fabs(now.t - at) <= 10 * JUST_INSIDE * at, found, 0.0)
            )

        state_rates += [*stock_rates, *earnings.state_rates(sold, revenue - size * sum(spend), states, given.earnings)]
        state_rates += [value(state.rate) for state in own.states]
        custom = [value(x.function, x.window[0] if x.kind == "instant" else None) for x in self.limits if x.function]
        # The margin that is the same on every sale is counted by parts.
        further = 0.0 if earnings.is_plain else revenue - (not earnings.margin.varies) * given.earnings.margin * sold
        income = (
            [] if self.is_separable else [(value(own.reward) + further) / size, value(own.salvage, self.horizon) / size]
        )
        return Terms(p, q, state_rates, [*spend, *adoption, *sales, *custom, *income])

    def _lifted_rates(
        self, efforts: Vector, states: Mapping[str, Expression], given: Numbers, ops: Any
    ) -> tuple[list[Expression], list[Expression], list[Expression]]:
        """Each segment's p and q under the channels' effects, and the derivatives of the channels' stocks."""
        effects, stock_rates, decays, rates = [], [], iter(given.decays), list(given.base)
        for name, medium, effort in zip(self.scope.channels, self.media, efforts, strict=False):
            if medium.decay:
                effect, stock_rate = medium.carried(effort, states[f"stock:{name}"], next(decays), ops)
                stock_rates.append(stock_rate)
            effects.append(effect if medium.decay else medium.steady_effect(effort, ops))
        for lift, (rate, channel) in zip(given.lifts, np.argwhere(self._lifted).tolist(), strict=True):
            rates[rate] = rates[rate] + lift * effects[channel]
        return rates[: len(rates) // 2], rates[len(rates) // 2 :], stock_rates

    def _spend(self, now: Instant, given: Numbers, sales: Expression, referrals: Expression, ops: Any) -> Vector:
        if self.per_contact:
            exposures, paid_for = [*now.advertising, *now.word_of_mouth], self.rates.pays.reshape(-1, len(self.media)).T
            # An iterate that overshoots full adoption would otherwise be paid to spend. The corner lies just
            # below 0, since an exhausted market would sit on it.
            costs = [ops.fabs(sum(exposures[i] for i in np.flatnonzero(row)) + 1e-9) - 1e-9 for row in paid_for]
        else:
            counted = {"sale": sales, "referral": referrals}
            each = zip(self.media, given.unit_costs, strict=True)
            costs = [cost * counted[medium.paid] if medium.paid in counted else cost for medium, cost in each]
        return [level * cost for level, cost in zip(now.level, costs, strict=False)]

    def numbers(self, base: Array, matrix: Array, t: Array | float = 0.0, draw: Self | None = None) -> Array:
        """The `Numbers` of a market with these coefficients, in one row. If any `varies`, a row for each time.

        The others are this campaign's own, or those of a `draw`.
        """
        own = draw or self
        season, lifts = own.season(t), matrix.reshape(self._lifted.shape)[self._lifted]
        unit_costs, decays = [medium.unit_cost(t) for medium in own.media], [x.decay for x in own.media if x.decay]
        each = [
            own.size,
            *unit_costs,
            *decays,
            *(season * rate for rate in (*base.ravel(), *lifts)),
            *own.earnings.numbers(t),
        ]
        return (
            np.stack(np.broadcast_arrays(*each), axis=-1) if self.varies and np.ndim(t) else np.array(each, dtype=float)
        )

    def _unpacked(self, numbers: Vector) -> Numbers:
        rest = iter(numbers)
        sizes = 1, len(self.media), sum(bool(x.decay) for x in self.media), len(self._lifted), int(self._lifted.sum())
        return Numbers(*([*islice(rest, size)] for size in sizes), EarningsNumbers(*rest))  # type: ignore[call-arg]

    @property
    def structure(self) -> tuple[object, ...]:
        """Campaigns that agree in this, and in their `functions`, have the same `terms`."""
        own, times = self.additions, [x.window[0] for x in self.limits if x.function and x.kind == "instant"]
        added = len(own.rates), len(own.states), bool(own.reward), own.salvage and self.horizon, *times
        earned = *self.earnings.states, self.earnings.margin.varies, bool(self.earnings.pricing), self.is_separable
        media = tuple(medium.structure for medium in self.media)
        return type(self), self.coordinates, media, self.rates.pays.shape, self._lifted.tobytes(), added, earned

    def audience(self, exposure: Array, t: Array | float = 0.0, rates: Array | None = None) -> Array:
        """What a unit of each level costs per consumer, [..., control], at the exposures [..., 2, segment].

        A general campaign also needs the times and the rates there.
        """
        if self.per_contact:
            return self.on_controls(np.maximum(self.rates.contacts(exposure), 0.0))
        if not self.rates.is_named:
            return np.broadcast_to(self.on_controls(self.rates.audience), (*exposure.shape[:-2], self.controls))
        assert rates is not None
        sales = (rates * exposure).sum(axis=-1)
        counted = {"consumer": np.ones(sales.shape[:-1]), "sale": sales.sum(axis=-1), "referral": sales[..., 1]}
        return self.on_controls(
            np.stack([medium.unit_cost(t) * counted[medium.paid] for medium in self.media], axis=-1)
        )

    @cached_property
    def outputs(self) -> Outputs:
        channels, segments, income = len(self.rates.channels), len(self.rates.segments), int(not self.is_separable)
        custom = sum(limit.function is not None for limit in self.limits)
        ends = np.cumsum([0, channels, segments, segments, custom, income, income]).tolist()
        return Outputs(*(slice(*ends[i : i + 2]) for i in range(6)), ends[-1])  # type: ignore[call-arg, arg-type]

    def audience_slopes(self, worth: Array) -> Array:
        """The gradient of `worth · audience` by the exposures, [..., 2, segment]."""
        return np.asarray(np.tensordot(worth, self.per_contact * self.rates.pays, axes=(-1, -1)))

    # The objective, as weights [..., output] at the times t: per consumer, profit in present value or adopters.

    def running_profit(self, t: Array) -> Array:
        """Revenue is integrated by parts, since an optimizer can game a quadrature of the sales."""
        return self._weights(t, spend=-self._money, adoption=self.margin * self.discount, reward=self._money)

    def final_profit(self, t: Array) -> Array:
        """The rest of the profit if the horizon is t, but for a constant."""
        return self._weights(t, adoption=self.margin, salvage=self._money)

    def sold_value(self, t: Array) -> Array:
        """The term that integration by parts adds to the profit from t on, and so, by its gradient, to the costates."""
        return self._weights(t, adoption=self.margin)

    def cost(self, t: Array) -> Array:
        return self._weights(t, spend=1.0)

    def turnover(self, t: Array) -> Array:
        """Revenue plus spend: the money against which errors are judged."""
        return self._weights(t, spend=self._money, sales=abs(self.margin), reward=self._money)

    @property
    def _money(self) -> float:
        return float(not self.counts_adopters)

    def _weights(self, t: Array, **worth: float) -> Array:
        weights = np.zeros(self.outputs.size)
        for quantity, value in worth.items():
            weights[getattr(self.outputs, quantity)] = value
        return np.asarray(np.exp(-self.discount * t)[..., None] * weights)

    # The limits.

    @cached_property
    def limit_weights(self) -> Array:
        """The weights [limit, output] of each limit's quantity, in the user's units and before its discount."""
        weights, custom = np.zeros((len(self.limits), self.outputs.size)), self.outputs.custom.start
        for row, limit in zip(weights, self.limits, strict=True):
            if limit.function:
                row[custom], custom = 1.0, custom + 1
            else:
                row[getattr(self.outputs, limit.quantity.replace("change", "spend"))] = limit.weights
        return weights

    def depends_on_market(self, limit: Limit) -> bool:
        """Whether a limit's quantity depends on the market's state, and not on the schedule alone."""
        return limit.quantity not in ("spend", "change") or any(x.paid != "consumer" for x in self._counted(limit))

    def reads_network(self, limit: Limit) -> bool:
        """Whether a limit is anything but a bound on the spend that the schedule alone decides."""
        return limit.quantity == "change" or self.depends_on_market(limit)

    def is_steady(self, limit: Limit) -> bool:
        """Whether a limit's quantity is constant within each period."""
        if not self.periods or limit.decay or self.reads_network(limit):
            return False
        return not any(medium.unit_cost.varies for medium in self._counted(limit))

    def _counted(self, limit: Limit) -> list[Medium]:
        return [medium for medium, weight in zip(self.media, limit.weights, strict=True) if weight]
