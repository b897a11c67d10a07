"""What sales bring in: `revenue = margin * sales + recurring * active`, where a price may set the margin."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from bassopt.formulations.arrays import Expression
from bassopt.formulations.campaign.series import Steps


class Pricing(NamedTuple):
    """The unit cost is `unit_cost * (1 + sold / experience)^exponent`."""

    base: float
    unit_cost: float
    elasticity: float
    exponent: float = 0.0
    experience: float = 1.0


class Numbers(NamedTuple):
    """Those of the earnings at one time, or symbols for them. `is_pricing` is 1 while the price may be set, or 0."""

    margin: Any
    recurring: Any
    churn: Any
    is_pricing: Any
    base: Any
    unit_cost: Any
    elasticity: Any
    exponent: Any
    experience: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Earnings:
    """With `pricing` the margin is 0, and the price is the campaign's first own control, up to `until`.

    `active` customers are there at t = 0. If it `keeps_cash`, a state sums up revenue less spend, from
    what is paid `upfront`.
    """

    margin: Steps
    until: float
    recurring: float = 0.0
    churn: float = 0.0
    active: float = 0.0
    pricing: Pricing | None = None
    keeps_cash: bool = False
    upfront: float = 0.0

    @property
    def states(self) -> dict[str, float]:
        """The states that it needs, with their starts. They are totals for the whole market."""
        learns = self.pricing is not None and self.pricing.exponent != 0
        needed = {"active": self.recurring != 0, "sold": learns, "cash": self.keeps_cash}
        starts = {"active": self.active, "sold": 0.0, "cash": 0.0 - self.upfront}
        return {name: starts[name] for name, is_needed in needed.items() if is_needed}

    @property
    def steady_margin(self) -> float:
        """The part of the margin that is the same at all times."""
        return 0.0 if self.margin.varies else self.margin(0.0)

    @property
    def is_plain(self) -> bool:
        """Whether the revenue is that steady margin on each sale, and no more."""
        return not (self.margin.varies or self.pricing or self.recurring)

    def worth(self, lifetime: float) -> float:
        """About what a sale brings in, if no customer counts for longer than this."""
        price = self.pricing
        markup = max(price.base - price.unit_cost, price.base / max(price.elasticity, 1.0)) if price else 0.0
        lasting = (
            abs(self.recurring) * min(1 / self.churn if self.churn else math.inf, lifetime) if self.recurring else 0.0
        )
        return max(float(abs(self.margin.values).max()), markup, lasting)

    def numbers(self, t: Expression) -> Numbers:
        is_pricing = 1.0 * (t < self.until) if self.pricing else 0.0
        return Numbers(self.margin(t), self.recurring, self.churn, is_pricing, *(self.pricing or Pricing(1, 0, 0)))

    def price(self, control: Expression, given: Numbers) -> Expression:
        return given.base + given.is_pricing * (control - given.base)

    def price_factor(self, price: Expression, given: Numbers, ops: Any) -> Expression:
        """That on the adoption rates, after Robinson and Lakhani."""
        return ops.exp(-given.elasticity * (price / given.base - 1))

    def revenue(
        self, sales: Expression, price: Expression, states: Mapping[str, Expression], given: Numbers, ops: Any
    ) -> Expression:
        """Its rate, for the whole market, as the `sales` are."""
        margin, own = given.margin, self.states
        if self.pricing:
            learned = ops.power(1 + states["sold"] / given.experience, given.exponent) if "sold" in own else 1
            margin = price - given.unit_cost * learned
        return margin * sales + given.recurring * states["active"] if self.recurring else margin * sales

    def state_rates(
        self, sales: Expression, net: Expression, states: Mapping[str, Expression], given: Numbers
    ) -> list[Expression]:
        """`net` is revenue less spend."""
        return [
            net if name == "cash" else sales if name == "sold" else sales - given.churn * states[name]
            for name in self.states
        ]
