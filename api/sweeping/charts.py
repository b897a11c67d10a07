"""A sweep's rows, drawn on given axes."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from bassopt.display.axes import COLORS, FILLS, color, finish, flatten_noise, legend_below, literal, money_label
from bassopt.display.courses import MOST_LINES
from bassopt.formulations.problem import Problem
from bassopt.sweeping import labels
from bassopt.sweeping.labels import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_MARKERS = 30


def draw_figure(
    ax: "Axes",
    problem: Problem,
    keys: Sequence[str],
    rows: Sequence[Row],
    figure: Callable[[Row], Any],
    title: str,
    noise: float,
) -> None:
    """Against the key with most values, a line for each combination of the others. Less than `noise` is level."""
    from matplotlib import colormaps

    along = max(keys, key=lambda key: len({labels.exact(row[key]) for row in rows}))
    numeric = all(isinstance(row[along], Real) and math.isfinite(row[along]) for row in rows)
    others = [key for key in keys if key != along]
    lines: dict[tuple[str, ...], list[Row]] = defaultdict(list)
    for row in sorted(rows, key=lambda row: row[along]) if numeric else rows:
        lines[tuple(labels.exact(row[key]) for key in others)].append(row)
    for index, (values, line) in enumerate(lines.items()):
        few = len(lines) <= len(COLORS)
        style = ("o-" if len(line) <= MOST_MARKERS else "-") if numeric else "o"
        ax.plot(
            [row[along] if numeric else literal(labels.exact(row[along])) for row in line],
            [math.nan if (value := figure(row)) is None else value for row in line],
            style,
            markersize=4 if numeric else 7,
            color=color(index) if few else colormaps["viridis"](index / len(lines)),
            label=", ".join(map(literal, values)) if few or index in (0, len(lines) - 1) else None,
        )
    flatten_noise(ax, noise)
    finish(ax, title, literal(labels.name_of(problem, along)), percent=title == "Gain")
    if ax.get_legend():
        legend_below(ax, ", ".join(literal(labels.name_of(problem, key)) for key in others))


def draw_split(ax: "Axes", problem: Problem, key: str, rows: Sequence[Row]) -> None:
    """The spend of the solved `rows`, stacked by channel."""
    numeric = all(isinstance(row[key], Real) and math.isfinite(row[key]) for row in rows) and len(rows) > 1
    rows = sorted(rows, key=lambda row: row[key]) if numeric else rows
    x, below = [row[key] if numeric else literal(labels.exact(row[key])) for row in rows], np.zeros(len(rows))
    split = labels.split_of(problem, rows, len(FILLS))
    for (name, part), shade in zip(split.items(), COLORS if len(split) <= MOST_LINES else FILLS, strict=False):
        above = below + [part(row) for row in rows]
        if numeric:
            ax.fill_between(x, below, above, color=shade, linewidth=0, label=literal(name))
        else:
            ax.bar(x, above - below, bottom=below, color=shade, label=literal(name))
        below = above
    ax.set_ylim(bottom=0)
    finish(ax, money_label(problem, "Spend by channel"), literal(labels.name_of(problem, key)))
    legend_below(ax, "")
