"""Which of a season's factors holds when: in the data, and in the scenario that follows them."""

import calendar
from collections.abc import Sequence
from typing import Any

import numpy as np

from bassopt.files.sales_history import Sales
from bassopt.formulations.arrays import Indices
from bassopt.formulations.campaign.series import Steps
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Series
from bassopt.formulations.problem.tables import UNITS_PER_YEAR

# A period may be this much longer than a month or a quarter, as one of five weeks is, and still tell its factor.
_LEEWAY = 1.2


def season_of(history: Sales, season: Any) -> tuple[Steps | None, int]:
    """Which factor, counted from 0, holds at each time since launch, and how many there are."""
    is_flag = isinstance(season, bool | np.bool_ | None)
    if is_flag and not season:
        return None, 0
    if not (is_flag or (isinstance(season, list | tuple | np.ndarray) and len(season) in (12, 4))):
        raise InputError(f"season is {season!r:.40}, but it should be True, or 12 or 4 factors from January on.")
    if history.time_unit is None or (history.start is None and history.time_unit in ("day", "week")):
        raise InputError(
            "a season needs to know when each period was. Give the sales a column of dates or, if the rows are months "
            "or quarters, give --time-unit."
        )
    months = float(np.median(np.diff(history.edges))) * 12 / UNITS_PER_YEAR[history.time_unit]
    if is_flag and months > 3 * _LEEWAY:
        raise InputError("these periods are longer than a quarter, so they can't show a season. Leave --season out.")
    factors = (12 if months <= _LEEWAY else 4) if is_flag else len(season)
    first, scale = history.origin, history.periods.scale if history.start else 1.0
    series = _series(history, range(factors))
    times, numbers = series.steps(first * scale, (first + history.edges[-1]) * scale, history.periods.calendar)
    return Steps(times / scale - first, numbers), factors


def _series(history: Sales, values: Sequence[float]) -> Series:
    """The factors from January on or, without dates, from the period that is counted as the first."""
    if history.start:
        return Series(monthly=tuple(values)) if len(values) == 12 else Series(quarterly=tuple(values))
    year = UNITS_PER_YEAR[str(history.time_unit)]
    return Series(t=tuple(np.arange(len(values)) * year / len(values)), values=tuple(values), repeat=year)


def in_scenario(history: Sales, factors: Sequence[float], now: float) -> tuple[Series, Indices]:
    """The season of a scenario that starts at a time since launch, and which of the factors each of its values is."""
    if history.start:
        return _series(history, factors), np.arange(len(factors))
    numbered = _series(history, range(len(factors))).seen_from(history.origin + now, 0.0, None)
    order = np.array(numbered.levels, dtype=int)
    return numbered.replace(values=tuple(np.array(factors)[order])), order


def factor_names(history: Sales, factors: int) -> list[str]:
    if factors == 4:
        return [f"quarter {number}" for number in range(1, 5)]
    return list(calendar.month_name[1:]) if history.start else [f"month {number}" for number in range(1, 13)]
