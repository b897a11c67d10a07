"""From an .xlsx workbook to rows of text cells."""

import datetime
import io
import math
import numbers
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from bassopt.files.cells import check_extent, gather
from bassopt.files.numbers import UNCOMPUTED, Exact
from bassopt.files.text import MAX_BYTES, MEGABYTE, uniform
from bassopt.formulations.arrays import Indices
from bassopt.formulations.errors import InputError

MAX_WORKBOOK_BYTES = 64 * MEGABYTE
MAX_SHEET_ROWS = 2**20

_FILLED = re.compile(rb"""\sr=["']([A-Za-z]{1,9})(\d{1,18})["'](?:[^<>]*[^<>/])?>""")
_SHARED = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,9})<""")
_FORMULA = re.compile(rb'<c( r="\w+")(?![^<>]*t="str")[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>')


class Merged(str):
    """The text of a merged cell, repeated in another of the places that it covers."""

    __slots__ = ()


def fault_of(cell: str) -> str:
    """Why a merged or uncomputed cell gives no value, and the way out."""
    if cell == UNCOMPUTED:
        return "holds a formula with no stored value. Recalculate the workbook in a spreadsheet program, and save it."
    return "is part of a merged cell, whose number may be for each part or for all. Give each cell its own."


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheets(data: bytes, most: int | None) -> dict[str, tuple[list[list[str]], Indices, bool]]:
    """Each visible sheet by its name: its columns, its row numbers, and whether it was cut for reaching `most` rows."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book, found = CalamineWorkbook.from_filelike(_prepared(data)), {}
        for sheet in book.sheets_metadata:
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet:
                cells = book.get_sheet_by_name(sheet.name, load_merged_cells=True)
                columns, lines, _ = gather(islice(_rows(cells), most))
                found[sheet.name] = columns, lines, len(lines) == most
        return found
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException:  # A damaged part raises whatever it runs into, and a panic in Rust is no Exception.
        raise InputError("it is damaged, or isn't an .xlsx workbook. Save it again as .xlsx or CSV.") from None


def text_of(value: Any) -> str:
    """A stored value as a cell: a whole number without ".0", a date in ISO form, and nothing for a blank."""
    if value is None:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if math.isnan(value):
            return ""
        return Exact(int(float(value)) if float(value).is_integer() and abs(float(value)) < 2**53 else value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return uniform(str(value)).strip()


def _prepared(data: bytes) -> io.BytesIO:
    """The workbook, within the limits, with text for errors and uncomputed formulas, which calamine leaves blank."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # A member is never unpacked beyond the size that the directory states, so the directory can be trusted.
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_WORKBOOK_BYTES // MEGABYTE} MB. Use CSV.")
        parts = {name: archive.open(name).read(MAX_WORKBOOK_BYTES) for name in archive.namelist()}
    if "[Content_Types].xml" not in parts:
        raise InputError("it is a zip archive but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
    if any(b"<!ENTITY" in part for part in parts.values()):
        raise InputError("it defines XML entities, which can expand without limit. Save it again, or as CSV.")
    strings = b"".join(part for name, part in parts.items() if name.lower().endswith("sharedstrings.xml"))
    lengths = dict(enumerate(map(len, re.split(rb"<(?:\w+:)?si\b", strings)[1:])))
    asks_to_compute = any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts.values())
    with zipfile.ZipFile(prepared := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            if b"sheetData" in part:
                _check_extent(part, lengths)
                part = _with_uncomputed(part, asks_to_compute).replace(b' t="e"', b' t="str"')
            archive.writestr(name, part)
    return io.BytesIO(prepared.getvalue())


def _check_extent(sheet: bytes, lengths: dict[int, int]) -> None:
    """calamine holds the whole rectangle around the filled cells, and a copy of a shared string for each use."""
    letters, digits = map(set, zip(*_FILLED.findall(sheet) or [(b"A", b"1")], strict=True))
    rows, columns = list(map(int, digits)), [sum(26**i * (c & 31) for i, c in enumerate(n[::-1])) for n in letters]
    if max(rows) > MAX_SHEET_ROWS:
        raise InputError(f"it has a row beyond a sheet's last, {MAX_SHEET_ROWS:,}. Save it again, or as CSV.")
    # Cells need not state their place.
    widths = [row.count(b"c>") for row in sheet.split(b"row>") if b"c>" in row]
    height, width = max(rows) - min(rows) + 1, max(columns) - min(columns) + 1
    check_extent(cells=max(height, len(widths)) * max([width, *widths]))
    if sum(lengths.get(int(index), 0) for index in _SHARED.findall(sheet)) > 2 * MAX_BYTES:
        raise InputError(f"a sheet's text is past the limit of {2 * MAX_BYTES // MEGABYTE} MB. Use a part of it.")


def _with_uncomputed(sheet: bytes, asks_to_compute: bool) -> bytes:
    """A program that can't compute formulas stores nothing for them, or 0 for all and a request to compute them."""
    if b"</f>" not in sheet:
        return sheet
    are_stale = asks_to_compute and {found[2] for found in _FORMULA.finditer(sheet)} <= {None, b"", b"0"}
    cell = b'<c%s t="str"><v>' + UNCOMPUTED.encode() + b"</v></c>"
    return _FORMULA.sub(lambda found: found[0] if found[2] and not are_stale else cell % found[1], sheet)


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    """The filled rows. Merged text is repeated down its rows, and a merged number across its columns too."""
    if sheet.start is None:
        return
    left = sheet.start[1]
    merges: dict[int, list[tuple[int, int, int]]] = {}
    for (top, first), (bottom, last) in sorted(sheet.merged_cell_ranges or ()):
        merges.setdefault(top, []).append((bottom, first - left, last - left))
    covering: dict[int, tuple[int, str]] = {}
    for line, values in enumerate(sheet.iter_rows()):
        if values.count("") == len(values):
            continue
        row = [text_of(value) for value in values]
        for bottom, first, last in merges.get(line, ()):
            if 0 <= first < len(row) and row[first]:
                is_title = not isinstance(row[first], Exact) or row.count("") == len(row) - 1
                columns = range(first, first + 1 if is_title else min(last + 1, len(row)))
                covering |= dict.fromkeys(columns, (bottom, Merged(row[first])))
        for column, (bottom, text) in covering.items():
            if line <= bottom and not row[column]:
                row[column] = text
        yield line + 1, row
