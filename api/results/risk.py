"""What a plan over parameter draws may earn, and what planning for them gains."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bassopt.display.summary import Grid, Readable, Summary
from bassopt.display.words import count, in_currency, money, number, percent
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class Risk(Readable):
    """Each draw's profit: under the plan, with no promotion, and under the plan for the point estimate.

    `adopters[draw, time]` counts those who have adopted under the plan by each of the times `t`.
    """

    profits: Array
    baselines: Array
    point_profits: Array
    t: Array | None = None
    adopters: Array | None = None

    @property
    def mean(self) -> float:
        return float(self.profits.mean())

    @property
    def std(self) -> float:
        return float(self.profits.std())

    @property
    def quantiles(self) -> dict[float, float]:
        return dict(zip(QUANTILES, np.quantile(self.profits, QUANTILES).tolist(), strict=True))

    @property
    def chance_worse(self) -> float:
        """The share of the draws in which the plan earns less than no promotion does, by more than rounding."""
        return float(np.mean(self.profits < self.baselines - 1e-9 * np.abs(self.baselines)))

    @property
    def losing_draws(self) -> int:
        """How many those are."""
        return round(self.chance_worse * len(self.profits))

    @property
    def point_loss(self) -> float:
        """The expected profit that the plan for the point estimate would give up."""
        return self.mean - float(self.point_profits.mean())

    def as_dict(self) -> dict[str, Any]:
        return {
            "draws": len(self.profits),
            "mean": self.mean,
            "std": self.std,
            "quantiles": {str(level): profit for level, profit in self.quantiles.items()},
            "chance_worse": self.chance_worse,
            "point_loss": self.point_loss,
        }

    def summary(self, problem: Problem | None = None) -> Summary:
        """The `problem` gives the currency."""
        rows = [
            [
                in_currency(problem, title),
                *(number(value, like=self.mean) for value in (values.mean(), *np.quantile(values, QUANTILES[::2]))),
            ]
            for title, values in (("Profit", self.profits), ("Added profit", self.profits - self.baselines))
        ]
        worse = f"In {percent(self.chance_worse)} of the draws, the plan does" if self.losing_draws else "No draw does"
        return Summary(
            f"Over {count(len(self.profits), 'draw')}, the profit has a standard deviation of "
            f"{money(problem, self.std, 3)}.",
            Grid(rows, ("", "expected", "5% below", "median", "95% below")),
            f"{worse} worse than no promotion. {self.point_estimate(problem)}".strip(),
        )

    def point_estimate(self, problem: Problem | None = None) -> str:
        """What planning for it would lose. Such a plan may not exist, and may earn more by missing a target."""
        lost = money(problem, self.point_loss, like=self.mean)
        is_rival = self.point_loss >= -1e-6 * abs(self.mean)
        return f"The plan for the point estimate would lose {lost} in expectation." * is_rival
