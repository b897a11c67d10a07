"""The prices of limits on the spend rate, held against the multipliers that the replay finds anew."""

import math
from collections.abc import Iterator

import numpy as np

from bassopt.formulations.problem import Limit
from bassopt.solvers.pontryagin.borrowed import price_of
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.pontryagin.mesh import INNER, relative
from bassopt.solvers.pontryagin.multipliers import binding_bound
from bassopt.solvers.pontryagin.pricing import rate_prices
from bassopt.solvers.prices import TOLERANCE
from bassopt.solvers.solution import Solution
from bassopt.solvers.verification.result import LEAST_RETURN, LEAST_STAKE, PRICES, Check


class RatePrices:
    """`spend` is what each limit bounds and `tight` says where it meets a bound, both [interval, point, limit]."""

    def __init__(self, plan: Solution, conditions: Conditions, reply: Reply) -> None:
        self.plan, self.reply, self.mesh, self.bounds = plan, reply, conditions.mesh, conditions.bounds
        self.found = rate_prices(conditions, reply)
        self.spend = reply.run.quantities[..., conditions.system.columns.spend] @ self.bounds.channels.T
        slack = np.minimum(np.abs(self.spend - self.bounds.lower), np.abs(self.spend - self.bounds.upper))
        self.tight = slack <= 10 * TOLERANCE["pointwise"] * self.spend

    def idle(self, limit: Limit) -> float:
        """The integral of the multiplier times the slack: where the limit should bind, the plan must meet it."""
        j, prices = self.bounds.limits.index(limit), self.reply.rate_prices
        slack = self.spend - binding_bound(prices, self.bounds.lower, self.bounds.upper)
        return float(self.plan.problem.size * self.mesh.integral(np.abs(prices * slack))[j])

    def checks(self) -> Iterator[Check]:
        """Limits that bind together on a channel may share one price in any way, so only their sum is checked."""
        if not self.bounds.limits:
            return
        yield Check("prices of the spend rates", self._gap_in_sum(), PRICES)
        tight, channels = self.tight[INNER], self.bounds.channels
        together = np.einsum("inj,ink->jk", tight, tight) & (channels @ channels.T > 0)
        for j, limit in enumerate(self.bounds.limits):
            if together[j].sum() == 1:
                ours, theirs = self.found[limit.name], price_of(self.plan, limit)
                gap = relative(abs(theirs - ours), max(abs(ours), self._least_price(j)))
                yield Check(f'price of "{limit.name}"', float(gap), PRICES)

    def _gap_in_sum(self) -> float:
        ours = np.array([_stake(limit, self.found[limit.name]) for limit in self.bounds.limits])
        theirs = sum(_stake(limit, price_of(self.plan, limit)) for limit in self.bounds.limits)
        scale = max(np.abs(ours).sum(), LEAST_STAKE * self.plan.problem.size * self.reply.run.turnover)
        return float(relative(abs(theirs - ours.sum()), scale))

    def _least_price(self, j: int) -> float:
        """A share of the money that a unit of the bound stands for while it binds.

        Where it binds for a part of an interval, the price is known only as well as the spend, so all of it counts.
        """
        tight = self.tight[INNER][..., j]
        share = np.where(tight.all(axis=1), LEAST_RETURN, tight.any(axis=1))
        present = np.exp((self.bounds.limits[j].decay - self.plan.problem.discount) * self.mesh.times)
        return float(self.mesh.integral(share[:, None] * present))


def _stake(limit: Limit, price: float) -> float:
    bound = limit.upper if price > 0 else limit.lower
    return price * bound if math.isfinite(bound) else 0.0
