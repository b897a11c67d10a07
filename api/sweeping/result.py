"""The result of a sweep: its rows, as a table, in words and as a plot."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

from bassopt.display import prices, words
from bassopt.display.axes import (
    Draw,
    literal,
    money_label,
    panels,
)
from bassopt.display.summary import Grid, Readable, Summary
from bassopt.formulations.problem import Problem
from bassopt.sweeping import labels
from bassopt.sweeping.charts import draw_figure, draw_split
from bassopt.sweeping.labels import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

FIGURES = ("profit", "baseline", "gain", "spent")
MONEY = ("Profit", "Spend")
SIMULATED = ("profit", "standard_error")
# The share of profit below which a gain, or a spend, is the solver's noise about zero.
NEGLIGIBLE = 1e-7
MOST_ROWS, MOST_ERRORS, MOST_PRICES, MOST_CHANNELS = 40, 5, 3, 4


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Sweep(Readable):
    """One row for each point: its `keys`, and `profit`, `baseline`, `gain`, `spent` and `constraints`, or `error`.

    Where the objective is the `adopters`, a row has those too.
    `problem` is the first point's. `resumed` counts the rows that came from a journal.
    """

    keys: tuple[str, ...]
    rows: tuple[Row, ...]
    problem: Problem
    resumed: int = 0

    @property
    def solved(self) -> list[Row]:
        """The rows that have no `error`."""
        return [row for row in self.rows if "error" not in row]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the fit behind the scenario, the points' own, and a count of the points that failed."""
        of_fit = self.problem.fit.warnings if self.problem.fit else ()
        found = [f"{self._place(row)}: {x}" for row in self.solved for x in row["warnings"] if x not in of_fit]
        if len(found) > MOST_ERRORS:
            found[MOST_ERRORS:] = [f"{len(found) - MOST_ERRORS:,} more warnings are in the rows."]
        if failed := len(self.rows) - len(self.solved):
            found.append(f"{failed:,} of {words.count(len(self.rows), 'point')} failed; each row has its error.")
        if doubtful := sum(not row.get("verified", True) for row in self.rows):
            found.append(f"verification failed at {words.count(doubtful, 'point')}.")
        return (*of_fit, *found)

    def as_dict(self) -> dict[str, Any]:
        """Plain numbers and lists, as `bassopt sweep --json` prints them."""
        rows = [{**row, **{key: _strict(row[key]) for key in self.keys}} for row in self.rows]
        return {"keys": list(self.keys), "rows": rows, "warnings": list(self.warnings)}

    def table(self) -> "DataFrame":
        """The rows, with a column for each constraint's value and price."""
        from pandas import DataFrame

        header, rows = self.cells()
        return DataFrame(rows, columns=header)

    def cells(self) -> tuple[list[str], list[list[Any]]]:
        """The header and the rows of the table."""
        verified = ["verified"] if any("verified" in row for row in self.rows) else []
        flat = [_by_window(row) for row in self.rows]
        parts = list(dict.fromkeys(key for row in flat for key in row))
        figures = (*["adopters"] * self._counts_adopters, *FIGURES)
        simulated = SIMULATED if self._is_simulated else ()
        header = [*self.keys, *figures, *parts, *verified, "error", *(f"simulated.{part}" for part in simulated)]
        channels = labels.channels_of(self.rows)
        return [*header, *(f"spent.{name}" for name in channels), "warnings"], [
            [
                *(row[key] if isinstance(row[key], Real) else labels.exact(row[key]) for key in self.keys),
                *map(row.get, figures),
                *map(limits.get, parts),
                *map(row.get, (*verified, "error")),
                *map(row.get("simulated", {}).get, simulated),
                *map(row.get("spent_by_channel", {}).get, channels),
                " ".join(row.get("warnings", ())) or None,
            ]
            for row, limits in zip(self.rows, flat, strict=True)
        ]

    def summary(self) -> Summary:
        return Summary(self.answer(), self.grid(MOST_ROWS), self.errors(MOST_ERRORS))

    def answer(self) -> str:
        solved = self.solved
        said = [f"Solved {len(solved):,} of {words.count(len(self.rows), 'point')}."]
        if self.resumed:
            said.append(f"{self.resumed:,} of them came from an earlier run.")
        if len(solved) > 1:
            each = words.per_consumer(self.problem) if "market.size" not in self.keys else ""
            aim, what, show = "profit", "best profit", partial(words.money, self._units)
            if all("adopters" in row for row in solved):
                aim, what, show = "adopters", "number of adopters", partial(words.money, None)
            low, high = (extreme(solved, key=lambda row: row[aim]) for extreme in (min, max))
            said.append(
                f"The {what}{each} runs from {show(low[aim])} at {self._in_words(low)} "
                f"to {show(high[aim])} at {self._in_words(high)}."
            )
        if not all(row["exact"] for row in solved):
            said.append("Where message passing stands for a graph with cycles, it overstates the profit.")
        if "horizon" not in self.keys and math.isfinite(self.problem.horizon) and self._is_about_profit:
            said.append("Profits count the sales up to the horizon only: solve says what a plan adds in the end.")
        if solved and all(row.get("verified") for row in solved):
            said.append("Every plan was verified.")
        return " ".join(said)

    def grid(self, most: int) -> Summary:
        """The table in words, thinned evenly to at most so many rows."""
        count, names = len(self.rows), self._constraints[:MOST_PRICES]
        shown = [self.rows[round(i * (count - 1) / (most - 1))] for i in range(most)] if count > most else self.rows
        money = partial(words.number, like=self._largest_profit)
        simulated = ["Simulated profit"] if self._is_simulated else []
        counted, (profit, spend) = self._counts_adopters, (words.in_currency(self._units, x) for x in MONEY)
        titles = [*["Adopters"] * counted, profit, *simulated, "Gain", spend]
        split = labels.split_of(self.problem, self.solved, MOST_CHANNELS)
        titles += [*(f"On {name}" for name in split), *(f"Price of {name}" for name in names)]

        def estimate(runs: Row | None) -> str:
            return f"{money(runs['profit'])} ± {words.number(runs['standard_error'], 2)}" if runs else ""

        def figures(row: Row) -> list[str]:
            if "error" in row:
                return ["failed", *[""] * (len(titles) - 1)]
            priced = (words.number(_of_constraint(name, "shadow_price", row), 4) for name in names)
            profit = money(row["profit"]) + ("" if row.get("verified", True) else " NOT VERIFIED")
            estimates = [estimate(row.get("simulated"))] if simulated else []
            adopters = [words.adopters(self.problem, row.get("adopters"))] if counted else []
            return [
                *adopters,
                profit,
                *estimates,
                words.percent(row["gain"], signed=True),
                money(row["spent"]),
                *(f"{part(row) / row['spent']:z.0%}" if self._spends(row) else "" for part in split.values()),
                *priced,
            ]

        rows = [[*(labels.value(row[key]) for key in self.keys), *figures(row)] for row in shown]
        thinned = f"Those are {most} of the {count:,} rows, evenly spaced." if count > most else None
        return Summary(
            Grid(rows, [*(labels.name_of(self._units, key) for key in self.keys), *titles], "<" * len(self.keys)),
            thinned,
            prices.meaning(self.problem) if names else None,
        )

    def errors(self, most: int) -> Summary:
        failed = [f"At {self._place(row)}: {row['error']}" for row in self.rows if "error" in row]
        return Summary(*failed[:most], f"{len(failed) - most:,} more points failed." if len(failed) > most else None)

    def plot(self, ax: Any = None) -> Any:
        """Draw profit, then spend, against the key with most values, on the axes `ax` or in a new figure.

        There is a line for each combination of the other keys.
        """
        return panels(ax, *self.charts()[:2])

    def charts(self) -> list[Draw]:
        figures: dict[str, Callable[[Row], Any]] = {
            "Profit": lambda row: row.get("profit"),
            "Spend": lambda row: row.get("spent"),
            "Gain": lambda row: row.get("gain"),
        }
        if self._counts_adopters:
            figures = {"Adopters": lambda row: row.get("adopters"), **{key: figures[key] for key in MONEY[::-1]}}
        elif self.problem.own_parts:
            # A user's own model may have nothing to spend on, and no baseline to gain over.
            figures = {key: f for key, f in figures.items() if key == "Profit" or any(map(f, self.rows))}
        for name in self._constraints[:MOST_PRICES]:
            figures[f"Price of {literal(name)}"] = partial(_of_constraint, name, "shadow_price")
        charts: list[Draw] = [partial(self._draw, title=title, figure=figure) for title, figure in figures.items()]
        if len(self.keys) == 1 and labels.split_of(self.problem, self.solved) and any(map(self._spends, self.solved)):
            charts.insert(2, partial(draw_split, problem=self._units, key=self.keys[0], rows=self.solved))
        return charts

    def _spends(self, row: Row) -> bool:
        return bool(row["spent"] > NEGLIGIBLE * self._largest_profit)

    @property
    def _is_about_profit(self) -> bool:
        return not (self._counts_adopters or self.problem.own_parts) and any(row["baseline"] for row in self.solved)

    def _draw(self, ax: "Axes", title: str, figure: Callable[[Row], Any]) -> None:
        noise = NEGLIGIBLE * {"Spend": self._largest_profit, "Gain": 1}.get(title, 0)
        heading = money_label(self._units, title) if title in MONEY else title
        draw_figure(ax, self._units, self.keys, self.rows, figure, heading, noise)

    @property
    def _largest_profit(self) -> float:
        return max((abs(row["profit"]) for row in self.solved), default=1.0)

    @property
    def _units(self) -> Problem:
        """The problem, with its currency only if that is the same in every row."""
        return self.problem.replace(currency=None) if "currency" in self.keys else self.problem

    @property
    def _counts_adopters(self) -> bool:
        return any("adopters" in row for row in self.rows)

    @property
    def _is_simulated(self) -> bool:
        return any("simulated" in row for row in self.rows)

    @property
    def _constraints(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.solved for name in row["constraints"]))

    def _in_words(self, row: Row) -> str:
        return ", ".join(
            f"{labels.name_of(self.problem, key, alone=False)} = {labels.value(row[key])}" for key in self.keys
        )

    def _place(self, row: Row) -> str:
        return ", ".join(f"{key} = {labels.exact(row[key])}" for key in self.keys)


def _of_constraint(name: str, part: str, row: Row) -> Any:
    """For a budget that repeats, the sum over its windows."""
    found = row.get("constraints", {}).get(name, {}).get(part)
    if isinstance(found, Mapping):
        return None if None in found.values() else sum(found.values())
    return found


def _by_window(row: Row) -> dict[str, Any]:
    """Each constraint's value and price by column, as in "total.value", or "monthly[0].value" for one that repeats."""
    columns: dict[str, Any] = {}
    for name, result in row.get("constraints", {}).items():
        for part in ("value", "shadow_price", *["chance"] * ("chance" in result)):
            if isinstance(found := result[part], Mapping):
                columns |= {f"{name}[{window}].{part}": figure for window, figure in found.items()}
            else:
                columns[f"{name}.{part}"] = found
    return columns


def _strict(value: Any) -> Any:
    """A value that strict JSON can hold, such as "inf" for an infinite horizon."""
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return labels.exact(value)
    return value
