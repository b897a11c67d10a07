"""Which row of an edge list is its header, and which columns hold a tie's ends and its weight."""

import re
from itertools import combinations, pairwise, product

from bassopt.files.graphs.labels import NODE_NAMES, SEGMENT_NAMES
from bassopt.files.graphs.listing import Request
from bassopt.files.graphs.names import ADJACENCY_LIST
from bassopt.files.graphs.nominations import check_no_nominations, has_nominees
from bassopt.files.heading import MAX_TITLES, Row, is_count
from bassopt.files.numbers import is_number
from bassopt.files.tables import Table, fold
from bassopt.formulations.errors import InputError, quoted, unknown

# The influencer comes first in each pair.
_PAIRS = (
    *product(("source", "src", "from"), ("target", "tgt", "dst", "dest", "destination", "to")),
    *product(("sender",), ("receiver", "recipient")),
    *product(("followee", "followed", "influencer", "leader"), ("follower", "influenced")),
    ("origin", "destination"),
    ("von", "nach"),
    ("quelle", "ziel"),
    ("source", "cible"),
    ("origen", "destino"),
    ("ego", "alter"),
    ("caller", "callee"),
    ("referrer", "referred"),
)
_THINGS = "node|id|name|user|person|actor|vertex|member|customer|friend|contact|author|character|family|protein"
_DRESSING = re.compile(rf"^(?:{_THINGS})+|(?:{_THINGS}|label|index)+$")
_ROLES = "neighbou?r|parent|child|start|end|head|tail|first|second|left|right|knows|whom?"
_GENERIC = re.compile(rf"(?:{_THINGS}|{_ROLES})+")
_NUMBERED = re.compile(rf"((?:{_THINGS}|numericid|column|col|var|v|x)+)(?:[012]|[abijuv])")
# Names that say by themselves which end they hold. In `user,follows`, the second is the one who is followed.
_INFLUENCER = re.compile(
    r"follow(?:s|ing|ee|ed)|referr?er|inviter|recruiter|recommender|influencer"
    r"|(?:referred|invited|recruited|recommended|influenced|introduced)by"
)
_INFLUENCED = re.compile(r"followers?|followedby|referred|refers|invite[de]|recruit(?:ed)?|influence[ds]")
# These may as well be nodes' names, so they don't make a row a header.
_SENDER = re.compile(r"source|src|from|sender|caller|leader")
_RECEIVER = re.compile(r"target|tgt|dst|to|receiver|recipient|callee")
_ARROW = re.compile(r"<?[-=–—]+>?|<>|[<>←→↔]")
_WEIGHTS = ("weight", "weights", "strength", "value", "w", "count")
_ATTRIBUTES = (*SEGMENT_NAMES[:-2], "name", "type", "age", "gender", "sex", "city", "region", "country")
_INDEXES = ("", "index", "unnamed0", "row", "edgeid", "edge")


def headed(table: Table, request: Request) -> Table:
    """The edge list under its header, if it has one."""
    asked = [fold(name) for name in request.columns or () if isinstance(name, str)]

    def recurs(row: Row) -> bool:
        """Whether the row has a name that is also used elsewhere, as a node's is and a column's isn't."""
        names = [cell for cell in row if cell][:3]
        return any(sum(cells.count(name) for cells in table.columns[:3]) > row.count(name) for name in names)

    def is_header(row: Row) -> bool:
        names = [fold(cell) for cell in row]
        if asked:
            return all(name in names for name in asked)
        if _named_ends(row) or list(row) == ["", *map(str, range(max(len(row) - 1, 2)))]:
            return True
        weights = (*_WEIGHTS[:3], fold(request.weight)) if isinstance(request.weight, str) else _WEIGHTS[:3]
        if any(name in weights for name in names[2:] if name):
            return True
        if (has_nominees(row) or _heads_node_table(row)) and not recurs(row):
            return True
        return all(row[1:]) and _looks_like_names(row, table) and not recurs(row)

    return table.headed(is_header, recurs)


def has_named_ends(table: Table) -> bool:
    """Whether a header names the two ends of a tie, so that the table is surely an edge list."""
    rows = (row[:20] for row in table.rows(MAX_TITLES))
    return any(_named_ends(row) or (_numbered_ends(row) and "weight" in map(fold, row)) for row in rows)


def ends_of(table: Table, request: Request) -> tuple[int, int]:
    """The columns of the influencer and the influenced."""
    if len(table.columns) < 2:
        raise InputError("it has one column, but an edge list needs two, split by a comma, semicolon, tab or space.")
    if request.columns is not None:
        source, target = (_column(table, name, "network.columns") for name in request.columns)
        if source == target:
            raise InputError("network.columns names one column twice. Name the influencer's, then the other.")
        return source, target
    if ways := arrows(table):
        if {1, -1} <= set(ways):
            raise InputError("its arrows point both left and right. Write every arc as influencer -> influenced.")
        return (2, 0) if -1 in ways else (0, 2)
    if table.header is None:
        if konect_kind(table):
            return 0, 1
        first = int(_has_index(table, request))
        _check_no_better_ends(table, list(range(first, len(table.columns))))
        return first, first + 1
    if found := _named_ends(table.header):
        return found
    names = [fold(name) for name in table.header]
    others = [c for c, name in enumerate(names) if name not in _WEIGHTS and table.header[c] != request.weight]
    check_no_nominations(table, [c for c in others if names[c] not in _INDEXES or not is_number(table.columns[c][0])])
    if found := _numbered_ends(table.header):
        return found
    if _is_node_table(table, table.header, others):
        raise InputError(
            "it has one row for each node, like a table of node attributes. Give the file of ties, and this one "
            "as network.segments. If its rows are ties, name their ends in network.columns."
        )
    if len(others) > 2 and (
        names[0] in _INDEXES or (names[0] in ("id", "no", "nr", "n") and _counts_ties(table, others[1:3]))
    ):
        others = others[1:]
    if len(others) < 2 or (len(others) > 2 and set(table.columns[others[0]]).isdisjoint(table.columns[others[1]])):
        listed = quoted(table.header)
        raise InputError(
            f"it isn't clear which of its columns ({listed}) hold a tie's ends. "
            'Name the influencer\'s and then the other, as in network.columns = ["from", "to"].'
        )
    _check_no_better_ends(table, others)
    return others[0], others[1]


def konect_kind(table: Table) -> str | None:
    """What a KONECT file's first line declares: "sym" (undirected), "asym" (directed) or "bip" (two-mode)."""
    found = re.fullmatch(r"\s*(a?sym|bip)(\s+[a-z]+)?[\s,;]*", next(iter(table.comments.values()), ""))
    return found[1] if found else None


def _heads_node_table(row: Row) -> bool:
    return len(row) > 1 and fold(row[0]) in NODE_NAMES and fold(row[1]) in _ATTRIBUTES


def heads_table(row: Row) -> bool:
    """Whether a row is plainly the header of a table of ties or of nodes."""
    return bool(_named_ends(row)) or _heads_node_table(row)


def _is_node_table(table: Table, header: Row, columns: list[int]) -> bool:
    """Whether a column that names each node once is followed by an attribute, told by its heading or its values."""
    if len(columns) < 2 or fold(header[columns[0]]) not in NODE_NAMES or any(map(has_role, header)):
        return False
    name, nodes, values = fold(header[columns[1]]), *(set(table.columns[c]) for c in columns[:2])
    if name == "label" or len(nodes) < len(table):
        return name == "label"
    are_codes = len(values) ** 2 < len(table) and values <= set(map(str, range(len(values) + 1)))
    is_unlike_a_node = len(columns) == 2 and not _GENERIC.fullmatch(name) and len(table) > 3
    return name in _ATTRIBUTES or (is_unlike_a_node and (are_codes or nodes.isdisjoint(values)))


def _counts_ties(table: Table, ends: list[int]) -> bool:
    """Whether the first column counts the rows, and isn't the id that the last of `id,name,referred_by` cites."""
    ids, names, cited = (table.columns[c] for c in (0, *ends))
    is_cited = table.header is not None and has_role(table.header[ends[1]]) and not set(ids).isdisjoint(cited)
    return is_count(ids) and not (is_cited and not is_number(names[0]))


def oriented(table: Table, ends: tuple[int, int]) -> tuple[tuple[int, int], str]:
    """The ends with the influencer first, where one's name says which that is, and then the reason."""
    if table.header is None or _named_ends(table.header):
        return ends, ""
    first, second = (_side(table.header[end]) for end in ends)
    if first == second:
        return ends, ""
    source, target = ends if first > second else ends[::-1]
    column, role = (source, "influencer") if 1 in (first, second) else (target, "influenced")
    return (source, target), f', as "{table.header[column]}" names the {role}'


def _bare(cell: str) -> str:
    return _DRESSING.sub("", fold(cell[:60]))


def has_role(cell: str) -> bool:
    return bool(_INFLUENCER.fullmatch(name := _bare(cell)) or _INFLUENCED.fullmatch(name))


def _side(cell: str) -> int:
    """1 if a column's name says that it holds the influencer, -1 if the influenced, and otherwise 0."""
    if _INFLUENCER.fullmatch(name := _bare(cell)) or _SENDER.fullmatch(name):
        return 1
    return -1 if _INFLUENCED.fullmatch(name) or _RECEIVER.fullmatch(name) else 0


def arrows(table: Table) -> list[int] | None:
    """Where each row reads like `a -> b`, the way that its arrow points: 1 right, -1 left, 0 both or neither."""
    if table.header is not None or len(table.columns) < 3 or not all(map(_ARROW.fullmatch, table.columns[1])):
        return None
    return [cell.endswith((">", "→")) - cell.startswith(("<", "←")) for cell in table.columns[1]]


def _check_no_better_ends(table: Table, columns: list[int]) -> None:
    """Refuse the first two of these columns where another pair is more like a tie's ends.

    Those have many names in common, and seldom the same one on a row. A time, a word such as "knows" or the halves of
    a name with a space have neither mark.
    """
    if len(columns) < 3:
        return
    sample = [table.columns[c][:: len(table) // 20_000 + 1] for c in columns[:5]]
    names = [set(cells) - {""} for cells in sample]
    # The hub of a star has no name in common with its other ends either.
    if len(names[0]) == 1 and len(names[1]) == len(sample[1]):
        return

    def shared(a: int, b: int) -> float:
        return len(names[a] & names[b]) / max(len(names[a]), len(names[b]), 1)

    def loops(a: int, b: int) -> float:
        return sum(map(str.__eq__, sample[a], sample[b])) / len(sample[a])

    for a, b in combinations(range(len(sample)), 2):
        # Small weights are some nodes' numbers by chance, but words are not.
        is_better = shared(a, b) > max(2 * shared(0, 1), 0.3 * is_number(sample[b][0])) and (a < 2 or not shared(0, 1))
        is_better |= a < 2 and loops(0, 1) > 0 == loops(a, b) and shared(a, b) > 0.5
        if is_better and loops(a, b) < 0.01 and all(sample[b]) and len(names[b]) > 1:
            first, second, one, other = (columns[c] + 1 for c in (0, 1, a, b))
            spaces = " Put any names with spaces in quotes." if table.separator == " " else ""
            raise InputError(
                f"a tie's ends may be in columns {one} and {other}, with a time or a kind of tie beside them. "
                f"Set network.columns = [{one}, {other}] if so, and [{first}, {second}] if not.{spaces}"
            )


def weight_of(table: Table, ends: tuple[int, int], weight: bool | str) -> int:
    """The column of the weights."""
    if isinstance(weight, str):
        return _column(table, weight, "network.weight")
    if (named := table.find(*_WEIGHTS)) is not None and named not in ends:
        return named
    rest = range(max(ends) + 1, len(table.columns))
    if not rest:
        raise InputError("network.weight is true, but there is no column of weights after the ends. Remove the key.")
    if table.header is not None and len(rest) > 1:
        raise InputError(f"the weights may be in any of {table.titles(rest)}. Set network.weight to the name of one.")
    return rest[0]


def _column(table: Table, name: str | int, key: str) -> int:
    if isinstance(name, int):
        if name > len(table.columns):
            raise InputError(f"{key} asks for column {name}, but there are {len(table.columns)}.")
        return name - 1
    if table.header is None:
        raise InputError(f'{key} names "{name}", but the file has no header with that name. Add one, or mend the key.')
    if (found := table.find(name)) is None:
        raise unknown(f"column for {key}", name, filter(None, table.header))
    return found


def _named_ends(row: Row) -> tuple[int, int] | None:
    """The ends where the header says which is which, as `Target,Source` and `from_id,to_id` do."""
    folded = [fold(cell[:60]) for cell in row]
    for names in (folded, [_DRESSING.sub("", name) for name in folded]):
        for source, target in _PAIRS:
            if source in names and target in names:
                return names.index(source), names.index(target)
    return None


def _numbered_ends(row: Row) -> tuple[int, int] | None:
    """The ends where the header numbers them, as `id_1,id_2` and `node B,node A` do."""
    names = sorted(
        (found[1], found[0], c) for c, cell in enumerate(row) if (found := _NUMBERED.fullmatch(fold(cell[:60])))
    )
    pairs = [(one[2], other[2]) for one, other in pairwise(names) if one[0] == other[0]]
    return min(pairs, key=min, default=None)


def _looks_like_names(row: Row, table: Table) -> bool:
    """Whether a row reads as column names, and unlike the rows at the end of the table."""
    names = [fold(cell[:60]) for cell in row if cell]
    last = [cell for cells in table.columns[:2] for cell in cells[-min(20, max(len(table) // 2, 1)) :] if cell]
    if ends := _numbered_ends(row):
        stem = re.sub(r"[\W_]*\w$", "", row[ends[0]][:60])
        if len(table) == 1:
            return "_" in row[ends[0]]
        return not any(re.fullmatch(rf"{re.escape(stem)}[\W_]*(\d+|\w)", cell) for cell in last)
    if len(names) > 1 and all(map(_GENERIC.fullmatch, names[:2])):
        return True
    if any(map(has_role, row)) and not re.search(r"\d", "".join(row)):
        # Split at its spaces, a title such as "Who follows whom" has cells too.
        is_plain = len(names) == 2 and all(has_role(name) or _GENERIC.fullmatch(name) for name in names)
        return is_plain or table.separator != " "
    if names[:2] in (["u", "v"], ["i", "j"], ["a", "b"]):
        return all(len(cell) > 1 for cell in last) and len(table) > 1
    # Ids such as n17 or ann@example.org have a shape that a column's name lacks.
    return len(last) > 5 and any(
        all(re.search(sign, cell) for cell in last) and not re.search(sign, "".join(row)) for sign in (r"\d", "@")
    )


def _has_index(table: Table, request: Request) -> bool:
    """Whether a first column that counts the rows is an index, where no header says so."""
    if len(table.columns) < 3 + bool(request.weight) or not is_count(table.columns[0]):
        return False
    first, second, third = (set(cells) for cells in table.columns[:3])
    if len(third) == 1 or second.isdisjoint(third):
        return first.isdisjoint(second)
    loops = [any(map(str.__eq__, *table.columns[c : c + 2])) for c in (0, 1)]
    if first.isdisjoint(second) or loops[0] != loops[1]:
        return first.isdisjoint(second) or loops[0]
    raise InputError(
        "its first column counts the rows, so it may be an index or hold nodes. "
        "Set network.columns = [2, 3] if it is an index, and [1, 2] if not, or add a header such as source,target. "
        + ADJACENCY_LIST
    )
