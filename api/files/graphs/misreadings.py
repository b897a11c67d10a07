"""Refusing a table that passes for an edge list but is something else, such as lists of neighbours or two tables."""

import re
from collections.abc import Sequence
from itertools import chain

from bassopt.files.graphs.columns import has_role, heads_table
from bassopt.files.graphs.names import ADJACENCY_LIST
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table, fold
from bassopt.formulations.arrays import Indices
from bassopt.formulations.errors import InputError

_HEADINGS = {spell(word) for word in ("id", "node", "source", "from") for spell in (str, str.title, str.upper)}
_RELATION = re.compile(r"relation(ship)?(type)?|sign|polarity|valence|sentiment")
_SIGNS = {"1", "+1", "-1", "+", "-"}
_ZERO = re.compile(r"0([.,]0+)?|false|no", re.IGNORECASE)


def check_ends(table: Table, ends: tuple[int, int], names: list[str]) -> None:
    """Refuse two columns that the user didn't name, unless each row's pair of cells is plainly one tie."""
    known = set(names)
    _check_no_blank_first(table, ends)
    _check_bare_names(table, ends)
    _check_one_table(table, ends, known)
    # A column that has no name but is on every line may be the weights.
    if len(table.overlong) < len(table):
        table.check_not_ragged(lambda cell: cell in known or is_number(cell))
    _check_no_further_names(table, ends, known)


def check_alone(table: Table, rows: Indices, alone: list[str], names: list[str]) -> None:
    """Refuse a lone name that is likelier a footer, a count of the nodes, or a tie with another separator."""
    others = set(names).difference(alone)
    shared = [sign for sign in ",;\t| " if any(sign in name for name in others)]
    are_numbers = bool(others) and all(map(str.isdigit, others))
    for row, name in zip(rows, alone, strict=True):
        is_foreign = any(sign in name for sign in ",;\t| " if sign not in shared) or (
            are_numbers and not name.isdigit()
        )
        if is_foreign or (row == 0 and name == str(len(others))):
            raise InputError(
                f'{table.place(row)} holds "{name[:60]}" alone, which looks like no node\'s name. '
                "Separate a tie's ends as on the other lines, or remove the line."
            )


def check_not_every_pair(table: Table, unused: Sequence[int], nodes: int) -> None:
    """Refuse a row for every pair of nodes, where only a column that wasn't asked for tells which are tied."""
    if nodes > 3 and 2 * len(table) in {times * nodes * (nodes + more) for times in (1, 2) for more in (-1, 0, 1)}:
        for column in unused:
            if 1 < sum(map(bool, map(_ZERO.fullmatch, table.columns[column]))) < len(table):
                raise InputError(
                    f"it lists every pair of nodes, and {table.title(column)} may tell which are tied. Set "
                    "network.weight to true or to that column's name if so, and to false if all are."
                )


def check_one_relation(table: Table, unused: Sequence[int]) -> None:
    """Refuse ties of several kinds, such as friends and foes, which would all pass on word of mouth alike."""
    for column in unused:
        cells, name = table.columns[column], fold(table.names[column])
        is_kind = _RELATION.fullmatch(name) or all(map(_SIGNS.__contains__, cells))
        if is_kind and len(kinds := set(cells) - {""}) > 1:
            raise InputError(
                f'{table.title(column)} holds several kinds of tie, such as "{min(kinds)[:40]}" and '
                f'"{max(kinds)[:40]}". Keep the rows that carry word of mouth or, if all do, set network.columns.'
            )


def _check_no_blank_first(table: Table, ends: tuple[int, int]) -> None:
    """A blank before a name may mean "as above". Only a referrer or the like may be missing."""
    first, second = (table.columns[end] for end in sorted(ends))
    if not any(second):
        raise InputError(f"{table.title(max(ends))} is empty, so the file has no ties. Fill it in.")
    if "" not in first or (table.header and has_role(table.header[min(ends)])):
        return
    if (row := next((row for row, cell in enumerate(first) if not cell and second[row]), None)) is not None:
        raise InputError(
            f'{table.title(min(ends))} is empty on {table.place(row)}, beside "{second[row][:40]}". Give every tie '
            "its source and its target. If such rows are nodes without ties, set network.columns."
        )


def _check_bare_names(table: Table, ends: tuple[int, int]) -> None:
    """A cell may hold a list of names, or a piece of a tuple (0, 1), of a list a: b or of NetworkX's attributes."""
    source, target = (table.columns[end][:100] for end in sorted(ends))
    heads = set(source)
    for row, cell in enumerate(target):
        parts = re.split(r" *[,;|] *" if re.search("[,;|]", cell) else " ", re.sub(r"[][']", "", cell[:999]))
        is_list = len(parts) > (1 + (" ".join(parts) == cell)) and cell not in heads and heads.issuperset(parts)
        if is_list or re.match(r"\{['}]", cell):
            raise InputError(f"{table.place(row)} lists several nodes or values in one cell. Write one tie a line.")
    if all(name.endswith(":") or sum(map(name.count, "([")) > sum(map(name.count, ")]")) for name in source):
        raise InputError(
            f'the name "{source[0][:40]}" has a bracket or other punctuation stuck to it. Write each tie as two bare '
            f"names, and put a name such as (0, 1) in quotes. {ADJACENCY_LIST if source[0][-1] == ':' else ''}".strip()
        )


def _check_one_table(table: Table, ends: tuple[int, int], known: set[str]) -> None:
    """The ties may have their count above them, or another table below or beside them."""
    source, target = (table.columns[end] for end in ends)
    if table.header is None and target[0] == str(len(table) - 1) and len(table) > 3:
        rest = {*source[1:], *target[1:]}
        if source[0] == str(len(rest)) and not rest.issuperset((source[0], target[0])):
            raise InputError(
                f"{table.place(0)} seems to count the nodes and ties. Remove it, or if it is a tie, "
                "set network.columns = [1, 2]."
            )
    rows = [source.index(name) for name in known & _HEADINGS if source.count(name) == 1 and name not in target]
    others = [table.place(row) for row in sorted(rows) if heads_table(table.row(row))]
    if table.header and all(table.header[end] and table.header.count(table.header[end]) > 1 for end in ends):
        others += [f'a second column "{table.header[ends[0]]}"'] * (table.header[ends[0]] != table.header[ends[1]])
    if others:
        raise InputError(f"{others[0]} seems to begin another table. Keep the ties in one table, alone in its file.")


def _check_no_further_names(table: Table, ends: tuple[int, int], known: set[str]) -> None:
    """Columns without a heading may hold more of a node's neighbours, or the rest of names that were split."""
    extra = [cells for c, cells in enumerate(table.columns) if c > max(ends) and not table.names[c] and any(cells)]
    if not extra or extra[0][0].startswith("{"):
        return
    source, is_ragged = table.columns[min(ends)], not all(extra[-1])
    words = [cells for cells in extra if re.search(r"[^\W\d]", top := next(filter(None, cells))) and not is_number(top)]
    cells = set(chain.from_iterable(words or extra)) - {""}
    shared = len(cells & known)
    # Numbers may be weights, unless each node has one row, which names nobody twice.
    is_listing = (is_ragged or 2 * len(cells) > len(source) > 3) and len(set(source)) == len(source)
    is_listing = is_listing and not any(any(map(str.__eq__, source, column)) for column in extra)
    is_spaced = table.separator == " " and not re.search(r"\d", "".join(source[:9]))
    if (
        (words and (shared or is_spaced) and (is_ragged or len(words) > 1))
        or (is_ragged and len(extra) > 3)
        or (2 * shared > len(cells) and (words or is_listing or (is_ragged and len(extra) > 1)))
    ):
        row = next(row for row, cell in enumerate((words or extra)[-1]) if cell)
        raise InputError(
            f"{table.place(row)} has more than two names. Write one tie on each line, and put names with spaces or "
            f"commas in quotes. {ADJACENCY_LIST} If the further cells are no nodes, set network.columns = [1, 2]."
        )
