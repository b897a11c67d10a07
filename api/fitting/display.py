"""A fit in words, and on Matplotlib axes."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bassopt.display import axes
from bassopt.display.summary import Grid, Summary
from bassopt.display.words import brief, channel, count, listed, number, percent
from bassopt.files.sales_history import Sales
from bassopt.fitting.diagnosis import explained
from bassopt.fitting.handover import unknown_responses
from bassopt.fitting.model import SalesModel
from bassopt.fitting.uncertainty import Uncertainty
from bassopt.formulations.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEANINGS = {
    "p0": "adoption on one's own",
    "q0": "word of mouth",
    "size": "market size",
    "bp": "response to advertising",
    "bq": "response to referral spend",
}


def summary(history: Sales, error: Uncertainty) -> Summary:
    model, period = error.model, history.time_unit or "period"
    since = f" from {history.start}" if history.start else ""
    network = "the Bass model" if model.is_bass else f'a network of kind "{model.network.kind}"'
    lifts = [
        f"Spending {brief(lift.spend)} a {period} is taken to raise {name} by {percent(lift.rise)}, as you stated."
        for name, lift in model.lifts.items()
    ]
    periods = count(len(model.sales), period if np.allclose(np.diff(model.fitted_edges), 1) else "period")
    unknown = listed([channel(name) for name in unknown_responses(model)])
    return Summary(
        f"Fitted {network} to {periods} of sales{since}, {brief(model.total)} in all. "
        f"It explains {percent(max(explained(model), 0))} of their variation. Rates are per {period}.",
        Grid([_row(error, name) for name in model.known], ("", "", "estimate", "standard error", "90% interval"), "<<"),
        " ".join(lifts),
        unknown and f"The response to {unknown} is unknown, so no plan can spend on it. Give spend, or state a lift.",
        f"How the data were read: {'; '.join(history.notes)}." if history.notes else None,
    )


def _row(error: Uncertainty, name: str) -> list[str]:
    value, spread, (low, high) = error.model.estimates[name], error.standard_errors[name], error.intervals[name]
    if name in error.model.fixed:
        return [name, MEANINGS[name], brief(value), "fixed", ""]
    if math.isinf(spread) or math.isinf(high):
        return [name, MEANINGS[name], "not identified", "", f"above {number(low, 3)}" if low else ""]
    return [name, MEANINGS[name], number(value, 4), number(spread, 2), f"{number(low, 3)} to {number(high, 3)}"]


def charts(history: Sales, model: SalesModel) -> tuple[axes.Draw, axes.Draw]:
    """The sales against the fit, by period and as a running total."""
    unseen = (model.all_sales * ~model.seen).cumsum()[model.seen]
    title = "Sales" if np.allclose(np.diff(history.edges), 1) else f"Sales per {history.time_unit or 'unit of time'}"
    return (
        partial(_draw, history, title, model.per_time(model.sales), model.per_time(model.fitted)),
        partial(_draw, history, "Sales to date", unseen + model.sales.cumsum(), unseen + model.fitted.cumsum()),
    )


def _draw(history: Sales, title: str, observed: Array, fitted: Array, ax: "Axes") -> None:
    periods = history.edges[1:][history.seen]
    ax.plot(periods, observed, "o", markersize=4 if len(periods) < 80 else 1.5, color=axes.INK, label="observed")
    ax.plot(periods, fitted, color=axes.color(0), linewidth=2, label="fitted")
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True)
    since = f"from {history.start}" if history.start else "since launch"
    axes.finish(ax, title, f"{history.time_unit or 'period'}s {since}", axes.literal(history.name))
