"""A number that changes in steps over time, as users state it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import WrapValidator

from bassopt.formulations.calendar import Calendar
from bassopt.formulations.campaign.series import Steps
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.table import NonNegative, OrDate, Positive, Real, Table

MAX_STEPS = 2_000
# The keys of a market or a channel that take a series.
SERIES_KEYS = ("season", "margin", "cost_index")
# Each way to state a series, by its keys.
_FORMS = ({"t", "values", "repeat"}, {"monthly"}, {"quarterly"}, {"file", "column", "repeat"})
_YEARLY = {"monthly": ("month", 12), "quarterly": ("quarter", 4)}


@dataclass(frozen=True, kw_only=True)
class Series(Table):
    """Each of the `values` holds from its time in `t`, which starts at 0. The last holds on, or all `repeat` after that
    long. Or `monthly` has twelve values from January, or `quarterly` four, which needs the problem's `start`."""

    title = "series"

    t: tuple[Annotated[NonNegative, OrDate], ...] | None = None
    values: tuple[Real, ...] | None = None
    repeat: Positive | None = None
    monthly: tuple[Real, ...] | None = None
    quarterly: tuple[Real, ...] | None = None

    def check(self) -> None:
        if self.repeat is not None and self.t is None:
            raise InputError('"repeat" is for a series with "t" and "values". Give those, or remove it.')
        stepwise = any(key is not None for key in (self.t, self.values, self.repeat))
        if sum([stepwise, self.monthly is not None, self.quarterly is not None]) != 1:
            raise InputError('a series takes "t" and "values", or "monthly", or "quarterly". Give one of these.')
        for key, (_, count) in _YEARLY.items():
            if (values := getattr(self, key)) is not None and len(values) != count:
                raise InputError(f'"{key}" has {len(values)} values, but it should have {count}, from January on.')
        if stepwise:
            self._check_steps(self.t or (), self.values or ())

    def _check_steps(self, t: tuple[Any, ...], values: tuple[float, ...]) -> None:
        if len(t) != len(values) or not 1 <= len(t) <= MAX_STEPS:
            raise InputError(
                f'a series has {len(t):,} times in "t" and {len(values):,} "values". '
                f"Give one value for each time, and from 1 to {MAX_STEPS:,} of them."
            )
        for earlier, later in pairwise(t):
            if type(earlier) is type(later) and not earlier < later:
                raise InputError(f'in a series, "t" has {later} after {earlier}. Put the times in order, each once.')
        if isinstance(t[0], float) and t[0] != 0:
            raise InputError(f'a series starts at t = {t[0]:g}, so it has no value before then. Start "t" at 0.')
        if self.repeat is not None and isinstance(t[-1], float) and t[-1] >= self.repeat:
            raise InputError(f'a series has t = {t[-1]:g}, but "repeat" is {self.repeat:g}. Keep its times below that.')

    @property
    def levels(self) -> tuple[float, ...]:
        """Its values, however it was stated."""
        return self.values or self.monthly or self.quarterly or ()

    @property
    def last_change(self) -> float:
        """The time from which it stays the same, or goes round."""
        return self.t[-1] if self.t and self.repeat is None else 0.0

    def steps(self, first: float, last: float, calendar: Calendar | None) -> Steps:
        """Its course between two times. Before t = 0 it goes round, or else has its first value."""
        levels = np.array(self.levels)
        if self.t is None:
            assert calendar is not None
            unit, count = _YEARLY["monthly" if self.monthly else "quarterly"]
            times = calendar.beginnings(unit, first, last, MAX_STEPS)
            phase = (calendar.moment(first).month - 1) * count // 12
            values = levels[(phase + np.arange(len(times) + 1)) % count]
        else:
            laps = (
                range(math.floor(first / self.repeat), math.floor(last / self.repeat) + 1) if self.repeat else range(1)
            )
            if (len(laps) - 2) * len(levels) > MAX_STEPS:
                raise InputError(
                    f"it changes more than {MAX_STEPS:,} times by t = {last:g}. Use fewer steps, or a shorter horizon."
                )
            starts = np.add.outer(np.array(laps) * (self.repeat or 0.0), self.t).ravel()
            kept = slice(max(int(starts.searchsorted(first, side="right")) - 1, 0), max(starts.searchsorted(last), 1))
            times, values = starts[kept][1:], np.tile(levels, len(laps))[kept]
        changes = np.diff(values) != 0
        return Steps(times[changes], values[np.append(True, changes)])

    def seen_from(self, first: float, last: float, calendar: Calendar | None) -> Self:
        """The same series with its time counted from `first`. If it goes by the calendar, it is right up to `last`."""
        times, values = self.steps(first, first + self.repeat if self.repeat else last, calendar)
        return type(self)(t=(0.0, *(times - first)), values=tuple(values), repeat=self.repeat)


def _or_series(value: Any, validate: Any) -> Any:
    if isinstance(value, Mapping):
        if "file" in value:
            raise InputError("in Python, a series from a file is written Series(file=..., column=...).")
        return Series(**{str(key): item for key, item in value.items()})
    if isinstance(value, str | list | tuple | np.ndarray):
        raise ValueError(
            "it should be a number or a series, such as { t = [0, 6], values = [1, 1.5] }, { monthly = [...] } or "
            '{ file = "cpm.csv", column = "tv" }'
        )
    return value if isinstance(value, Series) else validate(value)


Varying: TypeAlias = Annotated[Real, WrapValidator(_or_series)] | Series


def with_keys(held: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a series, which may have been a number, after changes. Those of another way to state it go."""
    given = {key: value for key, value in held.items() if value is not None} if isinstance(held, Mapping) else {}
    kept = set[str]().union(*(form for form in _FORMS if form.intersection(changes) - {"repeat"}))
    return {key: value for key, value in given.items() if key in kept or not kept} | dict(changes)


def with_levels(key: str, held: Any, changes: Mapping[int, Any]) -> Series:
    """A series with some of its values changed, by their places from 1."""
    count = len(held.levels) if isinstance(held, Series) else 0
    for place in (place for place in changes if not 1 <= place <= count):
        has = f"has {count} values" if count else "is no series"
        raise InputError(f"{key}.{place} is set, but {key} {has}. Give it a series of at least as many, or remove it.")
    form = next(form for form in ("values", *_YEARLY) if getattr(held, form))
    changed: Series = held.replace(**{form: [changes.get(place, x) for place, x in enumerate(held.levels, 1)]})
    return changed


def levels_of(given: float | Series) -> tuple[float, ...]:
    return given.levels if isinstance(given, Series) else (given,)
