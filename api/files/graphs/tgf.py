"""Trivial Graph Format: a line for each node, with its id and label, then a lone "#", then a line for each tie."""

import re
from pathlib import Path

from bassopt.files.cells import check_extent
from bassopt.files.graphs.listing import Listing, Records, Request
from bassopt.formulations.problem.ties import check_size


def read(text: str, request: Request) -> Listing | None:
    """The graph, or None if the "#" is only an empty comment in an edge list."""
    if "#" not in text or request.columns or request.layout or not (mark := re.search(r"\n# *\n", text)):
        return None
    check_extent(rows=text.count("\n"))
    check_size(nodes=(above := text.count("\n", 0, mark.end())) - 1)
    nodes = [(line, row.split(None, 1)) for line, row in enumerate(text[: mark.start()].split("\n"), 1) if row.strip()]
    ids = {words[0] for _, words in nodes}
    is_tie = any(
        key[0] in "#%" or any(rest.strip() in ids and rest.strip() != key for rest in label)
        for _, (key, *label) in nodes
    )
    sample = [row.split()[:2] for row in text[mark.end() :].split("\n", 20)[:20] if row.strip()]
    are_listed = 2 * sum(len(ends) == 2 and ids.issuperset(ends) for ends in sample) > len(sample)
    # Labels that are numbers look just like ties, and then only the file's name tells.
    if ".tgf" not in Path(request.file).name.lower() and (is_tie or len(ids) < len(nodes) or not are_listed):
        return None
    records = Records(request.weight)
    for line, (key, *label) in nodes:
        records.add_node(key, {"label": (label or [key])[0].strip()}, line)
    for line, row in enumerate(text[mark.end() :].split("\n"), above + 1):
        if words := row.split(None, 2):
            records.add_tie([*words, None][:2], dict(zip(["value"], words[2:], strict=False)), False, line)
    return records.listing("TGF", declared=False)
