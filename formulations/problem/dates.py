"""From the dates in a problem's tables to its own time."""

import dataclasses
import datetime
from typing import Any

from bassopt.formulations.calendar import Calendar
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.series import SERIES_KEYS, Series
from bassopt.formulations.problem.table import Table

_TIMES = ("horizon", "until", "during", "at", "periods")


def in_time(table: Table, calendar: Calendar | None) -> dict[str, Any]:
    """The changes that turn each of a table's dates into the time at which that day begins."""
    changes: dict[str, Any] = {}
    for key in (field.name for field in dataclasses.fields(table) if field.name in _TIMES + SERIES_KEYS):
        given = changed = getattr(table, key)
        if isinstance(given, Series):
            changed = _series(given, table.key(key), calendar)
        elif isinstance(given, tuple):
            changed = tuple(_time(end, table.key(key), calendar) for end in given)
        else:
            changed = _time(given, table.key(key), calendar)
        if key in ("horizon", "until") and changed == 0:
            raise InputError(f"{table.key(key)} is {given}, the day of the start. Give a later date.")
        changes |= {key: changed} if changed != given else {}
    return changes


def needing_start(key: str, what: str, calendar: Calendar | None) -> Calendar:
    if calendar is None:
        raise InputError(f'{key} {what}, which needs "start" and "time_unit" at the top. Add them, or use numbers.')
    return calendar


def _time(given: Any, key: str, calendar: Calendar | None, *, may_be_past: bool = False) -> Any:
    if not isinstance(given, datetime.date):
        return given
    calendar = needing_start(key, f"has the date {given}", calendar)
    if given < calendar.start and not may_be_past:
        raise InputError(f"{key} has the date {given}, before the start on {calendar.start}. Give a later one.")
    return calendar.time(datetime.datetime.combine(given, datetime.time()))


def _series(series: Series, key: str, calendar: Calendar | None) -> Series:
    """A dated series may begin before the start, as a firm's own table does."""
    if series.t is None:
        needing_start(key, "goes by the calendar", calendar)
    t = [_time(time, key, calendar, may_be_past=True) for time in series.t or ()]
    if t == list(series.t or ()):
        return series
    first = 0
    while first + 1 < len(t) and t[first] < t[first + 1] <= 0:
        first += 1
    try:
        if series.repeat and t[0]:
            # It goes round from its own first date, so the start falls somewhere within a lap.
            return series.replace(t=[time - t[0] for time in t]).seen_from(-t[0] % series.repeat, 0.0, calendar)
        if t[0] > 0 and series.t:
            raise InputError(f"it begins on {series.t[0]}, so it has no value at the start. Add an earlier one.")
        return series.replace(t=[max(t[first], 0.0), *t[first + 1 :]], values=series.levels[first:])
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
