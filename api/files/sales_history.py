"""From the rows of a table of sales, in order of time, to the history since the launch."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

import numpy as np

from bassopt.display.words import count
from bassopt.files.cells import first_where
from bassopt.files.periods import Periods
from bassopt.files.sales_layout import FEWEST_PERIODS, Layout, is_percent
from bassopt.files.tables import Table
from bassopt.formulations.arrays import Array, Indices, Mask
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Spending

Launch: TypeAlias = Literal["known", "assumed", "unknown"]

MAGNITUDES = (1e-20, 1e20)
# In units of time: far below any period's length, and above the rounding of dates.
_INSTANT = 1e-6


@dataclass(frozen=True, eq=False)
class Sales:
    """The periods between `edges`, from launch at 0, with each channel's `spend` in them.

    `amounts` were sold in the periods that are `seen`. The launch is at the time `origin` of the file's `periods`.
    It is "assumed" where a running total may hold earlier sales, and "unknown" where it is only a first guess.
    `prices` are those in each period, and `teaser` is the spend before the launch, at times up to 0.
    `notes` say how the data were read. `cumulative` is None unless a header or the user said whether they were.
    """

    amounts: Array
    spend: Mapping[str, Array]
    edges: Array
    seen: Mask
    periods: Periods
    origin: float
    launch: Launch
    name: str
    cumulative: bool | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    prices: Array | None = None
    teaser: Spending | None = None

    @property
    def time_unit(self) -> str | None:
        return self.periods.unit

    @property
    def start(self) -> datetime.date | None:
        """The day of the launch."""
        return self.periods.date(self.origin) if self.time_unit else None

    @property
    def end(self) -> datetime.date | None:
        """The day after the last period."""
        return self.periods.date(self.origin + self.edges[-1]) if self.time_unit else None

    def with_edges(self, edges: Array) -> Self:
        """The same history with a first period of another length."""
        return replace(self, edges=edges, origin=self.origin + self.edges[1] - edges[1])


def history_of(
    table: Table,
    periods: Periods,
    sales: int,
    spend: Mapping[str, Sequence[int]],
    running: bool | None,
    when: object,
    *,
    price: int | None = None,
    lingers: bool = False,
) -> Sales:
    """The history in the columns of `sales`, each channel's `spend` and the `price`. The launch is `when`, if given.

    Spend before the launch is kept if its effect `lingers`.
    """
    if percent := is_percent(cells := table.columns[sales]):
        table = table.with_column(sales, [cell.removesuffix("%").strip() for cell in cells])
        table = table.noting("percentages taken as fractions")
    figures = _amounts(table, sales, blank=math.nan) / (100 if percent else 1)
    if not len(selling := np.flatnonzero(figures > 0)):
        raise InputError(f"{table.title(sales)} holds no sales above 0. Choose another with --column.")
    first, origin, launch = _launch(periods, figures, int(selling[0]), bool(running), when)
    rows = np.arange(first, selling[-1] + 1)
    check_enough(table.take(known := rows[~np.isnan(figures[rows])]))
    amounts, ends = figures[known], periods.ends[known]
    if running:
        amounts = _increments(table.take(known), amounts, "sales, say so with --no-cumulative")
    if launch == "unknown":
        # As long as the first sales would have taken at the pace of the later ones.
        origin = ends[0] - np.ptp(ends) * np.clip(amounts[0] / max(amounts[1:].sum(), amounts[0]), 0.1, 1)
    bounds = ends if running else np.append(np.fmax(periods.starts[rows], origin), periods.ends[rows])
    edges = np.unique(np.round(np.append(origin, bounds) - origin, 9))
    if len(edges) <= len(known):
        raise InputError("some of its periods are too short to tell apart. Sum them, or use a shorter time unit.")
    steps = np.searchsorted(edges, np.round(periods.ends[rows] - origin, 9)) - 1
    seen = np.isin(np.arange(len(edges) - 1), steps[known - first])
    so_far = Layout(table.take(slice(rows[-1] + 1)))
    spent = {
        channel: np.bincount(steps, np.sum([_spend(so_far, c, first) for c in columns], axis=0)).astype(float)
        for channel, columns in spend.items()
    }
    notes = (*table.notes, *_on_time(table, periods, first))
    gaps = _on_gaps(table, periods, figures, rows, bool(running), bool(spend))
    warnings = (*gaps, *_on_zeros(table, known, amounts), *_on_future(table, periods, known))
    found = Sales(amounts, spent, edges, seen, periods, origin, launch, so_far.name(sales), running, notes, warnings)
    if lingers and first and spend and not np.isnan(periods.starts[0]):
        found = replace(found, teaser=_teaser(so_far, periods, spend, first, origin))
    return found if price is None else _with_prices(found, table.take(rows), price, steps)


def _teaser(
    layout: Layout, periods: Periods, spend: Mapping[str, Sequence[int]], first: int, origin: float
) -> Spending | None:
    """The spend in the rows before the `first`, if there was any."""
    starts, ends = (np.minimum(np.round(times[:first] - origin, 9), 0.0) for times in (periods.starts, periods.ends))
    edges = np.unique([*starts, *ends, 0.0])
    amounts = {name: np.zeros(len(edges) - 1) for name in spend}
    for name, columns in spend.items():
        np.add.at(amounts[name], edges.searchsorted(ends) - 1, sum(_spend(layout, c, 0)[:first] for c in columns))
    return Spending(edges, amounts, per_period=True) if np.any(list(amounts.values())) else None


def _with_prices(history: Sales, table: Table, column: int, steps: Indices) -> Sales:
    """With the price in each row, whose periods are these `steps`. A period without one has the last before it."""
    prices = table.numbers(column)
    if (row := first_where((prices < MAGNITUDES[0]) | (prices > MAGNITUDES[1]))) is not None:
        raise InputError(
            f"{table.title(column)} holds {prices[row]:g} on {table.place(row)}, but a price should be above 0. "
            "If it isn't known, leave the cell empty."
        )
    if (blank := np.isnan(prices)).all():
        raise InputError(f"{table.title(column)} holds no price. Choose another with --price.")
    latest = np.searchsorted(steps[~blank], np.arange(len(history.seen)), side="right") - 1
    warnings = [
        f"The price is missing for {count(int(blank.sum()), 'period')}, first on {table.place(row)}. Each was given "
        "the last price known, or else the first. Put the price or an estimate there."
        for row in np.flatnonzero(blank)[:1]
    ]
    return replace(history, prices=prices[~blank][np.maximum(latest, 0)], warnings=(*history.warnings, *warnings))


def check_enough(table: Table) -> None:
    if len(table) < 2:
        found = f"only {table.place(0)} holds" if len(table) else "no row holds"
        raise InputError(f"too few rows: {found} sales, but a fit needs at least {FEWEST_PERIODS} periods.")


def _launch(periods: Periods, figures: Array, first: int, running: bool, when: object) -> tuple[int, float, Launch]:
    """The first row that counts, given that of the first sale, then the time of the launch and how sure that is."""
    if when is not None:
        if (origin := periods.time(when, "launch")) >= periods.ends[first] - _INSTANT:
            last = periods.spelt(periods.ends[first])
            raise InputError(f"launch is {when}, but there were sales by {last}. Give an earlier one.")
        return int(np.searchsorted(periods.ends, origin + _INSTANT)), origin, "known"
    if not running or (first and figures[first - 1] == 0):
        return first, periods.starts[first], "unknown" if math.isnan(periods.starts[first]) else "known"
    if math.isnan(periods.starts[0]) or (first and not periods.even):
        return first, math.nan, "unknown"
    counts_from_launch = periods.calendar is None and periods.starts[first] <= 0
    return first, periods.starts[first], "known" if counts_from_launch else "assumed"


def _amounts(table: Table, column: int, blank: float = 0.0) -> Array:
    values = table.numbers(column, blank)
    if (row := first_where((values < 0) | (values > MAGNITUDES[1]))) is not None:
        way_out = (
            "Use 0 or more, with returns netted against earlier periods" if values[row] < 0 else "Use larger units"
        )
        raise InputError(f"{table.title(column)} holds {values[row]:g} on {table.place(row)}. {way_out}.")
    if 0 < (largest := np.nan_to_num(values).max()) < MAGNITUDES[0]:
        raise InputError(f"{table.title(column)} holds nothing above {largest:g}. Use smaller units.")
    return values


def _spend(layout: Layout, column: int, launch: int) -> Array:
    """The spend in each period from the row of the launch on. A running total may have begun before it."""
    table = layout.table
    if not layout.says_running(column):
        return _amounts(table.take(slice(launch, None)), column)
    return _increments(table, _amounts(table, column), f"spend, rename {table.title(column)}")[launch:]


def _increments(table: Table, totals: Array, way_out: str) -> Array:
    amounts = np.diff(totals, prepend=0.0)
    if (row := first_where(amounts < 0)) is not None:
        raise InputError(
            f"the running total falls on {table.place(row)}. Correct it or, if these are each period's {way_out}."
        )
    return amounts


def _on_time(table: Table, periods: Periods, first: int) -> Iterator[str]:
    if not periods.even:
        start, end = map(periods.spelt, (periods.starts[-1], periods.ends[-1]))
        yield f"periods of different lengths, the last from {start} until {end}"
    elif periods.calendar and not periods.unit:
        yield f"each period is {periods.scale} {periods.calendar.unit}s"
    if first:
        yield f"time starts at launch, on {table.place(first)}, after {count(first, 'period')} without sales"


def _on_gaps(
    table: Table, periods: Periods, figures: Array, rows: Indices, running: bool, has_spend: bool
) -> Iterator[str]:
    if (last := rows[-1] + 1) < len(table):
        yield (
            f"Left out {count(len(table) - last, 'period')} of zeros or blanks at the end, from {table.place(last)} "
            "on, as placeholders."
        )
    absent = rows[:-1][periods.starts[rows[1:]] > periods.ends[rows[:-1]] + _INSTANT]
    gaps = [f"on {table.place(row)}" for row in rows[np.isnan(figures[rows])]]
    gaps += [f"from {periods.spelt(periods.ends[row])}, after {table.place(row)}" for row in absent]
    if gaps:
        listed = "; ".join(gaps[:3]) + ("; ..." if len(gaps) > 3 else "")
        way = "The next total covers them" if running else "The fit takes them as unknown: if none were sold, write 0"
        spend = " A missing row's spend counts as 0." if has_spend and len(absent) else ""
        yield f"Sales are missing ({listed}). {way}.{spend}"


def _on_future(table: Table, periods: Periods, rows: Indices) -> Iterator[str]:
    today = datetime.date.today()
    ahead = np.array([(periods.date(np.nan_to_num(periods.starts[row])) or today) > today for row in rows])
    # A series that lies wholly ahead is a forecast that the user means to fit.
    if first := first_where(ahead):
        yield f"From {table.place(rows[first])} on, the periods lie in the future. If they are forecasts, remove them."


def _on_zeros(table: Table, rows: Indices, amounts: Array) -> Iterator[str]:
    selling = np.flatnonzero(amounts)
    sides = np.minimum(amounts[selling[:-1]], amounts[selling[1:]])
    if (gap := first_where((np.diff(selling) > 1) & (sides > 0.2 * amounts.max()))) is not None:
        yield (
            f"Sales drop to 0 on {table.place(rows[selling[gap] + 1])}, between periods with many. "
            "It was fitted as a true 0; if it marks a gap, leave the cell empty."
        )
