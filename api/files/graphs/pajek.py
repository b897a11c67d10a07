"""Pajek networks and projects. NetworkX runs a project's networks together, and ignores its partitions."""

import re
from dataclasses import dataclass, field

from bassopt.files.cells import check_extent
from bassopt.files.graphs.listing import Listing, Records, Request, choose
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.ties import check_size

_WORD = re.compile(r'"[^"]*"|\S+')
_TIES = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_VALUES = ("partition", "vector")


@dataclass
class _Section:
    """A line that begins with a star, and the numbered lines under it."""

    kind: str
    argument: str
    line: int
    rows: list[tuple[int, str]] = field(default_factory=list)


def read(text: str, request: Request) -> Listing:
    check_extent(rows=text.count("\n"))
    parts = _parts(text)
    networks = [part for part in parts if part[0].kind == "network"]
    if not networks:
        raise InputError("it holds no network. Save one from Pajek as a .net file.")
    choices = [choice for network in networks for choice in _relations(network, len(networks) > 1)]
    name, (title, *sections) = choices[choose("network", request.name, [name for name, _ in choices])]
    if not sections or sections[0].kind != "vertices":
        raise InputError(f"the network on line {title.line} should begin with *Vertices and their number.")
    records = Records(request.weight)
    first_mode = _add_vertices(records, sections[0])
    for section in sections[1:]:
        _add_ties(records, section, first_mode)
    for part in parts:
        values = [row for section in part[1:] for _, row in section.rows]
        if part[0].kind in _VALUES and len(values) == len(records.nodes):
            for node, value in zip(records.nodes.values(), values, strict=True):
                node[re.sub(r"\.(clu|vec)$", "", part[0].argument)] = value
    return records.listing(f'Pajek network "{name}"' if name else "Pajek", unit_weight=True)


def _relations(network: list[_Section], has_rivals: bool) -> list[tuple[str, list[_Section]]]:
    """The network by its name or, where it has several relations such as `*Arcs :2 "dislikes"`, each and "all"."""
    numbered = {id(section): re.match(r':\s*(\d+)\s*"?(.*)', section.argument) for section in network[2:]}
    names: dict[str, str] = {}
    for relation in filter(None, numbered.values()):
        names[relation[1]] = names.get(relation[1]) or relation[2]
    if len(names) < 2:
        return [(network[0].argument, network)]
    if len(names) > 1000:
        raise InputError(f"it has {len(names):,} relations. Save the one you want in a file of its own.")
    prefix = f"{network[0].argument}: " if has_rivals else ""
    return [
        *(
            (prefix + (name or key), [s for s in network if not (found := numbered.get(id(s))) or found[1] == key])
            for key, name in names.items()
        ),
        (f"{prefix}all", network),
    ]


def _parts(text: str) -> list[list[_Section]]:
    """The sections of each network, partition or other object, its title first."""
    parts: list[list[_Section]] = []
    for line, row in enumerate(map(str.strip, text.split("\n")), 1):
        if found := re.match(r"\*\s*([a-zA-Z]+)(.*)", row):
            section = _Section(found[1].lower(), found[2].strip().strip('"'), line)
            if section.kind not in ("vertices", *_TIES):
                parts.append([])
            elif not parts:
                parts.append([_Section("network", "", line)])
            parts[-1].append(section)
        elif row and row[0] not in "%#" and parts:
            parts[-1][-1].rows.append((line, row))
    for part in parts:
        if part[0].kind not in ("network", *_VALUES, "permutation", "cluster", "hierarchy", "description"):
            raise InputError(f"line {part[0].line} opens a section *{part[0].kind}, which Pajek doesn't have.")
    return parts


def _whole(word: str, line: int) -> int:
    if not re.fullmatch(r"[0-9]{1,15}", word):
        raise InputError(f'line {line} has "{word[:40]}" where Pajek needs a whole number. Mend that line.')
    return int(word)


def _add_vertices(records: Records, section: _Section) -> int:
    """Add the nodes, and return how many are in the first mode if the network has two."""
    sizes = [_whole(word, section.line) for word in section.argument.split()[:2] or [""]]
    check_size(nodes=sizes[0])
    labels = {}
    for line, row in section.rows:
        words = _WORD.findall(row)
        if not 1 <= (vertex := _whole(words[0], line)) <= sizes[0]:
            raise InputError(f"line {line} describes vertex {vertex}, but *Vertices counts {sizes[0]}. Mend one.")
        labels[vertex] = (words[1:] or words)[0].strip('"')
    for vertex in range(1, sizes[0] + 1):
        records.add_node(str(vertex), {"label": labels.get(vertex, str(vertex))}, section.line)
    return sum(sizes[1:])


def _add_ties(records: Records, section: _Section, first_mode: int) -> None:
    if section.kind == "vertices":
        raise InputError(f"line {section.line} lists vertices again. Begin each network with *Network and a name.")
    if section.kind == "matrix":
        _add_matrix(records, section, first_mode)
        return
    if section.kind.endswith("list"):
        check_size(ties=sum(len(row.split()) - 1 for _, row in section.rows))
    mutual = section.kind.startswith("edges")
    for line, row in section.rows:
        words = row.split()
        if section.kind.endswith("list"):
            source, *targets = (str(_whole(word, line)) for word in words)
            for target in targets:
                records.add_tie((source, target), {}, mutual, line)
        else:
            ends = [str(_whole(word, line)) for word in [*words, ""][:2]]
            stated = len(words) > 2 and not words[2][0].isalpha()
            records.add_tie(ends, {"weight": words[2].replace(",", ".")} if stated else {}, mutual, line)


def _add_matrix(records: Records, section: _Section, first_mode: int) -> None:
    count = len(records.nodes)
    rows, columns = first_mode or count, count - first_mode
    if len(section.rows) != rows or any(len(row.split()) != columns for _, row in section.rows):
        raise InputError(f"the matrix on line {section.line} should have {rows} rows of {columns} numbers.")
    for source, (line, row) in enumerate(section.rows, 1):
        for target, word in enumerate(row.split(), first_mode + 1):
            if not re.fullmatch(r"[0-9]*[.,]?[0-9]+([eE][-+]?[0-9]+)?", word):
                raise InputError(f'line {line} has "{word[:40]}", but a weight should be a number, 0 or more.')
            if float(weight := word.replace(",", ".")):
                records.add_tie((str(source), str(target)), {"weight": weight}, bool(first_mode), line)
