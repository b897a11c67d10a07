"""Which rows of a table of sales are periods, and which are totals, notes or forecasts."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bassopt.display.words import count
from bassopt.files.cells import PLACEHOLDERS
from bassopt.files.dates import readings
from bassopt.files.heading import is_count, is_total
from bassopt.files.numbers import is_dash, is_number
from bassopt.files.sales_layout import FEWEST_PERIODS, TOTAL, Layout, is_header, is_period
from bassopt.files.tables import Table
from bassopt.files.time_columns import is_dated, names_time, words_of

_UNFINISHED = (
    r"forecast(?:ed)?|fcst|fc|proj(?:ected|ection)?|est(?:imated?)?|plan(?:ned)?|budget|target|outlook|prognose"
    r"|predict(?:ed|ion)|expected|guidance"
    r"|[ymq]td|(?:year )?to date|so far|part(?:ial)?|incomplete"
)
_MARKED = re.compile(rf"(.*\d)[\s,-]*[(\[]?(?:({_UNFINISHED}|[fepb])|a|act|actuals?)\.?[)\]]?\*?", re.IGNORECASE)
_MARKED_FIRST = re.compile(rf"({_UNFINISHED})\.?\s+(?=.*\d)", re.IGNORECASE)
_YES = {"1", "true", "yes", "y", "x"}
_STATUS = re.compile(rf"[(\[]?({_UNFINISHED})\.?[)\]]?", re.IGNORECASE)


class Unknown(str):
    """The blank that stands for a cell such as "n/a", which unlike an empty one or a dash says nothing of 0."""

    __slots__ = ()


def without_forecasts(table: Table) -> tuple[Table, list[str]]:
    """The table less rows marked as in "2027F", "2026 YTD" or by a cell "forecast", and warnings on what it left."""
    marked: dict[int, str] = {}
    for column, cells in enumerate(table.columns):
        name = table.header[column] if table.header else ""
        is_time = column == 0 or names_time(name)
        found = [_MARKED.fullmatch(cell[:60]) if is_time and not is_number(cell) else None for cell in cells]
        marked |= {row: cells[row] for row, label in enumerate(found) if label and label[2]}
        marked |= {row: cell for row, cell in enumerate(cells) if is_time and _MARKED_FIRST.match(cell)}
        marked |= dict.fromkeys(rows := _forecasts_by_status(table, name, cells), cells[rows[0]] if rows else "")
        table = table.with_column(column, [f[1] if f else cell for f, cell in zip(found, cells, strict=True)])
    warnings = [
        f'"{cell[:40]}" on {table.place(row)} has a footnote. If it is a forecast or a part of a period, remove it.'
        for row, cell in enumerate(table.columns[0] if table.columns else ())
        if cell.endswith("*") and row not in marked
    ][:1]
    # A table of nothing but forecasts is what the user means to fit.
    if not marked or len(marked) == len(table):
        return table, warnings
    warnings.append(
        f'Left out {count(len(marked), "row")} marked as forecast or unfinished, from "{marked[min(marked)]}" on '
        f"{table.place(min(marked))}. To fit a part of a period, label it by its end, as in H1 2026 or 2026-06-30."
    )
    return table.take(row for row in range(len(table)) if row not in marked), warnings


def _forecasts_by_status(table: Table, name: str, cells: Sequence[str]) -> list[int]:
    """The rows at one end of the table that a column calls forecasts, or that stand under such a heading."""
    kinds = {cell.casefold() for cell in cells}
    flags = {"e", "f"} if kinds in ({"a", "e"}, {"a", "f"}) else set()
    if any(map(_STATUS.fullmatch, words_of(name))) and kinds <= {*_YES, "", "0", "false", "no", "n"}:
        flags = _YES
    rows = [row for row, cell in enumerate(cells) if cell.casefold() in flags or _STATUS.fullmatch(cell[:60])]
    if len(rows) == 1 and len(table.columns) > 1 and sum(map(bool, table.row(rows[0]))) == 1:
        return list(range(rows[0], len(table)))
    # Elsewhere, "budget" or "Target" may be a tariff or a shop.
    return rows if rows in (list(range(len(rows))), list(range(len(table) - len(rows), len(table)))) else []


def tidied(table: Table) -> Table:
    """The table with one period in each row, with blanks for missing values, and without totals and notes."""
    return periods_only(_upright(table))


def periods_only(table: Table) -> Table:
    """The same for a table that is known to have its periods in rows."""
    columns = [[_blanked(cell) for cell in cells] for cells in table.columns]
    table = replace(table, columns=columns)
    totals = _totals(table)
    kept = [row for row in range(len(table)) if row not in totals]
    # A row of words is a note if it stands outside the periods. In a lone column, a word or two may be a typing error.
    for end in (0, -1):
        while kept and _is_note(table.row(kept[end])):
            kept.pop(end)
    if len(kept) > FEWEST_PERIODS and Layout(table.take(kept)).ends_in_a_sum():
        kept.pop()
    skipped = sorted(set(range(len(table))) - set(kept))
    places = ", ".join(map(table.place, skipped[:3])) + (", ..." if len(skipped) > 3 else "")
    notes = [f"skipped totals or notes ({places})"] if skipped else []
    return table.take(kept).noting(*notes)


def _blanked(cell: str) -> str:
    return "" if not cell or is_dash(cell) else Unknown() if cell.casefold() in PLACEHOLDERS else cell


def _upright(table: Table) -> Table:
    """A table whose periods run along a row, turned on its side."""
    rows = [*([list(table.header)] if table.header else []), *table.rows(50)]
    if len(table.columns) <= max(FEWEST_PERIODS, len(table)) or not rows:
        return table
    if len(table) >= FEWEST_PERIODS and not (is_dated("", rows[0][1:]) or is_count(rows[0][1:])):
        return table
    turned = Table(rows, np.arange(1, len(rows[0]) + 1), separator=table.separator).headed(is_header)
    return replace(turned, notes=(*table.notes, "periods run along a row, so a line below means a column"))


def _totals(table: Table) -> set[int]:
    """The rows of totals. A remark such as "launched in all stores" beside a period's sales makes none."""
    rows = {row for row in range(len(table)) if _has_total_word(table.row(row), table.columns)}
    if not rows:
        return rows
    times = [table.columns[column] for column in Layout(table).times]
    periods = Counter(zip(*times, strict=True))

    def is_remark(row: int) -> bool:
        cells, period = table.row(row), tuple(column[row] for column in times)
        if not times:
            return is_number(cells[0]) and not any(map(is_total, cells))
        return not is_total(cells[0]) and periods[period] == 1 and all(map(is_period, period))

    return {row for row in rows if not is_remark(row)}


def _has_total_word(row: Sequence[str], columns: Sequence[Sequence[str]]) -> bool:
    """Whether a row has a word such as "total", in a column where most rows don't."""
    labelled = (cells for cell, cells in zip(row, columns, strict=True) if TOTAL.search(cell[:60]))
    if any(readings(cell) for cell in row[:1]):
        return False
    return any(2 * sum(bool(TOTAL.search(cell[:60])) for cell in cells[:60]) < len(cells[:60]) for cells in labelled)


def _is_note(row: Sequence[str]) -> bool:
    if any(is_number(cell) or readings(cell) for cell in row):
        return False
    return len(row) > 1 or len(row[0].split()) > (2 if re.search(r"\d", row[0]) else 1)
