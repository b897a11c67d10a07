"""Reading a graph from a file, whose format is told by its content and not by its name."""

import re
from dataclasses import replace
from pathlib import Path

from bassopt.files import workbook
from bassopt.files.graphs import adjacency, edges, gml, markup, matrix_market, pajek, tgf
from bassopt.files.graphs.census import check_matrix, check_nodes
from bassopt.files.graphs.columns import has_named_ends, konect_kind
from bassopt.files.graphs.listing import FileTies, Listing, Request, choose
from bassopt.files.tables import Table, tables_in
from bassopt.files.text import decode_with_notes, naming, read_bytes
from bassopt.formulations.errors import InputError

# Each format's opening, its reader, and the keys that only some formats take.
_FORMATS = (
    (r"\A\s*(<[?!]|<(\w+:)?(graphml|gexf|html)\b)", markup.read, ()),
    (r"\A\s*%+ ?MatrixMarket", matrix_market.read, ()),
    (r"^[ \t]*\*(vertices|network)\b", pajek.read, ("name",)),
    (r'(^|")[ \t]*graph\s*\[', gml.read, ()),
)
# JSON, Graphviz, UCINET's DL, GUESS's GDF, VNA and NWB, which would otherwise pass for edge lists.
_FOREIGN = re.compile(
    r'(?i)\s*(\{\s*"|\[\s*[\[{]|(strict\s+)?(di)?graph\b[^\n{]*\s*\{|dl\s+n\s*=|nodedef>|\*(node|tie)(s| data)\b)'
)


def read_ties(request: Request) -> FileTies:
    with naming(request.file):
        return _listing(read_bytes(Path(request.file)), request).ties(request)


def _listing(data: bytes, request: Request) -> Listing:
    if not workbook.is_workbook(data):
        text, notes = decode_with_notes(data, request.encoding)
        listing = _in_text(text, request)
        return replace(listing, notes=[*listing.notes, *notes])
    tables = tables_in(data)
    if request.name is None:
        # A sheet of notes or of node attributes is no rival to the graph's.
        tables = [table for table in tables if len(table.columns) > 1] or tables
        tables = [table for table in tables if has_named_ends(table)] or tables
    return _in_table(tables[choose("sheet", request.name, [table.sheet or "" for table in tables])], request)


def _in_text(text: str, request: Request) -> Listing:
    for opening, read, keys in _FORMATS:
        if re.search(opening, text[:20_000], re.IGNORECASE | re.MULTILINE):
            _refuse_keys(request, {"name", "columns", "layout"}.difference(keys))
            return read(text, request)
    if _FOREIGN.match(text[:999]):
        raise InputError(
            "its format isn't one that bassopt reads. Save it as an edge list, an adjacency matrix, "
            "GML, GraphML, GEXF, Pajek, TGF or Matrix Market."
        )
    _refuse_keys(request, {"name"})
    if listing := tgf.read(text, request):
        return listing
    check_nodes(text, request)
    check_matrix(text, request)
    return _in_table(tables_in(text, single=False)[0], request)


def _in_table(table: Table, request: Request) -> Listing:
    if request.layout == "adjacency-list":
        return edges.read_adjacency_list(table, request)
    is_edge_list = request.layout == "edges" or request.columns is not None or konect_kind(table)
    return (None if is_edge_list else adjacency.read(table, request)) or edges.read(table, request)


def _refuse_keys(request: Request, keys: set[str]) -> None:
    for key in sorted(keys):
        if getattr(request, key) is not None:
            raise InputError(f"network.{key} has no meaning for a file of this format. Remove it.")
