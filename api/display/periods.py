"""A plan's table by period, as text."""

import datetime
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from bassopt import booking
from bassopt.display import words
from bassopt.display.business import TITLES
from bassopt.display.courses import MOST_SEGMENTS
from bassopt.display.summary import Grid, Summary
from bassopt.display.words import brief, number, percent
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem
from bassopt.solvers.solution import Solution

# Past the first number, named channels get tables of their own, each with at most the second.
MOST_BESIDE, MOST_APART = 4, 10
MOST_ROOMY_ROWS = 40

_Column: TypeAlias = tuple[str, list[str]]


def periods(plan: Solution) -> Summary:
    table, problem = booking.columns(plan), plan.problem
    times = list(zip(("From", "To"), period_texts(problem, booking.table_edges(plan)), strict=True))
    spends, apart = _spends(plan, table), list[_Column]()
    if len(problem.channels) > MOST_BESIDE:
        totals = np.sum([table[name] for name in plan.channels], axis=0).tolist()
        spends, apart = [("Spend", _numbers(totals))], spends
    spends += [("Seeds", _numbers(table[booking.SEEDS]))] if problem.seed_cost else []
    market = [*spends, ("Sales", _numbers(table["sales"])), ("Adoption", list(map(percent, table["adoption"])))]
    own, users = [], booking.own_parts_shown(problem)
    for part, heading in booking.own_headings(problem).items():
        own.append((heading if part in users else TITLES[part[1]], _numbers(table[heading])))
    is_long = bool(problem.campaign_parts) and len(table["start"]) > MOST_ROOMY_ROWS
    return Summary(
        problem.currency and f"Money is in {problem.currency}.",
        _grid([*times, *(market if booking.has_market(plan.course) else ()), *own], dense=is_long),
        "The spend on each channel:" if apart else None,
        *(_grid([times[0], *apart[k : k + MOST_APART]], dense=True) for k in range(0, len(apart), MOST_APART)),
    )


def _spends(plan: Solution, table: dict[str, list[Any]]) -> list[_Column]:
    """Past a few segments, each of the paper's two kinds of channel is summed over them."""
    names, is_named = plan.channels, bool(plan.problem.channels)
    amounts = {names[c]: table[names[c]] for c in words.in_order(plan.problem, names)}
    if len(amounts) > 2 * MOST_SEGMENTS and not is_named:
        by_channel = np.transpose([table[name] for name in names])
        amounts = {kind: (by_channel @ plan.problem.rate_map.select([kind])).tolist() for kind in words.CHANNELS}
    most = max(map(max, amounts.values()))
    return [(name if is_named else _heading(name), _numbers(column, most)) for name, column in amounts.items()]


def _numbers(values: list[float], like: float | None = None) -> list[str]:
    size = like or max(map(abs, values))
    return [number(value, 4, like=size) for value in values]


def _grid(columns: list[_Column], *, dense: bool) -> Grid:
    header, cells = zip(*columns, strict=True)
    return Grid(list(zip(*cells, strict=True)), header, align="", dense=dense)


def period_texts(problem: Problem, edges: Array) -> tuple[list[str], list[str]]:
    """Where each period starts, and where it ends."""
    return texts_between(booking.moments(problem, edges))


def texts_between(moments: Sequence[Any]) -> tuple[list[str], list[str]]:
    """The same from the edges as times or as dates."""
    starts, ends = _between(moments)
    return list(map(_text, starts)), list(map(_text, ends))


def period_bounds(problem: Problem, edges: Array) -> tuple[list[Any], list[Any]]:
    """Times, or first and last days: January ends on the 31st. Periods that part a day have the time of day instead."""
    return _between(booking.moments(problem, edges))


def _between(moments: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    if isinstance(moments[0], float):
        return list(moments[:-1]), [end if math.isfinite(end) else None for end in moments[1:]]
    # A day that two periods share goes to the one that has more of it.
    days = [moment and (moment + datetime.timedelta(hours=12)).date() for moment in moments]
    if len(set(days)) < len(days):
        return list(moments[:-1]), list(moments[1:])
    return days[:-1], [day and day - datetime.timedelta(days=1) for day in days[1:]]


def _text(time: Any) -> str:
    return "no end" if time is None else brief(time) if isinstance(time, float) else str(time)[:16]


def _heading(channel: str) -> str:
    kind, _, segment = channel.partition(":")
    return words.CHANNELS[kind].capitalize() + (f": {segment}" if segment else "")
