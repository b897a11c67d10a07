"""Adjacency matrices in a table, with or without the nodes' names along the top and the side."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np

from bassopt.files.graphs.columns import names_ends
from bassopt.files.graphs.listing import Listing, Request
from bassopt.files.heading import MAX_TITLES
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table
from bassopt.files.text import counted
from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import InputError

_NO_TIE = {"", "-", "na", "nan", "false"}
_TIE = {"x", "true"}

# An edge list may have a few columns and as many rows. One with more columns than this, all numbers, is unheard of.
_WIDEST_EDGE_LIST = 5


def read(table: Table, request: Request) -> Listing | None:
    """The table as a matrix, or None if it isn't one."""
    top_rows = range(min(MAX_TITLES, len(table)))
    if request.layout is None and any(names_ends(table.row(row)[:20]) for row in top_rows):
        return None
    for titles in top_rows if len(table) <= len(table.columns) + MAX_TITLES else ():
        for top, side in ((True, True), (True, False), (False, True), (False, False)):
            if (found := _frame(table, titles, top, side)) and (listing := _listing(*found, titles, request)):
                return listing
    last = table.row(-1)
    is_wide = len(last) > _WIDEST_EDGE_LIST + 1 and all(map(is_number, last[1:]))
    if request.layout == "matrix" or (is_wide and all(map(is_number, table.row(0)[1:]))) or len(last) > 50:
        raise InputError(
            f"it has {len(table):,} rows and {len(last):,} columns, but an adjacency matrix is square, holds only "
            'numbers, and has the same names along the top and the side. If it is an edge list, set layout = "edges".'
        )
    return None


def entries_listing(
    names: Sequence[str],
    source: Indices,
    target: Indices,
    values: Array,
    lines: Indices,
    request: Request,
    notes: Sequence[str],
    *,
    symmetric: bool = False,
) -> Listing:
    """The graph of a matrix's entries. It is directed unless it is declared `symmetric`, or turns out to be."""
    if isinstance(request.weight, str):
        raise InputError(f'a matrix has no column "{request.weight}". Set weight = true to use its entries.')
    kept = np.flatnonzero(values)
    source, target, values, lines = source[kept], target[kept], values[kept], lines[kept]
    if not request.weight:
        notes = [*notes, *["weights not used"] * bool((values != 1).any())]
        values = np.where(values > 0, 1.0, values)
    forward, back = source * len(names) + target, target * len(names) + source
    one, other = np.argsort(forward), np.argsort(back)
    if not symmetric and np.array_equal(forward[one], back[other]) and np.array_equal(values[one], values[other]):
        symmetric, kept = True, np.flatnonzero(source <= target)
        source, target, values, lines = source[kept], target[kept], values[kept], lines[kept]
    return Listing(names, source, target, values, symmetric, notes, lambda pair: f"line {lines[pair]}")


def _frame(table: Table, titles: int, top: bool, side: bool) -> tuple[Table, list[str] | None] | None:
    """The square of entries and the names beside it, if the table has this shape below that many titles."""
    nodes = len(table) - titles - top
    if nodes < 1 or any(sum(map(is_number, table.row(row))) > 1 for row in range(titles)):
        return None
    body = table.take(slice(titles + top, None))
    width = nodes + side
    if width > len(body.columns) or any(map(any, body.columns[width:])):
        return None
    heading = table.row(titles)[:width]
    # R leaves out the corner, so that its names start one cell early.
    across = heading[:-1] if side and not heading[-1] else heading[side:]
    down, columns = body.columns[0], body.columns[side:width]
    if top and side:
        if sorted(across) != sorted(down):
            return None
        by_name = dict(zip(across, columns, strict=True))
        columns = [by_name[name] for name in down]
    names = down if side else across if top else None
    if names is not None and (not all(names) or (len(set(names)) < nodes and all(map(is_number, names)))):
        return None
    return dataclasses.replace(body, columns=columns), names


def _listing(square: Table, names: list[str] | None, titles: int, request: Request) -> Listing | None:
    nodes = len(square)
    # A matrix has few distinct cells, so each is read once.
    distinct = list(dict.fromkeys(chain.from_iterable(square.columns)))
    words = {cell: float(cell.casefold() in _TIE) for cell in distinct if cell.casefold() in _TIE | _NO_TIE}
    numbers = [cell for cell in distinct if cell not in words]
    if not all(map(is_number, numbers[:10_000])):
        return None
    matrix = _values(square, words, numbers)
    is_asked = request.layout == "matrix"
    if not is_asked and nodes <= _WIDEST_EDGE_LIST and not _is_plainly_a_matrix(matrix, names):
        return None
    if names and (twice := [name for name, count in Counter(names).items() if count > 1]):
        raise InputError(f'two rows of the matrix are named "{twice[0]}". Rename one.')
    source, target = np.nonzero(matrix)
    is_half = (
        request.directed is None and len(source) > 0 and bool((source <= target).all() or (source >= target).all())
    )
    notes = ["triangular adjacency matrix" if is_half else "adjacency matrix", *square.notes]
    notes += [f"skipped {counted(titles, 'title row')}"] * bool(titles) + ["nodes numbered from 0"] * (names is None)
    names = names or [str(node) for node in range(nodes)]
    values, lines = matrix[source, target], square.lines[source]
    return entries_listing(names, source, target, values, lines, request, notes, symmetric=is_half)


def _values(square: Table, words: dict[str, float], numbers: list[str]) -> Array:
    cells = list(chain.from_iterable(square.columns))

    class Lines(Table):
        def place(self, row: int) -> str:
            return square.place(cells.index(numbers[row]) % len(square))

        def title(self, column: int) -> str:
            return "the matrix"

    values = Lines([numbers], square.lines, separator=square.separator).numbers(0)
    known = words | dict(zip(numbers, values.tolist(), strict=True))
    return np.fromiter(map(known.__getitem__, cells), float, len(cells)).reshape(len(square), -1).T


def _is_plainly_a_matrix(matrix: Array, names: list[str] | None) -> bool:
    """Whether a square this small is a matrix, and not an edge list that happens to have as many rows as columns."""
    is_binary, is_hollow = bool(np.isin(matrix, (0, 1)).all()), not matrix.diagonal().any()
    if len(matrix) <= 2:
        has_words = names is not None and not any(map(is_number, names))
        return len(matrix) == 2 and is_hollow and (has_words or (is_binary and names in (None, ["0", "1"])))
    return is_binary or is_hollow or (bool((matrix == matrix.T).all()) and len(set(matrix.diagonal())) == 1)
