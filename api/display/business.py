"""A campaign's price, active customers and cash, as a table and as charts."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from bassopt.booking import business_curves
from bassopt.display import words
from bassopt.display.additions import draw_lines, lines_by_name
from bassopt.display.axes import Draw, literal, shared_clock
from bassopt.display.summary import Grid
from bassopt.formulations.problem import Problem
from bassopt.solvers.course import Course

TITLES = {"price": "Price", "active": "Active customers", "cash": "Cash"}


def title(problem: Problem, name: str) -> str:
    return TITLES[name] if name == "active" else words.in_currency(problem, TITLES[name])


def business_ranges(course: Course, end: float) -> Grid:
    """Where each one starts and ends, and its extremes."""
    problem, rows = course.problem, []
    for name, x in business_curves(course, course.sample((0.0, end), 40)).items():
        values = (words.number(value, 4, like=np.abs(x).max()) for value in (x[0], x.min(), x.max(), x[-1]))
        rows.append((title(problem, name), *values))
    return Grid(rows, ("", "At the start", "Least", "Greatest", words.at_the_end(problem, end)))


def business_charts(courses: Mapping[str, Course], end: float) -> list[Draw]:
    """A chart for each, with a line for each labelled course that has it. An empty label stays out of the legend."""
    by_name = lines_by_name(courses, end, business_curves)
    problems = [course.problem for course in courses.values()]
    units, clock = words.shared(problems), shared_clock(problems)
    return [
        partial(draw_lines, lines=lines, title=literal(title(units, name)), problem=clock, end=end)
        for name, lines in by_name.items()
    ]
