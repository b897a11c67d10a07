"""What was sold and spent in each period since a plan began, from a file or a DataFrame."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bassopt.display.words import brief, count, listed
from bassopt.files.actuals_columns import TOTAL, Columns, columns_of, is_header, upright
from bassopt.files.actuals_start import PlanStart
from bassopt.files.actuals_times import SAME_TIME, periods_in, spelt
from bassopt.files.cells import first_where
from bassopt.files.loading import is_json
from bassopt.files.sales_rows import Unknown, periods_only, without_forecasts
from bassopt.files.schedules import money_in
from bassopt.files.tables import Table, read_tables, table_of
from bassopt.files.text import as_path, is_file, naming, read_bytes, warn_of_guess
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.table import LARGEST

MAX_ROWS = 2_000
# Past this share of the market, those who are left are mostly rounding.
SOLD_OUT = 1 - 1e-7


@dataclass(frozen=True, eq=False)
class ActualRows:
    """The periods between `edges`, from the plan's start, with the units sold in each.

    `spend` has the amounts by channel, or in all under `TOTAL`, and `controls` the mean price and own controls. NaN is
    a value that isn't known.
    """

    edges: Array
    sales: Array
    spend: Mapping[str, Array]
    controls: Mapping[str, Array]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ActualsReader:
    """For the plan with this `start`, whose table has the `booked` edges."""

    start: PlanStart
    booked: Array

    @property
    def problem(self) -> Problem:
        return self.start.problem

    def read(self, source: Any) -> ActualRows:
        if not isinstance(source, str | os.PathLike):
            return self._from_table(table_of(_with_named_index(source)))
        with naming(file := as_path(source, "the file of actuals")):
            if is_file(file) and is_json(read_bytes(file)):
                raise InputError(
                    "it is JSON, but the actuals should be a table, such as the actuals.csv beside a plan."
                )
            tables = read_tables(file, partial(is_header, problem=self.problem), single=False, limit=MAX_ROWS)
            warn_of_guess(file.name, tables[0].notes)
            return self._from_table(self._sheet(tables))

    def _sheet(self, tables: list[Table]) -> Table:
        """The one that is named for actuals, or else the one with the most channels beside its sales."""

        def rank(table: Table) -> tuple[bool, int]:
            try:
                found = columns_of(upright(table, self.problem), self.problem)
            except InputError:
                return False, 0
            return bool(re.search(r"actual", table.sheet or "", re.IGNORECASE)), 1 + len(found.spend)

        named = [table for table in tables if re.fullmatch(r"actuals?", table.sheet or "", re.IGNORECASE)]
        if len(named or tables) == 1:
            return (named or tables)[0]
        ranks = list(map(rank, tables))
        best = [table for table, own in zip(tables, ranks, strict=True) if own == max(ranks)]
        if len(best) > 1 and max(ranks)[1]:
            sheets = listed([f'"{table.sheet}"' for table in best[:12]])
            raise InputError(f'the sheets {sheets} could each hold the actuals. Name the right one "Actuals".')
        return max(best, key=len)

    def _from_table(self, table: Table) -> ActualRows:
        table.check_length(MAX_ROWS, "Use longer periods.")
        whole = periods_only(upright(table, self.problem))
        table, _ = without_forecasts(whole)
        if not len(table):
            raise InputError("it has no row of figures. Give a row for each period since the plan began.")
        warnings = list(_on_forecasts(whole, table))
        columns = columns_of(table, self.problem)
        table = table.take(row for row in range(len(table)) if any(table.row(row)))
        starts, ends = periods_in(table, columns.time, self.problem, self.booked)
        order = np.argsort(starts, kind="stable")
        table, starts, ends = table.take(order), starts[order], ends[order]
        over = _rows_over(table, columns, warnings)
        table, starts, ends = table.take(slice(over)), starts[:over], ends[:over]
        first, origin = self.start.first_row(table, columns, starts, ends, warnings)
        sales = self._sales(table, columns, first)
        table, edges = table.take(slice(first, None)), np.append(0.0, ends[first:] - origin)
        self._check_room(table, edges, sales)
        spend = {name: _amounts(table, column, name) for name, column in columns.spend.items()}
        controls = {name: _values(table, column, name) for name, column in columns.controls.items()}
        warnings += list(_on_blanks(table, columns))[:1]
        if not columns.time:
            last = spelt(self.problem, edges[-1])
            warnings.append(f"no column of the actuals tells the time, so the rows were taken in order, up to {last}.")
        return ActualRows(edges, sales, spend, controls, (*warnings, *self._on_unknown(table, spend | controls)))

    def _sales(self, table: Table, columns: Columns, first: int) -> Array:
        title, skipped = table.title(columns.sales), first - (columns.is_running and first > 0)
        table = table.take(slice(skipped, None))
        sales = table.numbers(columns.sales, blank=None)
        if columns.is_running:
            if not first and 0 < self.start.adopted * self.problem.size <= sales[0]:
                raise InputError(
                    f"{title} is a running total, which may hold sales from before the plan began. Give each period's "
                    "own sales, or add a row for the period before the plan."
                )
            sales = np.diff(sales, prepend=0.0)[first - skipped :]
            table = table.take(slice(first - skipped, None))
        if (row := first_where(sales < 0)) is not None:
            raise InputError(
                f"{title} gives sales of {sales[row]:g} on {table.place(row)}. Use 0 or more, with returns netted "
                "against earlier periods."
            )
        return sales

    def _check_room(self, table: Table, edges: Array, sales: Array) -> None:
        """Refuse actuals that leave no time or no market to plan for."""
        problem = self.problem
        left = problem.size * (SOLD_OUT - self.start.adopted)
        if (row := first_where(np.cumsum(np.minimum(sales, LARGEST)) >= left)) is not None:
            raise InputError(
                f"by {table.place(row)} the sales come to {brief(sales[: row + 1].sum())}, but the market holds only "
                f"{brief(left)} more buyers since the plan began. Give them in the units of market.size "
                f"({brief(problem.size)}), or fit the market again."
            )
        if (row := first_where(edges[1:] >= problem.campaign - SAME_TIME * np.diff(edges))) is not None:
            raise InputError(
                f"the period on {table.place(row)} reaches the campaign's end at {spelt(problem, problem.campaign)}, "
                "so nothing is left to plan. Keep only the periods that are over."
            )

    def _on_unknown(self, table: Table, given: Mapping[str, Array]) -> Iterator[str]:
        rates = self.problem.rate_map
        paid = [name for name in given if name not in self.problem.scope.controls]
        is_covered = rates.select(None if TOTAL in paid else paid) if paid else np.zeros(len(rates.channels))
        missing = [name for name, covered in zip(rates.channels, is_covered, strict=True) if not covered]
        missing += [name for name in self.problem.scope.controls if name not in given]
        given = {name or "spend": values for name, values in given.items()}
        missing += [name for name, values in given.items() if np.isnan(values).all()]
        if missing:
            names = listed([f'"{name}"' for name in missing[:12]] + ["others"] * (len(missing) > 12))
            yield f"the actuals give no figures for {names}, so that is taken to have gone as planned."
        for name, values in given.items():
            if name not in missing and (row := first_where(np.isnan(values))) is not None:
                yield f"\"{name}\" isn't known on {table.place(row)}. Where it isn't, it is taken to be as planned."


def _with_named_index(source: Any) -> Any:
    """A DataFrame's index of dates is a column, even without a name."""
    index = getattr(source, "index", None)
    if hasattr(source, "to_frame") and source.ndim == 1:
        source = source.to_frame(source.name or "sales")
    is_dated = hasattr(index, "year") and source.index.name is None
    return source.rename_axis("date") if is_dated else source


def _on_forecasts(whole: Table, kept: Table) -> Iterator[str]:
    if (row := first_where(~np.isin(whole.lines, kept.lines))) is not None:
        rows = count(len(whole) - len(kept), "row")
        yield f"{rows} of the actuals, from {whole.place(row)} on, marked as forecast or unfinished, went unused."


def _on_blanks(table: Table, columns: Columns) -> Iterator[str]:
    for column in (column for column in columns.spend.values() if any(table.columns[column])):
        for row, cell in enumerate(table.columns[column]):
            if not (cell or isinstance(cell, Unknown)):
                yield f"empty cells of spend count as 0, the first in {table.title(column)} on {table.place(row)}."


def _rows_over(table: Table, columns: Columns, warnings: list[str]) -> int:
    """How many periods are over. Those after the last sales figure are yet to come, as in the template."""
    sold = [row for row, cell in enumerate(table.columns[columns.sales]) if cell]
    if not sold:
        raise InputError(f"{table.title(columns.sales)} is empty. Fill it in for each period that is over.")
    later = range(sold[-1] + 1, len(table))
    if spending := [row for row in later if any(table.columns[column][row] for column in columns.spend.values())]:
        warnings.append(f"{table.place(spending[0])} of the actuals has spend but no sales, so they end before it.")
    return later.start


def _amounts(table: Table, column: int, channel: str) -> Array:
    """An empty cell is 0, unless the whole column is empty."""
    cells: Sequence[str] = table.columns[column]
    is_unknown = [isinstance(cell, Unknown) or not any(cells) for cell in cells]
    return np.where(is_unknown, np.nan, money_in(table, column, channel, True))


def _values(table: Table, column: int, control: str) -> Array:
    values = table.numbers(column)
    if (row := first_where((np.abs(values) > LARGEST) | ((values < 0) & (control == "price")))) is not None:
        raise InputError(f"{table.title(column)} is {values[row]:g} on {table.place(row)}. Give the period's mean.")
    return values
