"""What every graph reader is asked, and what it hands back."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bassopt.display.words import count
from bassopt.formulations.errors import InputError, quoted, unknown
from bassopt.formulations.problem.ties import Ties, check_size


@dataclass(frozen=True)
class Request:
    """A graph file, and the keys that bear on how it is read."""

    file: Path
    directed: bool | None = None
    weight: bool | str | None = None
    name: str | None = None
    columns: tuple[str | int, str | int] | None = None
    layout: str | None = None
    encoding: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class FileTies(Ties):
    """Ties that remember the request they answer, so that a copy of their graph needn't read the file again."""

    request: Request | None = None


@dataclass(frozen=True, eq=False)
class Listing:
    """Pairs of nodes as a file lists them.

    `mutual` says, for all pairs or for each, that the file declares it undirected. It is None where the format
    declares nothing.
    """

    names: Sequence[str]
    source: ArrayLike
    target: ArrayLike
    weight: ArrayLike | None
    mutual: ArrayLike | None
    notes: Sequence[str]
    place: Callable[[int], str] | None = None
    attributes: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    def ties(self, request: Request) -> FileTies:
        source, target = np.asarray(self.source, dtype=np.int64), np.asarray(self.target, dtype=np.int64)
        mutual = np.broadcast_to(np.asarray(self.mutual, dtype=bool), source.shape)
        declared = self.mutual is not None and not np.all(self.mutual)
        directed = declared if request.directed is None else request.directed
        back = np.flatnonzero(mutual & (source != target) & directed)
        pairs, place = np.concatenate([np.arange(len(source)), back]), self.place
        both_ways = [f"took {count(len(back), 'undirected tie')} both ways"] if len(back) else []
        ties = Ties.clean(
            self.names,
            np.concatenate([source, target[back]]),
            np.concatenate([target, source[back]]),
            None if self.weight is None else np.asarray(self.weight, dtype=float)[pairs],
            directed=directed,
            attributes=self.attributes,
            notes=[*self.notes, *both_ways],
            place=place and (lambda pair: place(int(pairs[pair]))),
        )
        return FileTies(**vars(ties), request=request)


class Records:
    """Collects a format whose nodes and ties are records with attributes: GML, GraphML, GEXF, Pajek and TGF.

    `groups` are the nodes that hold others, such as a box drawn around them. One without ties is no consumer.
    """

    def __init__(self, weight: bool | str | None) -> None:
        self.weight = weight
        self.nodes: dict[str, dict[str, Any]] = {}
        self.ends: list[str] = []
        self.mutual: list[bool] = []
        self.lines: list[int] = []
        self.weights: list[str | None] = []
        self.tie_keys: dict[str, None] = {}
        self.groups: set[str | None] = set()
        self.notes: dict[str, None] = {}

    def add_node(self, key: str | None, attributes: dict[str, Any], line: int) -> None:
        if key is None or key in self.nodes:
            fault = "has no id" if key is None else f'repeats the id "{key}"'
            raise InputError(f"the node on line {line} {fault}. Give each node an id of its own.")
        self.nodes[key] = attributes
        check_size(nodes=len(self.nodes))

    def add_tie(self, ends: Sequence[str | None], attributes: Mapping[str, str], mutual: bool, line: int) -> None:
        if ends[0] is None or ends[1] is None:
            raise InputError(f"the tie on line {line} needs a source and a target. Add them.")
        self.ends += ends[0], ends[1]
        self.mutual.append(mutual)
        self.lines.append(line)
        self.tie_keys.update(dict.fromkeys(attributes))
        if self.weight:
            wanted = ("weight", "Weight", "value") if self.weight is True else (self.weight,)
            self.weights.append(next((attributes[key] for key in wanted if key in attributes), None))
        check_size(ties=len(self.lines))

    def listing(self, form: str, *, declared: bool = True, unit_weight: bool = False) -> Listing:
        """The graph, its nodes named by their labels if those tell them all apart, and by their ids otherwise.

        With `unit_weight`, the format gives a weight of 1 to a tie that states none.
        """
        if boxes := self.groups and self.groups.difference(self.ends):
            self.nodes = {key: node for key, node in self.nodes.items() if key not in boxes}
            self.notes[f"left out {count(len(boxes), 'group node')}"] = None
        index = {key: i for i, key in enumerate(self.nodes)}
        ends = np.array([index.get(end, -1) for end in self.ends], dtype=np.int64)
        if len(strays := np.flatnonzero(ends < 0)):
            end, line = self.ends[strays[0]], self.lines[strays[0] // 2]
            raise InputError(f'the tie on line {line} names the node "{end}", which the file doesn\'t list. Add it.')
        keys = {key: None for node in self.nodes.values() for key in node}
        if len(keys) * len(index) > 20_000_000:
            raise InputError(f"its nodes have {len(keys):,} different attributes. Keep only those that are needed.")
        attributes = {key: [node.get(key) for node in self.nodes.values()] for key in keys}
        names, notes = list(index), [form, *self.notes]
        for key in ("label", "name"):
            if len(set(attributes.get(key, ())) - {None, ""}) == len(names) > 0:
                names = [str(label) for label in attributes[key]]
                break
        else:
            if "label" in attributes:
                notes.append("nodes named by id, as their labels don't tell them apart")
        if "weight" in self.tie_keys and not self.weight:
            notes.append("weights not used")
        weights = self._weights(unit_weight) if self.weight and self.lines else None
        mutual = self.mutual if declared else None
        return Listing(
            names, ends[::2], ends[1::2], weights, mutual, notes, lambda i: f"line {self.lines[i]}", attributes
        )

    def _weights(self, unit_weight: bool) -> list[float]:
        key = "weight" if self.weight is True else self.weight
        if all(weight is None for weight in self.weights) and not (unit_weight and key == "weight"):
            raise unknown("tie attribute for network.weight", key, self.tie_keys)
        weights = []
        for weight, line in zip(self.weights, self.lines, strict=True):
            try:
                weights.append((1.0 if unit_weight else math.nan) if weight is None else float(weight))
            except ValueError:
                weights.append(math.nan)
            if math.isnan(weights[-1]):
                raise InputError(f'the tie on line {line} has no number for "{key}". Give every tie one.')
        return weights


def choose(what: str, name: str | None, names: Sequence[str]) -> int:
    """The place of the sheet or network that the user named, or of the only one."""
    if name is None:
        if len(names) == 1:
            return 0
        listed = quoted(names)
        raise InputError(f'it holds {len(names)} {what}s: {listed}. Choose one with network.name = "{names[0]}".')
    for spell in (str, lambda text: text.casefold().removesuffix(".net")):
        if spell(name) in (spelt := [spell(known) for known in names]):
            return spelt.index(spell(name))
    raise unknown(what, name, filter(None, names))
