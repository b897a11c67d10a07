"""Edge lists: a row for each tie. A row with one name is a node without ties."""

import dataclasses
import re

import numpy as np

from bassopt.display.words import count
from bassopt.files.graphs.columns import arrows, ends_of, headed, konect_kind, oriented, weight_of
from bassopt.files.graphs.listing import Listing, Request
from bassopt.files.graphs.misreadings import check_alone, check_ends, check_not_every_pair, check_one_relation
from bassopt.files.graphs.names import check_no_errors, check_wholes, doubts
from bassopt.files.heading import is_total
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table
from bassopt.formulations.arrays import Array, Indices, Mask
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.ties import check_size

# Gephi's words for the two types of tie, in the languages that it exports.
_DIRECTED = r"directed|orient\w+|gerichtet|dirig\w+|direcionad.|dirett.|skierowan.|(?:ориентирова|направле)нн\w+"
_IS_DIRECTED = re.compile(rf"{_DIRECTED}|有向的?|true|yes|1")
_IS_MUTUAL = re.compile(rf"(?:un|non?|não|ne|nie|не)[ -]?(?:{_DIRECTED})|[无無]向的?|mutual|false|no|0")
_FLAGS = ("directed", "is directed")
_TYPES = ("type", "edge type", "typ", "tipo", "тип", "类型", "direction")


def read(table: Table, request: Request) -> Listing:
    table = headed(table, request)
    if not len(table):
        raise InputError("it has a header but no ties, so the graph has no nodes. Check that it is the right file.")
    ends, reason = ends_of(table, request), ""
    table = _without_total(table, ends)
    mutual, used = _mutual(table, request)
    is_directed = mutual is not None and not mutual.all() if request.directed is None else request.directed
    # Where direction doesn't matter the nodes keep the file's order, on which a saved plan's hash of them depends.
    if request.columns is None and is_directed:
        ends, reason = oriented(table, ends)
    if (declared := konect_kind(table)) == "bip":
        # Each mode numbers its nodes from 1.
        for side, end in zip("LR", ends, strict=True):
            table = table.with_column(end, [cell and side + cell for cell in table.columns[end]])
        table = table.noting("two-mode, with L and R before each side's numbers")
    names, source, target = _numbered(*(table.columns[end] for end in ends))
    check_no_errors(table, ends, names, "a node")
    check_wholes(names, "nodes")
    notes = ["edge list", *table.notes, _columns_note(table, ends) + reason, *doubts(names)]
    if request.columns is None and not declared:
        check_ends(table, ends, names)
        is_words = len(table) > 3 and table.header is None and not is_number(names[0])
        if is_words and not np.isin([source[1:], target[1:]], (0, 1)).any():
            notes.append(f"took {table.place(0)} for a tie (if it is a header, set network.columns)")
    if len(alone := np.flatnonzero((source >= 0) != (target >= 0))):
        check_alone(table, alone, [names[node] for node in np.maximum(source, target)[alone]], names)
        notes.append(f"took {count(len(alone), 'name')} without a tie, as on {table.place(alone[0])}")
    if len(tied := np.flatnonzero((source >= 0) & (target >= 0))) < len(table):
        table, source, target = table.take(tied), source[tied], target[tied]
        mutual = mutual[tied] if mutual is not None and mutual.ndim else mutual
    weights = None
    if request.weight:
        used.append(column := weight_of(table, ends, True if _has_dicts(table) else request.weight))
        weights = _weights(table, column, request.weight)
        notes.append(f"weights from {table.title(column)}")
    if unused := [c for c in range(len(table.columns)) if c not in (*ends, *used)]:
        notes.append(f"{table.titles(unused)} not used")
    if request.columns is None and request.weight is not False:
        check_one_relation(table, unused)
    if request.weight is None:
        check_not_every_pair(table, unused, len(names))
    return Listing(names, source, target, weights, mutual, notes, table.place)


def read_adjacency_list(table: Table, request: Request) -> Listing:
    """A row for each node, which goes on to name those whom it influences."""
    if request.weight or request.columns:
        raise InputError("an adjacency list has neither weights nor columns to choose. Remove those keys.")
    table = headed(table, request)
    check_size(ties=sum(len(cells) - cells.count("") for cells in table.columns[1:]))
    heads = [cell.removesuffix(":") for cell in table.columns[0]]
    pairs = [(row, cell) for row in range(len(table)) for cell in ("", *filter(None, table.row(row)[1:]))]
    names, source, target = _numbered([heads[row] for row, _ in pairs], [cell for _, cell in pairs])
    tied = (source >= 0) & (target >= 0)
    return Listing(names, source[tied], target[tied], None, None, ["adjacency list", *table.notes, *doubts(names)])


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
        table = dataclasses.replace(table.with_column(2, cells), separator=",")
    return table.numbers(column, blank=None)


def _mutual(table: Table, request: Request) -> tuple[Mask | None, list[int]]:
    """Which ties are undirected, if KONECT's first line, arrows or Gephi's column say so, and any column that does."""
    if declared := konect_kind(table):
        return np.array(declared != "asym"), []
    if ways := arrows(table):
        return np.equal(ways, 0), [1]
    if (column := table.find(*_FLAGS, *_TYPES)) is None:
        return None, []
    kinds = set(table.columns[column])
    mutual = {kind for kind in kinds if _IS_MUTUAL.fullmatch(kind.casefold())}
    known = mutual | {kind for kind in kinds if _IS_DIRECTED.fullmatch(kind.casefold())}
    # Under "type", a number or a yes may stand for anything.
    if not known or (column != table.find(*_FLAGS) and all(len(kind) < 6 and kind.isascii() for kind in known)):
        return None, []
    # Gephi takes a blank for a directed tie.
    if (strange := kinds - known - {""}) and request.directed is None:
        raise InputError(
            f'{table.title(column)} holds "{min(strange)[:40]}", but on other rows it says whether the tie is '
            "directed. Write Directed or Undirected on each, or set network.directed."
        )
    return np.array([kind in mutual for kind in table.columns[column]]), [column]
