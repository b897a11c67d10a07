"""When each row of a table of actuals starts and ends, in the plan's time.

A fit has many rows from which to tell their length. Actuals may have one, but the plan's start and periods are known.
"""

import datetime
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from bassopt.files.cells import first_where
from bassopt.files.numbers import is_number
from bassopt.files.period_labels import Labels, date_of, labels_of, unit_of
from bassopt.files.periods import counted_unit
from bassopt.files.schedule_times import no_calendar, times_of
from bassopt.files.schedules import END_NAMES, START_NAMES, bare_name
from bassopt.files.tables import Table
from bassopt.files.time_columns import ENDS, STARTS, TimeColumn, is_dated, joined, words_of
from bassopt.formulations.arrays import Array
from bassopt.formulations.calendar import Calendar
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.tables import UNITS_PER_YEAR

# Times that differ by this share of a period are the same but for rounding, as 3.333 and 10/3 are.
SAME_TIME = 1e-3
# Months and 4-4-5 weeks differ in length by less than this factor. A longer step between two dates is a gap.
_UNEVEN = 1.3
_OR_ELSE = 'Give each period a "start" and an "end".'


def spelt(problem: Problem, t: float) -> str:
    """A time, with its date if it is the beginning of a day."""
    with suppress(OverflowError):
        if (calendar := problem.calendar) and (when := calendar.moment(t)).time() == datetime.time():
            return f"{t:.8g} ({when.date()})"
    return f"{t:.8g}"


def periods_in(table: Table, columns: Sequence[int], problem: Problem, booked: Array) -> tuple[Array, Array]:
    """Each row's start and end, from these columns. `booked` are the edges of the plan's own table."""
    clocks = [TimeColumn(table.header[c] if table.header else "", table.columns[c]) for c in columns]
    if len(clocks) == 2 and _says(clocks[0], START_NAMES, STARTS) and _says(clocks[1], END_NAMES, ENDS):
        times = _stated(table, columns, problem, booked)
    else:
        clocks = [TimeColumn("", dates)] if (dates := joined(table, columns)) else clocks
        clocks.sort(key=lambda clock: (not (problem.calendar and is_dated(*clock)), -len(set(clock.cells))))
        clocks = [x for x in clocks if problem.calendar or not is_dated(*x)] or clocks
        numbering = TimeColumn("", [str(row + 1) for row in range(len(table))])
        times = _labelled(table, clocks[0] if clocks else numbering, problem, booked)
    (starts, ends), known = times, np.union1d(booked, problem.breaks)
    return _snapped(starts, ends - starts, known), _snapped(ends, ends - starts, known)


def _says(clock: TimeColumn, names: Sequence[str], words: set[str]) -> bool:
    return bare_name(clock.name) in names or bool(words.intersection(words_of(clock.name)))


def _snapped(times: Array, lengths: Array, known: Array) -> Array:
    nearest = known[np.abs(times[:, None] - known).argmin(axis=1)]
    return np.where(np.abs(times - nearest) <= SAME_TIME * lengths, nearest, times)


def _is_among(t: float, times: Array) -> bool:
    return bool(np.isclose(t, times, rtol=1e-6, atol=1e-9).any())


def _stated(table: Table, columns: Sequence[int], problem: Problem, booked: Array) -> tuple[Array, Array]:
    """From a column of starts and one of ends."""
    calendar, cells = problem.calendar, [cell for column in columns for cell in table.columns[column]]
    labels = None
    if calendar and is_dated("", cells) and not all(map(is_number, cells)):
        # Months such as 2027-01 are no days, and the run of all the dates may tell which of day and month comes first.
        distinct, firsts, places = np.unique(cells, return_index=True, return_inverse=True)
        with suppress(InputError):
            clock = TimeColumn("", distinct.tolist())
            labels = labels_of(table.take(firsts % len(table)), clock, problem.time_unit).take(places.tolist())
    try:
        starts, ends = times_of(table, columns, calendar, 0.0)
    except InputError:
        if not (labels and calendar):
            raise
        first, last = np.split(labels.begins, 2)
        are_firsts = np.isin(last, first).any() and (last > first).all()
        starts, ends = _times(first, calendar), _times(last if are_firsts else labels.ends[len(table) :], calendar)
    if calendar and labels and len(table) == 1 and labels.ends[1] - labels.begins[1] == 1:
        # A lone end has no next start to show whether its day counts. In the plan's own table it doesn't.
        (first, last), earlier = labels.begins, _times(labels.begins[1:], calendar)
        is_whole = date_of(first).day == date_of(last).day or last - first == 7 or _is_among(earlier[0], booked)
        if is_whole and first < last and _is_among(ends[0], _times(labels.ends[1:], calendar)):
            ends = earlier
    return starts, ends


def _times(days: Array, calendar: Calendar) -> Array:
    return np.array([calendar.time(datetime.datetime.fromordinal(int(day))) for day in days])


def _labelled(table: Table, clock: TimeColumn, problem: Problem, booked: Array) -> tuple[Array, Array]:
    labels = labels_of(table, clock, problem.time_unit)
    if not labels.dated:
        return _counted(table, clock, labels.ends, problem, booked)
    if (calendar := problem.calendar) is None:
        raise no_calendar(clock.cells[0])
    if (labels.ends - labels.begins > 1).all():
        return _times(labels.begins, calendar), _times(labels.ends, calendar)
    # A day may be its period's first or its last. The reading in which a period starts with the plan is the right one.
    ways = ((1, True), (0, True)) if _says(clock, END_NAMES, ENDS) else ((0, False), (1, True))
    readings = [_by_days(labels, shift, are_ends, calendar, booked) for shift, are_ends in ways]
    found = [reading for reading in readings if reading is not None]
    if not found:
        raise InputError(f'"{clock.cells[0][:40]}" on {table.place(0)} doesn\'t tell which days it covers. {_OR_ELSE}')
    return next((reading for reading in found if _is_among(0.0, np.concatenate(reading))), found[0])


def _by_days(
    labels: Labels, shift: int, are_ends: bool, calendar: Calendar, booked: Array
) -> tuple[Array, Array] | None:
    """The periods that start, or end, on these days plus a shift. None if nothing tells their length."""
    days, rows = np.unique(labels.begins + shift, return_inverse=True)
    way, marks, steps = -1 if are_ends else 1, _times(days, calendar), np.diff(days)
    places = np.abs(marks[:, None] - booked).argmin(axis=1)
    is_booked = all(_is_among(t, booked) for t in marks) and 0 <= min(places + way) <= max(places + way) < len(booked)
    # The last period may be a part of one, if its end is given.
    whole = days[:-1] if are_ends and len(days) > 2 else days
    usual = float(np.sort(np.diff(whole))[len(whole) // 2 - 1]) if len(whole) > 1 else 0.0
    is_monthly = 28 <= usual <= 31 and len({date_of(day).day for day in whole}) == 1
    unit = "month" if is_monthly else unit_of(usual)
    if is_booked and ((np.diff(places) == 1).all() or (unit is None and len(days) == 2)):
        others = booked[places + way]
    elif usual:
        later = [Calendar(date_of(day), unit).moment(way).toordinal() if unit else day + way * usual for day in days]
        meet = np.flatnonzero(steps <= _UNEVEN * usual)
        others = _times(np.array(later), calendar)
        others[meet + are_ends] = marks[meet + (not are_ends)]
    else:
        return None
    return (others[rows], marks[rows]) if are_ends else (marks[rows], others[rows])


def _counted(table: Table, clock: TimeColumn, counts: Array, problem: Problem, booked: Array) -> tuple[Array, Array]:
    """Period 1 is the plan's first. A column of ends, or of times `t`, holds the time at which each one is over."""
    unit, periods = counted_unit(clock), problem.promotion.periods
    if unit == "month" and not is_number(clock.cells[0]) and not any(map(str.isdigit, clock.cells[0])):
        if problem.start is None:
            raise no_calendar(clock.cells[0])
        # Names of months, without a year.
        return _by_months(counts, Calendar(problem.start, problem.time_unit or unit))
    if _says(clock, START_NAMES, STARTS):
        raise InputError(f'column "{clock.name}" tells when each period starts, but not when the last ends. {_OR_ELSE}')
    if _says(clock, END_NAMES, ENDS) or bare_name(clock.name) in ("t", "time"):
        ends = np.unique(np.append(counts, min(0.0, counts.min() - 1)))
        if not (counts == counts.round()).all() or _says(clock, END_NAMES, ENDS) or not (np.diff(ends) == 1).any():
            return ends[np.maximum(ends.searchsorted(counts) - 1, 0)], counts
        unit = problem.time_unit or "period"
    if (row := first_where((counts < 1) | (counts != counts.round()))) is not None:
        raise InputError(f'{table.place(row)} is period "{clock.cells[row][:40]}". Number them from 1. Or: {_OR_ELSE}')
    if periods and unit in (None, periods) and counts.max() < len(booked):
        return booked[counts.astype(int) - 1], booked[counts.astype(int)]
    length = UNITS_PER_YEAR[problem.time_unit] / UNITS_PER_YEAR[unit] if unit and problem.time_unit else 1.0
    return (counts - 1) * length, counts * length


def _by_months(numbers: Array, calendar: Calendar) -> tuple[Array, Array]:
    """The first of these months is the one nearest to the plan's start."""
    months = Calendar(calendar.start.replace(day=1), "month")
    ahead = numbers - numbers.min() + (numbers.min() - calendar.start.month + 6) % 12 - 6
    starts, ends = (np.array([calendar.time(months.moment(k)) for k in ahead + last]) for last in (0, 1))
    return starts, ends
