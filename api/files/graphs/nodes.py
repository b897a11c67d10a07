"""A file that lists some of a graph's nodes: one on each line, all on one line, or in a column of a table."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bassopt.files.graphs.labels import NODE_NAMES, best_match, from_one_sheet, node_column
from bassopt.files.heading import MAX_TITLES, Row, is_total
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table, fold
from bassopt.formulations.errors import InputError, unknown

_SINGULARS = ("candidate", "candidateid", "seed", *NODE_NAMES)
HEADINGS = (*_SINGULARS, *(f"{name}s" for name in _SINGULARS))
_NO_NODES = "it lists no nodes. Put one on each line."


def read_nodes(path: Path, names: Sequence[str], key: str, encoding: str | None = None) -> list[str]:
    """The nodes that a file lists, each once and as the graph spells it. `key` is the scenario's for the file."""
    try:
        return from_one_sheet(path, encoding, lambda table: _nodes(table, names), "list", single=True)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _nodes(table: Table, names: Sequence[str]) -> list[str]:
    if table.separator and len(table.columns) > 1:
        # Names may hold spaces or commas, which in a plain list part no cells.
        whole = {_squeezed(name): name for name in names}
        lines = [table.separator.join(filter(None, table.row(row))) for row in range(len(table))]
        if any(_squeezed(line) in whole for row, line in enumerate(lines) if table.columns[1][row]):
            table = replace(table, columns=[[whole.get(_squeezed(line), line) for line in lines]])
    if len(table) == 1 and fold(table.row(0)[0]) not in HEADINGS:
        cells = [cell if cell in names else cell.rstrip(",;") for cell in table.row(0)]
        table = replace(table, columns=[cells], lines=np.repeat(table.lines, len(cells)))
    table = _headed(table, names)
    if not len(table):
        raise InputError(_NO_NODES)
    named = [c for name in HEADINGS for c, heading in enumerate(table.header or ()) if fold(heading) == name]
    # A database heads its own row numbers "id", so that alone doesn't settle it.
    if not named or all(fold(table.header[c]) == "id" for c in named if table.header):
        column, spell = node_column(table, names)
    else:
        column, spell = best_match(table, names, [c for c in named if table.header and fold(table.header[c]) != "id"])
    known, nodes = {spell(name): name for name in names}, dict[str, None]()
    for row, cell in enumerate(table.columns[column]):
        # Our own CSV has an apostrophe before a name that a spreadsheet would run as a formula.
        if (node := known.get(spell(cell), known.get(spell(cell.removeprefix("'"))))) is not None:
            nodes[node] = None
        elif cell and not any(map(is_total, table.row(row))):
            heading = ' If that is a heading, write "node" there.' * (row == 0 and table.header is None)
            raise InputError(f"{table.place(row)} has the {unknown('node', cell[:80], names)}{heading}")
    if not nodes:
        raise InputError(_NO_NODES)
    return list(nodes)


def _squeezed(name: str) -> str:
    return " ".join(name.replace(",", ", ").split())


def _headed(table: Table, names: Sequence[str]) -> Table:
    """The table under its header. A first row that may be a misspelt node stays, so that it is reported."""
    known = set(names)
    top = table.rows(MAX_TITLES + 1)
    above = top[: next((i for i, row in enumerate(top) if not known.isdisjoint(row)), len(top))]
    are_numbers = all(map(is_number, names[:1000]))

    def is_plainly_text(row: Row) -> bool:
        return are_numbers and not any(character.isdigit() for cell in row for character in cell)

    headers = [i for i, row in enumerate(above) if any(fold(cell) in HEADINGS for cell in row)]
    if not (headers := headers or [i for i, row in enumerate(above) if is_plainly_text(row)]):
        return table
    header = top[headers[-1]]
    body = table.take(row for row in range(headers[-1] + 1, len(table)) if table.row(row) != header)
    return replace(body, header=tuple(header))
