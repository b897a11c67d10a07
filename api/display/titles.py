"""Headings that say what a report is about."""

import datetime
import math

from bassopt.display import words
from bassopt.formulations.calendar import Calendar
from bassopt.formulations.problem import Problem

MOST_NAMED, LONGEST_NAMES = 3, 40


def title_of(problem: Problem, kind: str = "Promotion plan") -> str:
    """As in "Promotion plan for tv and search, Sep 2027 to Aug 2028"."""
    names = [channel.name for channel in problem.channels]
    if len(names) > MOST_NAMED or sum(map(len, names)) > LONGEST_NAMES:
        names = [words.count(len(names), "channel")]
    decided = words.listed([*names, *["the price"] * bool(problem.price and names)])
    return f"{kind}{f' for {decided}' * bool(decided)}, {_span(problem)}"


def _span(problem: Problem) -> str:
    end = problem.campaign
    if math.isinf(end):
        return f"from {problem.start} on" if problem.calendar else "with no end"
    if problem.calendar:
        return _dates(problem.calendar, end) or f"from {problem.start} on"
    if problem.time_unit:
        return f"over {words.brief(end)} {problem.time_unit}{'s' * (end != 1)}"
    return f"up to t = {words.brief(end)}"


def _dates(calendar: Calendar, end: float) -> str | None:
    """In whole years or months, where it is such. None past the end of the calendar."""
    try:
        first, after = calendar.moment(0), calendar.moment(end)
    except OverflowError:
        return None
    is_monthly = first.day == after.day == 1 and after.time() == datetime.time()
    form = "%d %b %Y" if not is_monthly else "%Y" if first.month == after.month == 1 else "%b %Y"
    last = max(after - datetime.timedelta(minutes=1), first)
    return " to ".join(dict.fromkeys(moment.strftime(form).lstrip("0") for moment in (first, last)))


def subject_of(name: str) -> str:
    """The line under a heading that names the scenario, unless its file has one of our own default names."""
    return "" if name in ("scenario", "plan") else f"Scenario: {name}"
