"""Notes on how a table of sales was read, and warnings where it may have been meant otherwise."""

import re
from collections.abc import Iterator, Mapping, Sequence

from bassopt.display.words import brief, count
from bassopt.files.dates import readings
from bassopt.files.numbers import is_number
from bassopt.files.periods import counted_unit
from bassopt.files.sales_history import Sales
from bassopt.files.sales_layout import Layout
from bassopt.files.sales_rows import Unknown
from bassopt.files.tables import Table
from bassopt.files.time_columns import TimeColumn


def on_columns(layout: Layout, sales: int, spend: Mapping[str, Sequence[int]], price: int | None) -> Iterator[str]:
    table = layout.table
    if len(table.columns) > 1:
        yield f"sales from {table.title(sales)}"
    for channel, columns in spend.items():
        titles = (table.title(c) + ", a running total" * layout.says_running(c) for c in columns)
        blanks = ", with blanks as 0" if any("" in table.columns[c] for c in columns) else ""
        yield f"spend on {channel} from {' plus '.join(titles)}{blanks}"
    if price is not None:
        yield f"price from {table.title(price)}"


def on_unused(layout: Layout, unused: Sequence[int], named: bool, running: bool) -> Iterator[str]:
    if unused:
        hint = f" (name any spend with {'--channel' if named else '--spend'})"
        yield f"{layout.table.titles(unused)} not used" + hint * bool({*unused} & {*layout.amounts})
    if running:
        yield "a running total, turned into each period's sales"


def on_unused_price(layout: Layout, unused: Sequence[int]) -> Iterator[str]:
    """A price that never changed explains nothing, so leaving it out does no harm."""
    table = layout.table
    for column in [c for c in unused if layout.says_price(c) and len(set(table.columns[c]) - {""}) > 1][:1]:
        yield (
            f"The price in {table.title(column)} isn't used, so the fit puts its effect down to other causes. "
            f'To fit its elasticity, give --price "{layout.name(column)}".'
        )


def on_unknown_spend(table: Table, columns: Sequence[int]) -> Iterator[str]:
    for column in columns:
        if rows := [row for row, cell in enumerate(table.columns[column]) if isinstance(cell, Unknown)]:
            yield (
                f"The spend in {table.title(column)} isn't known for {count(len(rows), 'period')}, first on "
                f"{table.place(rows[0])}, and was taken as 0. Put the amount or an estimate there."
            )


def on_blocks(table: Table) -> Iterator[str]:
    """Warn of a column of words that parts the rows in two, as a status, a product or a unit may."""
    for column, cells in enumerate(table.columns):
        changes = [row for row in range(1, len(cells)) if cells[row] != cells[row - 1]]
        if len(changes) == 1 and re.search(r"[^\W\d]", last := cells[-1]) and not (is_number(last) or readings(last)):
            yield (
                f'From {table.place(changes[0])} on, {table.title(column)} says "{last[:40]}". All rows were fitted '
                "alike. If those are forecasts, another product or in other units, remove or convert them."
            )


def on_clock(layout: Layout, column: int, clock: TimeColumn | None, sales: Sales) -> Iterator[str]:
    table, periods = layout.table, sales.periods
    if clock is None:
        if unread := [c for c in range(len(table.columns)) if c != column and layout.may_be_time(c)]:
            yield (
                f"No time was read from {table.title(unread[0])}, so the rows were taken as equal periods, oldest "
                "first. If it tells the time, say so with --time-column."
            )
    elif periods.even and not periods.calendar and periods.unit and counted_unit(clock) not in (None, periods.unit):
        yield f"The rows count {counted_unit(clock)}s, but each was taken as a {periods.unit}, the time unit given."


def on_late_start(layout: Layout, column: int, sales: Sales) -> Iterator[str]:
    """Warn of signs that there were sales before the first row, which is taken as the launch."""
    way_out = "The first row was taken as the launch, which may overstate p0. Give the launch with --launch."
    if earlier := layout.sold_before(column):
        yield f"The running total shows {brief(earlier)} sold before the first row. {way_out}"
    elif sales.periods.calendar is None and sales.origin == sales.periods.starts[0] > 0:
        yield f"The periods are counted from {sales.periods.spelt(sales.periods.ends[0])}. {way_out}"
    elif isinstance(layout.table.columns[column][0], Unknown):
        yield f"The sales on {layout.table.place(0)} aren't known. If there were any, give the launch with --launch."
    elif sales.launch == "assumed" and sales.amounts.argmax() == 0:
        yield f"The first total is above any later period's sales, and may hold earlier ones. {way_out}"
