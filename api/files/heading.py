"""Which of a table's first rows are titles, and which is its header."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import TypeAlias

from bassopt.display.words import count
from bassopt.files.cells import PLACEHOLDERS
from bassopt.files.numbers import is_number

Row: TypeAlias = Sequence[str]
RowTest: TypeAlias = Callable[[Row], bool]

MAX_TITLES = 30

_PLACEHOLDERS = {*PLACEHOLDERS, "?"}
_COUNTS = ("t", "time", "period", "day", "week", "month", "quarter")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}(\1\d{1,4})?([ T][\d:.]+Z?)?")


def find_heading(
    rows: Sequence[Row], lines: Sequence[int], is_header: RowTest | None, is_data: RowTest | None
) -> tuple[int, bool]:
    """How many of these first rows are titles, and whether the row after them is a header."""
    width, numeric = _usual_width(rows), _numeric_columns(rows)
    if is_header and (known := _known_header(rows, width, is_header)) is not None:
        return known, True
    above = rows[: _first_data(rows, lines, width, numeric, is_data)]
    if headers := [i for i, row in enumerate(above) if _has_names(row, numeric) and _spans(row, width)]:
        return min(headers, key=lambda i: (abs(_filled(rows[i]) - width), -i)), True
    # A full row with no names over the numbers is a flawed or blank row of data, and must not vanish as a title.
    return next((i for i, row in enumerate(above) if numeric and _filled(row) == width), len(above)), False


def two_row_header(upper: Row, lower: Row, data: Row) -> list[str] | None:
    """The names where a heading such as "Sales" spans columns of numbers that the next row heads "Plan", "Actual"."""
    spanned = {c for c in range(1, len(upper)) if lower[c] and not upper[c] and is_number(data[c])}
    if not spanned or not all(map(_is_text, filter(None, lower))):
        return None
    spans: Iterator[str] = accumulate(upper, lambda left, cell: cell or left)
    return [
        f"{span} {lower[c]}".strip() if spanned & {c, c + 1} else upper[c] or lower[c] for c, span in enumerate(spans)
    ]


def lacks_corner(names: Row, columns: Sequence[Row], is_short: bool) -> bool:
    """Whether a header starts one cell early, as R's does above its row numbers. Only a text's can show as short."""
    if len(names) < 3 or names[-1] or not all(names[:-1]) or not is_count(columns[0]):
        return False
    return is_short or (all(columns[-1]) and names[0].casefold() not in _COUNTS)


def titles_note(titles: Sequence[Row]) -> str:
    more = f" and {count(len(titles) - 1, 'row')} under it" if len(titles) > 1 else ""
    return f'skipped the title "{" ".join(filter(None, titles[0]))[:40]}"{more}'


def is_count(cells: Sequence[str]) -> bool:
    """Whether the cells count the rows, from 0 or from 1."""
    return len(cells) > 1 and cells[0] in ("0", "1") and all(c == str(i) for i, c in enumerate(cells, int(cells[0])))


def is_total(cell: str) -> bool:
    """Whether a cell heads a row or a column of totals."""
    return bool(
        re.fullmatch(r"((grand|sub|row|column) ?)?(totals?|sum|summe|gesamt)( \w+)?:?", cell[:40], re.IGNORECASE)
    )


def is_units(row: Row) -> bool:
    """Whether a row under the header only gives units, as in "(EUR)" or a dash for none."""
    return all(re.fullmatch(r"|[-–—]|[(\[]\D*[)\]]|[$€£%]|EUR|USD|GBP", cell[:40]) for cell in row)


def _known_header(rows: Sequence[Row], width: int, is_header: RowTest) -> int | None:
    """The row that `is_header` knows, unless the data has plainly begun before it."""
    full = 0
    for i, row in enumerate(rows[:MAX_TITLES]):
        if is_header(row) and (_filled(row) > 1 or width == 1 or not row[0]):
            return i
        full += _filled(row) == width
        if full > 3 or (_filled(row) == width and all(map(_is_value, filter(None, row)))):
            break
    return None


def _first_data(
    rows: Sequence[Row], lines: Sequence[int], width: int, numeric: Sequence[int], is_data: RowTest | None
) -> int:
    """The first row that is like those below it: with numbers where they have them, or else just as wide."""
    # What stands above the table's only blank line is a title, however much it looks like data.
    gaps = [i for i, (line, after) in enumerate(pairwise(lines), 1) if after - line > 1]
    apart = gaps[0] if len(gaps) == 1 and gaps[0] <= min(5, len(rows) - 2) else 0
    for i, row in enumerate(rows[: min(MAX_TITLES, len(rows) - 1)]):
        if numeric:
            fits = any(_is_value(row[c]) for c in numeric) and not any(_is_text(row[c]) for c in numeric)
            is_title = i < apart and any(map(_is_text, row)) and _has_names(rows[apart], numeric)
        else:
            fits, is_title = _filled(row) == width, i + 1 == apart
        if (fits and not is_title) or (is_data and is_data(row)):
            return i
    return min(MAX_TITLES, len(rows) - 1)


def _spans(row: Row, width: int) -> bool:
    """Whether a row is wide enough for a header. One cell in the corner is a title."""
    return 2 * _filled(row) >= width and (_filled(row) > 1 or width == 1 or not row[0])


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _usual_width(rows: Sequence[Row]) -> int:
    counts = Counter(map(_filled, rows[len(rows) // 3 :]))
    return max(counts, key=lambda width: (counts[width], width))


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_DATE.fullmatch(cell))


def _is_text(cell: str) -> bool:
    return cell.casefold() not in _PLACEHOLDERS and not _is_value(cell)


def _has_names(row: Row, numeric: Sequence[int]) -> bool:
    """Whether a row has text where the rows below have numbers. A row with mostly numbers there is a flawed one."""
    names = sum(_is_text(row[c]) for c in numeric)
    return names > 0 and (_is_text(row[numeric[0]]) or names > sum(_is_value(row[c]) for c in numeric))


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    """The columns that, from their first number on, hold mostly numbers or dates."""
    numeric = []
    for c in range(len(rows[0])):
        kinds = [_is_value(row[c]) for row in rows if row[c].casefold() not in _PLACEHOLDERS]
        below = kinds[kinds.index(True) :] if True in kinds else []
        is_body = len(kinds) - len(below) <= max(3, len(below)) and 3 * len(below) >= min(len(rows), 15)
        if is_body and 2 * sum(below) > len(below):
            numeric.append(c)
    return numeric
