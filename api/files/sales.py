"""A sales history, from a file, a DataFrame or an array."""

import numbers
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bassopt.files import sales_remarks as remarks
from bassopt.files.cells import first_where
from bassopt.files.numbers import is_number
from bassopt.files.periods import Periods, periods_of
from bassopt.files.sales_history import Sales, check_enough, history_of
from bassopt.files.sales_layout import FEWEST_PERIODS, Layout, is_header
from bassopt.files.sales_rows import tidied, without_forecasts
from bassopt.files.tables import Table, has_rows, read_tables, table_of
from bassopt.files.text import naming
from bassopt.files.time_columns import TimeColumn
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.tables import UNITS_PER_YEAR

MAX_PERIODS = 10_000


@dataclass(frozen=True, kw_only=True)
class SalesReader:
    """What a user may say about how to read the data.

    `spend` maps a channel to its columns, or to the amounts. The channels are p and q unless they are `named`.
    `price` is a column, or the prices.
    """

    column: str | int | None = None
    sheet: str | None = None
    spend: Mapping[str, Any] | None = None
    named: bool = False
    price: Any = None
    cumulative: bool | None = None
    time_unit: str | None = None
    time_column: str | int | None = None
    launch: object = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.time_unit not in (None, *UNITS_PER_YEAR):
            raise unknown("time unit", self.time_unit, UNITS_PER_YEAR)
        if not isinstance(self.spend, Mapping | None):
            raise InputError(f'spend is {self.spend!r:.40}, but it should be by channel, as in {{"p": "ads"}}.')
        for channel in self.spend or {}:
            if not self.named and channel not in ("p", "q"):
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
        layouts = {table: Layout(without_forecasts(tidied(table))[0]) for table in tables if len(table) <= MAX_PERIODS}
        likely = [table for table, layout in layouts.items() if len(layout.table) >= FEWEST_PERIODS and layout.amounts]
        likely = [table for table in likely if table.find(str(self.column)) is not None] or likely
        likely = [table for table in likely if layouts[table].times] or likely
        if len(likely) > 1:
            listed = ", ".join(f'"{table.sheet}"' for table in likely)
            raise InputError(f"the sheets {listed} could each hold the sales. Choose one with --sheet.")
        return likely[0] if likely else max(tables, key=len)

    def _from_table(self, table: Table) -> Sales:
        table.check_length(MAX_PERIODS, "Sum the sales by month.")
        table, on_rows = without_forecasts(self._with_given_figures(tidied(table)))
        check_enough(table)
        layout, column, spend, price = self._columns(table)
        running = self.cumulative if self.cumulative is not None else (layout.says_running(column) or None)
        if len(table.columns) == 1:
            _check_no_line_is_blank(table)
        table, periods, clock = self._in_order(layout, column, bool(running))
        unused = layout.unused([column, price, *(c for columns in spend.values() for c in columns)])
        table = table.noting(*remarks.on_columns(layout, column, spend, price))
        table = table.noting(*remarks.on_unused(layout, unused, self.named, bool(running)))
        sales = history_of(table, periods, column, spend, running, self.launch, price=price, lingers=self.named)
        spent = [c for columns in spend.values() for c in columns]
        spent += [
            c for c, cells in enumerate(table.columns) if self.spend is None and layout.says_spend(c) and not any(cells)
        ]
        doubts = [
            *remarks.on_unknown_spend(table, spent),
            *remarks.on_clock(layout, column, clock, sales),
            *remarks.on_blocks(table),
        ]
        doubts += remarks.on_late_start(Layout(table), column, sales) if self.launch is None else ()
        doubts += remarks.on_unused_price(layout, unused) if price is None else ()
        return replace(sales, warnings=(*on_rows, *sales.warnings, *doubts))

    def _with_given_figures(self, table: Table) -> Table:
        """The table with a column for each spend or price that came as figures."""
        figures = {f"spend on {channel}": given for channel, given in (self.spend or {}).items()}
        for what, given in (figures if self.price is None else {**figures, "price": self.price}).items():
            if not _names_columns(given, len(table)):
                (cells,) = table_of({what: given}).columns
                if len(cells) != len(table):
                    raise InputError(f"{what} has {len(cells)} amounts, for {len(table)} rows of sales.")
                header = (*(table.header or [""] * len(table.columns)), f"given {what}")
                table = replace(table, columns=[*table.columns, cells], header=header)
        return table

    def _columns(self, table: Table) -> tuple[Layout, int, dict[str, list[int]], int | None]:
        """The table's layout, its column of sales, those of each channel's spend, and that of the price."""
        plain = Layout(table)

        def find(what: str, given: Any) -> list[int]:
            names = own if (own := f"given {what}") in (table.header or ()) else given
            return sorted(
                {c for name in ([names] if isinstance(names, str | int) else names) for c in plain.summed(name)}
            )

        parts = {f"spend on {name}": find(f"spend on {name}", given) for name, given in (self.spend or {}).items()}
        spend = dict(sorted(zip(self.spend or {}, parts.values(), strict=True)))
        column = None if self.column is None else plain.column(self.column)
        prices = [] if self.price is None else find("price", self.price)
        if len(prices) > 1:
            raise InputError(f"{table.titles(prices)} are given as the price. Choose one.")
        taken = _one_part_each(table, {"sales": [] if column is None else [column], **parts, "price": prices})
        layout = Layout(table, taken)
        if self.spend is None:
            spend = layout.spend(taken)
        sales = (
            layout.sales([*taken, *(c for columns in spend.values() for c in columns)]) if column is None else column
        )
        return layout, sales, spend, next(iter(prices), None)

    def _in_order(self, layout: Layout, sales: int, running: bool) -> tuple[Table, Periods, TimeColumn | None]:
        """The table's rows in order of time, their periods, and the column that tells them."""
        table, clocks = layout.table, layout.clocks(sales)
        if self.time_column is not None:
            clocks = [(layout.time_column(layout.column(self.time_column)), None)]
        if not clocks:
            edges = np.arange(len(table) + 1.0)
            return table, Periods(edges[:-1], edges[1:], self.time_unit), None

        def read(clock: TimeColumn, until: TimeColumn | None, unit: str | None) -> tuple[Table, Periods]:
            rows = [row for row, cell in enumerate(clock.cells) if cell or table.columns[sales][row]]
            check_enough(own := table.take(rows))
            order, periods = periods_of(own, clock.take(rows), unit, running=running, until=until and until.take(rows))
            return own.take(order).noting(*["rows put in order of time"] * (order != sorted(order))), periods

        rivals = []
        for clock, _ in clocks[:20] if len(clocks) > 1 else ():
            with suppress(InputError):
                rivals.append((clock, read(clock, None, None)[1]))
        clock, until = (_agreed(rivals, self.time_unit), None) if rivals else clocks[0]
        table, periods = read(clock, until, self.time_unit)
        is_choice = len(layout.times) > 1 and clock.name and until is None
        return table.noting(f'time from column "{clock.name}"') if is_choice else table, periods, clock


def _one_part_each(table: Table, parts: Mapping[str, Sequence[int]]) -> frozenset[int]:
    """The columns that play any of these parts. None may play two."""
    played: dict[int, str] = {}
    for part, columns in parts.items():
        for column in columns:
            if played.setdefault(column, part) != part:
                raise InputError(f"{table.title(column)} can't be both the {played[column]} and the {part}.")
    return frozenset(played)


def _names_columns(given: Any, rows: int) -> bool:
    """Whether a channel's spend is a column or a list of them, and not the amounts themselves."""
    if isinstance(given, list | tuple) and given and all(isinstance(name, str) for name in given):
        return len(given) != rows or not any(map(is_number, given))
    return isinstance(given, str | int)


def _agreed(rivals: list[tuple[TimeColumn, Periods]], unit: str | None) -> TimeColumn:
    """The first of these columns of dates, if all tell one story. A fiscal calendar may be a year off."""
    rivals = [(clock, periods) for clock, periods in rivals if periods.unit == unit] or rivals
    days = [day.toordinal() for _, periods in rivals if (day := periods.date(periods.ends[0]))]
    if len({periods.unit for _, periods in rivals}) > 1 or (days and np.ptp(days) > 400):
        listed = " and ".join(f'"{clock.name}"' for clock, _ in rivals)
        raise InputError(f"the columns {listed} tell different times. Choose one with --time-column.")
    return rivals[0][0]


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


def _check_no_line_is_blank(table: Table) -> None:
    """In a lone column, a blank line is a period's empty cell, and dropping it would shift the later ones."""
    commented = np.searchsorted(sorted(table.comments), table.lines)
    steps = np.diff(table.lines - commented)
    if (row := first_where(steps > steps.min())) is not None:
        raise InputError(
            f"there is a gap after {table.place(row)}. Put that period's sales there, or remove the empty row."
        )
