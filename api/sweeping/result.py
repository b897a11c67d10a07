"""The result of a sweep: its rows, as a table, in words and as a plot."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from bassopt.display import prices, words
from bassopt.display.axes import (
    COLORS,
    FILLS,
    Draw,
    color,
    finish,
    flatten_noise,
    legend_below,
    literal,
    money_label,
    panels,
)
from bassopt.display.courses import MOST_LINES
from bassopt.display.summary import Grid, Readable, Summary
from bassopt.formulations.problem import Problem
from bassopt.sweeping import labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Row: TypeAlias = Mapping[str, Any]

FIGURES = ("profit", "baseline", "gain", "spent")
MONEY = ("Profit", "Spend")
SIMULATED = ("profit", "standard_error")
# The share of profit below which a gain, or a spend, is the solver's noise about zero.
NEGLIGIBLE = 1e-7
MOST_ROWS, MOST_ERRORS, MOST_PRICES, MOST_MARKERS, MOST_CHANNELS = 40, 5, 3, 30, 4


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
        return [row for row in self.rows if "error" not in row]

    @property
    def warnings(self) -> tuple[str, ...]:
        found = [f"{self._place(row)}: {warning}" for row in self.solved for warning in row["warnings"]]
        if len(found) > MOST_ERRORS:
            found[MOST_ERRORS:] = [f"{len(found) - MOST_ERRORS:,} more warnings are in the rows."]
        if failed := len(self.rows) - len(self.solved):
            found.append(f"{failed:,} of {words.count(len(self.rows), 'point')} failed; each row has its error.")
        if doubtful := sum(not row.get("verified", True) for row in self.rows):
            found.append(f"verification failed at {words.count(doubtful, 'point')}.")
        return tuple(found)

    def as_dict(self) -> dict[str, Any]:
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
            Grid(rows, [*map(self.name_of, self.keys), *titles], "<" * len(self.keys)),
            thinned,
            prices.meaning(self.problem) if names else None,
        )

    def errors(self, most: int) -> Summary:
        failed = [f"At {self._place(row)}: {row['error']}" for row in self.rows if "error" in row]
        return Summary(*failed[:most], f"{len(failed) - most:,} more points failed." if len(failed) > most else None)

    def plot(self, ax: Any = None) -> Any:
        """Profit, then spend, against the key with most values: a line for each combination of the others."""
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
            charts.insert(2, self._draw_split)
        return charts

    def name_of(self, key: str) -> str:
        """A varied key in plain words."""
        return labels.name_of(self._units, key)

    def _draw_split(self, ax: "Axes") -> None:
        (key,), rows = self.keys, self.solved
        numeric = all(isinstance(row[key], Real) and math.isfinite(row[key]) for row in rows) and len(rows) > 1
        rows = sorted(rows, key=lambda row: row[key]) if numeric else rows
        x, below = [row[key] if numeric else literal(labels.exact(row[key])) for row in rows], np.zeros(len(rows))
        split = labels.split_of(self.problem, rows, len(FILLS))
        for (name, part), shade in zip(split.items(), COLORS if len(split) <= MOST_LINES else FILLS, strict=False):
            above = below + [part(row) for row in rows]
            if numeric:
                ax.fill_between(x, below, above, color=shade, linewidth=0, label=literal(name))
            else:
                ax.bar(x, above - below, bottom=below, color=shade, label=literal(name))
            below = above
        ax.set_ylim(bottom=0)
        finish(ax, money_label(self._units, "Spend by channel"), literal(self.name_of(key)))
        legend_below(ax, "")

    def _spends(self, row: Row) -> bool:
        return bool(row["spent"] > NEGLIGIBLE * self._largest_profit)

    @property
    def _is_about_profit(self) -> bool:
        return not (self._counts_adopters or self.problem.own_parts) and any(row["baseline"] for row in self.solved)

    def _draw(self, ax: "Axes", title: str, figure: Callable[[Row], Any]) -> None:
        from matplotlib import colormaps

        along = max(self.keys, key=lambda key: len({labels.exact(row[key]) for row in self.rows}))
        numeric = all(isinstance(row[along], Real) and math.isfinite(row[along]) for row in self.rows)
        others = [key for key in self.keys if key != along]
        lines: dict[tuple[str, ...], list[Row]] = defaultdict(list)
        for row in sorted(self.rows, key=lambda row: row[along]) if numeric else self.rows:
            lines[tuple(labels.exact(row[key]) for key in others)].append(row)
        for index, (values, rows) in enumerate(lines.items()):
            few = len(lines) <= len(COLORS)
            style = ("o-" if len(rows) <= MOST_MARKERS else "-") if numeric else "o"
            ax.plot(
                [row[along] if numeric else literal(labels.exact(row[along])) for row in rows],
                [math.nan if (value := figure(row)) is None else value for row in rows],
                style,
                markersize=4 if numeric else 7,
                color=color(index) if few else colormaps["viridis"](index / len(lines)),
                label=", ".join(map(literal, values)) if few or index in (0, len(lines) - 1) else None,
            )
        flatten_noise(ax, NEGLIGIBLE * {"Spend": self._largest_profit, "Gain": 1}.get(title, 0))
        heading = money_label(self._units, title) if title in MONEY else title
        finish(ax, heading, literal(self.name_of(along)), percent=title == "Gain")
        if ax.get_legend():
            legend_below(ax, ", ".join(literal(self.name_of(key)) for key in others))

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
