"""Counting a large graph's nodes and ties before its text is split into cells, which takes several times as long."""

from collections.abc import Iterator

import numpy as np

from bassopt.files.cells import MAX_CELLS, MAX_COLUMNS, MAX_ROWS
from bassopt.files.delimited import SEPARATORS
from bassopt.files.graphs.columns import ends_of, headed
from bassopt.files.graphs.listing import Request
from bassopt.files.tables import tables_in
from bassopt.formulations.arrays import Indices
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.ties import MAX_NODES, MAX_TIES, check_size

# Characters that are hashed at once: few enough to stay in the processor's cache.
_PIECE = 2**16


def check_nodes(text: str, request: Request) -> None:
    """Refuse a list as soon as it has named too many nodes. What isn't counted here, the full reading counts."""
    if not MAX_NODES < 2 * text.count("\n") <= 2 * MAX_ROWS:
        return
    seen, cells, next_count = [], 0, MAX_NODES
    for hashes in _ends(text, request):
        seen.append(hashes)
        cells += len(hashes)
        if cells > next_count:
            _check_distinct(seen)
            next_count *= 2
    _check_distinct(seen)


def check_matrix(text: str, request: Request) -> None:
    """Refuse a square of numbers with too many ties. Any other layout, and any doubt, is left to the full reading."""
    if (
        request.layout not in (None, "matrix")
        or request.columns
        or not MAX_TIES**0.5 < text.count("\n") + 1 <= MAX_COLUMNS
    ):
        return
    lines = text.strip("\n").split("\n")
    separator = next((mark for mark in SEPARATORS if lines[-1].count(mark) == len(lines) - 1), None)
    if separator is None or len(lines) ** 2 > MAX_CELLS:
        return
    top = [cell.strip(' "') for cell in lines[0].split(separator)[1:]]
    side = [line.partition(separator)[0].strip(' "') for line in lines[1:]]
    if not all(top):
        return
    others = bytes(set(range(256)) - set(f"123456789{separator}".encode()))
    rows = [_digit_sums(line.encode().translate(None, others), separator) for line in lines[1:]]
    if {len(row) for row in rows} != {len(lines)}:
        return
    # The outer rows and columns may hold names or totals.
    entries = np.array(rows)[:-1, 1:-1]
    np.fill_diagonal(entries, 0)
    entries = entries if request.weight else np.sign(entries)
    # Named columns may come in another order than the rows, and then symmetry doesn't show.
    is_in_order = top == side or 2 * len(set(top) & set(side)) <= len(side)
    is_directed = request.directed
    if is_directed is None:
        is_directed = is_in_order and not np.array_equal(entries, entries.T)
    check_size(ties=int(np.count_nonzero(entries)) // (1 if is_directed else 2))


def _digit_sums(digits: bytes, separator: str) -> Indices:
    """For each cell, a number that is the same for equal entries, and 0 where it has no digit but 0."""
    codes = np.frombuffer(separator.encode() + digits, np.uint8)
    starts = np.flatnonzero(codes == ord(separator))
    return np.asarray(np.add.reduceat(codes, starts, dtype=np.int16) - ord(separator))


def _check_distinct(hashes: list[Indices]) -> None:
    if hashes:
        ordered = np.sort(np.concatenate(hashes))
        check_size(nodes=1 + int(np.count_nonzero(ordered[1:] != ordered[:-1])))


def _ends(text: str, request: Request) -> Iterator[Indices]:
    """The hashes of the ties' ends, for each piece of the text whose rows are all full."""
    sample = text[:20_000].rpartition("\n")[0]
    try:
        top = headed(tables_in(sample, single=False)[0], request)
        ends, heading = list(ends_of(top, request)), sample.split("\n")[: top.lines[0] - 1]
    except (InputError, IndexError):
        # What is wrong with the first lines is for the full reading to tell.
        return
    weights, width = np.random.default_rng(0).integers(2**63, size=256), len(top.columns)
    first = sum(len(line) + 1 for line in heading)
    while piece := text[first : text.find("\n", first + _PIECE) + 1 or None]:
        first += len(piece)
        hashes = _hashes(piece, top.separator or "", weights)
        if len(hashes) == (piece.rstrip().count("\n") + 1) * width:
            yield hashes.reshape(-1, width)[:, ends].ravel()


def _hashes(text: str, separator: str, weights: Indices) -> Indices:
    """For each filled cell, the sum of its bytes, each times the weight of its place. Spaces and quotes don't count."""
    gaps = f"\n{separator}".encode()
    padding = bytes(set(b' \t"') - set(gaps))
    codes = np.frombuffer(f"\n{text}".encode().translate(bytes.maketrans(gaps, bytes(len(gaps))), padding), np.uint8)
    starts = np.flatnonzero(codes == 0)
    places = np.arange(len(codes)) - np.repeat(starts, np.diff(starts, append=len(codes)))
    sums = np.add.reduceat(codes * weights.take(places, mode="wrap"), starts)
    return np.asarray(sums[sums != 0])
