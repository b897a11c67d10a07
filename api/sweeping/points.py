"""The points of a sweep, and the problem at each."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Indices
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem

Load: TypeAlias = Callable[[dict[str, Any]], Problem]

MAX_POINTS = 100_000
MOST_TRIED = 2_000

# These keys name a file, or decide how one is read or which other keys exist. Only a new load can change them.
RELOADED = (
    *("kind", "file", "directed", "weight", "segments", "adopters", "schedule", "on", "name", "draws"),
    *("columns", "layout", "encoding", "column", "candidates"),
    # These place the dates and periods of a history's schedule, or those of a series.
    *("elapsed", "start", "time_unit", "repeat"),
)


@dataclass(frozen=True, eq=False)
class Points:
    """Every combination of the `axes`, the last one fastest.

    `bases` has a problem, or the reason why there is none, for each combination of the `reloaded` keys. The other
    keys are assigned to it, so that a worker needs none of the user's files.
    """

    axes: Mapping[str, tuple[Any, ...]]
    reloaded: tuple[str, ...]
    bases: Mapping[str, Problem | str]

    @classmethod
    def of(cls, vary: Mapping[str, Iterable[Any]], problem: Problem) -> Self:
        return cls(_axes(vary), (), {repr([]): problem}).checked()

    @classmethod
    def loading(cls, vary: Mapping[str, Iterable[Any]], load: Load, *, is_scenario: bool = True) -> Self:
        """The points of a file, which `load` reads with a point's values set in it. A saved plan takes none."""
        axes = _axes(vary)
        bases: dict[str, Problem | str] = {}
        points = cls(axes, tuple(key for key in axes if _is_reloaded(key, axes[key])), bases)
        tries: dict[str, int] = {}
        for values in map(points.values, range(len(points))):
            base = points._base(values)
            # A scenario may be whole only with a point's values in it, and the first point may be a bad one.
            if isinstance(bases.get(base), Problem) or tries.setdefault(base, 0) > 2:
                continue
            tries[base] += 1
            for given in (values, {key: values[key] for key in points.reloaded}):
                try:
                    bases[base] = load(given)
                    break
                except InputError as error:
                    bases.setdefault(base, str(error))
        return points.checked(load if is_scenario else None)

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def values(self, index: int) -> dict[str, Any]:
        places = np.unravel_index(index, [len(values) for values in self.axes.values()])
        return {key: values[place] for (key, values), place in zip(self.axes.items(), places, strict=True)}

    def problem(self, index: int) -> Problem:
        values = self.values(index)
        if isinstance(base := self.bases[self._base(values)], str):
            raise InputError(base)
        return base.assign({key: value for key, value in values.items() if key not in self.reloaded})

    @property
    def first(self) -> Problem:
        """The problem at the first point that has one."""
        return self._first_among(range(len(self)))

    def unvaried(self, load: Load) -> Problem:
        """The file's own problem, with only those values of a point without which it isn't whole.

        A point's problem may lack what another needs, as a line lacks the graph's file.
        """
        with suppress(InputError):
            return load({})
        for values in map(self.values, _sample(np.arange(len(self)))):
            with suppress(InputError):
                problem = load(values)
                break
        else:
            return self.first
        for key in self.axes:
            fewer = {other: value for other, value in values.items() if other != key}
            with suppress(InputError):
                problem, values = load(fewer), fewer
        return problem

    def checked(self, load: Load | None = None) -> Self:
        """Refuse a key or a word that fits at no point, as a misspelling. A number out of range only fails its row."""
        indices = np.arange(len(self)).reshape([len(values) for values in self.axes.values()])
        self._first_among(_sample(indices), load)
        for axis, values in enumerate(self.axes.values()):
            for place, value in enumerate(values):
                if not isinstance(value, Real) or math.isnan(value):
                    self._first_among(_sample(indices.take(place, axis)), load)
        return self

    def _first_among(self, indices: Iterable[int], load: Load | None = None) -> Problem:
        failed: list[tuple[int, InputError]] = []
        for index in indices:
            try:
                return self.problem(index)
            except InputError as error:
                failed = failed or [(index, error)]
        index, reason = failed[0]
        if load:
            # The file's reader explains a refusal in the scenario's terms, as it does for --set.
            load(self.values(index))
        raise reason

    def _base(self, values: Mapping[str, Any]) -> str:
        return repr([values[key] for key in self.reloaded])


def _is_reloaded(key: str, values: Iterable[Any]) -> bool:
    return key.rpartition(".")[2] in RELOADED or any(isinstance(value, Mapping) and "file" in value for value in values)


def _sample(indices: ArrayLike) -> Indices:
    """The points to try before a value is taken to fit nowhere. An even stride could fall in step with an axis."""
    return np.sort(np.random.default_rng(0).permutation(np.ravel(indices))[:MOST_TRIED])


def _axes(vary: Mapping[str, Iterable[Any]]) -> dict[str, tuple[Any, ...]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('there is nothing to vary. Give a key and its values, as in {"horizon": [10, 20, 30]}.')
    axes, count = {}, 1
    for key, values in vary.items():
        if not isinstance(key, str) or isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key!r} is varied over {values!r}, but it should be a dotted key with a list of values.")
        taken = (value for value, _ in zip(values, range(MAX_POINTS + 1), strict=False))
        axes[key] = tuple(value.item() if isinstance(value, np.generic) else value for value in taken)
        if not (count := count * len(axes[key])):
            raise InputError(f"{key} is varied over no values. Give it at least one.")
        if count > MAX_POINTS:
            raise InputError(f"the sweep has more than {MAX_POINTS:,} points. Use fewer values, or split it.")
    return axes
