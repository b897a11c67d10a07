"""The result of a fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from bassopt.display.axes import Draw, panels
from bassopt.display.summary import Readable, Summary
from bassopt.files.sales_history import Sales
from bassopt.files.text import PathLike
from bassopt.fitting import display
from bassopt.fitting.diagnosis import NO_LAUNCH
from bassopt.fitting.handover import DRAWS, Aims, Handover, When, half_lives, unknown_responses
from bassopt.fitting.holdout import Holdout
from bassopt.fitting.no_launch import at_a_held_size
from bassopt.fitting.specification import ELASTICITY, MARKET, RATES, channel_key
from bassopt.fitting.uncertainty import Uncertainty
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem
from bassopt.results.strict import strict

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Readable):
    """A market's parameters as its sales tell them. Rates are per period, and `size` is in the units of the sales.

    `bp` and `bq` are None unless spend or a lift gave them. A parameter that the sales leave wholly open is NaN.
    `channels` has each named one's `bp`, `bq`, `scale` and `half_life`, which is None without carry-over. `price` has
    the `base` and the `elasticity`, and `season` the factors from January on.

    `standard_errors` and the 90% `intervals` go by names such as `p0`, `channel.tv.bp`, `price.elasticity` and
    `market.season.1`. Those in `not_identified` have intervals that mean nothing.

    `sales` and `fitted` hold each period's, from launch on, less any that is missing. `starts` and `ends` are those
    periods' times since launch. `holdout` tells how well the last of them were forecast, if that was asked for.
    """

    p0: float
    q0: float
    size: float
    bp: float | None
    bq: float | None
    channels: Mapping[str, Mapping[str, float | None]]
    price: Mapping[str, float] | None
    season: tuple[float, ...] | None
    not_identified: tuple[str, ...]
    holdout: Holdout | None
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
    def of(cls, history: Sales, error: Uncertainty, holdout: Holdout | None, warnings: tuple[str, ...]) -> Self:
        model, asked = error.model, error.model.specification
        values = {
            name: model.estimates[name] if x < math.inf else math.nan for name, x in error.standard_errors.items()
        }
        market: dict[str, Any] = {name: values.get(name) for name in MARKET}

        def channel(name: str, scale: float | None) -> dict[str, float | None]:
            if name in unknown_responses(model):
                return dict.fromkeys(("bp", "bq", "scale", "half_life"))
            lifts = {f"b{rate}": values.get(channel_key(name, f"b{rate}"), 0.0) for rate in RATES}
            return {**lifts, "scale": scale, "half_life": half_lives(model).get(name)}

        return cls(
            **market,
            channels={each.name: channel(each.name, each.scale) for each in asked.channels},
            price={"base": asked.base_price, "elasticity": values[ELASTICITY]} if asked.base_price else None,
            season=tuple(values[name] for name in asked.season_keys) or None,
            not_identified=error.unidentified,
            holdout=holdout,
            standard_errors=dict(error.standard_errors),
            intervals=dict(error.intervals),
            r_squared=model.r_squared,
            warnings=warnings,
            sales=model.sales.copy(),
            fitted=model.fitted.copy(),
            starts=history.edges[:-1][history.seen],
            ends=history.edges[1:][history.seen],
            _history=history,
            _error=error,
        )

    @property
    def contributions(self) -> dict[str, Array]:
        """By channel, the part of `fitted` that came through its lift of p or q. The rest of it came unpaid."""
        return display.contributions(self._error.model)

    @cached_property
    def _for_plans(self) -> tuple[Uncertainty, tuple[str, ...]]:
        """The fit that a scenario takes, and its warnings."""
        if NO_LAUNCH in self.warnings and not self._error.size_is_bounded:
            return at_a_held_size(self._history, self._error, self.holdout)
        return self._error, self.warnings

    def _handover(self, at_launch: bool) -> Handover:
        return Handover(self._history, *self._for_plans, at_launch)

    def draws(self, count: int = DRAWS, *, seed: int = 0, at_launch: bool = False) -> "pandas.DataFrame":
        """`count` equally likely sets of parameters, a row for each, for `Problem(draws=...)`.

        The same `seed` gives the same rows. `at_launch` is as for `problem`.
        """
        import pandas

        return pandas.DataFrame(self._handover(at_launch).draws(count, seed))

    def problem(
        self,
        *,
        margin: float | None = None,
        unit_cost: float | None = None,
        max_price: float | None = None,
        horizon: When | None = None,
        until: When | None = None,
        discount: float | None = None,
        annual_discount: float | None = None,
        at_launch: bool = False,
        draws: int = 0,
        seed: int = 0,
    ) -> Problem:
        """The problem of promoting this product from where its data end.

        A channel whose response is unknown gets no spend. Every plan for the problem repeats the fit's warnings.

        Args:
            margin: The profit on one unit of the sales.
            unit_cost: The cost of one unit. It takes the place of `margin` where a price was fitted.
            max_price: The greatest price that the plan may set.
            horizon: The date, or the number of periods from the start, up to which sales count.
            until: The same for the campaign's end. Without a `horizon`, all later sales count.
            discount: A continuous rate per period.
            annual_discount: An effective yearly rate, in place of `discount`.
            at_launch: Whether to start where the data begin.
            draws: A number of draws, over which the plan has the best expected profit.
            seed: The seed of those draws.
        """
        aims = Aims(margin, unit_cost, max_price, discount, annual_discount, horizon, until)
        return self._handover(at_launch).problem(aims, draws, seed)

    def into(self, file: PathLike, *, at_launch: bool = False, **keys: Any) -> tuple[str, ...]:
        """Update the fitted keys of the scenario in a `file`, and keep all else in it. It returns warnings on what it
        found.

        `at_launch` is as for `problem`. Any of that method's money and times among the `keys`, such as `margin` or
        `until`, are set too.
        """
        from bassopt.fitting.updating import update

        handover = self._handover(at_launch)
        assumed = [warning for warning in handover.warnings if warning not in self.warnings]
        return (*assumed, *update(file, handover, Aims.of(keys)))

    def as_dict(self) -> dict[str, Any]:
        """The result as strict JSON holds it: None for what is unknown or infinite."""
        figures = (*MARKET, "channels", "price", "season")
        return {
            **{name: strict(getattr(self, name)) for name in figures},
            "not_identified": list(self.not_identified),
            "holdout": self.holdout and self.holdout.as_dict(),
            "standard_errors": strict(self.standard_errors),
            "intervals": strict(self.intervals),
            "r_squared": self.r_squared,
            "periods": len(self.sales),
            "time_unit": self._history.time_unit,
            "launch": self._history.start and self._history.start.isoformat(),
            "notes": list(self._history.notes),
            "warnings": list(self.warnings),
        }

    def summary(self) -> Summary:
        """The estimates and how the data were read, without the warnings."""
        return display.summary(self._history, self._error, self.holdout)

    def captioned_charts(self) -> dict[str, Draw]:
        """The `charts`, each by its caption."""
        return display.charts(self._history, self._error.model, self.holdout)

    def charts(self) -> tuple[Draw, ...]:
        """What draws the sales against the fit on given axes: by period, as a running total, and by any channel."""
        return tuple(self.captioned_charts().values())

    def plot(self, ax: Any = None) -> Any:
        """Draw the sales and the fit, their running total, and what each channel brought: as many as there are axes in
        `ax`, or all on a new figure."""
        return panels(ax, *self.charts())
