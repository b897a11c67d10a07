"""Which columns of a table tell the time, and the evenly spaced periods that its rows stand for."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bassopt.files.cells import first_where
from bassopt.files.dates import add_months, from_serial, month_number, readings
from bassopt.files.numbers import is_number, number
from bassopt.files.tables import Table
from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.problem import UNITS_PER_YEAR

_UNITS = {
    "year": "year years yr fy jahr annee année año ano anno",
    "quarter": "quarter quarters qtr quartal trimestre",
    "month": "month months monat mois mes",
    "week": "week weeks wk woche semaine semana",
    "day": "day days",
}
_TIME_WORDS = {"t", "date", "datum", "fecha", "ds", "time", "timestamp", "period", "periods", "periode"}
_COUNT = re.compile(r"([^\W\d]*)[\s.#-]*(-?\d{1,15}(?:\.\d+)?)\.?")


class Periods(NamedTuple):
    """The table's rows in `order` of time. With dates, `starts` has each period's first day, and the next one's."""

    order: list[int]
    unit: str | None = None
    starts: list[datetime.date] | None = None
    spacing: str | None = None


def words_of(name: str) -> list[str]:
    """The words in a column's name, in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _subject(name: str) -> list[str]:
    """The words that say what a column holds: "spend per month" and "units/week" hold no time."""
    words = words_of(name.replace("/", " per "))
    return words[: words.index("per", 1)] if "per" in words[1:] else words


def unit_in(name: str) -> str | None:
    """The unit that a name gives first, as "week of year" counts weeks."""
    return next((unit for word in _subject(name) for unit, names in _UNITS.items() if word in names.split()), None)


def names_time(name: str) -> bool:
    return bool(unit_in(name) or _TIME_WORDS.intersection(_subject(name)))


def is_dated(name: str, cells: Sequence[str]) -> bool:
    """Whether a column holds dates. Plain numbers must also be named as such, or run like years or months."""
    filled = [cell for cell in cells if cell][:400]
    dates = [found for found in map(readings, _spelt_out(name, filled)) if found]
    if 2 * len(dates) <= len(filled):
        return False
    if 2 * sum(map(is_number, filled)) < len(filled):
        return True
    if names_time(name):
        return any(re.search(r"^0\d|\d{3}", cell) for cell in filled)
    days = np.array([min(found.values()).toordinal() for found in dates])
    steps = np.abs(np.diff(days))[:, None] * np.array(list(UNITS_PER_YEAR.values())) / 365.25
    return len(dates) > 2 and bool(np.mean(np.abs(steps - 1) < 0.1, axis=0).max() > 0.6)


def is_counted(name: str, cells: Sequence[str]) -> bool:
    """Whether a column numbers the periods, as 1, 2, 3 or "Week 1", "Week 2" do."""
    filled = [cell for cell in cells if cell]
    counts = np.array([count for count in _counts(filled) if count is not None])
    if 2 * len(counts) <= len(filled) or len(counts) < 2:
        return False
    if names_time(name):
        steps = np.diff(np.unique(counts)).round(6)
        return not len(steps) or 2 * Counter(steps).most_common(1)[0][1] >= len(steps)
    return bool(max(np.mean(np.diff(counts) == 1), np.mean(np.diff(counts) == -1)) > 0.7)


def joined(table: Table, columns: Sequence[int]) -> list[str] | None:
    """The dates of a table that gives the year in one column, and its quarter, month or week in another."""
    by_unit = {unit_in(table.header[column]): table.columns[column] for column in columns} if table.header else {}
    part = next((unit for unit in ("week", "month", "quarter") if unit in by_unit), None)
    if "year" not in by_unit or part is None or any(re.search(r"\d{4}", cell) for cell in by_unit[part]):
        return None
    year, dates = "", []
    for row, (given, cell) in enumerate(zip(by_unit["year"], by_unit[part], strict=True)):
        # A year is often written only beside its first row.
        year = given or year
        if part == "month" and "day" in by_unit:
            dates.append(f"{year}-{month_number(cell.casefold()) or cell}-{by_unit['day'][row]}")
        else:
            dates.append(f"{year} {part if cell.isdigit() else ''} {cell}")
    return dates if is_dated("", dates) and 4 * sum(map(bool, map(readings, dates))) > 3 * len(dates) else None


def periods_of(table: Table, name: str, cells: Sequence[str], unit: str | None) -> Periods:
    """The periods of a column of dates or counts. `unit` settles dates that can be read two ways."""
    if is_dated(name, cells):
        return _dated(table, name, cells, unit)
    counts = _counts(cells)
    if None in counts:
        raise _unreadable(table, cells, counts.index(None))
    times = np.array(counts, dtype=float)
    order, step = _ordered(table, cells, times)
    named = unit_in(name) or unit_in(cells[0]) or ("month" if month_number(cells[0].casefold()) else None)
    if step == 1:
        return Periods(order, named)
    return Periods(order, spacing=f"{step:g} {named}s" if named and named == unit else None)


def _spelt_out(name: str, cells: Sequence[str]) -> list[str]:
    """The cells, with a spreadsheet's serial numbers and Unix times as the dates that they are."""

    def spell(cell: str) -> str:
        if date := from_serial(cell):
            return str(date)
        if found := re.fullmatch(r"(\d{9,10})(000)?", cell):
            return str(datetime.date(1970, 1, 1) + datetime.timedelta(seconds=int(found[1])))
        return cell

    return list(map(spell, cells) if names_time(name) else cells)


def _counts(cells: Sequence[str]) -> list[float | None]:
    """The number of each period. Months and quarters without a year go on counting into the next."""
    found = [_COUNT.fullmatch(cell) for cell in cells]
    counts = [
        float(match[2]) if match else month_number(cell.casefold()) or _finite(cell)
        for match, cell in zip(found, cells, strict=True)
    ]
    known = [count for count in counts if count is not None]
    if len(known) < len(counts) or not known or (year := max(known)) not in (4, 12, 52, 53):
        return counts
    repeats = len(set(known)) < len(known)
    # Bare numbers that come twice may as well be two products' sales, one under the other.
    is_named = year <= 12 and not all(map(is_number, cells)) and (repeats or not any(found))
    runs_on = is_named or (not repeats and _direction(known, year))
    return list(np.unwrap(known, period=year).tolist()) if runs_on else counts


def _direction(counts: Sequence[float], cycle: float, step: int = 1) -> int:
    """1 if the rows go round the cycle step by step, -1 if they do so backwards, and otherwise 0."""
    return next((way for way in (1, -1) if ((np.diff(counts) - way * step) % cycle == 0).all()), 0)


def _finite(cell: str) -> float | None:
    value = number(cell)
    return value if value is not None and abs(value) < 1e15 else None


def _dated(table: Table, name: str, cells: Sequence[str], unit: str | None) -> Periods:
    options = [readings(cell) for cell in _spelt_out(name, cells)]
    # A cell that can be read only one way fits in with any form, as where one was typed differently from the rest.
    forms = Counter(form for found in options for form in found)
    read = {form: [f.get(form) or (max(f.values()) if len(f) == 1 else None) for f in options] for form in forms}
    whole = {form: [date for date in dates if date] for form, dates in read.items() if all(dates)}
    if not whole:
        raise _unreadable(table, cells, read[forms.most_common(1)[0][0]].index(None))
    whole = {form: dates for form, dates in whole.items() if forms[form] == max(forms[other] for other in whole)}
    faults = {form: _uneven(np.diff(np.sort(_days(dates)))).sum() for form, dates in whole.items()}
    choices = {
        form: _calendar(table, name, cells, whole[form]) for form in whole if faults[form] == min(faults.values())
    }
    in_units = {tuple(found.starts): form for form, found in choices.items() if found.starts}.values()
    forms_left = [form for form in in_units if choices[form].unit == unit] or list(in_units) or list(choices)[:1]
    if len(forms_left) == 1:
        return choices[forms_left[0]]
    row = next(row for row in range(len(cells)) if len({whole[form][row] for form in forms_left}) > 1)
    listed = " or ".join(f"{whole[form][row]} ({form}, one row a {choices[form].unit})" for form in forms_left)
    by_unit = "Give the time unit, or write" if len({choices[form].unit for form in forms_left}) > 1 else "Write"
    raise InputError(f'"{cells[row]}" on {table.place(row)} may be {listed}. {by_unit} the dates as year-month-day.')


def _days(dates: Sequence[datetime.date]) -> Array:
    return np.array([date.toordinal() for date in dates], dtype=float)


def _calendar(table: Table, name: str, cells: Sequence[str], dates: Sequence[datetime.date]) -> Periods:
    order, step = _ordered(table, cells, _days(dates))
    starts = [dates[row] for row in order]
    unit = next((unit for unit, count in UNITS_PER_YEAR.items() if abs(step * count / 365.25 - 1) < 0.04), None)
    if unit is None:
        months = round(step / 30.44)
        return Periods(order, spacing=f"{months} months" if months > 1 else f"{step:.0f} days")
    if unit in ("day", "week"):
        are_last_days = not {"end", "ending", "ended"}.isdisjoint(words_of(name))
        back = datetime.timedelta(round(step) - 1 if are_last_days else 0)
        return Periods(order, unit, [date - back for date in (*starts, starts[-1] + datetime.timedelta(round(step)))])
    months = round(12 / UNITS_PER_YEAR[unit])
    _check_not_fiscal(table, cells, dates, months)
    # Dates late in their month are the periods' last days.
    first = add_months(starts[0].replace(day=1), 1 - months) if min(date.day for date in starts) > 23 else starts[0]
    return Periods(order, unit, [add_months(first, months * period) for period in range(len(order) + 1)])


def _check_not_fiscal(table: Table, cells: Sequence[str], dates: Sequence[datetime.date], step: int) -> None:
    """Refuse rows that run on from December to January under one year's number, which sorting would shuffle."""
    months = [date.month for date in dates]
    way = _direction(months, 12, step)
    if (row := first_where((way * np.diff(months) < 0) & (np.diff([date.year for date in dates]) == 0))) is not None:
        before, after = (" ".join(cell[:40].split()) for cell in cells[row : row + 2])
        raise InputError(
            f'"{after}" on {table.place(row + 1)} follows "{before}", as in a fiscal year. '
            "Give each row its calendar year, or number the periods 1, 2, 3 instead."
        )


def _uneven(steps: Array) -> Mask:
    """Which steps are off the usual one by more than months, or a retailer's 4-4-5 weeks, differ."""
    usual = np.sort(steps[steps > 0])[(np.count_nonzero(steps) - 1) // 2] if steps.any() else 1.0
    return np.asarray(np.abs(steps / usual - 1) > 0.26)


def _ordered(table: Table, cells: Sequence[str], times: Array) -> tuple[list[int], float]:
    """The rows in order of time and the mean step, unless a period is missing or comes twice."""
    order = np.argsort(times, kind="stable").tolist()
    steps = np.diff(times[order])
    if (i := first_where(_uneven(steps))) is not None:
        first, second = (f'"{cells[row][:40]}" ({table.place(row)})' for row in order[i : i + 2])
        if steps[i] == 0:
            raise InputError(f"{first} and {second} are the same period. Keep one row for each, with its total.")
        raise InputError(
            f"there is a gap or an uneven step between {first} and {second}. Give every period a row, even one with 0."
        )
    return order, float(steps.mean())


def _unreadable(table: Table, cells: Sequence[str], row: int) -> InputError:
    held = f'"{cells[row][:40]}" on {table.place(row)} isn\'t' if cells[row] else f"{table.place(row)} lacks"
    return InputError(f"{held} a date or a period like the others. Correct it, or remove the row.")
