"""A channel as solvers see it: from its effort to its effect on the rates, and what its level costs.

With x the level over its scale, r the response and d = ln 2 / half_life, the effect is

    r(x)   without carry-over;
    z      with it, where z' = d (r(x) - z);
    r(z)   if adstock comes first, where z' = d (x - z).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from bassopt.formulations.arrays import Expression
from bassopt.formulations.campaign.responses import Linear, Logarithm, Response, Root
from bassopt.formulations.campaign.series import Steps

# A root has no slope at 0, so that of a stock is rounded off below this, in units of the channel's scale.
OFFSET = 1e-6
# A response has given out where its elasticity is below this.
GIVEN_OUT = 0.1


class Shape(NamedTuple):
    """A response by its name. `power` is the 1/k of a root, or the slope of a Hill curve."""

    name: Literal["root", "log", "hill", "logistic"]
    power: float = 1.0

    def __call__(self, x: Expression, ops: Any) -> Expression:
        if self.name == "log":
            return ops.log1p(x)
        if self.name == "logistic":
            return ops.tanh(x / 2)
        raised = x if self.power == 1 else x * ops.power(x * x + OFFSET**2, (self.power - 1) / 2)
        return _saturating(raised, ops) if self.name == "hill" else raised

    @property
    def law(self) -> tuple[Response, Callable[[Expression, Any], Expression]]:
        """The effort in which this response has a finite slope at 0, and the response as a function of that."""
        if self.name == "log":
            return Logarithm(), _same
        if self.power < 1:
            return Root(1 / self.power), _saturating if self.name == "hill" else _same
        return Linear(), self.__call__


def _same(u: Expression, ops: Any) -> Expression:
    return u


def _saturating(u: Expression, ops: Any) -> Expression:
    return u / (1 + u)


@dataclass(frozen=True, eq=False, kw_only=True)
class Medium:
    """A level of 1 costs `unit_cost` for each consumer, or for each contact, sale or referral, as it is `paid`.

    `scale` is that level in the user's units. Outside its `window` the level is 0. With a `decay` it has a stock,
    which is `stock` at t = 0.
    """

    shape: Shape
    unit_cost: Steps
    paid: Literal["consumer", "contact", "sale", "referral"] = "consumer"
    scale: float = 1.0
    window: tuple[float, float] = (0.0, math.inf)
    decay: float = 0.0
    adstock_first: bool = False
    stock: float = 0.0

    @property
    def law(self) -> Response:
        return Linear() if self.adstock_first else self.shape.law[0]

    @property
    def structure(self) -> tuple[object, ...]:
        return self.shape, self.paid, bool(self.decay), self.adstock_first

    @property
    def is_s_shaped(self) -> bool:
        return self.shape.power > 1

    def steady_effect(self, effort: Expression, ops: Any) -> Expression:
        """That of an effort that has been kept up for long."""
        return self.shape(effort, ops) if self.adstock_first else self.shape.law[1](effort, ops)

    def cost_of(self, effect: float, span: float) -> float:
        """Roughly what a consumer costs at this effect for so long, or at the level where the response gives out."""
        levels = np.geomspace(1e-20, 1e20, 161)
        effects = self.steady_effect(self.law.effort(levels), np)
        elasticity = np.gradient(np.log(effects + 1e-300), np.log(levels))
        is_enough = (effects >= effect) | ((elasticity < GIVEN_OUT) & (levels >= 1))
        level = levels[is_enough].min(initial=levels[-1])
        return float(level * self.unit_cost.values.mean() * (span if self.paid == "consumer" else 1.0))

    def carried(
        self, effort: Expression, stock: Expression, decay: Expression, ops: Any
    ) -> tuple[Expression, Expression]:
        """The effect of a channel with a stock, and the stock's derivative."""
        if self.adstock_first:
            return self.shape(stock, ops), decay * (effort - stock)
        return stock, decay * (self.steady_effect(effort, ops) - stock)
