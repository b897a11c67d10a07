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
LEAST_WIDTH, MOST_WIDTH, LIST_WIDTH, LINE, MOST_HEIGHT = 12, 60, 100, 15, 409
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

    A `notice` takes no cell: it shows when the sheet is opened, and heads each printed page. A sheet that `is_list` has
    a label and a value in each row. If it `has_total`, the last row is that. One that `is_alarming` has a red tab.
    """

    header: Sequence[str]
    rows: Rows
    notes: Sequence[str] = ()
    comment: str | None = None
    notice: str | None = None
    is_list: bool = False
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
    widths = [_set_out(sheet, heading, cells, content.is_list) for heading, *cells in sheet.iter_cols()]
    for cell in sheet[len(rows)] if content.has_total else ():
        cell.font, cell.border = _bold(), Border(top=Side(style="thin"))
    for label, value in sheet.iter_rows() if content.is_list else ():
        if label.value == "warning":
            label.font = value.font = _bold(ALARM)
    for r, note in enumerate(content.notes, len(rows) + 2):
        _put(sheet.cell(r, 1), note)
        _paragraph(sheet, r, widths)
    if content.comment:
        sheet["A1"].comment = Comment(content.comment, "bassopt", width=300)
    if content.notice:
        _announce(sheet, content.notice)
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    sheet.sheet_properties.tabColor = ALARM if content.is_alarming else None
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _announce(sheet: Any, notice: str) -> None:
    """A cell's input message shows while it is selected, as A1 is at first. It restricts nothing."""
    from openpyxl.worksheet.datavalidation import DataValidation

    sheet.add_data_validation(DataValidation(sqref="A1", showInputMessage=True, promptTitle="Warning", prompt=notice))
    sheet.oddHeader.center.text = notice


def _set_out(sheet: Any, heading: Any, cells: Sequence[Any], is_list: bool) -> int:
    """Size and align a column, and return its width. Except in a list, one that has any number is set to the right."""
    from openpyxl.styles import Alignment, PatternFill

    shown = [cell for cell in cells if cell.value is not None]
    wanted = max(LEAST_WIDTH, *(_characters(cell) + 3 for cell in (heading, *shown)))
    sheet.column_dimensions[heading.column_letter].width = width = min(wanted, LIST_WIDTH if is_list else MOST_WIDTH)
    side = "left" if is_list or all(isinstance(cell.value, str) for cell in shown) else "right"
    heading.font, heading.fill = _bold("FFFFFF"), PatternFill("solid", fgColor=INK)
    for cell in (heading, *shown):
        is_long, indent = _characters(cell) > width, int(side == "left" and cell.column > 1)
        cell.alignment = Alignment(horizontal=side, vertical="top", wrap_text=is_long, indent=indent)
        if is_long and isinstance(cell.value, str):
            _make_room(sheet, cell, width)
    return width


def _paragraph(sheet: Any, row: int, widths: Sequence[int]) -> None:
    """Let the text of a row's first cell run across the table."""
    from openpyxl.styles import Alignment

    sheet.merge_cells(start_row=row, start_column=1, end_row=row, end_column=len(widths))
    sheet.cell(row, 1).alignment = Alignment(wrap_text=True, vertical="top")
    _make_room(sheet, sheet.cell(row, 1), sum(widths))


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
    elif isinstance(value, bool):
        # LibreOffice would show 1 or 0.
        cell.number_format = '"yes";"yes";"no"'
    elif isinstance(value, datetime.datetime):
        cell.number_format = "yyyy-mm-dd" if value.time() == datetime.time() else "yyyy-mm-dd hh:mm"
    elif isinstance(value, float):
        cell.number_format = number_format or ("#,##0" if value.is_integer() else amount_format(abs(value)))


def _characters(cell: Any) -> int:
    """About how many a cell shows."""
    if isinstance(cell.value, float):
        return len(f"{cell.value:,.0f}") + len(cell.number_format.partition(".")[2][:8])
    return len(str(cell.value).removesuffix(" 00:00:00"))
