"""Where in a table a square of entries lies, and the nodes' names along its top and side."""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from bassopt.files.heading import MAX_TITLES, is_total, is_units
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table
from bassopt.formulations.errors import InputError


class Square(NamedTuple):
    """The `entries` below some `titles`. It `is_certain` to be a matrix where words name both of its sides."""

    entries: Table
    names: list[str] | None
    titles: list[list[str]]
    is_certain: bool = False


def squares(table: Table) -> Iterator[Square]:
    """Each way in which the table may be a matrix, the likeliest first."""
    if len(table) > 2 * len(table.columns) + MAX_TITLES:
        return
    if len(table) > 2 and any(map(is_total, table.row(-1))):
        table = table.take(slice(-1))
    for titles in range(min(MAX_TITLES, len(table))):
        if found := _by_name(table, titles):
            yield found
        for top, side in ((False, False), (True, False), (False, True), (True, True)):
            if found := _in_order(table, titles, top, side):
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
    return Square(dataclasses.replace(body, columns=body.columns[side:width]), names, table.rows(titles))
