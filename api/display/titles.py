"""Headings that say what a report is about."""

import math

from bassopt.display import words
from bassopt.formulations.problem import Problem

MOST_NAMED, LONGEST_NAMES = 3, 40


def title_of(problem: Problem, kind: str = "Promotion plan") -> str:
    """As in "Promotion plan for tv and search, 2027-01-01 to 2029-12-31"."""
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
        return f"{problem.start} to {words.deadline(problem, end)}"
    if problem.time_unit:
        return f"over {words.brief(end)} {problem.time_unit}{'s' * (end != 1)}"
    return f"up to t = {words.brief(end)}"
