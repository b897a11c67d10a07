"""Tables as CSV and as workbooks, in which users' text stays text."""

import csv
import datetime
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bassopt.formulations.errors import InputError

Rows = Iterable[Sequence[Any]]

_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(header: Sequence[str], rows: Rows) -> str:
    """CSV with numbers in full. An apostrophe goes before text that a spreadsheet would run as a formula."""
    text = io.StringIO()
    for row in (header, *rows):
        cells = [f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_SIGNS) else cell for cell in row]
        csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def xlsx_bytes(sheets: Mapping[str, tuple[Sequence[str], Rows]]) -> bytes:
    """A workbook with a sheet for each header and its rows."""
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    book.remove(book.active)
    for title, (header, rows) in sheets.items():
        sheet = book.create_sheet(title)
        for row in (header, *rows):
            sheet.append([_storable(value) for value in row])
        for column in sheet.iter_cols():
            _format(column)
            column[0].font = Font(bold=True)
            longest = max((len(cell.value) for cell in column if isinstance(cell.value, str)), default=0)
            sheet.column_dimensions[column[0].column_letter].width = min(max(longest + 2, 17), 60)
        sheet.freeze_panes = "A2"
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


def _storable(value: Any) -> Any:
    if isinstance(value, str):
        return re.sub("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", value)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _format(column: Sequence[Any]) -> None:
    largest = max((abs(cell.value) for cell in column if isinstance(cell.value, float)), default=0.0)
    for cell in column:
        if isinstance(cell.value, str):
            # openpyxl takes text that begins with "=" for a formula, and "#N/A" for an error.
            cell.data_type = "s"
        elif isinstance(cell.value, datetime.datetime):
            cell.number_format = "yyyy-mm-dd" if cell.value.time() == datetime.time() else "yyyy-mm-dd hh:mm"
        elif isinstance(cell.value, float) and largest >= 0.01 and not cell.value.is_integer():
            cell.number_format = "#,##0.00" if abs(cell.value) >= 100 else "0.0000"
