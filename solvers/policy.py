"""The result of `feedback`."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.promotion import MAX_PERIODS
from bassopt.solvers.display import policies
from bassopt.solvers.display.axes import panels
from bassopt.solvers.display.courses import span
from bassopt.solvers.display.summary import Readable, Summary
from bassopt.solvers.feedback.observations import describe, locate
from bassopt.solvers.feedback.rule import Rule
from bassopt.solvers.plan import Plan

if TYPE_CHECKING:
    import pandas as pd

# How far a policy and a plan may differ in profit by the errors of their methods alone.
AGREEMENT = 1e-4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Policy(Readable):
    """A promotion that reacts to what the firm `observe`s, its expected `profit`, and the best `open_loop` plan.

    `is_global` is false where the policy is known only to be a local optimum.
    """

    problem: Problem
    observe: str
    profit: float
    open_loop: Plan
    is_global: bool
    rule: Rule
    warnings: tuple[str, ...] = ()

    @property
    def open_loop_profit(self) -> float:
        return self.open_loop.profit

    @property
    def advantage(self) -> float | None:
        """What reacting adds, as a fraction of the open-loop profit, or None where that is 0."""
        return (self.profit - self.open_loop_profit) / abs(self.open_loop_profit) if self.open_loop_profit else None

    @property
    def agrees(self) -> bool | None:
        """On the infinite network, where there is nothing to react to, whether the plan earns the global optimum."""
        if len(self.rule.stride):
            return None
        noise = 1e-9 * self.problem.size * self.problem.market.margin
        return math.isclose(self.profit, self.open_loop_profit, rel_tol=AGREEMENT, abs_tol=noise)

    def level(self, t: ArrayLike, seen: Any) -> dict[str, Any]:
        """Each channel's level, the paper's s, at times `t` in one state.

        The state `seen` is a count of adopters. Where the firm sees who they are, it is a list of nodes or, on a
        complete network, a mapping from segment to count. On the infinite network it is the fraction that has adopted.
        """
        rows, weights = locate(self.problem, self.rule, seen)
        return self.open_loop._by_channel(weights @ self._levels(t, rows))

    def spend(self, t: ArrayLike, seen: Any) -> dict[str, Any]:
        """Each channel's spend per unit of time, for the whole market. The state is given as for `level`."""
        rows, weights = locate(self.problem, self.rule, seen)
        if np.isnan(audience := self.rule.audience[rows]).any():
            raise InputError("the spend depends on the contacts, which a count doesn't reveal. Ask for the level.")
        return self.open_loop._by_channel(self.problem.size * weights @ (audience * self._levels(t, rows)))

    def table(self, periods: int = 12) -> "pd.DataFrame":
        """A row for each period and state, with each channel's spend rate in the middle of that period.

        With per-contact cost it has the level, the amount to pay for each contact, in place of the spend rate.
        """
        import pandas as pd

        return pd.DataFrame(self.columns(periods))

    def columns(self, periods: int = 12) -> dict[str, list[Any]]:
        """The columns of `table`, as lists."""
        if not (isinstance(periods, Integral) and 1 <= periods <= MAX_PERIODS):
            raise InputError(f"periods is {periods!r}, but it should be a whole number from 1 to {MAX_PERIODS}.")
        rows, states = describe(self.problem, self.rule)
        edges = np.linspace(0, self._span, periods + 1)
        amounts = self._amounts((edges[:-1] + edges[1:]) / 2, rows).reshape(periods * len(rows), -1)
        return {
            "start": edges[:-1].repeat(len(rows)).tolist(),
            "end": edges[1:].repeat(len(rows)).tolist(),
            **{name: column * periods for name, column in states.items()},
            **dict(zip(self.problem.rates.channels, amounts.T.tolist(), strict=True)),
        }

    def as_dict(self) -> dict[str, Any]:
        """Plain values, as `bassopt feedback --json` prints them."""
        keys = ("profit", "open_loop_profit", "advantage", "observe", "is_global", "agrees")
        return {key: getattr(self, key) for key in keys} | {"warnings": list(self.warnings)}

    def summary(self) -> Summary:
        return policies.summary(self)

    def plot(self, ax: Any = None) -> Any:
        """Heat maps of advertising and of word of mouth, by time and adoption."""
        return panels(ax, *policies.charts(self))

    @property
    def _span(self) -> float:
        """The time that tables and charts cover."""
        return self.problem.campaign if math.isfinite(self.problem.campaign) else span(self.open_loop.course)

    def _levels(self, t: ArrayLike, rows: Indices) -> Array:
        return self.rule.levels(self.open_loop._times(t), rows, self.problem.promotion.law)

    def _amounts(self, t: ArrayLike, rows: Indices) -> Array:
        """What a manager sets, [..., row, channel]: the spend rate or, with per-contact cost, the level."""
        if self.problem.promotion.per_contact:
            return self._levels(t, rows)
        return np.asarray(self.problem.size * self.rule.audience[rows] * self._levels(t, rows))
