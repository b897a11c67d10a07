"""What a re-plan knows of the plan before it: plan beside actual, and the old forecast beside the new."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from bassopt.display.periods import texts_between
from bassopt.display.summary import Grid, Readable, Summary
from bassopt.display.words import brief, count, in_currency, number, percent
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem

if TYPE_CHECKING:
    from pandas import DataFrame

# A summary shows the last so many periods that are over, and the first so many to come.
SHOWN_PAST, SHOWN_AHEAD = 12, 6


@dataclass(frozen=True)
class Refit:
    """The `factor` on the old plan's adoption rates that explains its sales best. The new plan has it."""

    factor: float


@dataclass(frozen=True, eq=False, repr=False)
class Actuals(Readable):
    """The periods that are over, and those to come, of the re-plan with this `problem`.

    `past` and `ahead` hold the columns of `table` and `forecast`. `spend` and `planned_spend` are by channel.
    `times` are the edges of the past periods in the old plan's time, and `dates` the same as text, if it had a start.
    `edges` are those of the periods to come, in the new plan's time. `earlier` has the length and the sales
    [period, 2] of each period that was given to the re-plans before this one.
    """

    problem: Problem
    times: Array
    dates: tuple[str, ...]
    past: Mapping[str, Array]
    planned_spend: Mapping[str, Array]
    spend: Mapping[str, Array]
    edges: Array
    ahead: Mapping[str, Array]
    earlier: Array = field(default_factory=lambda: np.zeros((0, 2)))

    @property
    def record(self) -> Array:
        """The `earlier` periods and these, in the same form."""
        return np.vstack([self.earlier.reshape(-1, 2), np.column_stack([np.diff(self.times), self.past["sales"]])])

    def table(self) -> "DataFrame":
        """A row for each period that is over: `start`, `end`, `planned_sales`, `explained_sales` (the model's, for
        the spend made), any `refitted_sales`, `sales`, any `planned_price` and `price`, and for each channel
        `planned_spend:NAME` and `spend:NAME`."""
        money = {
            f"{kind}:{name}": amounts[name]
            for name in self.spend
            for kind, amounts in (("planned_spend", self.planned_spend), ("spend", self.spend))
        }
        return self._frame(self.dates or self.times.tolist(), {**self.past, **money})

    def forecast(self) -> "DataFrame":
        """A row for each period of the new plan: `start`, `end`, `old_sales`, `new_sales`, `old_spend`, `new_spend`."""
        return self._frame(self._later(), self.ahead)

    def _frame(self, times: Any, columns: Mapping[str, Array]) -> "DataFrame":
        import pandas as pd

        from bassopt.booking import frame_of

        times = list(pd.to_datetime(times, format="ISO8601")) if isinstance(times[0], str) else times
        return frame_of(
            self.problem, {"start": times[:-1], "end": times[1:], **{k: list(x) for k, x in columns.items()}}
        )

    def _later(self) -> list[Any]:
        return list(dates_of(self.problem, self.edges) or self.edges.tolist())

    def as_dict(self) -> dict[str, Any]:
        """The same columns as plain lists, with the spend by channel, and those to come under "forecast"."""

        def listed(columns: Mapping[str, Array]) -> dict[str, Any]:
            return {name: column.tolist() for name, column in columns.items()}

        times, later = list(self.dates) or self.times.tolist(), self._later()
        return {
            "start": times[:-1],
            "end": times[1:],
            **listed(self.past),
            "planned_spend": listed(self.planned_spend),
            "spend": listed(self.spend),
            "forecast": {"start": later[:-1], "end": later[1:], **listed(self.ahead)},
        }

    def plot(self, ax: Any = None) -> Any:
        """Draw the sales, planned and actual and then as forecast before and now, on the axes given or a new figure."""
        from bassopt.display.axes import panels

        return panels(ax, self.draw)

    def draw(self, ax: Any) -> None:
        from bassopt.display.actuals import draw_sales

        past = self.times - self.times[-1]
        draw_sales(ax, self.problem, past, self.past, self.edges, self.ahead)

    def summary(self, refit: Refit | None = None, *, in_full: bool = False) -> Summary:
        sales, planned = (self.past[key].sum() for key in ("sales", "planned_sales"))
        spent, budgeted = (np.sum(list(amounts.values())) for amounts in (self.spend, self.planned_spend))
        said = (
            f"Since the old plan began, {brief(sales, 4)} were sold against {brief(planned, 4)} planned, for a spend "
            f"of {brief(spent, 4)} against {brief(budgeted, 4)}. For the spend made, the model has sales of "
            f"{brief(self.past['explained_sales'].sum(), 4)}."
        )
        if refit:
            said += f" Its rates are now multiplied by {refit.factor:.4g}, the factor that explains the sales best."
        return Summary(
            f"{said} The sales in each period:",
            self._past_grid(None if in_full else SHOWN_PAST),
            self._channels_grid(),
            "The old forecast beside the new:",
            self._forecast_grid(None if in_full else SHOWN_AHEAD),
        )

    def _past_grid(self, most: int | None) -> Grid:
        past, times = self.past, self.dates or self.times.tolist()
        sales = {"Planned": past["planned_sales"], "Model": past["explained_sales"]}
        sales |= {"Refitted": past["refitted_sales"]} if "refitted_sales" in past else {}
        prices = {"Planned price": past["planned_price"], "Price": past["price"]} if "price" in past else {}
        shown = range(len(times) - 1)[-most if most else 0 :]
        rows = _rows(times, shown, sales | {"Actual": past["sales"]}, ("Planned", "Actual"))
        for row, k in zip(rows, shown, strict=False):
            row += [number(column[k], 4) for column in prices.values()]
        rows[-1] += [""] * (len(rows[0]) - len(rows[-1]))
        return Grid(rows, ("From", "To", *sales, "Actual", "To plan", *prices), "<<")

    def _channels_grid(self) -> Grid:
        totals = np.array([[self.planned_spend[name].sum(), amounts.sum()] for name, amounts in self.spend.items()])
        rows = [
            [name, *(number(total, 4, like=totals.max()) for total in pair), _change(*pair)]
            for name, pair in zip(self.spend, totals, strict=True)
        ]
        amounts = (in_currency(self.problem, heading) for heading in ("Planned spend", "Spent"))
        return Grid(rows, ("Channel", *amounts, "To plan"))

    def _forecast_grid(self, most: int | None) -> Grid:
        ahead, shown = self.ahead, range(len(self.edges) - 1)[:most]
        sales = {"Old sales": ahead["old_sales"], "New sales": ahead["new_sales"]}
        spend = {"Old spend": ahead["old_spend"], "New spend": ahead["new_spend"]}
        rows = _rows(self._later(), shown, sales, ("Old sales", "New sales"))
        rows = [row + more[2:] for row, more in zip(rows, _rows(self._later(), shown, spend), strict=True)]
        return Grid(rows, ("From", "To", *sales, "Change", *(in_currency(self.problem, x) for x in spend)), "<<")


def dates_of(problem: Problem, times: Array) -> tuple[str, ...]:
    """The times as text, or none if they have no dates."""
    from bassopt.booking import moments

    found = moments(problem, times)
    return () if isinstance(found[0], float) else tuple(str(x).removesuffix(" 00:00:00") for x in found)


def _rows(times: Any, shown: range, columns: Mapping[str, Array], compared: tuple[str, ...] = ()) -> list[list[str]]:
    """The periods that are shown, and then the totals of all, with the change from one column to another."""
    starts, ends = texts_between([datetime.fromisoformat(x) if isinstance(x, str) else float(x) for x in times])
    like = max(column.max() for column in columns.values())

    def row(first: str, second: str, periods: slice) -> list[str]:
        sums = {name: float(column[periods].sum()) for name, column in columns.items()}
        change = [_change(*(sums[name] for name in compared))] if compared else []
        return [first, second, *(number(value, 4, like=like) for value in sums.values()), *change]

    rows = [row(starts[k], ends[k], slice(k, k + 1)) for k in shown]
    return rows + [row("All", count(len(times) - 1, "period"), slice(None))] * (len(times) > 2)


def _change(old: float, new: float) -> str:
    return percent(new / old - 1, signed=True) if old > 1e-6 * new else ""
