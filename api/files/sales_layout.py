"""Where in a table the sales, the spend and the time are."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from bassopt.files.dates import month_number
from bassopt.files.numbers import is_number, number
from bassopt.files.tables import Table
from bassopt.files.time_columns import ENDS, STARTS, TimeColumn, is_counted, is_dated, joined, names_time, words_of
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown

FEWEST_PERIODS = 4
# A series as planned and as it turned out: the least correlation of the two, and the largest ratio of their totals.
_CORRELATION, _RATIO = 0.8, 3

_SALES = {"sales", "sold", "units", "shipments", "adopters", "adoptions", "quantity", "qty", "revenue", "absatz"}
_RUNNING = {"cumulative", "cumulated", "cum", "cumul", "cumsum", "accumulated", "running", "kumuliert", "ytd"}
# Beside these words, "sales" names another figure.
_NOT_SALES = re.compile(
    r"\b(target|goal|quota|plan|budget|forecast|fcst|project|predict|expect|fitted|model|ziel|soll|prognose|growth|"
    r"change|share|price|tax|rank|index|rep|staff|force|team|call|visit|competit|industry|prior|previous|last|ly)"
    r"(s|ed|ned|ion|or|ors)?\b"
)
_ACTUAL = {"actual", "actuals", "act", "observed", "real", "realised", "realized", "achieved", "ist"}
# With no other words than these, a name can only be that of the sales.
_PLAIN = {
    *_SALES,
    *_ACTUAL,
    "unit",
    "total",
    "new",
    "net",
    "number",
    "of",
    "in",
    "k",
    "m",
    "s",
    "thousands",
    "millions",
}
_SPEND = {
    "q": {"q", "referral", "referrals", "wom", "mouth"},
    "p": {"p", "ad", "ads", "adspend", "advert", "adverts", "advertising", "werbung", "marketing", "spend", "spending"},
}
_PRICE = {"price", "prices", "asp", "msrp", "rrp", "preis", "prix", "precio", "prezzo", "prijs"}
# A lone P or Q may also stand for the period or the quarter.
_MONEY = (_SPEND["p"] | _SPEND["q"]) - set(_SPEND)
TOTAL = re.compile(r"\b((sub|grand )?-?totale?s?|sum|summe|gesamt|insgesamt|average|mean|all)\b", re.IGNORECASE)


def is_header(row: Sequence[str]) -> bool:
    """Whether a row names the sales and the time in a few words each, as a title wouldn't."""
    words = [words_of(cell) for cell in row if cell]
    if list(row) == ["", "0"]:  # What pandas writes above a Series without a name.
        return True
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

    def time_column(self, column: int) -> TimeColumn:
        return TimeColumn(self.name(column), self.table.columns[column])

    def may_be_time(self, column: int) -> bool:
        """Whether a column is named as time, or is the first and either only ever rises or labels each row."""
        cells = self.table.columns[0]
        labels = len(set(cells)) == len(cells) and not any(map(is_number, cells))
        rises = not self.says_running(0) and not self.is_figures(0) and (np.diff(_rough(cells)) > 0).all()
        return column not in self.given and (names_time(self.name(column)) or bool(column == 0 and (labels or rises)))

    def _says(self, column: int, words: set[str]) -> bool:
        return bool(words.intersection(words_of(self.name(column))))

    def says_spend(self, column: int) -> bool:
        return self._says(column, _MONEY)

    def says_price(self, column: int) -> bool:
        return self._says(column, _PRICE) and any(map(is_number, self.table.columns[column]))

    def says_running(self, column: int) -> bool:
        return self._says(column, _RUNNING) or "to date" in " ".join(words_of(self.name(column)))

    def is_figures(self, column: int) -> bool:
        """Whether a column holds sales or spend, however much its numbers look like dates or a count."""
        cells = self.table.columns[column]
        is_named = self._says(column, _SALES) or (self.says_spend(column) and not names_time(self.name(column)))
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

    def summed(self, given: object) -> list[int]:
        """That column or, if there is none, those that "tv+radio" adds up."""
        is_sum = isinstance(given, str) and "+" in given.strip("+") and self.table.find(given) is None
        return [self.column(part.strip()) for part in str(given).split("+")] if is_sum else [self.column(given)]

    def unused(self, used: Collection[int | None]) -> list[int]:
        """The other columns, less those of time."""
        others = (column for column in range(len(self.table.columns)) if column not in (*used, *self.times))
        return [column for column in others if not names_time(self.name(column))]

    def spend(self, taken: Collection[int]) -> dict[str, list[int]]:
        """The column that is named as each channel's spend, among those not `taken`."""
        left = [c for c in self.amounts if c not in taken and not self._says(c, _SALES)]
        found: dict[str, list[int]] = {}
        for channel, words in _SPEND.items():
            named = [c for c in left if self._says(c, words) and not re.search(r"\b[pq]\d", self.name(c).casefold())]
            if len(named) > 1:
                raise InputError(
                    f"{self.table.titles(named)} could each be the spend on {channel}. "
                    f"Say which with --spend {channel}=NAME, and give that again for each that should be added."
                )
            if named:
                found[channel] = named
            left = [column for column in left if column not in named]
        return dict(sorted(found.items()))

    def sales(self, taken: Collection[int]) -> int:
        """The one column that can be the sales, among those not `taken`."""
        choices = [column for column in self.amounts if column not in taken]
        choices = [c for c in choices if all(self._opening(c, other) is None for other in choices)] or choices
        plain = [c for c in choices if not _NOT_SALES.search(" ".join(words_of(self.name(c))))]
        named = [c for c in plain if self._says(c, _SALES) or self.says_running(c)]
        named = [c for c in named if not self.says_running(c)] or named
        if named and all(_SALES.intersection(words_of(self.name(c))) == {"revenue"} for c in named):
            # Money stands in for the buyers only where no other column may count them.
            named = plain
        if len(named) == 1 and not (self.says_running(named[0]) or _PLAIN.issuperset(words_of(self.name(named[0])))):
            # No list holds every word for a target, but its figures rise and fall with the true ones.
            named += [c for c in plain if c != named[0] and self._moves_with(c, named[0])]
        choices = [c for c in named or plain if self._says(c, _ACTUAL)] or named or choices
        choices = choices or [c for c, cells in enumerate(self.table.columns) if is_percent(cells)]
        if not choices:
            # Figures with a unit or a remark in them are refused by their row.
            for column, cells in enumerate(self.table.columns):
                if column not in (*self.times, *taken) and re.search(r"\d", cells[0]):
                    self.table.numbers(column)
            raise InputError("no column holds sales figures. Give one row a period, or name the column with --column.")
        if len(choices) > 1:
            raise InputError(f"{self.table.titles(choices)} could each be the sales. Choose one with --column.")
        return choices[0]

    def _moves_with(self, column: int, other: int) -> bool:
        pair = np.array([self._figures[column], self._figures[other]])
        is_comparable = pair.std(axis=1).all() and pair.sum(axis=1).max() < _RATIO * pair.sum(axis=1).min()
        return bool(is_comparable and np.corrcoef(pair)[0, 1] > _CORRELATION)

    def ends_in_a_sum(self) -> bool:
        """Whether the last row, with no period's label, is the sum of those above it."""
        if any(is_period(self.table.columns[column][-1]) for column in self.times):
            return False
        # Spend comes in round bursts, and one may well equal the others together.
        columns = [column for column in self.amounts if self._says(column, _SALES)] or [
            column for column in self.amounts if not self.says_spend(column)
        ]
        return any(
            np.count_nonzero(parts) > 1 and np.isclose(last, sum(parts), rtol=1e-6, atol=0)
            for *parts, last in (_rough(self.table.columns[column]) for column in columns)
        )

    def sold_before(self, sales: int) -> float:
        """What a running total beside these sales held before the first row."""
        return max((self._opening(column, sales) or 0.0 for column in self.amounts), default=0.0)

    @cached_property
    def _figures(self) -> list[Array]:
        """Each column's, read once, since every pair of them may be compared."""
        return [_rough(cells) for cells in self.table.columns]

    def _opening(self, column: int, other: int) -> float | None:
        """What a column starts from, if it is the running total of the other. Only its name allows more than 0."""
        totals, parts = self._figures[column], self._figures[other]
        for way in (1, -1) if (totals != parts).any() else ():
            sums, opening = np.cumsum(parts[::way]), totals[::way][0] - parts[::way][0]
            if np.allclose(totals[::way], sums, rtol=1e-3):
                return 0.0
            if self.says_running(column) and np.allclose(totals[::way], opening + sums, rtol=1e-3):
                return float(max(opening, 0.0))
        return None

    def clocks(self, sales: int) -> list[tuple[TimeColumn, TimeColumn | None]]:
        """Each column that may tell the time of these sales, the best first, and that of the periods' ends if any."""
        if dates := joined(self.table, [c for c in range(len(self.table.columns)) if not self.is_figures(c)]):
            return [(TimeColumn("", dates), None)]
        times = {c: self.time_column(c) for c in self.times}
        starts, ends = ([c for c in times if self._says(c, words)] for words in (STARTS, ENDS))
        if starts and ends and starts[0] != ends[0] and is_dated(*times[starts[0]]) == is_dated(*times[ends[0]]):
            return [(times[starts[0]], times[ends[0]])]
        sold = [bool(cell) for cell in self.table.columns[sales]]
        # Another table beside this one has its own column of time, which may end on another row.
        whole = [c for c, time in times.items() if len(set(compress(time.cells, sold)) - {""}) == sum(sold)]
        dated = [c for c in whole if is_dated(*times[c])]
        dated = [c for c in dated if names_time(self.name(c))] or dated
        return [(times[c], None) for c in dated or self.times[:1]]


def is_percent(cells: Sequence[str]) -> bool:
    return 2 * sum(cell.endswith("%") and is_number(cell[:-1].strip()) for cell in cells) > sum(map(bool, cells))


def _rough(cells: Sequence[str]) -> Array:
    """A column's values, well enough to compare it with another."""
    values = np.abs([number(cell) or number(cell, ",") or 0.0 for cell in cells])
    return np.where(values < 1e100, values, 0.0)


def is_period(cell: str) -> bool:
    return bool(re.search(r"\d", cell) or month_number(cell.casefold())) and not TOTAL.search(cell[:60])
