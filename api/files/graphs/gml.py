"""GML. NetworkX's reader refuses what users' files often hold: repeated ties, missing labels and accents."""

import html
import re
from collections.abc import Iterator

from bassopt.files.graphs.listing import Listing, Records, Request
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.ties import check_size

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]\n"]|[^\s\[\]"]+')


def read(text: str, request: Request) -> Listing:
    check_size(text.count("node [") + text.count("node\n"), text.count("edge [") + text.count("edge\n"))
    records, graphs, stated = Records(request.weight), [], []
    for path, keys, line in _lists(text):
        if path == ("graph", "node"):
            if keys.get("isGroup") == "1":
                records.groups.add(keys.get("id"))
            records.add_node(keys.pop("id", None), keys, line)
        elif path == ("graph", "edge"):
            stated.append(keys.pop("directed", None))
            records.add_tie((keys.pop("source", None), keys.pop("target", None)), keys, False, line)
        elif path == ("graph",):
            graphs.append(keys)
    if len(graphs) != 1:
        raise InputError(f"it holds {len(graphs)} graphs. Save one in a file of its own.")
    # This may come after the ties.
    directed = graphs[0].get("directed")
    records.mutual = [(own or directed or "0").lower() in ("0", "false") for own in stated]
    return records.listing("GML", declared=directed is not None or any(stated))


def _lists(text: str) -> Iterator[tuple[tuple[str, ...], dict[str, str], int]]:
    """Each list in brackets as it closes: the keys that lead to it, its plain values, and its first line."""
    stack: list[tuple[tuple[str, ...], dict[str, str], int]] = [((), {}, 1)]
    key, line = None, 1
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token == "\n" or token[0] == "#":
            pass
        elif key is None and token == "]" and len(stack) > 1:
            yield stack.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token.lower() if token.lower() in ("graph", "node", "edge", "id", "source", "target") else token
        elif key is None or token in ("]", '"') or len(stack) > 50:
            raise InputError(f"it isn't valid GML: {token[:40]} on line {line} is out of place. Mend that line.")
        elif token == "[":
            stack.append(((*stack[-1][0], key), {}, line))
            key = None
        else:
            stack[-1][1][key] = _unescape(token[1:-1]) if token[0] == '"' else token
            key = None
        line += token.count("\n")
    if len(stack) > 1:
        raise InputError(f"the bracket on line {stack[-1][2]} is never closed. Is the file cut short?")


def _unescape(text: str) -> str:
    # Left to itself, `html.unescape` would also turn the "&not" of "this&nothing" into a sign.
    return re.sub(r"&#?\w{1,10};", lambda found: html.unescape(found[0]), text) if "&" in text else text
