"""The public `Graph`, `History` and `Series`: the problem's own tables, able to take a file in place of its content."""

import dataclasses
import os
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

from bassopt.files.text import PathLike, as_path
from bassopt.formulations import problem
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.networks import Normalization
from bassopt.formulations.problem.table import Count, Flag, Name
from bassopt.formulations.problem.ties import Ties

Layout: TypeAlias = Literal["edges", "matrix", "adjacency-list"]
_FILE_KEYS = ("name", "columns", "layout", "encoding")
READING_KEYS = ("directed", "weight", *_FILE_KEYS)


@dataclass(frozen=True, eq=False)
class Graph(problem.Graph):
    """A network of your own, in which an arc a -> b means that a influences b.

    Args:
        ties: A NetworkX graph, a SciPy sparse matrix, or the path of a file.
        directed: Whether influence runs one way. By default it does where the graph or its file says so.
        weight: The column or attribute that holds the ties' weights, or true for the usual one. Otherwise all weigh the
            same.
        normalize: With "in-degree" the weights into each node sum to 1. With "mean-degree" they do so on average, and
            "none" keeps them.
        model: What the plan is made on: the "exact" equations, "message-passing", or "simulated" runs of the process.
            "auto" is exact up to 10,000 states, and message passing beyond.
        seed: The seed of the random numbers, for a plan on runs and for the choice of whom to seed.
        runs: The number of runs behind the figures of a "simulated" plan. By default it is what a standard error of
            0.05% needs.
        segments: A label file, a node attribute, or a mapping or Series from node to segment.
        adopters: The nodes that have adopted by t = 0.
        file: The path of a file, in place of `ties`.
        name: The sheet of a workbook, or the network of a Pajek file, where there are several.
        columns: An edge list's two columns, the influencer's first, by name or counted from 1.
        layout: "edges", "matrix" or "adjacency-list", for a table whose shape leaves it open.
        encoding: That of the graph's file and the label file, such as "cp1250". By default it is detected.
        keep_isolates: Whether nodes that `segments` names are consumers even if they have no tie.
    """

    _: KW_ONLY
    file: Any = None
    name: Name | None = None
    columns: tuple[Name | Count, Name | Count] | None = None
    layout: Layout | None = None
    encoding: Name | None = None
    keep_isolates: Flag = False

    def key(self, field: str) -> str:
        return f"{self.title}.{field}"

    def check(self) -> None:
        ties = self.ties.ties if isinstance(self.ties, problem.Graph) else self.ties
        if isinstance(ties, str | os.PathLike) and self.file is None:
            self._set(ties=None, file=ties)
        elif (request := getattr(ties, "request", None)) and self.file is None:
            self._set(ties=ties, **{key: value for key, value in vars(request).items() if getattr(self, key) is None})
        if self.file is not None:
            self._read()
        elif given := [key for key in _FILE_KEYS if getattr(self, key) is not None]:
            raise InputError(f"network.{given[0]} says how to read a file, but this graph has none. Remove it.")
        if isinstance(self.segments, str | os.PathLike):
            self._label()
        self._add_isolates()
        super().check()

    @property
    def reading(self) -> str:
        """How the graph was read: its size and direction, and what was merged or dropped."""
        return "; ".join(filter(None, [super().reading, getattr(self.segments, "note", None)]))

    def replace(self, **changes: Any) -> Self:
        """A copy with `changes` to its keys. The file is read again only for a key that bears on its reading."""
        if changes.get("keep_isolates", self.keep_isolates) != self.keep_isolates:
            changes = {"segments": getattr(self.segments, "file", self.segments), **changes}
        if "ties" in changes:
            return super().replace(**dict.fromkeys(("file", *_FILE_KEYS)) | changes)
        if changes.get("file", self.file) is None:
            return super().replace(**changes)
        if any(changes.get(key, getattr(self, key)) != getattr(self, key) for key in ("file", *_FILE_KEYS)):
            # These are other nodes, which the label file may know.
            changes = {"ties": None, "segments": getattr(self.segments, "file", self.segments), **changes}
        return dataclasses.replace(self, **changes)

    def _set(self, **values: Any) -> None:
        for key, value in values.items():
            object.__setattr__(self, key, value)

    def _read(self) -> None:
        from bassopt.files.graphs import read_ties
        from bassopt.files.graphs.listing import FileTies, Request

        if not isinstance(self.ties, FileTies | None):
            raise InputError("a Graph takes either a graph or a file, not both. Remove one.")
        # The path of a graph that was read on another machine may mean nothing on this one.
        is_read = self.ties is not None and self.ties.request is not None and self.ties.request.file == self.file
        file = self.file if is_read else as_path(self.file, "network.file").absolute()
        request = Request(file, **{key: getattr(self, key) for key in READING_KEYS})
        if self.ties is None or self.ties.request != request:
            self._set(ties=read_ties(request))
        self._set(file=file)

    def _label(self) -> None:
        """Read `segments` as a file, unless it names a node attribute."""
        from bassopt.files.graphs.labels import read_labels

        bare = problem.Graph(self.ties, directed=self.directed, weight=self.weight)
        self._set(ties=bare.ties)
        if self.segments in bare.ties.attributes:
            return
        file = as_path(self.segments, "network.segments").absolute()
        if isinstance(self.segments, str) and not file.suffix and not os.path.exists(file):  # noqa: PTH110
            raise unknown("label file or node attribute", self.segments, bare.ties.attributes)
        self._set(segments=read_labels(file, bare.ties.as_read.names, self.encoding, keep_isolates=self.keep_isolates))

    def _add_isolates(self) -> None:
        if not self.keep_isolates:
            self._set(ties=self.ties.as_read if isinstance(self.ties, Ties) else self.ties)
            return
        if not hasattr(self.segments, "items"):
            raise InputError(
                "network.keep_isolates adds the nodes that a label file names and the graph lacks, but "
                "network.segments names no such file. Give one, or remove network.keep_isolates."
            )
        ties = problem.Graph(self.ties, directed=self.directed, weight=self.weight).ties
        self._set(ties=ties.including(str(node) for node, _ in self.segments.items()))


@dataclass(frozen=True, eq=False)
class History(problem.History):
    """The past of a launch that is under way at t = 0.

    Args:
        elapsed: The time since the launch.
        schedule: The spend so far, timed from the launch: a file or a DataFrame, laid out as for `evaluate`. By
            default, nothing was spent.
        seeded: The chance that a consumer had adopted at the launch itself.
    """

    def check(self) -> None:
        if isinstance(self.schedule, str | os.PathLike) or hasattr(self.schedule, "items"):
            from bassopt.files.schedules import read_schedule

            object.__setattr__(self, "schedule", read_schedule(self.schedule, elapsed=self.elapsed))
        super().check()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, problem.History) and (self.seeded, _content(self)) == (other.seeded, _content(other))

    def __hash__(self) -> int:
        return hash(self.elapsed)


def _content(history: problem.History) -> tuple[Any, ...]:
    if isinstance(past := history.schedule, problem.Spending):
        columns = {name: column.tolist() for name, column in past.columns.items()}
        return history.elapsed, past.times.tolist(), columns, past.per_period
    return history.elapsed, *([] if past is None else [array.tolist() for array in dataclasses.astuple(past)])


@dataclass(frozen=True, kw_only=True, eq=False)
class Series(problem.Series):
    """A number that changes in steps, such as a season. Give `t` and `values`, or `monthly`, `quarterly` or `file`.

    Args:
        t: The times, rising from 0, or the dates from which each value holds.
        values: The values. The last holds on, unless they `repeat`.
        repeat: The length of time after which the steps begin again.
        monthly: Twelve values from January, for every year. It needs the problem's `start`.
        quarterly: Four values, likewise.
        file: A table with a column of times or dates. It is read at once, and the series keeps only its content.
        column: The file's column of values: a name, or a position from 1.
    """

    file: Any = field(default=None, repr=False)
    column: Name | Count | None = field(default=None, repr=False)

    def check(self) -> None:
        if self.file is not None or self.column is not None:
            from bassopt.files.series import with_file_read

            vars(self).update(vars(problem.Series(**with_file_read(vars(self)))), file=None, column=None)
        super().check()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, problem.Series) and vars(other).items() <= vars(self).items()

    def __hash__(self) -> int:
        return super().__hash__()


def read_graph(
    path: PathLike,
    *,
    directed: bool | None = None,
    weight: bool | str | None = None,
    normalize: Normalization = "in-degree",
    model: Literal["auto", "exact", "message-passing", "simulated"] = "auto",
    seed: int = 0,
    runs: int | None = None,
    segments: Any = None,
    adopters: Any = (),
    name: str | None = None,
    columns: tuple[str | int, str | int] | None = None,
    layout: Layout | None = None,
    encoding: str | None = None,
    keep_isolates: bool = False,
) -> Graph:
    """The graph in the file at `path`: an edge list, a matrix, GML, GraphML, GEXF, Pajek, TGF or Matrix Market.

    The keywords are those of `Graph`. The result's `reading` says how the file was read.
    """
    file: Path = as_path(path, "the graph")
    return Graph(
        file=file,
        directed=directed,
        weight=weight,
        normalize=normalize,
        model=model,
        seed=seed,
        runs=runs,
        segments=segments,
        adopters=adopters,
        name=name,
        columns=columns,
        layout=layout,
        encoding=encoding,
        keep_isolates=keep_isolates,
    )
