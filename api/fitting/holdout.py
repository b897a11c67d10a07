"""How well a model forecasts periods that it wasn't fitted to."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bassopt.files.sales_history import Sales
from bassopt.fitting.model import SalesModel
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError


def before_the_last(history: Sales, periods: int) -> Sales:
    """The history with the sales of its last periods unknown. Their spend and prices stay."""
    if not history.amounts[:-periods].any():
        raise InputError("no sales are left to fit. Add periods.")
    seen = history.seen & (history.seen.cumsum() <= len(history.amounts) - periods)
    return replace(history, amounts=history.amounts[:-periods], seen=seen)


@dataclass(frozen=True, eq=False)
class Holdout:
    """The `forecast` of the last periods' `sales`, from the earlier ones and the spend and prices that followed.

    `error` is the sum of its absolute errors over the sum of those sales, and `bias` the same with their signs.
    `naive_error` is the `error` of repeating the last period before them.
    """

    sales: Array
    forecast: Array
    naive_error: float

    @classmethod
    def of(cls, history: Sales, earlier: SalesModel) -> Self:
        """That of a model of the history's earlier periods."""
        held, sales = history.seen & ~earlier.history.seen, history.amounts[len(earlier.sales) :]
        naive = earlier.per_time(earlier.sales)[-1] * np.diff(history.edges)[held]
        return cls(sales, earlier.predicted[held], _share(np.abs(naive - sales).sum(), sales))

    @property
    def periods(self) -> int:
        return len(self.sales)

    @property
    def error(self) -> float:
        return _share(np.abs(self.forecast - self.sales).sum(), self.sales)

    @property
    def bias(self) -> float:
        return _share((self.forecast - self.sales).sum(), self.sales)

    @property
    def rmse(self) -> float:
        return math.sqrt(np.mean((self.forecast - self.sales) ** 2))

    def as_dict(self) -> dict[str, Any]:
        figures = {key: getattr(self, key) for key in ("periods", "error", "bias", "rmse", "naive_error")}
        return figures | {"forecast": self.forecast.tolist()}


def _share(amount: float, sales: Array) -> float:
    """A running total may end in periods that sold nothing."""
    return float(amount / sales.sum()) if sales.any() else float(np.sign(amount))
