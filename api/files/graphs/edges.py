"""Edge lists: a row for each tie. A row with one name is a node without ties."""

import dataclasses
import re

import numpy as np

from bassopt.display.words import count
from bassopt.files.graphs.columns import arrows, ends_of, headed, oriented, weight_of
from bassopt.files.graphs.listing import Listing, Request
from bassopt.files.graphs.names import check_alone, check_bare, check_no_errors, check_wholes, doubts
from bassopt.files.heading import is_total
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table
from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.ties import check_size


def read(table: Table, request: Request) -> Listing:
    table = headed(table, request)
    if not len(table):
        raise InputError("it has a header but no ties, so the graph has no nodes. Check that it is the right file.")
    ends, reason = ends_of(table, request), ""
    # Where direction doesn't matter the nodes keep the file's order, on which a saved plan's hash of them depends.
    if request.columns is None and (not all(_mutual(table) or ()) if request.directed is None else request.directed):
        ends, reason = oriented(table, ends)
    table = _without_total(table, ends)
    names, source, target = _numbered(*(table.columns[end] for end in ends))
    check_no_errors(table, ends, names, "a node")
    check_wholes(names, "nodes")
    notes = ["edge list", *table.notes, _columns_note(table, ends) + reason, *doubts(names)]
    if len(alone := np.flatnonzero((source >= 0) != (target >= 0))):
        check_alone(table, alone, [names[node] for node in np.maximum(source, target)[alone]], names)
        notes.append(f"took {count(len(alone), 'name')} without a tie, as on {table.place(alone[0])}")
    if table.header is None and request.columns is None:
        check_bare(table, ends, names)
        if len(table) > 3 and names and not is_number(names[0]) and not np.isin([source[1:], target[1:]], (0, 1)).any():
            notes.append(f"took {table.place(0)} for a tie (if it is a header, set network.columns)")
    tied = (source >= 0) & (target >= 0)
    if not tied.all():
        table, source, target = table.take(np.flatnonzero(tied)), source[tied], target[tied]
    weights = None
    if request.weight:
        column = weight_of(table, ends, True if _has_dicts(table) else request.weight)
        weights = _weights(table, column, request.weight)
        notes.append(f"weights from {table.title(column)}")
    elif len(table.columns) > max(ends) + 1:
        notes.append("other columns not used")
    return Listing(names, source, target, weights, _mutual(table), notes, table.place)


def _without_total(table: Table, ends: tuple[int, int]) -> Table:
    """The table less a last row of totals. A node that happens to be called Total has a tie to another."""
    named = [cell for end in ends if (cell := table.columns[end][-1]) and not is_number(cell)]
    if len(table) < 2 or not is_total(next(filter(None, table.row(-1)))) or not all(map(is_total, named)):
        return table
    if any(cell in table.columns[end][:-1] for cell in named for end in ends):
        return table
    return table.take(slice(-1)).noting("skipped a row of totals")


def _numbered(sources: list[str], targets: list[str]) -> tuple[list[str], Indices, Indices]:
    """The names in order of appearance, and each end's place among them: -1 where it is blank."""
    cells = [""] * (2 * len(sources) + 1)
    cells[1::2], cells[2::2] = sources, targets
    # Sorting hashes is several times quicker than a dict. Even at the limit, two collide once in ten million files.
    hashes = np.fromiter(map(hash, cells), np.int64, len(cells))
    order = np.argsort(hashes)
    is_new = np.r_[True, np.diff(hashes[order]) != 0]
    firsts = np.minimum.reduceat(order, np.flatnonzero(is_new))
    check_size(nodes=len(firsts) - 1)
    places = np.empty(len(cells), dtype=np.int64)
    places[order] = (np.argsort(np.argsort(firsts)) - 1)[np.cumsum(is_new) - 1]
    return [str(cells[i]) for i in np.sort(firsts)[1:].tolist()], places[1::2], places[2::2]


def _columns_note(table: Table, ends: tuple[int, int]) -> str:
    if table.header is None and ends == (0, 1):
        return "no header"
    return f"ties from {table.title(ends[0])} to {table.title(ends[1])}"


def _has_dicts(table: Table) -> bool:
    return len(table.columns) == 3 and len(table) > 0 and table.columns[2][0].startswith("{")


def _weights(table: Table, column: int, weight: bool | str) -> Array:
    if _has_dicts(table):
        entry = re.compile(rf"'{re.escape('weight' if weight is True else str(weight))}': (?:np\.\w+\()?([^,)}}]*)")
        cells = [found[1] if (found := entry.search(cell)) else cell for cell in table.columns[column]]
        table = dataclasses.replace(table, columns=[*table.columns[:2], cells], separator=",")
    return table.numbers(column, blank=None)


def _mutual(table: Table) -> list[bool] | None:
    """Which ties are undirected, where a column says so, as Gephi's does, or one of arrows."""
    if ways := arrows(table):
        return [not way for way in ways]
    if (column := table.find("type")) is None:
        return None
    kinds = [cell.casefold() for cell in table.columns[column]]
    return [kind != "directed" for kind in kinds] if set(kinds) <= {"directed", "undirected", "mutual"} else None
