"""Sales before and after a re-plan, drawn on given axes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bassopt.display import words
from bassopt.display.axes import GREY, INK, color, finish_in_time, legend_below
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_sales(
    ax: "Axes", problem: Problem, times: Array, past: Mapping[str, Array], edges: Array, ahead: Mapping[str, Array]
) -> None:
    """The `past` periods lie between the `times`, and those `ahead` between the `edges`. Both count from now."""
    # The last period of an endless campaign takes in all the rest, and would dwarf the others.
    kept = len(edges) - (problem.campaign == np.inf and len(edges) > 2)
    edges, old, new = edges[:kept], ahead["old_sales"][: kept - 1], ahead["new_sales"][: kept - 1]
    whole = np.append(times, edges[1:])

    def stairs(sales: Array, between: Array, **style: object) -> None:
        ax.stairs(sales / np.diff(between), between, baseline=None, **style)  # type: ignore[arg-type]

    ax.stairs(past["sales"] / np.diff(times), times, fill=True, color=color(0), alpha=0.35, label="actual")
    stairs(np.append(past["planned_sales"], old), whole, color=GREY, linestyle="--", label="old plan")
    stairs(past["explained_sales"], times, color=INK, linestyle=":", label="model, for the spend made")
    stairs(new, edges, color=color(2), linewidth=2, label="new plan")
    ax.set_ylim(bottom=0)
    finish_in_time(ax, "Sales, planned and actual", problem, f"sales {words.per_time(problem)}")
    legend_below(ax, "")
