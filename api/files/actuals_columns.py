"""Which columns of a table of actuals hold the time, the sales, each channel's spend and the price."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bassopt.files.heading import Row, is_count, is_total
from bassopt.files.numbers import is_number
from bassopt.files.own_columns import own_part
from bassopt.files.sales_layout import Layout
from bassopt.files.schedules import END_NAMES, START_NAMES, bare_name, channel_named, known_channels
from bassopt.files.tables import Table, fold
from bassopt.files.time_columns import ENDS, STARTS, is_dated, names_time, words_of
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem import Graph, Problem

# Stands for a channel where one column holds the spend on all of them. No channel has this name.
TOTAL = ""

_SALES = {"sales", "sold", "units", "shipments", "adopters", "adoptions", "quantity", "qty", "absatz", "customers"}
# Beside a channel's name, these words change nothing.
_MONEY = {"spend", "spent", "spending", "cost", "costs"}
_FILLER = {*_MONEY, "actual", "actuals", "on", "amount", "eur", "usd", "gbp"}
# What is left of "spend" and "total spend" without those.
_IN_ALL = ("", "total", "all", "totalmarketing", "totalmedia")
# With no other words than these, a column is one more count of the sales, and no channel such as "sales promotion".
_COUNTS = {*_SALES, "cumulative", "cum", "running", "total", "to", "date", "ytd", "net", "gross", "new", "of", "number"}
_ORDINAL = {"no", "nr", "number", "of", "since", "launch", "fiscal", "calendar"}
# Figures that often stand beside the actuals, and are neither sales nor a channel's money.
_ASIDE = re.compile(
    r"\b(plan|planned|budget|target|goal|forecast|expected|explained|baseline|added|variance|difference|growth|"
    r"adoption|revenue|profit|margin|cash|active|index|id|no|nr|notes?|comments?|remarks?|unnamed)\b"
)


class Columns(NamedTuple):
    """The places of the columns. The sales may be a running total."""

    time: list[int]
    sales: int
    is_running: bool
    spend: Mapping[str, int]
    controls: Mapping[str, int]


class _Turned(Table):
    """A table whose rows were the file's columns."""

    def place(self, row: int) -> str:
        return f"column {self.lines[row]}"


def is_header(row: Row, problem: Problem) -> bool:
    """Whether a row names the sales, and the time or a channel."""
    if any(map(is_number, row)) or not any(_SALES.intersection(words_of(cell)[:4]) for cell in row):
        return False
    return any(_channel(cell, problem) or (names_time(cell) and len(words_of(cell)) <= 4) for cell in row)


def upright(table: Table, problem: Problem) -> Table:
    """The table with a period in each row, where it had one in each column."""
    rows = [*([list(table.header)] if table.header else []), *table.rows(len(table))]
    if is_header(table.header or (), problem) or not is_header([row[0] for row in rows if row], problem):
        return table
    turned = _Turned(rows, np.arange(1, len(rows[0]) + 1), separator=table.separator)
    return turned.headed(partial(is_header, problem=problem))


def columns_of(table: Table, problem: Problem) -> Columns:
    """Numbers under a name that means nothing are refused, as they may be money."""
    known = known_channels(problem)
    if not table.header:
        raise InputError(f'it has no header. Name its columns "start", "end", "sales", and {", ".join(known[:12])}.')
    spend, controls, rest = dict[str, int](), dict[str, int](), []
    for column, name in enumerate(table.header):
        kind, own = own_part(name, problem) or (None, "")
        if problem.price and _plain(name) in ("price", "meanprice", "averageprice", "avgprice", "unitprice", "preis"):
            kind, own = "control", "price"
        if kind != "control" and (channel := _channel(name, problem)):
            _add(table, spend, channel, column)
        elif kind == "control":
            _add(table, controls, own, column)
        elif kind is None and not (isinstance(problem.network, Graph) and bare_name(name) == "seeds"):
            rest.append(column)
    time = _time_columns(table, rest)
    totals = [c for c in rest if _MONEY.intersection(words_of(name := table.header[c])) and _plain(name) in _IN_ALL]
    figures = [c for c in rest if c not in (*time, *totals) and not _is_aside(table, c)]
    if not (problem.channels or spend.keys() >= {"p", "q"}):
        spend |= {x: c for x, c in _by_synonyms(table, figures).items() if all(y[0] != x for y in spend)}
    figures = [column for column in figures if column not in spend.values()]
    sales = _sales_column(table, figures, is_complete=bool(spend and problem.rate_map.select([*spend]).all()))
    for column in figures:
        rows = [row for row, cell in enumerate(table.columns[column]) if is_number(cell)]
        if column != sales and rows and not _COUNTS.issuperset(words_of(table.header[column]) or [""]):
            _refuse(table, column, rows[0], problem)
    _check_twins(table, spend, problem)
    for column in () if spend else totals:
        _add(table, spend, TOTAL, column)
    return Columns(time, sales, Layout(table).says_running(sales), spend, controls)


def _plain(name: str) -> str:
    """A column's name without its unit, and without words such as "spend"."""
    words = re.findall(r"[^\W_]+", re.sub(r"[(\[].*[)\]]$", "", name[:250]).casefold())
    return "".join(word for word in words if word not in _FILLER)


def _channel(name: str, problem: Problem) -> str | None:
    known = known_channels(problem)
    if (channel := channel_named(name, known)) in known:
        return channel
    alike = [other for other in known if _plain(name) and _plain(name) == fold(other)]
    return alike[0] if len(alike) == 1 else None


def _by_synonyms(table: Table, figures: list[int]) -> dict[str, int]:
    """The columns that a fit would take for the spend on p and on q, such as "ads" and "referrals"."""
    layout = Layout(table)
    names = tuple(layout.name(c) if c in figures else "" for c in range(len(table.columns)))
    with suppress(InputError):
        return {channel: columns[0] for channel, columns in Layout(replace(table, header=names)).spend(()).items()}
    return {}


def _add(table: Table, found: dict[str, int], name: str, column: int) -> None:
    if found.setdefault(name, column) != column:
        held = f'"{name}"' if name else "the total spend"
        raise InputError(f"{table.titles([found[name], column])} both hold {held}. Remove one, or add them up.")


def _names_sales(table: Table, column: int) -> bool:
    return bool(_SALES.intersection(words_of(Layout(table).name(column))))


def _time_columns(table: Table, columns: list[int]) -> list[int]:
    """A start and an end, or else all that may tell the time."""
    names = {c: Layout(table).name(c) for c in columns if not _names_sales(table, c)}
    for exact, words in ((START_NAMES, STARTS), (END_NAMES, ENDS)):
        names |= {
            c: exact[0]
            for c, name in names.items()
            if bare_name(name) in exact or (words.intersection(words_of(name)) and names_time(name))
        }
    pair = [next((c for c, name in names.items() if name == end), -1) for end in (START_NAMES[0], END_NAMES[0])]
    if min(pair) >= 0:
        return pair
    return [c for c in names if _is_clock(table, c)]


def _is_clock(table: Table, column: int) -> bool:
    """Whether a column tells the time. Money under a name such as "prime time" doesn't."""
    name, cells = Layout(table).time_column(column)
    is_plain = bool(name) and all(names_time(word) or word in _ORDINAL for word in words_of(name))
    is_labelled = not any(map(is_number, cells)) or is_count(cells)
    if names_time(name):
        return is_plain or is_labelled
    return is_dated(name, cells)


def _is_aside(table: Table, column: int) -> bool:
    name = Layout(table).name(column)
    if _names_sales(table, column):
        return bool(_ASIDE.search(" ".join(word for word in words_of(name) if word not in ("no", "nr"))))
    # pandas and R write the rows' numbers first, under no name.
    is_numbering = not name and column == 0
    return is_numbering or _is_clock(table, column) or is_total(name) or bool(_ASIDE.search(" ".join(words_of(name))))


def _sales_column(table: Table, figures: list[int], *, is_complete: bool) -> int:
    """The one that is named so. Where every channel has its column, the only one left may have any name."""
    layout = Layout(table)
    named = [column for column in figures if _names_sales(table, column)]
    named = [column for column in named if not layout.says_running(column)] or named
    named = [column for column in named if _plain(layout.name(column)) == "sales"] or named
    choices = named or [c for c in figures if is_complete and any(map(is_number, table.columns[c]))]
    if len(named) > 1:
        raise InputError(f'{table.titles(named)} could each be the sales. Name the right one "sales".')
    if len(choices) != 1:
        found = table.titles(range(len(table.columns)))
        raise InputError(f'it needs a column "sales", with the units sold in each period. It has {found}.')
    return choices[0]


def _refuse(table: Table, column: int, row: int, problem: Problem) -> None:
    name, held = Layout(table).name(column), f"{table.columns[column][row]} on {table.place(row)}"
    if not name:
        raise InputError(f"column {column + 1} holds {held}, but has no name. Head it with its channel, or remove it.")
    if _plain(name) == "price":
        raise InputError(f"{table.title(column)} holds {held}, but the plan sets no price. Remove the column.")
    error = unknown("channel", name, [*known_channels(problem), *problem.scope.controls])
    raise InputError(f"{table.title(column)} holds {held}: {error} Rename the column, or remove it.")


def _check_twins(table: Table, spend: Mapping[str, int], problem: Problem) -> None:
    for name, column in () if problem.channels else spend.items():
        if (kind := name.partition(":")[0]) != name and kind in spend:
            raise InputError(f"{table.titles([spend[kind], column])} would pay for the same channel. Remove one.")
