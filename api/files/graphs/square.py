"""Where in a table a square of entries lies, and the nodes' names along its top and side."""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from bassopt.files.heading import MAX_TITLES, is_count, is_total, is_units
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table, fold
from bassopt.formulations.errors import InputError


class Square(NamedTuple):
    """The `entries` below some `titles`. It `is_certain` to be a matrix where words name both of its sides.

    `strangers` are the columns' names, where they seem to be those of other things than the rows'.
    """

    entries: Table
    names: list[str] | None
    titles: list[list[str]]
    is_certain: bool = False
    strangers: list[str] | None = None


def squares(table: Table) -> Iterator[Square]:
    """Each way in which the table may be a matrix, the likeliest first."""
    if len(table) > 2 * len(table.columns) + MAX_TITLES:
        return
    if len(table) > 2 and any(map(is_total, table.row(-1))):
        table = table.take(slice(-1))
    for titles in range(min(MAX_TITLES, len(table))):
        if found := _by_name(table, titles):
            yield found
        # Numbers that count the columns, as in pandas, would pass for entries beside the rows' names.
        corner, *across = table.row(titles)
        is_framed = not corner and is_count(across) and len(across) > 2 and not is_number(table.columns[0][-1] or "0")
        for top, side in ((False, False), (True, False), (False, True), (True, True)):
            if (side or not is_framed) and (found := _in_order(table, titles, top, side)):
                yield found
        if sum(map(is_number, table.row(titles))) > 1:
            return


def _by_name(table: Table, titles: int) -> Square | None:
    heading, body = table.row(titles), table.take(slice(titles + 1, None))
    body = body.take(slice(1, None)) if len(body) and is_units(body.row(0)) else body
    if len(heading) > 2 and all(heading[:-1]) and not heading[-1] and heading[:-1] == body.columns[0]:
        # R leaves out the corner, so that its names start one cell early.
        heading = ["", *heading[:-1]]
    sides = [c for c, name in enumerate(heading) if c < 2 or not name][:5]
    side = max(sides, key=lambda c: len(set(heading).intersection(body.columns[c])))
    down, across = body.columns[side], {name: c for c, name in enumerate(heading) if c != side and name}
    shared = across.keys() & set(down)
    is_certain = not all(map(is_number, shared))
    if len(shared) < 2 or 2 * len(shared) <= len(down):
        return None
    # With a number in the corner, the first row and column may be entries that agree by chance.
    if is_number(heading[side]) and len(shared) < max(len(down), 6):
        return None
    sample = [cell for name in shared for cell in body.columns[across[name]][:3]]
    if sum(is_number(cell) or len(cell) < 2 for cell in sample) < len(shared):
        return None
    # A column of remarks or totals names no node.
    spare = [
        name
        for name, c in across.items()
        if name not in shared and not is_total(name) and is_number(body.columns[c][0])
    ]
    headings = Counter(name for c, name in enumerate(heading) if c != side)
    faults = [
        *(f'two rows are named "{name}"' for name, count in Counter(down).items() if count > 1),
        *(f'two columns are named "{name}"' for name in across if name in shared and headings[name] > 1),
        *(f'the row "{name}" has no column' for name in down if name not in shared),
        *(f'the column "{name}" has no row' for name in spare),
    ]
    if faults and is_certain:
        raise InputError(f"it looks like an adjacency matrix, but {faults[0]}. Give each node one row and one column.")
    entries = dataclasses.replace(body, columns=[body.columns[across[name]] for name in down if name in shared])
    return None if faults else Square(entries, down, table.rows(titles), is_certain)


def _in_order(table: Table, titles: int, top: bool, side: bool) -> Square | None:
    body = table.take(slice(titles + top, None))
    width = len(body) + side
    if not len(body) or width > len(body.columns) or any(map(any, body.columns[width:])):
        return None
    names = body.columns[0] if side else table.row(titles)[:width] if top else None
    if names is not None and (not all(names) or len(set(names)) < len(names)):
        return None
    entries = dataclasses.replace(body, columns=body.columns[side:width])
    # R leaves out the corner, so the columns' names are the last ones, wherever they start.
    across = list(filter(None, table.row(titles)[:width]))[-len(body) :] if top and side else []
    is_strange = len(across) == len(body) and not _stand_for(across, body.columns[0])
    return Square(entries, names, table.rows(titles), strangers=across if is_strange else None)


def _stand_for(across: list[str], down: list[str]) -> bool:
    """Whether the columns' names are a program's defaults, or the rows' names mangled or cut short."""
    tops = [fold(name) for name in across]
    if is_count([re.sub(r"^(v|x|var|col|column|unnamed)(?=\d)", "", top) for top in tops]):
        return True
    pairs = zip(tops, map(fold, down), strict=True)
    return 2 * sum(side.startswith(top) or top == f"x{side}" for top, side in pairs) > len(down)
