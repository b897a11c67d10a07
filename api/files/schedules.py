"""A schedule as a user has it: spend rates by `t`, or amounts by period, with a column for each channel."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bassopt.files.cells import first_where
from bassopt.files.heading import Row, is_total
from bassopt.files.numbers import is_dash, is_number
from bassopt.files.own_columns import control_columns, own_part
from bassopt.files.schedule_periods import PERIOD_NAMES, bounds_of
from bassopt.files.schedule_times import times_of
from bassopt.files.tables import Table, fold, read_tables, table_of
from bassopt.files.text import as_path, naming, warn_of_guess
from bassopt.files.time_columns import unit_in
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, quoted, unknown
from bassopt.formulations.problem import Problem, Spending
from bassopt.formulations.problem.table import LARGEST
from bassopt.formulations.problem.tables import UNITS_PER_YEAR

MAX_SCHEDULE_ROWS = 50_000

_TIME = ("t", "time")
START_NAMES = ("start", "from", "begin", "startdate", "periodstart")
END_NAMES = ("end", "to", "until", "enddate", "periodend")
_CHANNELS = {"p": "p", "advertising": "p", "advertisingp": "p", "q": "q", "wordofmouth": "q", "wordofmouthq": "q"}
_BRACKET = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_NOT_SPEND = re.compile(r"index|id|no|nr|period|day|week|month|quarter|year|date|sales|adoption|total\w*|sum")
_SCALE = re.compile(r"000|thousand|illion|lakh|crore|\b(?:[kmt](?:eur|usd|gbp|chf)|[km]|mm|mn|bn|mio|tsd|t(?=€))\b")


@dataclass(frozen=True, eq=False)
class Decisions(Spending):
    """Spending, and the values of own `controls` by name: each holds for its period, or is linear between times."""

    controls: Mapping[str, Array] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True, eq=False)
class FileSpending(Decisions):
    """Spending that remembers its file."""

    file: Path


def read_schedule(source: Any, problem: Problem | None = None, *, elapsed: float = 0.0) -> Spending:
    """The spending in a file, a DataFrame or a mapping of columns.

    The `problem` supplies the channels' names and the calendar. A history's dates count from `elapsed` before t = 0.
    """
    if not isinstance(source, str | os.PathLike):
        return _spending(table_of(source), problem, elapsed)
    file = as_path(source, "the schedule")
    with naming(file):
        is_header = partial(_is_header, problem=problem)
        tables = read_tables(file, is_header, single=False, limit=MAX_SCHEDULE_ROWS)
        warn_of_guess(file.name, tables[0].notes)
        timed = [table for table in tables if is_header(table.header or ())]
        if len(timed) > 1:
            listed = quoted(table.sheet for table in timed)
            raise InputError(f"several of its sheets hold a schedule: {listed}. Save one in a file of its own.")
        return FileSpending(**vars(_spending((timed or tables)[0], problem, elapsed)), file=file.absolute())


def bare_name(name: str) -> str:
    """A column's name without a unit in brackets, as in "p (EUR)"."""
    return fold(_BRACKET.sub("", name[:250]))


def _bracket(table: Table, column: int) -> str:
    """What `bare_name` leaves out of a column's name, in lower case."""
    found = _BRACKET.search(table.names[column][:250])
    return found[1].strip().casefold() if found else ""


def _is_header(row: Row, problem: Problem | None) -> bool:
    names = set(map(bare_name, row))
    is_timed = names & {*_TIME, *PERIOD_NAMES} or (names & set(START_NAMES) and names & set(END_NAMES))
    if problem is None:
        return bool(is_timed) and len(names - {""}) > 1
    return bool(is_timed) and any(
        channel_named(name, known_channels(problem)) or own_part(name, problem) for name in row
    )


def known_channels(problem: Problem | None) -> list[str]:
    """The names that a column of spend may have."""
    named = problem.rate_map.channels if problem else ()
    return list(named if problem and problem.channels else dict.fromkeys(("p", "q", *named)))


def channel_named(name: str, known: Sequence[str]) -> str | None:
    """The channel that a column is named for, in any letter case."""
    # Our own CSV has an apostrophe before a name that a spreadsheet would run as a formula.
    for typed in (name, _BRACKET.sub("", name[:250]), name.removeprefix("'")):
        if len(alike := [other for other in known if other.casefold().split() == typed.casefold().split()]) == 1:
            return alike[0]
    kind, _, segment = name.partition(":")
    if bare_name(kind) not in _CHANNELS:
        return None
    channel = _CHANNELS[bare_name(kind)] + (f":{segment.strip()}" if segment else "")
    alike = [other for other in known if other.casefold() == channel.casefold()]
    return name if name in known else alike[0] if len(alike) == 1 else channel


def _spending(table: Table, problem: Problem | None, elapsed: float) -> Spending:
    table.check_length(MAX_SCHEDULE_ROWS, "Use longer periods.")
    controls, own = control_columns(table, problem)
    # A channel may have any name, even that of a state or of a unit of time.
    headings = enumerate(table.header or ())
    named = {
        c
        for c, name in headings
        if problem and problem.channels and channel_named(name, known_channels(problem)) in known_channels(problem)
    }
    own -= named - set(controls.values())
    clock = _time_columns(table, own | named)
    table = table.take(row for row in range(len(table)) if not _is_total(table.row(row), clock))
    if not len(table):
        raise InputError("the schedule has a header but no rows. Add them.")
    channels, times = _channels(table, clock, own, problem), _times(table, clock, problem, elapsed)
    if not (channels or controls):
        known = [*known_channels(problem), *(problem.scope.controls if problem else ())]
        raise InputError(f"the schedule has no column of spend. Name each after its channel: {', '.join(known[:12])}.")
    if problem:
        _check_segments(table, channels, problem)
    if problem and problem.time_unit:
        _check_time_unit(table, clock, problem.time_unit)
        _check_rate_unit(table, channels, times, problem.time_unit)
    money = {name: money_in(table, column, name, len(times) == 2) for name, column in channels.items()}
    in_order = partial(_amounts, table, times[0], times[1]) if len(times) == 2 else partial(_rates, table, times[0])
    if elapsed and problem and problem.price and "price" in controls:
        # A history holds its prices among its columns, which a saved plan keeps.
        money["price"] = money_in(table, controls.pop("price"), "price", False)
    if "price" in money and not in_order({"rows": np.ones(len(table))}).columns["rows"].all():
        raise InputError("its periods leave a gap, in which the price isn't known. Give every period a row.")
    spending = in_order(money or {known_channels(problem)[0]: np.zeros(len(table))})
    if not (problem and controls):
        return spending
    # Between periods that don't meet, a column is 0, which for a control has to mean its baseline.
    baselines = {control.name: control.baseline for control in problem.compiled.additions.controls}
    changes = in_order({name: table.numbers(column, blank=None) - baselines[name] for name, column in controls.items()})
    return Decisions(**vars(spending), controls={name: x + baselines[name] for name, x in changes.columns.items()})


def _times(table: Table, clock: Sequence[int], problem: Problem | None, elapsed: float) -> list[Array]:
    """The time of each row, or the start and the end of its period."""
    if table.header and (name := bare_name(table.header[clock[0]])) in PERIOD_NAMES:
        times = bounds_of(table, clock[0], name, problem, elapsed)
    else:
        times = times_of(table, clock, problem.calendar if problem else None, elapsed)
    for column, values in zip(clock, times, strict=False):
        if (row := first_where((values < 0) | (values > LARGEST))) is not None:
            when = "before the start" if values[row] < 0 else "too far off"
            raise InputError(f'"{table.columns[column][row]}" on {table.place(row)} is {when}. Times count from 0.')
    if problem and times[0].min() >= (end := elapsed or problem.horizon):
        raise InputError(f"the schedule begins at t = {times[0].min():g}, but only times from 0 to {end:g} count.")
    return times


def _time_columns(table: Table, own: set[int]) -> list[int]:
    names = ["" if column in own else bare_name(name) for column, name in enumerate(table.header or ())]
    t, start, end = (
        next((c for c, name in enumerate(names) if name in known), None) for known in (_TIME, START_NAMES, END_NAMES)
    )
    if start is not None and end is not None:
        return [start, end]
    if t is not None:
        return [t]
    if len(periods := [c for c, name in enumerate(names) if name in PERIOD_NAMES]) == 1:
        return periods
    found = f"Its columns are: {', '.join(table.header[:12])}." if table.header else "It has no header."
    raise InputError(
        'a schedule needs a column "t", for spend rates at those times, or else, for amounts, columns "start" and '
        f'"end" or one such as "month". Then it has a column for each channel, such as "p" and "q". {found}'
    )


def _is_total(row: Row, clock: Sequence[int]) -> bool:
    is_labelled = any(map(is_total, row))
    return is_labelled and not any(re.search(r"\d", row[column]) for column in clock)


def _channels(table: Table, clock: Sequence[int], own: set[int], problem: Problem | None) -> dict[str, int]:
    """The column of each channel. Numbers under any other name are refused, as they may be money.

    Without a problem, any name may be a channel's, and whoever uses the schedule checks it.
    """
    known = known_channels(problem)
    columns: dict[str, int] = {}
    for column, name in enumerate(table.header or ()):
        if column in own:
            continue
        channel, cells = channel_named(name, known), table.columns[column]
        if channel is None and (
            column in clock or _NOT_SPEND.fullmatch(bare_name(name)) or not any(map(is_number, cells))
        ):
            continue
        if channel is None and re.fullmatch(r"|unnamed\d+", bare_name(name)):
            # pandas and R write the rows' numbers first, under no name.
            if column == 0 and all(map(str.isdigit, cells)):
                continue
            raise InputError(f"column {column + 1} has numbers but no name. Head it with its channel, or remove it.")
        if problem is None and name.startswith(("state:", "stock:")):
            continue
        if problem is None and channel is None:
            channel = "price" if bare_name(name) == "price" else _BRACKET.sub("", name[:250])
        if channel is None or (problem and channel not in known):
            controls = problem.scope.controls if problem else ()
            raise unknown(f"channel{' or control' * bool(controls)} in the schedule", name, [*known, *controls])
        twins = (x for x in columns if x == channel or x.startswith(f"{channel}:") or channel.startswith(f"{x}:"))
        if twin := next((x for x in twins if x == channel or not (problem and problem.channels)), None):
            raise InputError(f'the columns "{twin}" and "{name}" would pay for the same channel. Remove one.')
        columns[channel] = column
    return columns


def _check_segments(table: Table, channels: Mapping[str, int], problem: Problem) -> None:
    """Refuse "p (young)", which would pass for "p" with a unit, and be shared among all."""
    segments = {
        segment.casefold(): segment for segment in problem.rate_map.segments if len(problem.rate_map.segments) > 1
    }
    for channel, column in channels.items():
        if channel in ("p", "q") and (segment := segments.get(_bracket(table, column))):
            raise InputError(
                f'{table.title(column)} names a segment in brackets. Head it "{channel}:{segment}", '
                f'which needs promotion.targeted, or "{channel}" for the whole market.'
            )


def _check_time_unit(table: Table, clock: Sequence[int], time_unit: str) -> None:
    for column in clock:
        word = re.fullmatch(r"(?:in )?(\w+)", _bracket(table, column))
        if word and unit_in(word[1]) not in (None, time_unit) and is_number(table.columns[column][0]):
            raise InputError(f"{table.title(column)} isn't in {time_unit}s, the scenario's unit of time. Convert it.")


def _check_rate_unit(table: Table, channels: Mapping[str, int], times: Sequence[Array], time_unit: str) -> None:
    """Refuse money such as "p (EUR/week)" unless a week is what each number is taken to pay for."""
    lengths = times[1] - times[0] if len(times) == 2 else 1.0
    for column in channels.values():
        word = re.search(r"(?:/|\bper )\s*(\w+)$", _bracket(table, column))
        unit = unit_in(word[1]) if word else None
        if unit and not np.allclose(lengths * UNITS_PER_YEAR[unit], UNITS_PER_YEAR[time_unit], rtol=0.15):
            meant = "each period's whole amount" if len(times) == 2 else f"spend per {time_unit}, the scenario's unit"
            raise InputError(f"{table.title(column)} is per {unit}, but it should hold {meant}. Convert it.")


def money_in(table: Table, column: int, channel: str, are_amounts: bool) -> Array:
    # Brackets that are part of a channel's name hold no unit.
    unit = "" if channel.casefold().endswith(f"({_bracket(table, column)})") else _bracket(table, column)
    if re.search(r"%|percent|share|[ck]umul|running|to date|ytd", unit):
        raise InputError(f"{table.title(column)} holds shares or a running total. Give each row's own money.")
    if _SCALE.search(unit):
        raise InputError(
            f"{table.title(column)} counts in thousands or millions. Give it in the money of market.margin, "
            "and take the unit out of its name."
        )
    if are_amounts := are_amounts and channel != "price":
        table = table.with_column(column, ["" if is_dash(cell) else cell for cell in table.columns[column]])
    values = table.numbers(column, blank=0.0 if are_amounts else None)
    if (row := first_where((values < 0) | (values > LARGEST))) is not None:
        raise InputError(
            f"{table.title(column)} is {values[row]:g} on {table.place(row)}, but spend is from 0 to {LARGEST:g}."
        )
    return values


def _rates(table: Table, t: Array, money: dict[str, Array]) -> Spending:
    steps = np.diff(t)
    if t.min() == t.max():
        raise InputError('spend rates need two times or more. For one amount, use columns "start" and "end".')
    order = np.arange(len(t))[::-1] if (steps <= 0).all() else np.argsort(t, kind="stable")
    is_sorted = (steps <= 0).all() or (steps >= 0).all()
    # A time given twice is a jump, and only the order of the rows tells its two sides apart.
    apart = 2 if is_sorted else 1
    if (repeat := first_where(t[order][apart:] == t[order][:-apart])) is not None:
        row = order[repeat + apart]
        raise InputError(
            f"{table.place(row)} repeats t = {t[row]:g}. Keep times in order, and give one twice only for a jump."
        )
    return Spending(t[order], {name: values[order] for name, values in money.items()}, per_period=False)


def _amounts(table: Table, start: Array, end: Array, money: dict[str, Array]) -> Spending:
    if (row := first_where(end <= start)) is not None:
        raise InputError(f"the period on {table.place(row)} doesn't end after it starts. The first is, say, 0 to 1.")
    order = np.argsort(start)
    start, end = start[order], end[order]
    # Periods that meet, but for rounding, leave no sliver between them.
    meet = np.abs(start[1:] - end[:-1]) <= 1e-9 * (end - start)[:-1]
    end[:-1][meet] = start[1:][meet]
    if (i := first_where(start[1:] < end[:-1])) is not None:
        raise InputError(f"the periods on {table.place(order[i])} and {table.place(order[i + 1])} overlap. Part them.")
    times = np.union1d(start, end)
    columns = {name: np.zeros(len(times) - 1) for name in money}
    for name, values in money.items():
        columns[name][np.searchsorted(times, start)] = values[order]
    return Spending(times, columns, per_period=True)
