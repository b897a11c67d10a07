"""The one reader of users' tables: delimited text or a workbook, with the cells kept as text."""

import dataclasses
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, Self

import numpy as np

from bassopt.display.words import count
from bassopt.files import delimited, workbook
from bassopt.files.cells import PLACEHOLDERS, first_where, gather
from bassopt.files.heading import MAX_TITLES, RowTest, find_heading, is_units, lacks_corner, titles_note, two_row_header
from bassopt.files.numbers import UNCOMPUTED, Mark, ambiguous, decimal_mark, is_number, number, plain_numbers
from bassopt.files.text import PathLike, as_path, decode_with_notes, read_bytes
from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import InputError

# These look like decimals, but may be dates or ordinals, so they prove nothing about another column.
_DATE_LIKE = re.compile(r"\d\d?\.\d{4}|\d{4}\.\d\d?|\d+\.")


@dataclass(frozen=True, eq=False)
class Table:
    """`columns` of stripped text, "" where blank, under a `header` if the file has one.

    `lines` holds each row's line in the file, and `notes` say how the file was read. A table `is_cut` if it ran so
    far past its reader's limit that the rest was left unread. In a text whose lines differ in their number of
    cells, `widths` has that by line, and `overlong` the lines with more than the header.
    """

    columns: list[list[str]]
    lines: Indices
    header: tuple[str, ...] | None = None
    sheet: str | None = None
    separator: str | None = None
    notes: tuple[str, ...] = ()
    comments: dict[int, str] = field(default_factory=dict, repr=False)
    is_cut: bool = False
    widths: Indices | None = None
    overlong: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> tuple[str, ...]:
        """Each column's name, which is empty where the table has no header."""
        return self.header or ("",) * len(self.columns)

    def check_length(self, most: int, way_out: str) -> None:
        if self.is_cut or len(self) > most:
            raise InputError(f"it is past the limit of {most:,} rows. {way_out}")

    def check_not_ragged(self, is_value: Callable[[str], bool] = is_number) -> None:
        """Refuse a line that is longer than the header, and has a value where the other lines have none."""
        is_long = np.isin(self.lines, self.overlong)
        for name, cells in [*zip(self.header or (), self.columns, strict=False)][1:] if is_long.any() else ():
            if (name and is_long.all()) or any(map(is_value, compress(cells, ~is_long))):
                continue
            if (row := first_where(is_long & np.array([is_value(cell) for cell in cells]))) is not None:
                raise InputError(
                    f"{self.place(row)} has more cells than the header. If a number or a name there holds the "
                    "separator, put it in quotes. Otherwise give each column a name."
                )

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]

    def rows(self, most: int) -> list[list[str]]:
        """The first rows, no more than `most`."""
        return [self.row(row) for row in range(min(len(self), most))]

    def place(self, row: int) -> str:
        """Where a row stands in the file, as its user would look for it."""
        if self.separator is not None:
            return f"line {self.lines[row]}"
        return f"row {self.lines[row]}" + (f' of sheet "{self.sheet}"' if self.sheet else "")

    def title(self, column: int) -> str:
        """A column as a message names it."""
        return f'column "{self.names[column]}"' if self.names[column] else f"column {column + 1}"

    def titles(self, columns: Sequence[int]) -> str:
        return ", ".join(map(self.title, columns[:12])) + (", ..." if len(columns) > 12 else "")

    def find(self, *names: str) -> int | None:
        """The first column with one of these names: as given, or else in any case and with any punctuation."""
        spellings: tuple[Callable[[str], str], ...] = (str, fold)
        for spell in spellings:
            header = [spell(name) for name in self.header or ()]
            for name in filter(None, map(spell, names)):
                if name in header:
                    return header.index(name)
        return None

    def take(self, rows: slice | Iterable[int]) -> Self:
        """The table with only these rows, in this order."""
        if isinstance(rows, slice):
            return dataclasses.replace(self, columns=[cells[rows] for cells in self.columns], lines=self.lines[rows])
        kept = [int(row) for row in rows]
        columns = [[cells[row] for row in kept] for cells in self.columns]
        return dataclasses.replace(self, columns=columns, lines=self.lines[kept])

    def noting(self, *notes: str) -> Self:
        return dataclasses.replace(self, notes=(*self.notes, *notes))

    def with_column(self, column: int, cells: list[str]) -> Self:
        return dataclasses.replace(self, columns=[*self.columns[:column], cells, *self.columns[column + 1 :]])

    def numbers(self, column: int, blank: float | None = math.nan) -> Array:
        """A column's values. An empty cell counts as `blank`, or is refused if that is None."""
        cells = self.columns[column]
        for row, cell in enumerate(cells if self.separator is None else ()):
            if isinstance(cell, workbook.Merged) or cell == UNCOMPUTED:
                raise InputError(f"{self.title(column)} on {self.place(row)} {workbook.fault_of(cell)}")
        if (values := plain_numbers(cells)) is not None and np.isfinite(values).all():
            return values
        mark = self._mark(column)
        known: dict[tuple[type, str], float | None] = {}
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            if (key := (type(cell), cell)) not in known:
                known[key] = number(cell, mark) if cell else blank
            if (value := known[key]) is None or (cell and math.isinf(value)):
                held = f'holds "{cell[:40]}"' if cell else "is empty"
                raise InputError(f"{self.title(column)} {held} on {self.place(row)}. Put a number there.")
            values[row] = value
        return values

    def _mark(self, column: int) -> Mark:
        cells = self.columns[column]
        if mark := decimal_mark(cells):
            return mark
        doubtful = next((row for row, cell in enumerate(cells) if number(cell, ".") != number(cell, ",")), None)
        if doubtful is None:
            return "."
        if mark := decimal_mark(cell for other in self.columns for cell in other if not _DATE_LIKE.fullmatch(cell)):
            return mark
        # Those who separate cells by commas write decimal points. So do most others, unless a semicolon or whole
        # numbers among the rest suggest that the points group thousands.
        points = self.separator != ";" and all("." in cell or cell in ("", "0") for cell in cells)
        if self.separator == "," or points:
            return "."
        raise ambiguous(cells[doubtful], self.place(doubtful))

    def headed(self, is_header: RowTest | None = None, is_data: RowTest | None = None) -> Self:
        """The table under its header, without the titles above that, and without repeats of the header.

        A header is a row that `is_header` knows by its names, or one of text above numbers. A row that `is_data`
        is neither a header nor a title.
        """
        top = self.rows(2 * MAX_TITLES)
        titles, has_header = find_heading(top, self.lines[: len(top)].tolist(), is_header, is_data)
        header = top[titles] if has_header else self._commented_header(is_header)
        first = titles + has_header
        if has_header and first < len(top):
            if joined := not is_data and two_row_header(top[titles], top[first], top[min(first + 1, len(top) - 1)]):
                header = joined
            # A header's cell may be merged with the one below it.
            pairs = zip(top[titles], top[first], strict=True)
            first += bool(joined) or any(isinstance(b, workbook.Merged) and a == b for a, b in pairs)
        if has_header and first < len(top) and is_units(top[first]) and len(self.columns) > 1:
            # Nodes may be called USD or [a], but a dash that recurs is still a blank.
            named = [cell for cell in top[first] if cell not in PLACEHOLDERS]
            first += not (is_data and len(named) > 1 and is_data(named))
        body = self.take(slice(first, None)) if first else self
        if header and all(name in cells for name, cells in zip(header, body.columns, strict=True) if name):
            body = body.take(row for row in range(len(body)) if body.row(row) != header)
        names = header or [""] * len(body.columns)
        kept = [i for i, cells in enumerate(body.columns) if names[i] or any(cells)]
        names, columns = [names[i] for i in kept], [body.columns[i] for i in kept]
        overlong = body.overlong
        if has_header and self.widths is not None:
            overlong = body.lines[self.widths[body.lines] > self.widths[self.lines[titles]]]
        if header and lacks_corner(names, columns, len(overlong) == len(body)):
            names, overlong = ["", *names[:-1]], overlong[:0]
        notes = (*self.notes, titles_note(top[:titles])) if titles else self.notes
        return dataclasses.replace(
            body, columns=columns, header=tuple(names) if header else None, notes=notes, overlong=overlong
        )

    def _commented_header(self, is_header: RowTest | None) -> list[str] | None:
        above = [comment for line, comment in self.comments.items() if line < self.lines[0] and comment.strip()]
        if not (above and is_header and self.separator):
            return None
        names = delimited.cells_of(above[-1].lstrip(" "), self.separator)
        return names if len(names) == len(self.columns) and is_header(names) else None


def fold(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def read_tables(
    path: PathLike,
    is_header: RowTest | None = None,
    *,
    single: bool = True,
    limit: int | None = None,
    encoding: str | None = None,
) -> list[Table]:
    """A text file's table, or that of each sheet in a workbook, each under its header.

    Unless `single`, the table is known to have several columns. With a `limit` on its rows, a longer one may be cut,
    so that `check_length` can refuse it at once. Another sheet may still be the one that is wanted.
    """
    content, most = read_bytes(as_path(path, "the file")), limit and limit + 2 * MAX_TITLES
    tables = [table.headed(is_header) for table in tables_in(content, single=single, most=most, encoding=encoding)]
    tables[0].check_not_ragged()
    return tables


def tables_in(
    content: bytes | str, *, single: bool = True, most: int | None = None, encoding: str | None = None
) -> list[Table]:
    """The tables in a file's content, at least one, as far as `most` rows and with no header yet."""
    if isinstance(content, bytes) and workbook.is_workbook(content):
        tables = [
            Table(columns, lines, sheet=name, notes=(f'sheet "{name}"',), is_cut=is_cut)
            for name, (columns, lines, is_cut) in workbook.sheets(content, most).items()
        ]
    else:
        text, notes = decode_with_notes(content, encoding) if isinstance(content, bytes) else (content, ())
        tables = [_delimited(text, single, most).noting(*notes)]
    if not any(map(len, tables)):
        raise InputError("it is empty, or holds only comments. Check that it is the right file.")
    return [table for table in tables if len(table)]


def _delimited(text: str, single: bool, most: int | None) -> Table:
    read = delimited.first_rows(text, most)
    rows, separator, comments = delimited.split(read, single=single)
    notes = [f"{delimited.SEPARATORS[separator]}-separated"] if separator in delimited.SEPARATORS else []
    notes += [f"skipped {count(len(comments), 'comment line')}"] if comments else []
    columns, lines, widths = gather(rows)
    by_line = np.bincount(lines, widths).astype(np.int64) if len(set(widths)) > 1 else None
    return Table(columns, lines, None, None, separator, tuple(notes), comments, read != text, by_line)


def has_rows(given: Any) -> bool:
    """Whether it is a list of rows, each a mapping by column name."""
    return isinstance(given, list | tuple) and bool(given) and all(isinstance(row, Mapping) for row in given)


def table_of(frame: Any) -> Table:
    """A DataFrame, a mapping of columns, or a list of rows by column name, as a table."""
    if has_rows(frame):
        frame = {name: [row.get(name) for row in frame] for name in dict.fromkeys(n for row in frame for n in row)}
    if hasattr(frame, "reset_index") and any(frame.index.names):
        frame = frame.reset_index([name for name in frame.index.names if name not in getattr(frame, "columns", ())])
    try:
        named = [(name, _cells(name, values)) for name, values in frame.items()]
        (length,) = {len(cells) for _, cells in named}
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise InputError(f"got {frame!r:.60}, but a file or a table with columns of one length is needed.") from None
    return Table([cells for _, cells in named], np.arange(1, length + 1), tuple(str(name) for name, _ in named))


def _cells(name: Any, values: Any) -> list[str]:
    # Each of these can be gone through, but yields keys, letters or no order in place of the rows.
    if isinstance(values, Mapping | Set | str | bytes):
        raise InputError(f'column "{name}" is a {type(values).__name__}, but it should be a list, one value a row.')
    if hasattr(values, "isna"):
        values = [None if is_blank else value for value, is_blank in zip(values, values.isna(), strict=True)]
    return [workbook.text_of(value) for value in values]
