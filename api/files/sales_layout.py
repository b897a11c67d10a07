"""Where in a table the sales, the spend and the time are, and which of its rows are periods at all."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bassopt.files.cells import PLACEHOLDERS
from bassopt.files.dates import month_number, readings
from bassopt.files.heading import is_count, is_total
from bassopt.files.numbers import is_number, number
from bassopt.files.periods import is_counted, is_dated, joined, names_time, words_of
from bassopt.files.tables import Table
from bassopt.formulations.errors import InputError, unknown

FEWEST_PERIODS = 4

_SALES = {"sales", "sold", "units", "shipments", "adopters", "adoptions", "quantity", "qty", "revenue", "absatz"}
_RUNNING = {"cumulative", "cumulated", "cum", "cumul", "cumsum", "accumulated", "running", "kumuliert"}
_SPEND = {
    "q": {"q", "referral", "referrals", "wom", "mouth"},
    "p": {"p", "ad", "ads", "adspend", "advertising", "marketing", "spend", "spending"},
}
# A lone P or Q may also stand for the period or the quarter.
_MONEY = (_SPEND["p"] | _SPEND["q"]) - set(_SPEND)
_TOTAL = re.compile(r"\b((sub|grand )?-?totale?s?|sum|summe|gesamt|insgesamt|average|mean|all)\b", re.IGNORECASE)


def is_header(row: Sequence[str]) -> bool:
    """Whether a row names the sales and the time in a few words each, as a title wouldn't."""
    words = [words_of(cell) for cell in row if cell]
    if len(row) == 1:
        return row[0].casefold() in _SALES
    named = any(_SALES.intersection(cell) for cell in words) and any(map(names_time, row))
    return named and len(words) > 1 and all(len(cell) <= 4 for cell in words) and not any(map(is_number, row))


@dataclass(frozen=True, eq=False)
class Layout:
    """The part that each column of a table plays. The user has named those in `given` as sales or spend."""

    table: Table
    given: frozenset[int] = frozenset()

    def name(self, column: int) -> str:
        return self.table.header[column] if self.table.header else ""

    def _says(self, column: int, words: set[str]) -> bool:
        return bool(words.intersection(words_of(self.name(column))))

    def says_running(self, column: int) -> bool:
        return self._says(column, _RUNNING) or "to date" in " ".join(words_of(self.name(column)))

    def is_figures(self, column: int) -> bool:
        """Whether a column holds sales or spend, however much its numbers look like dates or a count."""
        cells = self.table.columns[column]
        is_named = self._says(column, _SALES) or (self._says(column, _MONEY) and not names_time(self.name(column)))
        return column in self.given or (is_named and 2 * sum(map(is_number, cells)) > len(cells))

    @cached_property
    def times(self) -> list[int]:
        """The columns that tell the time: dates first, and last a count that nothing names as time."""
        ranks = {}
        for column, cells in enumerate(self.table.columns):
            name = self.name(column)
            if self.is_figures(column):
                continue
            if is_dated(name, cells):
                ranks[column] = (0, -len(set(cells)))
            elif is_counted(name, cells):
                ranks[column] = (1 if names_time(name) else 2, -len(set(cells)))
        return sorted(ranks, key=ranks.__getitem__)

    @cached_property
    def amounts(self) -> list[int]:
        """The other columns that hold mostly numbers, or are named as sales."""
        return [
            column
            for column, cells in enumerate(self.table.columns)
            if column not in self.times
            and any(map(is_number, cells))
            and (2 * sum(map(is_number, cells)) >= sum(map(bool, cells)) or self._says(column, _SALES))
        ]

    def column(self, given: object) -> int:
        """The column with this name or, failing that, this position from 1."""
        positions = [str(column + 1) for column in range(len(self.table.columns))]
        if (found := self.table.find(str(given))) is not None:
            return found
        if str(given) not in positions:
            raise unknown("column", given, [name for name in self.table.header or positions if name])
        return positions.index(str(given))

    def spend(self, sales: int | None) -> dict[str, int]:
        """The column that is named as each channel's spend."""
        left = [c for c in self.amounts if c != sales and not self._says(c, _SALES)]
        found: dict[str, int] = {}
        for channel, words in _SPEND.items():
            named = [c for c in left if self._says(c, words) and not re.search(r"\b[pq]\d", self.name(c).casefold())]
            if len(named) > 1:
                raise InputError(f"{self._listed(named)} could each be the spend on {channel}. Say which with --spend.")
            if named:
                found[channel] = named[0]
            left = [column for column in left if column not in named]
        return dict(sorted(found.items()))

    def sales(self, spend: Mapping[str, int]) -> int:
        """The one column that can be the sales."""
        choices = [column for column in self.amounts if column not in spend.values()]
        choices = [c for c in choices if not any(self._accumulates(c, other) for other in choices)] or choices
        choices = [c for c in choices if not self.says_running(c)] or choices
        choices = [c for c in choices if self._says(c, _SALES)] or choices
        if not choices:
            # Figures with a unit or a remark in them are refused by their row.
            for column, cells in enumerate(self.table.columns):
                if column not in (*self.times, *spend.values()) and re.search(r"\d", cells[0]):
                    self.table.numbers(column)
            raise InputError("no column holds sales figures. Give one row a period, or name the column with --column.")
        if len(choices) > 1:
            raise InputError(f"{self._listed(choices)} could each be the sales. Choose one with --column.")
        return choices[0]

    def ends_in_a_sum(self) -> bool:
        """Whether the last row, with no period's label, is the sum of those above it."""
        if any(_is_period(self.table.columns[column][-1]) for column in self.times):
            return False
        # Spend comes in round bursts, and one may well equal the others together.
        columns = [column for column in self.amounts if self._says(column, _SALES)] or [
            column for column in self.amounts if not self._says(column, _MONEY)
        ]
        return any(
            np.count_nonzero(parts) > 1 and np.isclose(last, sum(parts), rtol=1e-6, atol=0)
            for *parts, last in (_rough(self.table.columns[column]) for column in columns)
        )

    def _accumulates(self, column: int, other: int) -> bool:
        totals, parts = (_rough(self.table.columns[c]) for c in (column, other))
        is_sum = np.allclose(totals, np.cumsum(parts), rtol=1e-3) or np.allclose(totals[::-1], np.cumsum(parts[::-1]))
        return column != other and totals != parts and bool(is_sum)

    def _listed(self, columns: Sequence[int]) -> str:
        titles = [self.table.title(column) for column in columns]
        return ", ".join(titles[:20]) + (", ..." if len(titles) > 20 else "")

    def time(self) -> tuple[str, list[str]] | None:
        """The name and the cells of the column that tells the time best."""
        if dates := joined(self.table, [c for c in range(len(self.table.columns)) if not self.is_figures(c)]):
            return "", dates
        return (self.name(self.times[0]), self.table.columns[self.times[0]]) if self.times else None


def _rough(cells: Sequence[str]) -> list[float]:
    """A column's values, well enough to compare it with another."""
    return [min(abs(number(cell) or number(cell, ",") or 0.0), 1e100) for cell in cells]


def tidied(table: Table) -> Table:
    """The table with one period in each row, with blanks for missing values, and without totals and notes."""
    table = _upright(table)
    columns = [["" if cell.casefold() in PLACEHOLDERS else cell for cell in cells] for cells in table.columns]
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
    return replace(table.take(kept), notes=(*table.notes, *notes))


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
        return not is_total(cells[0]) and periods[period] == 1 and all(map(_is_period, period))

    return {row for row in rows if not is_remark(row)}


def _is_period(cell: str) -> bool:
    return bool(re.search(r"\d", cell) or month_number(cell.casefold())) and not _TOTAL.search(cell[:60])


def _has_total_word(row: Sequence[str], columns: Sequence[Sequence[str]]) -> bool:
    """Whether a row has a word such as "total", in a column where most rows don't."""
    labelled = (cells for cell, cells in zip(row, columns, strict=True) if _TOTAL.search(cell[:60]))
    if any(readings(cell) for cell in row[:1]):
        return False
    return any(2 * sum(bool(_TOTAL.search(cell[:60])) for cell in cells[:60]) < len(cells[:60]) for cells in labelled)


def _is_note(row: Sequence[str]) -> bool:
    if any(is_number(cell) or readings(cell) for cell in row):
        return False
    return len(row) > 1 or len(row[0].split()) > (2 if re.search(r"\d", row[0]) else 1)
