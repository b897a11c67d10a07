"""Signs, in the names that an edge list yields, that the file holds something other than it seems to."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from bassopt.files.delimited import SPREADSHEET_ERROR
from bassopt.files.numbers import UNCOMPUTED, is_number
from bassopt.files.tables import Table
from bassopt.files.workbook import fault_of
from bassopt.formulations.arrays import Indices
from bassopt.formulations.errors import InputError

ADJACENCY_LIST = 'For an adjacency list, of each node and its neighbours, set network.layout = "adjacency-list".'


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")


def look_alikes(names: Sequence[str], fold: Callable[[str], str] = _plain) -> tuple[str, str] | None:
    """Two of these distinct names that `fold` to one: as a rule, by their letters' case or width, or a full stop."""
    seen: dict[str, str] = {}
    return next(((twin, name) for name in names if (twin := seen.setdefault(fold(name), name)) != name), None)


def doubts(names: list[str]) -> Iterator[str]:
    """Notes on names that are kept as they stand, but may be slips."""
    words = [name for name in names if not name.isdigit()]
    if 0 < 4 * len(words) < len(names):
        yield f'"{words[0][:40]}" is a node, though most are numbers'
    if twins := look_alikes(words):
        yield f'"{twins[0][:40]}" and "{twins[1][:40]}" are two nodes'


def check_no_errors(table: Table, columns: Sequence[int], names: list[str], what: str) -> None:
    """Refuse names that run two rows together, or are a spreadsheet's errors."""
    joined = "\0" + "\0".join(names) + "\0"
    if ("\n" in joined or "#" in joined) and (found := re.search(rf"\n|\0{SPREADSHEET_ERROR}\0", joined)):
        name = names[joined.count("\0", 0, found.start() + 1) - 1]
        place = table.place(min(table.columns[c].index(name) for c in columns if name in table.columns[c]))
        if "\n" in name:
            raise InputError(f"a name on {place} runs over several lines. Is a quote left open there?")
        if name == UNCOMPUTED:
            raise InputError(f"{place} {fault_of(name)}")
        raise InputError(f"{place} holds a spreadsheet's error, {name}, in place of {what}. Mend that cell.")


def check_wholes(names: Sequence[str], what: str) -> None:
    """Refuse a whole number that is written in two ways."""
    joined = "\0" + "\0".join(names) + "\0"
    # pandas writes a column of whole numbers as 1.0 once it has a blank, while the other column keeps its 1.
    floats = re.findall(r"\0(\d{1,15}\.0|\d(?:\.\d+)?[eE]\+\d\d)(?=\0)", joined) if re.search(r"\.0|\+", joined) else []
    wholes = {f"{float(name):.0f}": name for name in floats}
    if twins := wholes.keys() & names:
        twin = min(twins)
        raise InputError(
            f'it has both "{twin}" and "{wholes[twin]}" as {what}. If they are one, write both the same way.'
        )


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


def check_punctuation(table: Table, ends: tuple[int, int]) -> None:
    """Refuse a list of names in one cell, and names that were cut out of a tuple (0, 1) or a list a: b."""
    source, target = (table.columns[end][:100] for end in ends)
    for row, parts in enumerate(re.split(r" *[,;|] *", cell[:999]) for cell in target):
        if len(parts) > 1 and set(parts) <= set(source):
            raise InputError(f"{table.place(row)} lists several nodes in one cell. Write one tie on each line.")
    if all(name.endswith(":") or sum(map(name.count, "([")) > sum(map(name.count, ")]")) for name in source):
        raise InputError(
            f'the name "{source[0][:40]}" has a bracket or other punctuation stuck to it. Write each tie as two bare '
            f"names, and put a name such as (0, 1) in quotes. {ADJACENCY_LIST if source[0][-1] == ':' else ''}".strip()
        )


def check_bare(table: Table, ends: tuple[int, int], names: list[str]) -> None:
    """Refuse what a list without a header may hold besides its ties: counts on its first line, or further names."""
    source, target = (table.columns[end] for end in ends)
    if target[0] == str(len(table) - 1) and len(table) > 3:
        rest = {*source[1:], *target[1:]}
        if source[0] == str(len(rest)) and not rest.issuperset((source[0], target[0])):
            raise InputError(
                f"{table.place(0)} seems to count the nodes and ties. Remove it, or if it is a tie, "
                "set network.columns = [1, 2]."
            )
    extra = [cells for cells in table.columns[max(ends) + 1 :] if any(cells)]
    if not extra or extra[0][0].startswith("{"):
        return
    is_ragged, cells = not all(extra[-1]), set(chain.from_iterable(extra)) - {""}
    are_words = not any(map(is_number, list(cells)[:100]))
    are_nodes = 2 * len(cells.intersection(names)) > len(cells)
    # Numbers may be weights, unless each node has one row, which names nobody twice.
    is_listing = (is_ragged or 2 * len(cells) > len(source) > 3) and len(set(source)) == len(source)
    is_listing = is_listing and not any(any(map(str.__eq__, source, column)) for column in extra)
    is_spaced = are_words and table.separator == " " and (is_ragged or len(extra) > 1)
    if (
        is_spaced
        or (is_ragged and len(extra) > 3)
        or (are_nodes and (are_words or is_listing or (is_ragged and len(extra) > 1)))
    ):
        row = next(row for row, cell in enumerate(extra[-1]) if cell)
        raise InputError(
            f"{table.place(row)} has more than two names. Write one tie on each line, and put names with spaces in "
            f"quotes. {ADJACENCY_LIST} If the further cells are no nodes, set network.columns = [1, 2]."
        )
