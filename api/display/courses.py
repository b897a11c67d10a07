"""Spend and adoption over time, drawn on given axes."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bassopt.display import words
from bassopt.display.axes import (
    COLORS,
    FILLS,
    GREY,
    INK,
    color,
    dashes,
    finish_in_time,
    legend_below,
    literal,
    money_label,
    shared_clock,
)
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem
from bassopt.solvers.course import Course

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SEGMENTS, MOST_LINES = 4, 3
SHOWN_E_FOLDS = 5.0


def times(course: Course, end: float) -> Array:
    """Times up to `end` that draw a course smoothly, with its jumps upright."""
    return np.union1d(course.sample((0.0, end), 6), np.linspace(0, end, 200)[1:-1])


def span(*courses: Course | None) -> float:
    """How much time to show: the horizon or, if that is infinite, until the courses have all but settled."""
    problem = next(filter(None, courses)).problem
    if math.isfinite(problem.horizon):
        return problem.horizon
    ends = [_last_decision(problem) * 1.1]
    for course in filter(None, courses):
        t = course.sample((0.0, course.end))
        adoption = course.adoption(t).sum(axis=-1)
        to_come = adoption[-1] - adoption
        if to_come[0] > 0:
            ends.append(float(t[np.argmax(to_come <= 0.03 * to_come[0])]))
        if problem.own_parts:
            ends.append(_own_span(course))
    return max(ends) or 1 / problem.discount


def _last_decision(problem: Problem) -> float:
    """The last finite end of the campaign or of a window. A season that goes round has breaks long after that."""
    windows = [*(limit.window for limit in problem.limits), *(channel.during or () for channel in problem.channels)]
    return float(max(filter(math.isfinite, [0.0, problem.campaign, *sum(windows, ())])))


def _own_span(course: Course) -> float:
    """Until the own controls and states have all but settled, or the discount has left little of them."""
    t = course.sample((0.0, _last_decision(course.problem) + SHOWN_E_FOLDS / course.problem.discount))
    values = np.hstack([course.controls(t), *([course.states(t)] if course.states else [])])
    near = 0.01 * np.ptp(values, axis=0) + 1e-4 * np.abs(values).max(axis=0)
    return float(t[(np.abs(values - values[-1]) > near).any(axis=1)].max(initial=0.0))


def draw_spend(ax: "Axes", course: Course, end: float, title: str = "Spend") -> None:
    """Each channel's spend rate, and their total. Past a few segments, each kind of channel is summed over them.
    Past a few named channels, they are stacked."""
    problem, t = course.problem, times(course, end)
    spend, segments = problem.size * course.spend(t), len(problem.rate_map.channels) // 2
    if is_stacked := len(problem.channels) > MOST_LINES:
        labels, weights, shades = zip(*channel_groups(course), strict=True)
        ax.stackplot(t, np.array(weights) @ spend.T, labels=labels, colors=shades, linewidth=0)
    elif problem.channels:
        for c, name in enumerate(problem.rate_map.channels):
            ax.plot(t, spend[:, c], linestyle=dashes(c), color=color(c), label=literal(name))
    elif 1 < segments <= MOST_SEGMENTS:
        for c in words.in_order(problem, problem.rate_map.channels):
            name = problem.rate_map.channels[c]
            ax.plot(t, spend[:, c], "--" if name[0] == "q" else "-", color=color(c % segments), label=literal(name))
    else:
        for c, kind in enumerate(words.CHANNELS):
            ax.plot(
                t,
                spend @ problem.rate_map.select([kind]),
                linestyle=dashes(c),
                color=color(c),
                label=words.channel(kind),
            )
    if not is_stacked and len(problem.channels) != 1:
        ax.plot(t, spend.sum(axis=1), color=INK, linewidth=0.9, label="total", zorder=1.9)
    ax.set_xlim(0, end)
    ax.set_ylim(0, 1.08 * spend.sum(axis=1).max() or 1)
    finish_in_time(ax, title, problem, money_label(problem, f"spend {words.per_time(problem)}"))
    if is_stacked:
        legend_below(ax, "")


def channel_groups(course: Course) -> list[tuple[str, Array, str]]:
    """The label, the weights on the channels and the colour of each area in a stack of spend.

    They are in the scenario's order, so that a channel keeps its colour from chart to chart. Past the number of
    colours, the smallest named channels share one, and the paper's are summed over the segments.
    """
    problem, names = course.problem, course.problem.rate_map.channels
    if len(names) > len(FILLS) and not problem.channels:
        return [(words.channel(x), problem.rate_map.select([x]), color(k)) for k, x in enumerate(words.CHANNELS)]
    room, each = len(FILLS) if len(names) <= len(FILLS) else len(FILLS) - 1, np.eye(len(names))
    largest = np.argsort(-course.spent, kind="stable")[:room]
    shown = [c for c in words.in_order(problem, names) if c in largest]
    groups = [(literal(words.channel_label(problem, names[c])), each[c]) for c in shown]
    if others := len(names) - len(shown):
        groups.append((f"{others} others", 1 - each[shown].sum(axis=0)))
    shades = COLORS if len(groups) <= MOST_LINES else FILLS
    return [(*group, shade) for group, shade in zip(groups, shades, strict=False)]


def draw_adoption(ax: "Axes", courses: Mapping[str, Course], end: float, baseline: Course | None = None) -> None:
    """The market's adoption under each labelled course, against no promotion. A lone course shows its segments."""
    for index, (label, course) in enumerate(courses.items()):
        t, rates = times(course, min(end, course.problem.horizon)), course.problem.rate_map
        adoption, lone = course.adoption(t), len(courses) == 1
        by_segment = lone and 1 < len(rates.segments) <= MOST_SEGMENTS
        shade = INK if by_segment else COLORS[2] if lone else color(index)
        ax.plot(t, adoption.sum(axis=1), color=shade, linestyle=dashes(index), linewidth=2, label=literal(label))
        for k in words.in_order(course.problem, rates.segments) if by_segment else ():
            ax.plot(t, adoption[:, k] / rates.shares[k], color=color(k), linewidth=1, label=literal(rates.segments[k]))
    if baseline is not None:
        t = times(baseline, end)
        ax.plot(
            t,
            baseline.adoption(t).sum(axis=1),
            "--",
            color=GREY,
            label="baseline" if baseline.problem.scope.controls else "no promotion",
        )
    ax.set_xlim(0, end)
    ax.set_ylim(bottom=0)
    clock = shared_clock(course.problem for course in courses.values())
    finish_in_time(ax, "Adoption", clock, "share that has adopted", percent=True)
