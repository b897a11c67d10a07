"""From an .xlsx workbook to rows of text cells."""

import datetime
import io
import math
import numbers
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from bassopt.files.cells import MAX_COLUMNS, check_extent, gather
from bassopt.files.numbers import Exact
from bassopt.files.text import MEGABYTE, uniform
from bassopt.formulations.arrays import Indices
from bassopt.formulations.errors import InputError

MAX_WORKBOOK_BYTES = 64 * MEGABYTE
MAX_SHEET_ROWS = 2**20

_UNCOMPUTED = re.compile(rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_NUMBER = re.compile(rb'<c r="[A-Z]+(\d+)"(?: s="\d+")?(?: t="n")?><v>[^<]')
# Enough rows of a sheet that is too long to find its header.
_GLANCE = 100


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheets(data: bytes, most: int | None) -> dict[str, tuple[list[list[str]], Indices, bool]]:
    """Each visible sheet by its name: its columns, its row numbers, and whether it was cut for reaching `most` rows."""
    try:
        too_long = _inspect(data, most)
        import openpyxl

        # The warnings are about styles and extensions, which don't bear on the values.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            found = {}
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                is_long = getattr(sheet, "_worksheet_path", None) in too_long
                columns, lines = gather(islice(_rows(sheet), _GLANCE if is_long else most))
                found[sheet.title] = columns, lines, is_long or len(lines) == most
            return found
    except InputError:
        raise
    except Exception:  # openpyxl has no error of its own: a damaged part raises whatever it runs into.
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


def _inspect(data: bytes, most: int | None) -> set[str]:
    """Refuse what openpyxl shouldn't see, and name the parts with numbers on `most` rows, which it reads slowly."""
    too_long = set()
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # A member is never unpacked beyond the size that the directory states, so the directory can be trusted.
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_WORKBOOK_BYTES // MEGABYTE} MB. Use CSV.")
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError("it is a zip archive but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
        for name in archive.namelist():
            with archive.open(name) as member:
                part = member.read(MAX_WORKBOOK_BYTES)
            if b"<!ENTITY" in part:
                raise InputError("it defines XML entities, which can expand without limit. Save it again, or as CSV.")
            if b"</f>" in part and (found := _UNCOMPUTED.search(part)):
                raise InputError(
                    f"the formula in cell {found[1].decode()} has no stored value. "
                    "Open the workbook in a spreadsheet program, and save it."
                )
            if most and part.count(b"</row>") >= most and len(set(_NUMBER.findall(part))) >= most:
                too_long.add(name)
    return too_long


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    # Some programs state a sheet's extent wrongly, and openpyxl would cut the rows to it.
    sheet.reset_dimensions()
    cells = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        if line > MAX_SHEET_ROWS:
            raise InputError(f"it has a row beyond a sheet's last, {MAX_SHEET_ROWS:,}. Save it again, or as CSV.")
        if values:
            check_extent(columns=len(values) if any(values[MAX_COLUMNS:]) else 0, cells=cells)
            if any(row := [text_of(value) for value in values[:MAX_COLUMNS]]):
                yield line, row
