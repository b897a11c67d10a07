"""Figures that are a running total, or begin with one, and weren't said to be."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bassopt.display.words import brief
from bassopt.files.sales_history import Sales
from bassopt.fitting.model import SalesModel
from bassopt.formulations.errors import ConvergenceError, InputError

# Shorter than this, sales that only rise are common before their peak, and can't be told from a running total.
SHORTEST_RUNNING_TOTAL = 8
# An F statistic for one more parameter that noise reaches about once in a hundred histories of a dozen periods.
SIGNIFICANT = 12.0


def only_rises(history: Sales) -> bool:
    return history.cumulative is None and bool(np.all(np.diff(history.amounts) >= 0) and np.ptp(history.amounts))


def check_not_running_total(history: Sales) -> None:
    """Refuse figures that never fall, where their increments have peaked and are the better diffusion curve."""
    steps = np.diff(history.amounts, prepend=0.0)
    if not only_rises(history) or len(steps) < SHORTEST_RUNNING_TOTAL or history.spend:
        return
    as_total, as_sales = (SalesModel(replace(history, amounts=x, prices=None)) for x in (steps, history.amounts))
    misfit = np.sum((steps - np.diff(as_sales.fitted, prepend=0.0)) ** 2)
    is_better = np.sum((steps - as_total.fitted) ** 2) < 1.5 * misfit
    if is_better and as_total.r_squared > 0.7 and as_total.fitted.argmax() < len(steps) - 1:
        raise InputError(
            "these figures never fall, and they level off, so they look like a running total. If they are, say so "
            "with --cumulative (cumulative=True). If they are each period's sales, give --no-cumulative, and a size: "
            "market size is not identified before the peak."
        )


def check_no_opening_total(model: SalesModel) -> None:
    """Refuse a running total whose first figure is far better explained by a launch well before its own period."""
    history, plain = model.history, model.on_bass()
    if history.launch != "assumed":
        return
    if model.specification.is_campaign:
        plain = SalesModel(replace(history, spend={}, prices=None, teaser=None))
    earlier = replace(plain, seeks_launch=True)
    if (freedom := len(model.sales) - len(earlier.free)) < 1:
        return
    with suppress(ConvergenceError):
        without, free = (np.sum((each.sales - each.fitted) ** 2) for each in (plain, earlier))
        if without - free > SIGNIFICANT * free / freedom and earlier.fitted_edges[1] > 1.5 * history.edges[1]:
            own, likely = (history.periods.spelt(h.origin) for h in (history, history.with_edges(earlier.fitted_edges)))
            raise InputError(
                f"the first total, {brief(model.sales[0])}, seems to hold the sales of earlier periods too, as after a "
                f"launch at about {likely}. Give the launch with --launch. If it is one period's sales, that is {own}."
            )
