"""One look for every chart, set on the axes themselves so that a user's own Matplotlib settings stay as they are."""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from bassopt.display.summary import printable
from bassopt.formulations.calendar import Calendar
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Draw: TypeAlias = Callable[["Axes"], object]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
# Paul Tol's muted colours, for more areas than those can tell apart.
FILLS = ("#332288", "#88ccee", "#117733", "#ddcc77", "#882255", "#44aa99", "#cc6677", "#999933", "#aa4499", "#bbbbbb")
INK, GREY = "#1c2530", "#7b8591"
PANEL, MOST_COLUMNS = (4.7, 3.3), 3
LONGEST_LABEL, LEGEND_WIDTH = 40, 56


def color(index: int) -> str:
    return COLORS[index % len(COLORS)]


def dashes(index: int) -> Any:
    """A line style that tells lines apart where they coincide, or are printed in grey."""
    return ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))[index % 5]


def literal(text: str) -> str:
    """A user's text as a label: `$` starts no formula, and a leading `_` doesn't hide it from the legend."""
    text = printable(text)
    if len(text) > LONGEST_LABEL:
        text = f"{text[: LONGEST_LABEL // 2]}…{text[1 - LONGEST_LABEL // 2 :]}"
    return (f" {text}" if text.startswith("_") else text).replace("$", r"\$")


def time_label(problem: Problem) -> str:
    if problem.start is not None:
        return f"{problem.time_unit}s from {problem.start}"
    return f"{problem.time_unit}s" if problem.time_unit else "time"


def shared_clock(problems: Iterable[Problem]) -> Problem | None:
    """One whose start and unit of time are those of all, if there is such."""
    first, *others = problems
    return first if all((x.start, x.time_unit) == (first.start, first.time_unit) for x in others) else None


def money_label(problem: Problem, text: str) -> str:
    return f"{text} ({literal(problem.currency)})" if problem.currency else text


def finish(ax: "Axes", title: str, x: str = "", y: str = "", *, percent: bool = False) -> None:
    """Title and label the axes, and add a legend if anything on them is labelled."""
    from matplotlib.ticker import AutoLocator, PercentFormatter

    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", color=INK)
    ax.set_xlabel(x)
    ax.set_ylabel(y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=9)
    ax.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)
    if isinstance(ticks := ax.xaxis.get_major_locator(), AutoLocator):
        ticks.set_params(steps=[1, 2, 5, 10])
    if isinstance(heights := ax.yaxis.get_major_locator(), AutoLocator):
        # Steps of 2.5 would widen the labels after the layout has been made.
        heights.set_params(steps=[1, 2, 5, 10])
    if percent:
        ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    elif ax.get_yscale() == "linear" and not 1e-4 < max(map(abs, ax.get_ylim())) < 1e4:
        ax.yaxis.set_major_formatter(lambda value, _: _short(value))
    if isinstance(ticks, AutoLocator) and max(map(abs, ax.get_xlim())) >= 1e4:
        ax.xaxis.set_major_formatter(lambda value, _: _short(value))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=9, edgecolor="none", framealpha=0.85)


def finish_in_time(ax: "Axes", title: str, problem: Problem | None, y: str = "", *, percent: bool = False) -> None:
    """`finish` for a chart over the problem's time, whose ticks are dates if it has a start. Set the limits first.

    The problem is None where the chart has several that share no clock.
    """
    finish(ax, title, time_label(problem) if problem else "time from each one's start", y, percent=percent)
    if problem and problem.calendar:
        # Past the end of the calendar, the ticks stay numbers.
        with suppress(OverflowError, ValueError):
            _date_ticks(ax, problem.calendar)


def _date_ticks(ax: "Axes", calendar: Calendar) -> None:
    from matplotlib import dates

    low, high = ax.get_xlim()
    first, last = calendar.moment(low), calendar.moment(high)
    years = (last - first).days / 365.25
    if years < 0.02:
        return
    locator: Any = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    moments = [x.replace(tzinfo=None) for x in dates.num2date(locator.tick_values(first, last))]  # type: ignore[no-untyped-call]
    moments = [x for x in moments if first <= x <= last]
    form = "%d %b\n%Y" if any(x.day > 1 for x in moments) else "%b\n%Y" if any(x.month > 1 for x in moments) else "%Y"
    ax.set_xticks([calendar.time(x) for x in moments], [x.strftime(form).lstrip("0") for x in moments])
    ax.set_xlim(low, high)
    ax.set_xlabel("")


def legend_below(ax: "Axes", title: str) -> None:
    """Move the legend under the axes, where it covers no data, in as many columns as fit."""
    from matplotlib.transforms import ScaledTranslation

    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    title, *labels = (textwrap.fill(text, LEGEND_WIDTH, break_long_words=False) for text in (title, *labels))
    widths = [len(label) + 3 for label in labels]
    under_the_label = ax.transAxes + ScaledTranslation(
        0, -0.45 if ax.get_xlabel() else -0.35, ax.figure.dpi_scale_trans
    )
    ax.legend(
        handles,
        labels,
        title=title,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under_the_label,
        ncols=len(labels) if sum(widths) <= LEGEND_WIDTH else max(1, LEGEND_WIDTH // max(widths)),
        fontsize=8,
        title_fontsize=8,
        frameon=False,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1,
    )


def flatten_noise(ax: "Axes", least: float) -> None:
    """Widen the y axis if the data differ only in their fifth digit, or by less than `least`, as a solver's do."""
    low, high = ax.dataLim.intervaly
    if 0 <= high - low < (noise := max(1e-4 * abs(high), least)):
        ax.set_ylim(low - 500 * noise, high + 500 * noise)


def _short(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if size <= abs(value) < 1e12:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


def panels(ax: Any, *charts: Draw) -> Any:
    """Draw as many of the charts as there are axes in `ax`, or all on a new figure, and return the axes."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        rows = math.ceil(len(charts) / MOST_COLUMNS)
        columns = math.ceil(len(charts) / rows)
        figure = pyplot.figure(figsize=(PANEL[0] * columns, PANEL[1] * rows), layout="constrained")
        ax = np.array([figure.add_subplot(rows, columns, place + 1) for place in range(len(charts))])
    given: Sequence[Any] = np.ravel(ax).tolist()
    if not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax is {ax!r}, but it should be Matplotlib axes, or several. Use pyplot.subplots().")
    for axes, draw in zip(given, charts, strict=False):
        draw(axes)
    return ax
