"""GraphML and GEXF, read as a stream. NetworkX holds the whole tree, and refuses graphs of mixed direction."""

from collections.abc import Mapping
from xml.etree.ElementTree import ParseError

from bassopt.files.graphs.listing import Listing, Records, Request
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.ties import check_size

_FORMS = {"graphml": "GraphML", "gexf": "GEXF"}
_DEEPEST = 100
_TIMES = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}


def read(text: str, request: Request) -> Listing:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import XMLParser

    check_size(text.count("<node "), text.count("<edge "))
    reader = _Reader(Records(request.weight))
    parser = XMLParser(target=reader)
    reader.position = parser.parser
    try:
        # XML allows nothing before its declaration, so blank lines there move behind it and keep their count.
        body = text.lstrip()
        first, end, rest = body.partition(">")
        parser.feed(first + end + text[: len(text) - len(body)] + rest)
        parser.close()
    except DefusedXmlException:
        raise InputError("it defines XML entities, which can expand without limit. Export it without them.") from None
    except ParseError as error:
        raise InputError(f"it isn't well-formed XML: {error}. Export it again.") from None
    return reader.records.listing(reader.form, declared=reader.declared, unit_weight=reader.form == "GEXF")


class _Reader:
    """The parser's target. Both formats declare attributes, then give them to nodes and edges by key."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self.position: object = None
        self.form = ""
        self.graphs = 0
        self.declared = False
        self.mutual = [True]
        self.titles: dict[tuple[str, str], str] = {}
        self.defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self.open: list[tuple[str, Mapping[str, str], dict[str, str], int]] = []
        self.text: list[str] = []

    def start(self, tag: str, keys: Mapping[str, str]) -> None:
        tag, line = tag.rpartition("}")[2], getattr(self.position, "CurrentLineNumber", 0)
        if not self.open and tag not in _FORMS:
            raise InputError(f"it is an XML document of type <{tag}>, but a graph should be GraphML or GEXF.")
        if tag == "hyperedge" or len(self.open) > _DEEPEST:
            raise InputError(f"line {line} holds a hyperedge or too deep a nesting. Export plain nodes and edges.")
        self.form = self.form or _FORMS[tag]
        if tag in ("graph", "nodes") and self.open[-1][0] == "node":
            self.records.groups.add(self.open[-1][1].get("id"))
        if tag == "node" and "pid" in keys:
            self.records.groups.add(keys["pid"])
        if tag == "spell" or (tag in ("node", "edge") and not _TIMES.isdisjoint(keys)):
            self.records.notes["times not used, so every node and tie is always there"] = None
        if tag == "graph":
            self._start_graph(keys)
        elif tag in ("key", "attribute"):
            for owner in self._owners(keys):
                self.titles[owner, keys.get("id", "")] = (
                    keys.get("attr.name") or keys.get("title") or keys.get("id", "")
                )
        self.open.append((tag, keys, {}, line))
        self.text.clear()

    def data(self, text: str) -> None:
        self.text.append(text)

    def end(self, tag: str) -> None:
        tag, keys, values, line = self.open.pop()
        text = "".join(self.text).strip()
        self.text.clear()
        if tag in ("node", "edge"):
            self._add(tag, keys, {**self.defaults[tag], **values}, line)
        elif tag in ("data", "attvalue"):
            owner, own, held, _ = self.open[-2 if tag == "attvalue" and len(self.open) > 1 else -1]
            key = keys.get("key") or keys.get("for") or keys.get("id", "")
            title, value = self.titles.get((owner, key), key), keys.get("value", text)
            if held.get(title, value) != value:
                kept = "the static" if title in own else "only its last"
                self.records.notes[f'"{title[:40]}" changes over time, and {kept} value counts'] = None
            held[title] = value
        elif tag == "graph":
            self.mutual.pop()
        elif tag == "default" and self.open[-1][0] in ("key", "attribute"):
            declaration = self.open[-1][1]
            for owner in self._owners(declaration):
                self.defaults[owner][self.titles[owner, declaration.get("id", "")]] = text

    def _start_graph(self, keys: Mapping[str, str]) -> None:
        self.graphs += len(self.open) == 1
        if self.graphs > 1:
            raise InputError("it holds several graphs. Save the one you want in a file of its own.")
        default = keys.get("edgedefault") or keys.get("defaultedgetype")
        self.declared |= default is not None
        self.mutual.append(self.mutual[-1] if default is None else default.lower() != "directed")

    def _owners(self, declaration: Mapping[str, str]) -> list[str]:
        """Whether a declared attribute is for nodes, edges or both. GEXF says so on the list around it."""
        around = next((keys["class"] for _, keys, _, _ in self.open if "class" in keys), "all")
        return [owner for owner in self.defaults if declaration.get("for", around) in (owner, "all")]

    def _add(self, tag: str, keys: Mapping[str, str], values: dict[str, str], line: int) -> None:
        values |= {key: keys[key] for key in ("label", "weight") if key in keys}
        if tag == "node":
            self.records.add_node(keys.get("id"), values, line)
            return
        if "kind" in keys:
            self.records.notes["ties of every kind count alike"] = None
        own = keys.get("directed") or keys.get("type")
        self.declared |= own is not None
        mutual = self.mutual[-1] if own is None else own.lower() not in ("true", "1", "directed")
        self.records.add_tie((keys.get("source"), keys.get("target")), values, mutual, line)
