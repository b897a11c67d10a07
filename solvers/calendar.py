"""Between a problem's time and dates."""

import datetime
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

from dateutil.relativedelta import relativedelta

from bassopt.formulations.problem import Problem

_DAYS = {"day": 1, "week": 7}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


@dataclass(frozen=True)
class Calendar:
    """t = 0 is the beginning of the day `start`. Months are the calendar's, and a part of one is a part of its days."""

    start: datetime.date
    unit: str

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        return cls(problem.start, problem.time_unit) if problem.start and problem.time_unit else None

    def moment(self, t: float) -> datetime.datetime:
        """The moment of a time, to the second. Past the year 9999 it raises OverflowError."""
        if self.unit in _DAYS:
            first, days = self._month(0), t * _DAYS[self.unit]
        else:
            whole = math.floor(months := t * _MONTHS[self.unit])
            first = self._month(whole)
            days = (months - whole) * (self._month(whole + 1) - first).days
        return first + datetime.timedelta(seconds=round(days * 86_400))

    def time(self, moment: datetime.datetime) -> float:
        if self.unit in _DAYS:
            return (moment - self._month(0)) / datetime.timedelta(_DAYS[self.unit])
        whole = 12 * (moment.year - self.start.year) + moment.month - self.start.month
        whole -= moment < self._month(whole)
        part = (moment - self._month(whole)) / (self._month(whole + 1) - self._month(whole))
        return (whole + part) / _MONTHS[self.unit]

    def _month(self, months: int) -> datetime.datetime:
        return _months_after(self.start, months)


@lru_cache(maxsize=64)  # A long schedule asks for each month many times over.
def _months_after(start: datetime.date, months: int) -> datetime.datetime:
    try:
        moment: datetime.datetime = datetime.datetime.combine(start, datetime.time()) + relativedelta(months=months)
    except ValueError as error:
        raise OverflowError(str(error)) from None
    return moment
