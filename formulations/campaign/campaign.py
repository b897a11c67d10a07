"""The campaign at one time, in plain arithmetic, and profit and limits as weights on what it gives out.

A control has two readings: the `effort` that moves the rates, and the `level` that is paid for. Per consumer,

    (p, q) = base + matrix @ effort,    spend = level * audience,    sales = p A + q B

where the audience is a share of the market or, under per-contact cost, the exposure A or B that is paid for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array, Expression, Mask
from bassopt.formulations.campaign.limits import Limit, values_of
from bassopt.formulations.campaign.rates import RateMap
from bassopt.formulations.campaign.responses import Coordinate, Response

Vector: TypeAlias = Sequence[Expression]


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
    """Where each quantity lies among the outputs: spend by channel, adoption and sales by segment, and the value of
    each of the user's own functions. Profit and every limit are linear in these."""

    spend: slice
    adoption: slice
    sales: slice
    custom: slice
    size: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Campaign:
    """`draws` pairs each draw's share of the market with its rates; without draws it holds `rates` alone.
    Nothing is spent after `until`. `start` holds the campaign's own states at t = 0."""

    rates: RateMap
    draws: tuple[tuple[float, RateMap], ...]
    response: Response
    per_contact: bool
    margin: float
    discount: float
    size: float
    until: float
    periods: int | None
    limits: tuple[Limit, ...]
    has_adopters: bool
    start: Array = field(default_factory=lambda: np.zeros(0))

    # The model at one time.

    def terms(self, now: Instant, numbers: Vector, ops: Any = np) -> Terms:
        """`numbers` are those of `Campaign.numbers`, or symbols for them. `ops` is NumPy or CasADi."""
        segments, channels = len(self.rates.segments), len(self.rates.channels)
        size, audience = numbers[0], list(numbers[1 : 1 + channels])
        rates, lifts = list(numbers[1 + channels :][: 2 * segments]), numbers[1 + channels + 2 * segments :]
        for lift, (rate, channel) in zip(lifts, np.argwhere(self._lifted).tolist(), strict=True):
            rates[rate] = rates[rate] + lift * now.effort[channel]
        p, q = rates[:segments], rates[segments:]

        if self.per_contact:
            exposures = [*now.advertising, *now.word_of_mouth]
            paid_for = self.rates.pays.reshape(-1, channels).T
            # An iterate that overshoots full adoption would otherwise be paid to spend. The corner lies just
            # below 0, since an exhausted market would sit on it.
            audience = [ops.fabs(sum(exposures[i] for i in np.flatnonzero(row)) + 1e-9) - 1e-9 for row in paid_for]
        spend = [level * whom for level, whom in zip(now.level, audience, strict=True)]
        sales = [p[k] * now.advertising[k] + q[k] * now.word_of_mouth[k] for k in range(segments)]
        view = values_of(self.rates.channels, size, now.t, spend, sum(now.adoption), sum(sales))
        custom = [limit.function(view) for limit in self.limits if limit.function]
        return Terms(p, q, [], [*spend, *now.adoption, *sales, *custom])

    def numbers(self, base: Array, matrix: Array) -> Array:
        """All that `terms` reads and that isn't `structure`, for a market with these coefficients."""
        lifts = matrix.reshape(self._lifted.shape)[self._lifted]
        return np.concatenate([[self.size], self.rates.audience, base.ravel(), lifts])

    @property
    def structure(self) -> tuple[object, ...]:
        """Campaigns that agree in this, and in the user's own functions, have the same `terms`."""
        return type(self), self.coordinate, self.per_contact, self.rates.pays.shape, self._lifted.tobytes()

    @cached_property
    def outputs(self) -> Outputs:
        channels, segments = len(self.rates.channels), len(self.rates.segments)
        custom = sum(limit.function is not None for limit in self.limits)
        ends = np.cumsum([0, channels, segments, segments, custom]).tolist()
        spend, adoption, sales, custom_ = (slice(*ends[i : i + 2]) for i in range(4))
        return Outputs(spend, adoption, sales, custom_, ends[-1])

    def audience(self, exposure: Array) -> Array:
        """Whom each channel pays for, [..., channel], given the exposures [..., 2, segment]."""
        if self.per_contact:
            return np.maximum(self.rates.contacts(exposure), 0.0)
        return np.broadcast_to(self.rates.audience, (*exposure.shape[:-2], len(self.rates.channels)))

    def audience_slopes(self, worth: Array) -> Array:
        """The gradient of `worth · audience` by the exposures, [..., 2, segment]."""
        return np.asarray(np.tensordot(worth, self.per_contact * self.rates.pays, axes=(-1, -1)))

    # The rates, with a first axis for the draws.

    @cached_property
    def weights(self) -> Array:
        return np.array([weight for weight, _ in self.draws])

    @cached_property
    def base(self) -> Array:
        return np.array([rates.base for _, rates in self.draws])

    @cached_property
    def matrix(self) -> Array:
        return np.array([rates.matrix for _, rates in self.draws])

    @cached_property
    def _lifted(self) -> Mask:
        """Whether each channel lifts each rate, [rate, channel]."""
        return np.asarray(self.matrix.any(axis=0).reshape(-1, len(self.rates.channels)))

    # Money, as weights [..., output] at the times t. All of it is per consumer and in present value.

    def running_profit(self, t: Array) -> Array:
        """Revenue is integrated by parts, since an optimizer can game a quadrature of the sales."""
        return self._weights(t, spend=-1.0, adoption=self.margin * self.discount)

    def final_profit(self, t: Array) -> Array:
        """The rest of the profit if the horizon is t, but for a constant."""
        return self.sold_value(t)

    def sold_value(self, t: Array) -> Array:
        """The term that integration by parts adds to the profit from t on, and so, by its gradient, to the costates."""
        return self._weights(t, adoption=self.margin)

    def cost(self, t: Array) -> Array:
        return self._weights(t, spend=1.0)

    def turnover(self, t: Array) -> Array:
        """Revenue plus spend: the money against which errors are judged."""
        return self._weights(t, spend=1.0, sales=self.margin)

    def _weights(self, t: Array, **worth: float) -> Array:
        weights = np.zeros(self.outputs.size)
        for quantity, value in worth.items():
            weights[getattr(self.outputs, quantity)] = value
        return np.asarray(np.exp(-self.discount * t)[..., None] * weights)

    @cached_property
    def worth(self) -> float:
        """The money that one consumer stands for: the margin or, without one, what the limits make the firm spend."""
        floors = [limit.lower / self.size for limit in self.limits if limit.demands_spend]
        return self.margin or max(floors, default=1.0)

    # The limits.

    @cached_property
    def limit_weights(self) -> Array:
        """The weights [limit, output] of each limit's quantity, in the user's units and before its discount."""
        weights, custom = np.zeros((len(self.limits), self.outputs.size)), self.outputs.custom.start
        for row, limit in zip(weights, self.limits, strict=True):
            if limit.function:
                row[custom], custom = 1.0, custom + 1
            else:
                row[getattr(self.outputs, limit.quantity)] = limit.weights
        return weights

    def reads_network(self, limit: Limit) -> bool:
        """Whether a limit's quantity depends on the market's state, and not on the schedule alone."""
        return limit.quantity != "spend" or self.per_contact

    def is_steady(self, limit: Limit) -> bool:
        """Whether a limit's quantity is constant within each period."""
        return bool(self.periods) and not (limit.decay or self.reads_network(limit))

    # The controls.

    @cached_property
    def coordinate(self) -> Coordinate:
        return Coordinate(self.response, any(limit.demands_spend for limit in self.limits))

    def level(self, effort: ArrayLike) -> Array:
        return self.response.level(effort)

    def effort(self, level: ArrayLike) -> Array:
        return self.response.effort(level)

    def slope(self, effort: Array) -> Array:
        """d level / d effort."""
        return self.response.slope(effort)

    @property
    def first_yield(self) -> float:
        """The effort that the first unit of a level buys."""
        return self.response.first_yield

    @property
    def resolution(self) -> float:
        """The least difference in a level that an optimizer can tell. Under a finite first yield, a level is a small
        difference of benefit and price."""
        return 3e-8 / self.first_yield

    def starts_abruptly(self, effort: float) -> bool:
        """Whether best efforts of this size rise from 0 as a fractional power of the time, or as its logarithm."""
        k = self.response.k
        return not self.periods and (k > 2 if k else effort > 4)

    @property
    def cost_fades(self) -> bool:
        """Whether a level costs ever less as the market runs out, so that efforts linger."""
        return self.per_contact

    @cached_property
    def demanded(self) -> Mask:
        """The channels on which a limit may call for spend, whether or not it buys anything."""
        demanded = np.zeros(len(self.rates.channels), dtype=bool)
        for limit in self.limits:
            if limit.function or limit.demands_spend:
                demanded |= True if limit.function else limit.weights > 0
        return demanded

    @cached_property
    def useful(self) -> Mask:
        """The channels on which spend can earn something or meet a limit."""
        is_wanted = self.margin > 0 or any(limit.quantity != "spend" for limit in self.limits)
        return np.asarray((self._lifted.any(axis=0) & is_wanted) | self.demanded)

    @cached_property
    def may_harm(self) -> Mask:
        """The channels on which a limit may make more effort worse than less, even if it were free."""
        is_capped = any(limit.quantity != "spend" and limit.upper < math.inf for limit in self.limits)
        # Per contact, effort uses up the contacts that a floor on the spend rate needs.
        is_capped |= self.per_contact and any(x.demands_spend and x.kind == "pointwise" for x in self.limits)
        return np.asarray(self._lifted.any(axis=0) & is_capped & (self.first_yield == math.inf))

    def stirs(self, channels: Mask) -> bool:
        """Whether anyone can ever adopt with spend on these channels alone: word of mouth needs a first adopter."""
        return bool(self.has_adopters or self.base[:, 0].any() or self.matrix[:, 0][..., channels].any())

    @cached_property
    def open_at_launch(self) -> Mask:
        """The channels that may spend in the first instant. Word of mouth has no contacts yet to meet a floor with."""
        floors = (limit for limit in self.limits if limit.demands_spend and limit.kind == "pointwise")
        is_needed = self.per_contact and not self.has_adopters and any(limit.window[0] == 0 for limit in floors)
        return np.asarray(self.rates.pays[0].any(axis=0) | (not is_needed or bool(self.periods)))

    def best_effort(self, effort: Array, benefit: Array, price: Array, cost: Array) -> Array:
        """The effort that maximizes `benefit * effort - price * level`, or a step towards it with the same fixed point.

        A floor can bring the price from the plain `cost` down to 0, where the maximizer would amplify every error.
        """
        response, firm = self.response, np.maximum(np.maximum(price, cost), 1e-300)
        with np.errstate(over="ignore"):
            slope = (benefit + (firm - price) * response.slope(effort)) / firm
        return response.effort_at(np.minimum(slope, response.slope(response.effort(1e100))))
