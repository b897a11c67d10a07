"""Matrix Market. SciPy's reader refuses a banner with one %, which public collections often have."""

import dataclasses
import re

import numpy as np

from bassopt.files.cells import check_extent, first_where
from bassopt.files.graphs.adjacency import entries_listing
from bassopt.files.graphs.listing import Listing, Request
from bassopt.files.tables import Table, tables_in
from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.ties import check_size

_BANNER = re.compile(
    r"\s*%+ ?MatrixMarket\s+matrix\s+(coordinate|array)\s+(pattern|(?:unsigned-)?integer|real|double)\s+"
    r"(general|symmetric|hermitian)\b",
    re.IGNORECASE,
)
_FILLED = re.compile(r"^[ \t]*[^%\s]", re.MULTILINE)
_SIZES = re.compile(r"^%*[ \t]*([0-9]{1,15})[ \t]+([0-9]{1,15})(?:[ \t]+([0-9]{1,15}))?[ \t]*$", re.MULTILINE)


def read(text: str, request: Request) -> Listing:
    if not (banner := _BANNER.match(text)):
        raise InputError("its banner should name a matrix of real, integer or pattern entries, general or symmetric.")
    is_array, is_pattern, is_general = (word in banner[0].lower() for word in ("array", "pattern", "general"))
    is_symmetric = not is_general
    first = _FILLED.search(text)
    sizes = first and (_commented_sizes(text, first.start()) or _SIZES.match(text, first.start()))
    if not sizes or int(sizes[1]) != int(sizes[2]) or is_array != (sizes[3] is None):
        raise InputError("its first line after the comments should give the size of a square matrix, as in 62 62 159.")
    nodes = int(sizes[1])
    stated = (nodes * (nodes + 1) // 2 if is_symmetric else nodes**2) if is_array else int(sizes[3])
    check_size(nodes, 0 if is_array else stated)
    check_extent(rows=stated)

    body = text[sizes.end() :]
    table = tables_in(body, single=is_array)[0] if body.strip() else Table([[], [], []], np.zeros(0, dtype=np.int64))
    table = dataclasses.replace(table, lines=table.lines + text.count("\n", 0, sizes.end()))
    needed = 1 if is_array else 2 if is_pattern else 3
    if len(table) != stated or len(table.columns) < needed:
        raise InputError(
            f"it should list {stated:,} entries of {needed} numbers, but has {len(table):,} rows. Is it cut short?"
        )
    if request.weight and is_pattern:
        raise InputError("it is a pattern matrix, which has no weights. Remove network.weight.")
    values: Array = np.ones(stated) if is_pattern else table.numbers(needed - 1, blank=None)
    if is_array:
        target, source = np.triu_indices(nodes) if is_symmetric else np.divmod(np.arange(stated), max(nodes, 1))
    else:
        source, target = _indices(table, 0, nodes), _indices(table, 1, nodes)
    names = [str(node) for node in range(1, nodes + 1)]
    return entries_listing(
        names, source, target, values, table.lines, request, ["Matrix Market"], symmetric=is_symmetric
    )


def _commented_sizes(text: str, body: int) -> re.Match[str] | None:
    """The size line where it is among the comments, which shows by its counting every line from `body` on."""
    found = next((sizes for sizes in _SIZES.finditer(text, 0, body) if sizes[3]), None)
    return found if found and int(found[3]) == sum(1 for _ in _FILLED.finditer(text, body)) else None


def _indices(table: Table, column: int, nodes: int) -> Indices:
    values = table.numbers(column, blank=None)
    if (row := first_where((values < 1) | (values > nodes) | (values % 1 != 0))) is not None:
        raise InputError(f"{table.place(row)} names node {values[row]:g}, but nodes run from 1 to {nodes:,}.")
    return values.astype(np.int64) - 1
