"""Label files, which give each node of a graph its segment."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from bassopt.display.words import count
from bassopt.files.graphs.names import check_no_errors, check_wholes, look_alikes
from bassopt.files.heading import Row, is_count, is_total
from bassopt.files.tables import Table, fold, tables_in
from bassopt.files.text import naming, read_bytes
from bassopt.formulations.errors import InputError

T = TypeVar("T")

NODE_NAMES = ("node", "nodeid", "id", "vertex", "name", "user", "userid", "person", "member", "customer", "customerid")
SEGMENT_NAMES = (
    "segment",
    "group",
    "community",
    "class",
    "cluster",
    "department",
    "category",
    "label",
    "target",
    "type",
)
# A heading such as "#" folds to nothing.
_COUNTERS = re.compile(r"(s|sl|sr|serial|row|line|lfd|seq)?(n|no|nr|num|number)?|rowid|rank(ing)?|index|idx|unnamed0")


class Labels(dict[str, str]):
    """Each node's segment, with the `file` that it came from and a `note` on how that was read."""

    def __init__(self, labels: Mapping[str, str], file: Path, note: str) -> None:
        super().__init__(labels)
        self.file, self.note = file, note

    def __repr__(self) -> str:
        return f"<labels from {Path(self.file).name}>"


def read_labels(
    path: Path, names: Sequence[str], encoding: str | None = None, *, keep_isolates: bool = False
) -> Labels:
    """The label of each of these nodes, from the table, or the one sheet of a workbook, that labels them.

    With `keep_isolates`, the labels of the other nodes that it names come after those.
    """
    return from_one_sheet(
        path, encoding, lambda table: _labels(table, names, path, keep_isolates), "label", single=False
    )


def from_one_sheet(path: Path, encoding: str | None, read: Callable[[Table], T], verb: str, *, single: bool) -> T:
    """What `read` makes of a file's table, or of the one sheet of a workbook that it doesn't refuse."""
    with naming(path):
        found, errors = [], []
        for table in tables_in(read_bytes(path), single=single, encoding=encoding):
            try:
                found.append(read(table))
            except InputError as error:
                errors.append(error)
        if len(found) > 1:
            raise InputError(f"several of its sheets could {verb} the nodes. Save the right one in a file of its own.")
        if not found:
            raise errors[-1]
    return found[0]


def _labels(table: Table, names: Sequence[str], path: Path, keep_isolates: bool) -> Labels:
    known = set(names)

    def is_header(row: Row) -> bool:
        return known.isdisjoint(row[:1]) and (
            any(fold(cell) in NODE_NAMES + SEGMENT_NAMES for cell in row[:2]) and all(row[1:2])
        )

    table = table.headed(is_header, lambda row: row[0] in known and all(row))
    if len(table.columns) < 2 or not len(table):
        raise InputError("a label file needs two columns: a node, then its segment.")
    node, spell = node_column(table, names)
    label = _label_column(table, node)
    rows: dict[str, int] = {}
    for row, (key, segment) in enumerate(zip(map(spell, table.columns[node]), table.columns[label], strict=True)):
        if (other := table.columns[label][rows.setdefault(key, row)]) != segment and key:
            raise InputError(
                f'"{table.columns[node][row]}" is in "{other}" on {table.place(rows[key])}, but in "{segment}" on '
                f"{table.place(row)}. Give each node one segment."
            )
    labels = {name: str(table.columns[label][rows[key]]) for name in names if (key := spell(name)) in rows}
    spare = sorted(rows[key] for key in rows.keys() - map(spell, names) if key)
    if missing := [name for name in names if not labels.get(name)]:
        instead = f' It labels "{table.columns[node][spare[0]]}", which the graph lacks.' if spare else ""
        raise InputError(
            f"it has no label for {len(missing):,} of the graph's {count(len(names), 'node')}, such as "
            f'"{missing[0]}".{instead} Label every node, under the name that it has in the graph.'
        )
    isolates = _isolates(table, spare, label)
    if keep_isolates:
        for row in (row for row in isolates if not table.columns[label][row]):
            raise InputError(f'"{table.columns[node][row]}" on {table.place(row)} has no segment. Give it one.')
        check_no_errors(table, [node], [table.columns[node][row] for row in isolates], "a node")
        labels |= {str(table.columns[node][row]): str(table.columns[label][row]) for row in isolates}
    check_no_errors(table, [label], list(set(labels.values())), "a segment")
    check_wholes(list(set(labels.values())), "segments")
    segments = [segment for segment in dict.fromkeys(labels.values()) if len(segment) > 1]
    if twins := look_alikes(segments, str.casefold):
        raise InputError(f'it has both "{twins[0]}" and "{twins[1]}" as segments. Spell them alike, or further apart.')
    note = f"{count(len(set(labels.values())), 'segment')} from {path.name}"
    note += "".join(f", {said}" for said in table.notes if said.startswith("read as"))
    if table.header or len(table.columns) > 2 or node:
        note += f" (nodes in {table.title(node)}, segments in {table.title(label)})"
    if twins := look_alikes(segments):
        note += f', where "{twins[0][:40]}" and "{twins[1][:40]}" are two'
    if isolates and keep_isolates:
        note += f", which adds {count(len(isolates), 'node')} with no tie"
    elif isolates:
        note += (
            f", less {count(len(isolates), 'label')} for nodes not in the graph: they have no tie, and are left out "
            "unless network.keep_isolates = true"
        )
    return Labels(labels, path, note)


def _isolates(table: Table, spare: Sequence[int], label: int) -> list[int]:
    """Those of the rows that name no node of the graph, but are neither a total nor an unknown header."""
    segments = table.columns[label]
    is_header = table.header is None and segments.count(segments[0]) == 1
    return [row for row in spare if not (row == 0 and is_header) and not is_total(table.columns[0][row])]


def _as_number(name: str) -> str:
    found = re.fullmatch(r"0*([0-9]+?)(?:\.0+)?", name[:100])
    return found[1] if found else name


def node_column(table: Table, names: Sequence[str]) -> tuple[int, Callable[[str], str]]:
    """The column that names the nodes, and how to spell them."""
    named = table.find(*NODE_NAMES)
    unnamed = {c for c, name in enumerate(table.header or ()) if not name}
    columns = sorted(range(len(table.columns)), key=lambda c: (c != named, c in unnamed))[:20]
    if named is not None:
        # An index that happens to run like the nodes' ids must not stand in for a column that names them.
        columns = [c for c in columns if not (c in unnamed and is_count(table.columns[c]))]
    node, spell = best_match(table, names, columns)
    if len(table.columns) > 2 and (is_count(table.columns[node]) or _is_headed_as_counter(table, node)):
        return best_match(table, names, [_past_counter(table, names, node, columns)])
    return node, spell


def _is_headed_as_counter(table: Table, column: int) -> bool:
    return table.header is not None and bool(_COUNTERS.fullmatch(fold(table.header[column])))


def _past_counter(table: Table, names: Sequence[str], counter: int, columns: Sequence[int]) -> int:
    """The nodes' column, given one that may only count the rows, and so match nodes 1, 2, ... by chance."""
    headings = [fold(name) for name in table.header or [""] * len(table.columns)]

    def is_rival(column: int) -> bool:
        if headings[column] in SEGMENT_NAMES or 5 * len(set(table.columns[column])) < 4 * len(table):
            return False
        cells = list(map(_as_number, table.columns[column]))
        # A few slips in the true column must be reported, and not hand the choice to the counter.
        return cells != table.columns[counter] and 2 * len(set(map(_as_number, names)).intersection(cells)) > len(names)

    rivals = [c for c in columns if c == counter or is_rival(c)]
    rivals = [c for c in rivals if not _is_headed_as_counter(table, c)] or rivals
    # Databases head their own row numbers "id".
    named = [c for c in rivals if headings[c] in NODE_NAMES and (c, headings[c]) != (counter, "id")]
    if named or len(rivals) == 1:
        return (named or rivals)[0]
    raise InputError(
        f"the nodes may be in any of: {table.titles(rivals)}, as {table.title(counter)} may only count the rows. "
        'Head the right one "node", or remove the others.'
    )


def best_match(table: Table, names: Sequence[str], columns: Sequence[int]) -> tuple[int, Callable[[str], str]]:
    """The first column that names the most nodes, and how to spell them: as they are, as numbers, or in any case."""
    best: tuple[int, int, Callable[[str], str]] = (0, columns[0], str)
    spellings: tuple[Callable[[str], str], ...] = (str, _as_number, str.casefold)
    for spell in spellings:
        wanted = set(map(spell, names))
        if len(wanted) < len(names):
            continue
        for column in columns:
            if (matched := len(wanted.intersection(map(spell, table.columns[column])))) > best[0]:
                best = matched, column, spell
        if best[0] == len(names):
            break
    return best[1:]


def _label_column(table: Table, node: int) -> int:
    others = [c for c in range(len(table.columns)) if c != node]
    if len(others) > 1:
        # A column in which every cell differs is an index or a name.
        others = [c for c in others if max(Counter(table.columns[c]).values()) > 1] or others
    named = [c for name in SEGMENT_NAMES for c in others if table.header and fold(table.header[c]) == name]
    if len(others) == 1 or len(named) == 1 or (named and table.find("segment") == named[0]):
        return (named or others)[0]
    raise InputError(
        f'the segments may be in any of: {table.titles(others)}. Head the right one "segment", or remove the others.'
    )
