"""Edge lists: a row for each tie. A row with one name is a node without ties."""

import dataclasses
import re
from itertools import chain

import numpy as np

from bassopt.files.graphs.columns import ends_of, headed, weight_of
from bassopt.files.graphs.listing import Listing, Request
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table
from bassopt.files.text import counted
from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.ties import check_size

_CHUNK = 250_000


def read(table: Table, request: Request) -> Listing:
    table = headed(table, request)
    if not len(table):
        raise InputError("it has a header but no ties, so the graph has no nodes. Check that it is the right file.")
    ends = ends_of(table, request)
    names, source, target = _numbered(*(table.columns[end] for end in ends))
    _check_names(table, ends, names)
    tied = (source >= 0) & (target >= 0)
    alone = np.flatnonzero((source >= 0) != (target >= 0))
    notes = ["edge list", *table.notes, _columns_note(table, ends)]
    if len(alone):
        _check_alone(table, alone, [names[node] for node in np.maximum(source, target)[alone]], names)
        notes.append(f"{counted(len(alone), 'row')} with one name, as on {table.place(alone[0])}, read as nodes")
    if table.header is None and request.columns is None:
        _check_ragged(table, ends, names)
        if len(table) > 9 and (np.maximum(source, target)[1:] > 1).all() and (np.minimum(source, target)[1:] > 1).all():
            notes += [f"{table.place(0)} read as a tie (if it is a header, set columns)"] * (not is_number(names[0]))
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


def _numbered(sources: list[str], targets: list[str]) -> tuple[list[str], Indices, Indices]:
    """The names in order of appearance, and each end's place among them: -1 where it is blank."""
    index, parts = {"": -1}, []
    for start in range(0, len(sources), _CHUNK):
        pairs = zip(sources[start : start + _CHUNK], targets[start : start + _CHUNK], strict=True)
        parts.append(np.array([index.setdefault(name, len(index) - 1) for name in chain.from_iterable(pairs)]))
        check_size(nodes=len(index) - 1)
    ends = np.concatenate(parts)
    return [str(name) for name in index][1:], ends[::2], ends[1::2]


def _columns_note(table: Table, ends: tuple[int, int]) -> str:
    if table.header is None and ends == (0, 1):
        return "no header"
    return f"ties from {table.title(ends[0])} to {table.title(ends[1])}"


def _check_names(table: Table, ends: tuple[int, int], names: list[str]) -> None:
    """Refuse names that would split one node in two, or run two rows together."""
    joined = "\0".join(names)
    if "\n" in joined:
        row = next(row for row in range(len(table)) if any("\n" in table.columns[end][row] for end in ends))
        raise InputError(f"a name on {table.place(row)} runs over several lines. Is a quote left open there?")
    # pandas writes a column of whole numbers as 1.0 once it has a blank, while the other column keeps its 1.
    if ".0" in joined and (twins := {name[:-2] for name in names if re.fullmatch(r"\d+\.0", name)}.intersection(names)):
        twin = min(twins)
        raise InputError(f'it has both "{twin}" and "{twin}.0" as nodes. If they are one, write both the same way.')


def _check_alone(table: Table, rows: Indices, alone: list[str], names: list[str]) -> None:
    """Refuse a lone name that is likelier a footer, or a tie with another separator, than a node."""
    others = set(names).difference(alone)
    shared = [sign for sign in ",;\t| " if any(sign in name for name in others)]
    are_numbers = bool(others) and all(map(str.isdigit, others))
    for row, name in zip(rows, alone, strict=True):
        if any(sign in name for sign in ",;\t| " if sign not in shared) or (are_numbers and not name.isdigit()):
            raise InputError(
                f'{table.place(row)} holds "{name[:60]}" alone, which looks like no node\'s name. '
                "Separate a tie's ends as on the other lines, or remove the line."
            )


def _check_ragged(table: Table, ends: tuple[int, int], names: list[str]) -> None:
    """Refuse rows whose further cells are neighbours, or the rest of a name with spaces."""
    extra = table.columns[max(ends) + 1 :]
    if not extra or _has_dicts(table) or (all(extra[-1]) and table.separator != " "):
        return
    known, is_ragged = set(names), not all(extra[-1])
    row = next(row for row, cell in enumerate(extra[-1]) if cell)
    cells = set(chain.from_iterable(extra)) - {""}
    are_words = not any(map(is_number, list(cells)[:100]))
    are_nodes = 2 * len(cells & known) > len(cells) and (are_words or (is_ragged and len(extra) > 1))
    if are_nodes or (are_words and is_ragged and table.separator == " "):
        raise InputError(
            f"{table.place(row)} has more than two names. Write one tie on each line, and put names with spaces in "
            "quotes. If the further cells are no nodes, set network.columns = [1, 2]."
        )


def _has_dicts(table: Table) -> bool:
    return len(table.columns) == 3 and len(table) > 0 and table.columns[2][0].startswith("{")


def _weights(table: Table, column: int, weight: bool | str) -> Array:
    if _has_dicts(table):
        entry = re.compile(rf"'{re.escape('weight' if weight is True else str(weight))}': (?:np\.\w+\()?([^,)}}]*)")
        cells = [found[1] if (found := entry.search(cell)) else cell for cell in table.columns[column]]
        table = dataclasses.replace(table, columns=[*table.columns[:2], cells], separator=",")
    return table.numbers(column, blank=None)


def _mutual(table: Table) -> list[bool] | None:
    """Which ties are undirected, where a column says so, as Gephi's does."""
    if (column := table.find("type")) is None:
        return None
    kinds = [cell.casefold() for cell in table.columns[column]]
    return [kind != "directed" for kind in kinds] if set(kinds) <= {"directed", "undirected", "mutual"} else None
