"""Tables as CSV and as workbooks, in which users' text stays text."""

import csv
import datetime
import io
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bassopt.formulations.errors import InputError

Rows = Iterable[Sequence[Any]]

# A column's width is in characters, and a row's height in points.
LEAST_WIDTH, MOST_WIDTH, LINE, MOST_HEIGHT = 12, 60, 15, 409
INK, ALARM = "1C2530", "B84A00"

_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(header: Sequence[str], rows: Rows) -> str:
    """CSV with numbers in full. An apostrophe goes before text that a spreadsheet would run as a formula."""
    text = io.StringIO()
    for row in (header, *rows):
        cells = [f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_SIGNS) else cell for cell in row]
        csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


class Formatted(NamedTuple):
    """A cell with a number format of its own."""

    value: Any
    number_format: str


class Sheet(NamedTuple):
    """Rows under a header, and `notes` under them. The header has any `comment`.

    The first so many rows are `paragraphs`: a label, and text across the other columns. If it `has_total`, the last row
    is that. One that `is_alarming` has a red tab.
    """

    header: Sequence[str]
    rows: Rows
    notes: Sequence[str] = ()
    comment: str | None = None
    paragraphs: int = 0
    has_total: bool = False
    is_alarming: bool = False


def amount_format(like: float) -> str:
    """The number format that shows four digits or more of numbers of this size."""
    decimals = max(3 - math.floor(math.log10(like)), 0) if 0 < like < math.inf else 0
    return "0.000E+00" if decimals > 8 else f"#,##0.{'0' * decimals}".rstrip(".")


def xlsx_bytes(
    sheets: Mapping[str, Sheet | tuple[Sequence[str], Rows]], finish: Callable[[Any], None] | None = None
) -> bytes:
    """A workbook of these sheets, by their titles. `finish` may add to openpyxl's own workbook."""
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for title, sheet in sheets.items():
        _fill(book.create_sheet(title), Sheet(*sheet))
    if finish:
        finish(book)
    content = io.BytesIO()
    try:
        book.save(content)
    except (
        Exception
    ) as error:  # Each sheet passes through a temporary file, and lxml has its own error for a full disk.
        raise InputError(
            f"can't write the workbook's temporary files: {error}. Free some space, or set TMPDIR to another folder."
        ) from None
    return content.getvalue()


def storable(value: Any) -> Any:
    if isinstance(value, str):
        return re.sub("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", value)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _fill(sheet: Any, content: Sheet) -> None:
    from openpyxl.comments import Comment
    from openpyxl.styles import Border, Side

    rows = [content.header, *content.rows]
    for r, row in enumerate(rows, 1):
        for c, value in enumerate(row, 1):
            _put(sheet.cell(r, c), value)
    widths = [_set_out(sheet, heading, cells[content.paragraphs :]) for heading, *cells in sheet.iter_cols()]
    for cell in sheet[len(rows)] if content.has_total else ():
        cell.font, cell.border = _bold(), Border(top=Side(style="thin"))
    for r in range(2, 2 + content.paragraphs):
        _paragraph(sheet, r, 2, widths)
        if sheet.cell(r, 1).value == "Warning":
            sheet.cell(r, 1).font = sheet.cell(r, 2).font = _bold(ALARM)
    for r, note in enumerate(content.notes, len(rows) + 2):
        _put(sheet.cell(r, 1), note)
        _paragraph(sheet, r, 1, widths)
    if content.comment:
        sheet["A1"].comment = Comment(content.comment, "bassopt", width=300)
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    sheet.sheet_properties.tabColor = ALARM if content.is_alarming else None
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _set_out(sheet: Any, heading: Any, cells: Sequence[Any]) -> int:
    """Size and align a column, and return its width. One that has any number is set to the right."""
    from openpyxl.styles import Alignment, PatternFill

    shown = [cell for cell in cells if cell.value is not None]
    width = min(max(LEAST_WIDTH, *(_characters(cell) + 3 for cell in (heading, *shown))), MOST_WIDTH)
    sheet.column_dimensions[heading.column_letter].width = width
    side = "left" if all(isinstance(cell.value, str) for cell in shown) else "right"
    heading.font, heading.fill = _bold("FFFFFF"), PatternFill("solid", fgColor=INK)
    for cell in (cell for cell in (heading, *shown) if isinstance(cell.value, str)):
        is_long = len(cell.value) > width
        cell.alignment = Alignment(horizontal=side, wrap_text=is_long, indent=int(side == "left" and cell.column > 1))
        if is_long:
            _make_room(sheet, cell, width)
    return width


def _paragraph(sheet: Any, row: int, column: int, widths: Sequence[int]) -> None:
    """Let a cell's text run across the rest of the table."""
    from openpyxl.styles import Alignment

    sheet.merge_cells(start_row=row, start_column=column, end_row=row, end_column=len(widths))
    sheet.cell(row, 1).alignment = sheet.cell(row, column).alignment = Alignment(wrap_text=True, vertical="top")
    _make_room(sheet, sheet.cell(row, column), sum(widths[column - 1 :]))


def _make_room(sheet: Any, cell: Any, width: int) -> None:
    """A row doesn't grow with its text until that is edited."""
    row = sheet.row_dimensions[cell.row]
    row.height = min(max(row.height or 0, LINE * len(textwrap.wrap(cell.value, int(0.92 * width)))), MOST_HEIGHT)


def _bold(color: str = INK) -> Any:
    from openpyxl.styles import Font

    return Font(name="Calibri", size=11, family=2, bold=True, color=color)


def _put(cell: Any, given: Any) -> None:
    value, number_format = given if isinstance(given, Formatted) else (given, None)
    cell.value = value = storable(value)
    if isinstance(value, str):
        # openpyxl takes text that begins with "=" for a formula, and "#N/A" for an error.
        cell.data_type = "s"
    elif isinstance(value, datetime.datetime):
        cell.number_format = "yyyy-mm-dd" if value.time() == datetime.time() else "yyyy-mm-dd hh:mm"
    elif isinstance(value, float):
        cell.number_format = number_format or ("#,##0" if value.is_integer() else amount_format(abs(value)))


def _characters(cell: Any) -> int:
    """About how many a cell shows."""
    if isinstance(cell.value, float):
        return len(f"{cell.value:,.0f}") + len(cell.number_format.partition(".")[2][:8])
    return len(str(cell.value).removesuffix(" 00:00:00"))
