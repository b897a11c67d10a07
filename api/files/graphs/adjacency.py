"""Adjacency matrices, whose entry in row a and column b is the influence of a on b."""

import dataclasses
import math
from collections.abc import Sequence
from itertools import chain

import numpy as np

from bassopt.files.graphs.columns import has_named_ends
from bassopt.files.graphs.listing import Listing, Request
from bassopt.files.graphs.names import ADJACENCY_LIST
from bassopt.files.graphs.square import Square, squares
from bassopt.files.heading import is_count, titles_note
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table
from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import InputError

_WORDS = {"": 0.0, "-": 0.0, "false": 0.0, "x": 1.0, "true": 1.0}

# An edge list may have a few columns, and as many rows. One with more, all of them numbers, is unheard of.
_WIDEST_EDGE_LIST = 5


def read(table: Table, request: Request) -> Listing | None:
    """The table as a matrix, or None if it is an edge list. A flawed matrix is refused, never taken for one."""
    is_asked = request.layout == "matrix"
    if not is_asked and has_named_ends(table):
        return None
    for square in squares(table):
        if (matrix := _values(square.entries)) is not None and (is_asked or _is_matrix(matrix, square)):
            return _listing(matrix, square, request)
    first, last = table.row(0), table.row(-1)
    is_wide = len(last) > _WIDEST_EDGE_LIST + 1 and all(map(is_number, first[1:] + last[1:]))
    is_binary = (
        len(last) > 3 and len(table) > 2 and all(set(cells[1:]) <= {"0", "1", ""} for cells in table.columns[1:])
    )
    if is_asked or is_wide or len(last) > 50 or is_binary:
        raise InputError(
            f"it has {len(table):,} rows and {len(last):,} columns, but an adjacency matrix is a square of numbers. "
            'If it is an edge list, set network.layout = "edges".'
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
        if (values != 1).any():
            notes = [*notes, "weights not used"]
        values = np.where(values > 0, 1.0, values)
    forward, back = source * len(names) + target, target * len(names) + source
    one, other = np.argsort(forward), np.argsort(back)
    if not symmetric and np.array_equal(forward[one], back[other]) and np.array_equal(values[one], values[other]):
        symmetric, kept = True, np.flatnonzero(source <= target)
        source, target, values, lines = source[kept], target[kept], values[kept], lines[kept]
    return Listing(names, source, target, values, symmetric, notes, lambda pair: f"line {lines[pair]}")


def _values(entries: Table) -> Array | None:
    """The entries, NaN where one is no number. None if many aren't, as in an edge list of names."""
    cells = list(chain.from_iterable(entries.columns))
    # A matrix has few distinct cells, so each is read once.
    known = {cell: _WORDS.get(cell.casefold(), math.nan) for cell in dict.fromkeys(cells)}
    numbers = [cell for cell, value in known.items() if math.isnan(value) and is_number(cell)]
    distinct = dataclasses.replace(entries, columns=[numbers], lines=np.zeros(len(numbers), dtype=np.int64))
    try:
        known.update(zip(numbers, distinct.numbers(0).tolist(), strict=True))
    except InputError:
        for column in range(len(entries.columns)):
            entries.numbers(column)
        raise
    matrix = np.fromiter(map(known.__getitem__, cells), float, len(cells)).reshape(len(entries), -1).T
    is_text = np.isnan(matrix)
    has_line_of_text = is_text.all(axis=0).any() or is_text.all(axis=1).any()
    flaws = is_text & ~np.eye(len(matrix), dtype=bool)
    return None if has_line_of_text or flaws.mean() > 0.2 else matrix


def _is_matrix(matrix: Array, square: Square) -> bool:
    """Whether a square is a matrix, and not an edge list that happens to have as many rows as columns."""
    if square.is_certain or len(matrix) > _WIDEST_EDGE_LIST:
        return True
    matrix = np.nan_to_num(matrix)
    is_binary, is_hollow = bool(np.isin(matrix, (0, 1)).all()), not matrix.diagonal().any()
    if len(matrix) <= 2:
        return len(matrix) == 2 and is_hollow and is_binary and square.names in (None, ["0", "1"]) and not square.titles
    return is_binary or is_hollow or (bool((matrix == matrix.T).all()) and len(set(matrix.diagonal())) == 1)


def _listing(matrix: Array, square: Square, request: Request) -> Listing:
    entries = square.entries
    for row, column in np.argwhere(np.isnan(matrix)):
        # UCINET and R leave the diagonal undefined.
        if row != column or entries.columns[column][row].casefold() not in ("na", "nan"):
            raise InputError(
                f'the matrix holds "{entries.columns[column][row][:40]}" on {entries.place(row)}. Put a number there. '
                + ADJACENCY_LIST
            )
        matrix[row, column] = 0.0
    source, target = np.nonzero(matrix)
    is_half = request.directed is None and bool((source < target).any() != (source > target).any())
    notes = ["triangular adjacency matrix" if is_half else "adjacency matrix", *entries.notes]
    if square.titles:
        notes.append(titles_note(square.titles))
    if square.names and square.strangers:
        row_name, column_name = square.names[0][:40], square.strangers[0][:40]
        # People by events are hardly ever symmetric with an empty diagonal, and numbered rows may be a mere index.
        is_one_mode = is_count(square.names) or ((matrix == matrix.T).all() and not matrix.diagonal().any())
        if not is_one_mode and request.layout != "matrix":
            raise InputError(
                f'its rows ("{row_name}", ...) and columns ("{column_name}", ...) have different names, as in a '
                "two-mode table of people by events. Give a matrix of people by people. If the columns are the "
                'rows\' nodes in the same order, set network.layout = "matrix".'
            )
        notes.append(f'took columns for the same nodes, though named otherwise ("{column_name}" for "{row_name}")')
    if square.names is None:
        notes.append("nodes numbered from 0")
    names = [str(name) for name in square.names or range(len(matrix))]
    values, lines = matrix[source, target], entries.lines[source]
    return entries_listing(names, source, target, values, lines, request, notes, symmetric=is_half)
