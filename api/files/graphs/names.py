"""Slips in the names of nodes or segments: one name in two spellings, or a spreadsheet's error in place of one."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence

from bassopt.files.delimited import SPREADSHEET_ERROR
from bassopt.files.numbers import UNCOMPUTED
from bassopt.files.tables import Table
from bassopt.files.workbook import fault_of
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
