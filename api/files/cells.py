"""Rows of text cells as a file holds them, before anyone has asked which row is the header."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.arrays import Indices, Mask
from bassopt.formulations.errors import InputError

MAX_ROWS = 5_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 20_000_000

# What people and programs write where a value is missing, in lower case.
PLACEHOLDERS = {"", "-", "–", "—", ".", "..", "...", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}


def check_extent(rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """Refuse a table past the limits. Readers call this before they spend the memory."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or cells > MAX_CELLS:
        raise InputError(
            f"it is past the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. "
            "Use a part of it."
        )


def first_where(faults: Mask) -> int | None:
    """The first row at fault, which is the one that a message names."""
    return int(faults.argmax()) if faults.any() else None


def gather(rows: Iterable[tuple[int, Sequence[str]]]) -> tuple[list[list[str]], Indices, list[int]]:
    """Numbered rows as columns of one length, and each row's number and width, less empty rows and columns."""
    # One flat list, since a list for each of a million rows costs more in garbage collection than all the rest.
    cells: list[str] = []
    lines, widths = [], []
    for line, row in rows:
        if any(row):
            cells += row
            lines.append(line)
            widths.append(len(row))
    width = max(widths, default=0)
    check_extent(len(lines), width, len(lines) * width)
    if len(cells) < len(lines) * width:
        padded: NDArray[Any] = np.full((len(lines), width), "", dtype=object)
        padded[np.arange(width) < np.array(widths)[:, None]] = np.array(cells, dtype=object)
        cells = padded.ravel().tolist()
    columns = (cells[i::width] for i in range(width))
    return [column for column in columns if any(column)], np.array(lines, dtype=np.int64), widths
