"""A user's own controls and states, as a table and as charts."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bassopt.booking import user_curves
from bassopt.display.axes import COLORS, Draw, color, dashes, finish_in_time, flatten_noise, literal, shared_clock
from bassopt.display.courses import times
from bassopt.display.summary import Grid, Summary
from bassopt.display.words import at_the_end, number
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem
from bassopt.solvers.course import Course

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS, MOST_ROWS = 4, 30
# A curve that is smaller than another by this factor would lie flat beside it.
SIZE_RATIO = 15.0


def ranges(course: Course, end: float) -> Summary:
    """Where each one starts and ends, and its extremes."""
    t, blocks = course.sample((0.0, end), 40), list[Grid | str | None]()
    last = at_the_end(course.problem, end)
    for kind, curves in user_curves(course, t).items():
        rows = [
            (name, *(number(value, 4, like=np.abs(x).max()) for value in (x[0], x.min(), x.max(), x[-1])))
            for name, x in curves.items()
        ]
        more = f"The plan's table has all {len(rows)} {kind}."
        header = (kind[:-1].capitalize(), "At the start", "Least", "Greatest", last)
        blocks += [Grid(rows[:MOST_ROWS], header), more if len(rows) > MOST_ROWS else None]
    return Summary(*blocks)


def own_charts(course: Course, end: float) -> list[Draw]:
    """The controls and then the states. Those of like size share a chart."""
    t, charts = times(course, end), list[Draw]()
    for kind, values in user_curves(course, t).items():
        groups = _of_like_size(values)
        shown = sum(map(len, groups[:MOST_PANELS]))
        title = kind.capitalize() + (f": the largest {shown} of {len(values)}" if shown < len(values) else "")
        for group in groups[:MOST_PANELS]:
            lines = {name: (t, x) for name, x in values.items() if name in group}
            charts.append(partial(draw_lines, lines=lines, title=title, problem=course.problem, end=end))
    return charts


def compared_charts(courses: Mapping[str, Course], end: float) -> list[Draw]:
    """A chart for each of the first few controls and states, with a line for each labelled course that has it."""
    charts, clock = list[Draw](), shared_clock(course.problem for course in courses.values())
    for kind in ("controls", "states"):
        by_name = lines_by_name(courses, end, partial(_curves_of, kind))
        for place, (name, lines) in enumerate(list(by_name.items())[:MOST_PANELS], 1):
            among = f" {place} of {len(by_name)}" if len(by_name) > MOST_PANELS else ""
            title = f"{kind[:-1].capitalize()}{among}: {literal(name)}"
            charts.append(partial(draw_lines, lines=lines, title=title, problem=clock, end=end))
    return charts


def _curves_of(kind: str, course: Course, t: Array) -> Mapping[str, Array]:
    return user_curves(course, t).get(kind, {})


def lines_by_name(
    courses: Mapping[str, Course], end: float, curves: Callable[[Course, Array], Mapping[str, Array]]
) -> dict[str, dict[str, tuple[Array, Array]]]:
    """Each curve's times and values in each labelled course. A course that lacks it has an empty line."""
    by_name: dict[str, dict[str, tuple[Array, Array]]] = {}
    for label, course in courses.items():
        t = times(course, min(end, course.problem.horizon))
        for name, x in curves(course, t).items():
            by_name.setdefault(name, dict.fromkeys(courses, (t[:0], t[:0])))[label] = t, x
    return by_name


def _of_like_size(values: Mapping[str, Array]) -> list[list[str]]:
    sizes, groups = {name: np.abs(x).max() for name, x in values.items()}, list[list[str]]()
    for name in sorted(sizes, key=lambda name: -sizes[name]):
        if groups and len(groups[-1]) < len(COLORS) and not 0 < SIZE_RATIO * sizes[name] < sizes[groups[-1][0]]:
            groups[-1].append(name)
        else:
            groups.append([name])
    return groups


def draw_lines(
    ax: "Axes", lines: Mapping[str, tuple[Array, Array]], title: str, problem: Problem | None, end: float
) -> None:
    for index, (label, (t, x)) in enumerate(lines.items()):
        if len(t):
            ax.plot(t, x, color=color(index), linestyle=dashes(index), label=literal(label))
    ax.set_xlim(0, end)
    flatten_noise(ax, 0.0)
    finish_in_time(ax, title, problem)
