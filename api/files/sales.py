"""A sales history, from a file, a DataFrame or an array."""

import datetime
import numbers
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bassopt.display.words import count
from bassopt.files.cells import first_where
from bassopt.files.periods import Periods, names_time, periods_of
from bassopt.files.sales_layout import FEWEST_PERIODS, Layout, is_header, tidied
from bassopt.files.tables import Table, has_rows, read_tables, table_of
from bassopt.files.text import naming
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.problem import UNITS_PER_YEAR

MAX_PERIODS = 10_000
MAGNITUDES = (1e-20, 1e20)


@dataclass(frozen=True, eq=False)
class Sales:
    """The `amounts` sold in each period from launch on, and the money spent then on each channel.

    With dates, `start` is the first period's first day, and `end` is the day after the last period.
    `notes` say how the data were read. `cumulative` is None unless a header or the user said whether they were.
    """

    amounts: Array
    spend: Mapping[str, Array]
    name: str = ""
    time_unit: str | None = None
    start: datetime.date | None = None
    end: datetime.date | None = None
    cumulative: bool | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class SalesReader:
    """What a user may say about how to read the data. `spend` maps a channel to its column, or to the amounts."""

    column: str | int | None = None
    sheet: str | None = None
    spend: Mapping[str, Any] | None = None
    cumulative: bool | None = None
    time_unit: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.time_unit not in (None, *UNITS_PER_YEAR):
            raise unknown("time unit", self.time_unit, UNITS_PER_YEAR)
        if not isinstance(self.spend, Mapping | None):
            raise InputError(f'spend is {self.spend!r:.40}, but it should be by channel, as in {{"p": "ads"}}.')
        for channel in self.spend or {}:
            if channel not in ("p", "q"):
                raise unknown("channel", channel, ("p", "q"))

    def read(self, source: Any) -> Sales:
        if not isinstance(source, str | os.PathLike):
            return self._from_table(_as_table(source))
        with naming(source):
            tables = read_tables(source, is_header, limit=MAX_PERIODS, encoding=self.encoding)
            return self._from_table(self._sheet(tables))

    def _sheet(self, tables: list[Table]) -> Table:
        if self.sheet is not None:
            named = {table.sheet: table for table in tables if table.sheet}
            if self.sheet not in named:
                raise unknown("sheet", self.sheet, named)
            return named[self.sheet]
        if len(tables) == 1:
            return tables[0]
        layouts = {table: Layout(tidied(table)) for table in tables if len(table) <= MAX_PERIODS}
        likely = [table for table, layout in layouts.items() if len(layout.table) >= FEWEST_PERIODS and layout.amounts]
        likely = [table for table in likely if table.find(str(self.column)) is not None] or likely
        likely = [table for table in likely if layouts[table].times] or likely
        if len(likely) > 1:
            listed = ", ".join(f'"{table.sheet}"' for table in likely)
            raise InputError(f"the sheets {listed} could each hold the sales. Choose one with --sheet.")
        return likely[0] if likely else max(tables, key=len)

    def _from_table(self, table: Table) -> Sales:
        table.check_length(MAX_PERIODS, "Sum the sales by month.")
        table = self._with_given_spend(tidied(table))
        if len(table) < 2:
            raise _too_few(table)
        layout, column, spend = self._columns(table)
        periods = self._periods(layout)
        if len(table.columns) == 1:
            _check_no_line_is_blank(table)
        table = table.take(periods.order)

        amounts = _amounts(table, column)
        selling = np.flatnonzero(amounts > 0)
        if not len(selling):
            raise InputError(f"{table.title(column)} holds no sales above 0. Choose another with --column.")
        first, last = int(selling[0]), int(selling[-1]) + 1
        sold = table.take(slice(first, last))
        cumulative = self.cumulative if self.cumulative is not None else (layout.says_running(column) or None)
        amounts = _amounts(sold, column, blank=None)
        amounts = _increments(sold, amounts, "sales, say so with --no-cumulative") if cumulative else amounts
        if len(sold) < 2:
            raise _too_few(sold)

        notes = (
            *table.notes,
            *_on_columns(Layout(sold), column, spend, bool(cumulative)),
            *_on_time(sold, periods, first),
        )
        start, end = (periods.starts[first], periods.starts[last]) if periods.starts else (None, None)
        return Sales(
            amounts,
            {channel: _spend(Layout(table.take(slice(last))), source, first) for channel, source in spend.items()},
            layout.name(column),
            self.time_unit or periods.unit,
            start,
            end,
            cumulative,
            notes,
            (*_placeholders(table, first, amounts), *_unread_time(layout, column)),
        )

    def _with_given_spend(self, table: Table) -> Table:
        """The table with a column for each channel whose spend came as amounts."""
        for channel, given in (self.spend or {}).items():
            if not isinstance(given, str | int):
                (cells,) = table_of({channel: given}).columns
                if len(cells) != len(table):
                    raise InputError(f"spend on {channel} has {len(cells)} amounts, for {len(table)} rows of sales.")
                header = (*(table.header or [""] * len(table.columns)), f"given spend on {channel}")
                table = replace(table, columns=[*table.columns, cells], header=header)
        return table

    def _columns(self, table: Table) -> tuple[Layout, int, dict[str, int]]:
        """The table's layout, its column of sales, and that of each channel's spend."""
        find = Layout(table).column
        column = None if self.column is None else find(self.column)
        spend = {
            channel: find(given if isinstance(given, str | int) else f"given spend on {channel}")
            for channel, given in sorted((self.spend or {}).items())
        }
        layout = Layout(table, frozenset(c for c in (column, *spend.values()) if c is not None))
        if self.spend is None:
            spend = layout.spend(column)
        if column in spend.values():
            raise InputError(f"{table.title(column or 0)} can't be both the sales and the spend.")
        return layout, layout.sales(spend) if column is None else column, spend

    def _periods(self, layout: Layout) -> Periods:
        if (time := layout.time()) is None:
            return Periods(list(range(len(layout.table))))
        periods = periods_of(layout.table, *time, self.time_unit)
        if self.time_unit and (periods.starts or periods.spacing) and periods.unit != self.time_unit:
            step = periods.spacing or f"a {periods.unit}"
            raise InputError(f'the time unit is "{self.time_unit}", but the dates are {step} apart. Leave it out.')
        return periods


def _as_table(source: Any) -> Table:
    if hasattr(source, "to_frame") and hasattr(source, "index") and source.ndim == 1:
        source = source.to_frame(source.name or "sales")
    if hasattr(source, "rename_axis") and source.index.nlevels == 1 and source.index.name is None:
        # An index that has no name may still hold the dates, unless it is pandas' own numbering.
        numbered = source.index.dtype.kind in "iu" and not (source.index >= 1700).all()
        source = source if numbered or "period" in source else source.rename_axis("period")
    if isinstance(source, Mapping) and all(isinstance(sold, numbers.Real) for sold in source.values()):
        source = {"period": list(source), "sales": list(source.values())}
    if hasattr(source, "items") or has_rows(source):
        return table_of(source)
    if not isinstance(source, Sequence | np.ndarray) or isinstance(source, bytes) or getattr(source, "ndim", 1) != 1:
        raise InputError(f"sales is {source!r:.60}, but it should be a file, a DataFrame or one number a period.")
    return table_of({"sales": source})


def _amounts(table: Table, column: int, blank: float | None = 0.0) -> Array:
    values = table.numbers(column, blank)
    if (row := first_where((values < 0) | (values > MAGNITUDES[1]))) is not None:
        way_out = (
            "Use 0 or more, with returns netted against earlier periods" if values[row] < 0 else "Use larger units"
        )
        raise InputError(f"{table.title(column)} holds {values[row]:g} on {table.place(row)}. {way_out}.")
    if 0 < values.max() < MAGNITUDES[0]:
        raise InputError(f"{table.title(column)} holds nothing above {values.max():g}. Use smaller units.")
    return values


def _spend(layout: Layout, column: int, launch: int) -> Array:
    """The spend in each period from the row of the launch on. A running total may have begun before it."""
    table = layout.table
    if not layout.says_running(column):
        return _amounts(table.take(slice(launch, None)), column)
    return _increments(table, _amounts(table, column), f"spend, rename {table.title(column)}")[launch:]


def _increments(table: Table, totals: Array, way_out: str) -> Array:
    amounts = np.diff(totals, prepend=0.0)
    if (row := first_where(amounts < 0)) is not None:
        raise InputError(
            f"the running total falls on {table.place(row)}. Correct it or, if these are each period's {way_out}."
        )
    return amounts


def _too_few(table: Table) -> InputError:
    found = f"only {table.place(0)} holds" if len(table) else "no row holds"
    return InputError(f"too few rows: {found} sales, but a fit needs at least {FEWEST_PERIODS} periods.")


def _check_no_line_is_blank(table: Table) -> None:
    """In a lone column, a blank line is a period's empty cell, and dropping it would shift the later ones."""
    commented = np.searchsorted(sorted(table.comments), table.lines)
    steps = np.diff(table.lines - commented)
    if (row := first_where(steps > steps.min())) is not None:
        raise InputError(
            f"there is a gap after {table.place(row)}. Put that period's sales there, or remove the empty row."
        )


def _on_columns(layout: Layout, sales: int, spend: Mapping[str, int], cumulative: bool) -> Iterator[str]:
    sold = layout.table
    if len(sold.columns) > 1:
        yield f"sales from {sold.title(sales)}"
    for channel, column in spend.items():
        blanks = ", with blanks as 0" if "" in sold.columns[column] else ""
        running = ", a running total" if layout.says_running(column) else ""
        yield f"spend on {channel} from {sold.title(column)}{running}{blanks}"
    if cumulative:
        yield "a running total, turned into each period's sales"


def _on_time(sold: Table, periods: Periods, before_launch: int) -> Iterator[str]:
    if periods.order != sorted(periods.order):
        yield "rows put in order of time"
    if periods.spacing:
        yield f"each period is {periods.spacing}"
    if before_launch:
        yield f"time starts at launch, on {sold.place(0)}, after {count(before_launch, 'period')} without sales"


def _placeholders(table: Table, first: int, amounts: Array) -> list[str]:
    warnings, last = [], first + len(amounts)
    if last < len(table):
        warnings.append(
            f"Left out {count(len(table) - last, 'period')} of zeros or blanks at the end, from {table.place(last)} "
            "on, as placeholders."
        )
    selling = np.flatnonzero(amounts)
    sides = np.minimum(amounts[selling[:-1]], amounts[selling[1:]])
    if (gap := first_where((np.diff(selling) > 1) & (sides > 0.2 * amounts.max()))) is not None:
        warnings.append(
            f"Sales drop to 0 on {table.place(first + selling[gap] + 1)}, between periods with many. "
            "It was fitted as a true 0; if it marks a gap, put an estimate there."
        )
    return warnings


def _unread_time(layout: Layout, sales: int) -> list[str]:
    unread = [c for c in range(len(layout.table.columns)) if c != sales and names_time(layout.name(c))]
    if not unread or layout.time():
        return []
    return [f"No dates could be read from {layout.table.title(unread[0])}, so the rows were taken as oldest first."]
