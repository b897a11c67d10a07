"""The result of a fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from bassopt.display.axes import Draw, panels
from bassopt.display.summary import Readable, Summary
from bassopt.files.sales_history import Sales
from bassopt.fitting import display, handover
from bassopt.fitting.diagnosis import explained
from bassopt.fitting.model import PARAMETERS
from bassopt.fitting.uncertainty import Uncertainty
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Readable):
    """A market's parameters as its sales tell them. Rates are per period, and `size` is in the units of the sales.

    `bp` and `bq` are None unless spend or a lift gave them. A parameter that the sales leave wholly open is NaN.
    `intervals` are at 90%. `sales` and `fitted` hold each period's, from launch on, less any that is missing.
    `starts` and `ends` are those periods' times since launch.
    """

    p0: float
    q0: float
    size: float
    bp: float | None
    bq: float | None
    standard_errors: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    r_squared: float
    warnings: tuple[str, ...]
    sales: Array
    fitted: Array
    starts: Array
    ends: Array
    _history: Sales
    _error: Uncertainty

    @classmethod
    def of(cls, history: Sales, error: Uncertainty, warnings: tuple[str, ...]) -> Self:
        model = error.model
        values: dict[str, Any] = dict.fromkeys(PARAMETERS)
        for name, spread in error.standard_errors.items():
            values[name] = model.estimates[name] if spread < math.inf else math.nan
        return cls(
            **values,
            standard_errors=dict(error.standard_errors),
            intervals=dict(error.intervals),
            r_squared=explained(model),
            warnings=warnings,
            sales=model.sales.copy(),
            fitted=model.fitted.copy(),
            starts=history.edges[:-1][history.seen],
            ends=history.edges[1:][history.seen],
            _history=history,
            _error=error,
        )

    def draws(self, count: int = handover.DRAWS, *, seed: int = 0, at_launch: bool = False) -> "pandas.DataFrame":
        """Equally likely parameters, one row a draw, for `Problem(draws=...)`. See `problem` for `at_launch`."""
        import pandas

        return pandas.DataFrame(handover.draws_of(self._error, count, seed, at_launch))

    def problem(
        self,
        *,
        margin: float,
        horizon: float,
        discount: float | None = None,
        annual_discount: float | None = None,
        at_launch: bool = False,
        draws: int = 0,
        seed: int = 0,
    ) -> Problem:
        """The problem of promoting this product from where its data end, or else `at_launch`.

        `horizon` counts periods from there, and `margin` is per unit of the sales. With a number of `draws`,
        the problem is to maximize the expected profit. A channel whose response is unknown gets no spend.
        """
        money = {"margin": margin, "discount": discount, "annual_discount": annual_discount}
        problem = handover.problem_of(self._history, self._error, money, horizon, at_launch)
        return problem.replace(draws=handover.draws_of(self._error, draws, seed, at_launch)) if draws else problem

    def as_dict(self) -> dict[str, Any]:
        """The result as strict JSON holds it: None for what is unknown or infinite."""

        def finite(value: float | None) -> float | None:
            return value if value is not None and math.isfinite(value) else None

        return {
            **{name: finite(getattr(self, name)) for name in PARAMETERS},
            "standard_errors": {name: finite(error) for name, error in self.standard_errors.items()},
            "intervals": {name: [finite(end) for end in ends] for name, ends in self.intervals.items()},
            "r_squared": self.r_squared,
            "periods": len(self.sales),
            "time_unit": self._history.time_unit,
            "launch": self._history.start and self._history.start.isoformat(),
            "notes": list(self._history.notes),
            "warnings": list(self.warnings),
        }

    def summary(self) -> Summary:
        """The estimates and how the data were read, without the warnings."""
        return display.summary(self._history, self._error)

    def charts(self) -> tuple[Draw, Draw]:
        """What draws the sales against the fit on given axes: by period, and as a running total."""
        return display.charts(self._history, self._error.model)

    def plot(self, ax: Any = None) -> Any:
        """Draw the sales and the fit on `ax`, and the running total on a second, or both on a new figure."""
        return panels(ax, *self.charts())
