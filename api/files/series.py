"""A series in a table: a column of times or dates, and one of the values that hold from then on."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bassopt.files.cells import first_where
from bassopt.files.dates import month_number
from bassopt.files.heading import Row
from bassopt.files.numbers import is_number
from bassopt.files.period_labels import date_of, labels_of
from bassopt.files.sales_layout import Layout, is_period
from bassopt.files.sales_rows import tidied
from bassopt.files.tables import Table, read_tables
from bassopt.files.text import as_path, naming, warn_of_guess
from bassopt.files.time_columns import ENDS, TimeColumn, is_dated, joined, names_time, unit_in, words_of
from bassopt.formulations.errors import InputError, quoted
from bassopt.formulations.problem.series import MAX_STEPS


def with_file_read(keys: Mapping[str, Any], folder: Path = Path(), unit: str | None = None) -> dict[str, Any]:
    """A series' keys, with what its `file` holds in place of that and `column`. `unit` is the problem's, if known."""
    given = {key: value for key, value in keys.items() if value is not None}
    file, column = given.pop("file", None), given.pop("column", None)
    if file is None:
        if column is not None:
            raise InputError('"column" says where in a file the values are, but this series has no "file". Add it.')
        return given
    if others := [key for key in given if key != "repeat"]:
        raise InputError(f'a series from a "file" takes "column" and "repeat", but not "{others[0]}". Remove one.')
    path = folder / as_path(file, "a series' file")
    with naming(path):
        return _series_in(_table(path, column), column, unit) | given


def _table(file: Path, column: Any) -> Table:
    """The table of a text file, or the one sheet that has this column."""
    tables = read_tables(file, _is_header, single=False, limit=MAX_STEPS)
    warn_of_guess(file.name, tables[0].notes)
    tables = [table for table in tables if table.find(str(column)) is not None] or tables
    tables = [table for table in tables if _is_header(table.header or ())] or tables[:1]
    if len(tables) > 1:
        listed = quoted(table.sheet for table in tables)
        raise InputError(f"several of its sheets could hold the series: {listed}. Save one in a file of its own.")
    tables[0].check_length(MAX_STEPS, "Use longer steps.")
    if not len(table := tidied(tables[0])):
        raise InputError("it has a header but no values. Add a row for each time.")
    return table


def _is_header(row: Row) -> bool:
    return sum(map(bool, row)) > 1 and any(map(_is_clock, row)) and not any(map(is_number, row))


def _is_clock(name: str) -> bool:
    """Whether a name is that of a time, which a title that mentions one isn't."""
    return names_time(name) and len(words_of(name)) <= 3


def _series_in(table: Table, given: Any, unit: str | None) -> dict[str, Any]:
    named = frozenset(() if given is None else [Layout(table).column(given)])
    layout, others = Layout(table, named), [column for column in range(len(table.columns)) if column not in named]
    # Values that rise one by one may pass for a count, so only the first column tells the time without its name.
    clocks = [c for c in layout.times if c == 0 or names_time(layout.name(c)) or is_dated(*layout.time_column(c))]
    clocks += [c for c in others if _is_clock(layout.name(c))]
    if not clocks:
        raise InputError('it has no column of times. Add one, named "date" or "t", beside the values.')
    choices = list(named) or [c for c in others if c not in clocks and any(map(is_number, table.columns[c]))]
    if len(choices) != 1:
        found = f"{table.titles(choices)} could each be the series" if choices else "no column holds numbers"
        raise InputError(f'{found}. Name the one that is with "column".')
    values = table.numbers(choices[0], blank=None).tolist()
    if dates := joined(table, others):
        return _dated(table, TimeColumn("", dates), values, unit)
    clock = min(clocks, key=lambda column: _says_end(layout.name(column)))
    name, cells = time = layout.time_column(clock)
    if is_dated(name, cells):
        return _dated(table, time, values, unit)
    if not all(map(is_period, cells)) or any(map(is_number, cells)):
        return _timed(table, clock, values, unit)
    return _yearly(cells, values) or _timed(table, clock, values, unit)


def _says_end(name: str) -> bool:
    return not ENDS.isdisjoint(words_of(name))


def _dated(table: Table, time: TimeColumn, values: list[float], unit: str | None) -> dict[str, Any]:
    labels = labels_of(table, time, unit)
    if _says_end(time.name) and not labels.months.all():
        raise InputError(f'"{time.name}" tells when each value ends. Add a column "date" with the day that it begins.')
    # Exports often have the newest row first.
    way = -1 if (np.diff(labels.begins) < 0).all() else 1
    _check_order(table, time, way * labels.begins)
    return {"t": list(map(date_of, labels.begins))[::way], "values": values[::way]}


def _timed(table: Table, clock: int, values: list[float], unit: str | None) -> dict[str, Any]:
    name, _ = time = Layout(table).time_column(clock)
    t = table.numbers(clock, blank=None)
    if unit and (counted := unit_in(name)) not in (None, unit):
        raise InputError(f'"{name}" counts {counted}s, but time_unit is "{unit}". Write dates, or times in {unit}s.')
    _check_order(table, time, t)
    if t[0] != 0 or _says_end(name):
        raise InputError(
            f"each value holds from its time on, so {table.title(clock)} should start at 0, not {t[0]:g}. "
            "Count from 0, or write dates, or name the months of every year from Jan to Dec."
        )
    return {"t": t.tolist(), "values": values}


def _yearly(cells: Row, values: list[float]) -> dict[str, Any] | None:
    """The series of a table that names months or quarters without a year, and so holds for every year."""
    months = [month_number(cell.casefold().rstrip(".")) for cell in cells]
    quarters = [found and int(found[1]) for found in (re.fullmatch(r"[Qq] ?([1-4])", cell) for cell in cells)]
    for key, places, count in (("monthly", months, 12), ("quarterly", quarters, 4)):
        if all(places):
            if not len(places) == len(set(places)) == count:
                raise InputError(f"a {key} series without years needs all {count}, each once. Add them, or the years.")
            return {key: [values[places.index(place + 1)] for place in range(count)]}
    return None


def _check_order(table: Table, time: TimeColumn, t: Any) -> None:
    if (row := first_where(np.diff(t) <= 0)) is not None:
        raise InputError(
            f'"{time.cells[row + 1]}" on {table.place(row + 1)} comes after "{time.cells[row]}". '
            "Put the times in order, each once."
        )
