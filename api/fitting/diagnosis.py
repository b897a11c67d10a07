"""What the sales can't tell, in plain words."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bassopt.display.words import brief, channel, percent
from bassopt.files.sales_history import Sales
from bassopt.fitting.model import SalesModel
from bassopt.fitting.uncertainty import Uncertainty
from bassopt.formulations.errors import ConvergenceError, InputError
from bassopt.formulations.problem import Complete

# Shorter than this, sales that only rise are common before their peak, and can't be told from a running total.
SHORTEST_RUNNING_TOTAL = 8
# An F statistic for one more parameter that noise reaches about once in a hundred histories of a dozen periods.
SIGNIFICANT = 12.0


def _only_rises(history: Sales) -> bool:
    return history.cumulative is None and bool(np.all(np.diff(history.amounts) >= 0) and np.ptp(history.amounts))


def check_not_running_total(history: Sales) -> None:
    """Refuse figures that never fall, where their increments have peaked and are the better diffusion curve."""
    steps = np.diff(history.amounts, prepend=0.0)
    if not _only_rises(history) or len(steps) < SHORTEST_RUNNING_TOTAL or history.spend:
        return
    as_total, as_sales = (SalesModel(amounts, history.edges, history.seen) for amounts in (steps, history.amounts))
    misfit = np.sum((steps - np.diff(as_sales.fitted, prepend=0.0)) ** 2)
    is_better = np.sum((steps - as_total.fitted) ** 2) < 1.5 * misfit
    if is_better and explained(as_total) > 0.7 and as_total.fitted.argmax() < len(steps) - 1:
        raise InputError(
            "these figures never fall, and they level off, so they look like a running total. If they are, say so "
            "with --cumulative (cumulative=True). If they are each period's sales, give --no-cumulative, and a size: "
            "market size is not identified before the peak."
        )


def check_no_opening_total(history: Sales, model: SalesModel) -> None:
    """Refuse a running total whose first figure is far better explained by a launch well before its own period."""
    plain = replace(model, network=Complete())
    earlier = replace(plain, seeks_launch=True)
    if history.launch != "assumed" or (freedom := len(model.sales) - len(earlier.free)) < 1:
        return
    with suppress(ConvergenceError):
        without, free = (np.sum((each.sales - each.fitted) ** 2) for each in (plain, earlier))
        if without - free > SIGNIFICANT * free / freedom and earlier.fitted_edges[1] > 1.5 * history.edges[1]:
            own, likely = (history.periods.spelt(h.origin) for h in (history, history.with_edges(earlier.fitted_edges)))
            raise InputError(
                f"the first total, {brief(model.sales[0])}, seems to hold the sales of earlier periods too, as after a "
                f"launch at about {likely}. Give the launch with --launch. If it is one period's sales, that is {own}."
            )


def explained(model: SalesModel) -> float:
    """R²: the share of the variation in the sales that the fit accounts for."""
    variation = np.sum((model.sales - model.sales.mean()) ** 2)
    return float(1 - np.sum((model.sales - model.fitted) ** 2) / variation) if np.ptp(model.sales) else 0.0


def steady_channels(error: Uncertainty) -> list[str]:
    """The channels whose spend varied too little to tell its effect from the rate without it."""
    model = error.model
    return [
        name
        for name, amounts in model.spend_rates.items()
        if {f"b{name}", f"{name}0"} <= set(model.free)
        and amounts.std() < 0.1 * amounts.mean()
        and not error.intervals[f"b{name}"][0] > 0
    ]


def warnings_of(history: Sales, error: Uncertainty) -> tuple[str, ...]:
    model = error.model
    found = [*history.warnings, *_on_size(error), *_on_rates(error), *_on_spend(history, error)]
    if model.seeks_launch:
        found.append(
            f"Nothing says when the first period began, so the launch was fitted too, as "
            f"{history.periods.spelt(history.origin)}. If you know it, give it with --launch."
        )
    if _only_rises(history):
        found.append("These figures never fall. If they are a running total, say so with --cumulative.")
    return (*found, *_on_residuals(model))


def _on_size(error: Uncertainty) -> Iterator[str]:
    model = error.model
    if "size" not in model.free:
        return
    # A late peak in the sales themselves may be due to the spend.
    peak = max(model.per_time(sales).argmax() for sales in (model.fitted, model.fitted if model.spend else model.sales))
    rising = "p0" in model.free and peak == len(model.sales) - 1
    if not error.size_is_bounded:
        yield "Market size is not identified; give it. These sales fit a far larger market about as well."
    elif rising:
        yield "Market size is not identified; give it. The sales end before their peak, so it is an extrapolation."
    elif model.size_is_held:
        yield (
            f"The best fit has a market smaller than the {brief(model.total)} sold already, so size is held at that "
            "total. Give a size if buyers remain."
        )


def _on_rates(error: Uncertainty) -> Iterator[str]:
    model = error.model
    if "q0" in model.free:
        if model.estimates["q0"] == 0:
            cause = "Sales peak at launch and show" if model.per_time(model.fitted).argmax() == 0 else "The sales show"
            yield f"{cause} no word of mouth, so q0 is held at 0."
        elif model.runs_off[model.free.index("q0")]:
            yield "q0 is not identified: the sales take off faster than word of mouth can explain here. Fix it."
        elif error.intervals["q0"][0] == 0:
            yield "q0 is not identified: the sales fit about as well with no word of mouth. Fix it, or add periods."
    if "p0" in model.free and error.size_is_bounded and error.standard_errors["p0"] > model.estimates["p0"]:
        yield "p0 is not identified: its standard error exceeds it. Fix it, or check that the data start at launch."


def _on_spend(history: Sales, error: Uncertainty) -> Iterator[str]:
    model = error.model
    for name, amounts in history.spend.items():
        if f"b{name}" not in model.known:
            included = f", and {name}0 includes its effect" if amounts.any() else ""
            yield f"Spend on {channel(name)} varied too little to tell b{name}{included}. State a lift instead."
        elif f"b{name}" in model.free and not error.intervals[f"b{name}"][0] > 0:
            yield (
                f"b{name} is not identified: spend on {channel(name)} varied too little, or did too little, to tell "
                "it from 0. State a lift instead, or vary the spend more."
            )
    for name in model.lifts:
        if model.estimates[f"{name}0"] == 0:
            yield f"{name}0 is 0, so a lift of it is none, and b{name} is 0. Give b{name} itself."


def _on_residuals(model: SalesModel) -> Iterator[str]:
    residuals = model.sales - model.fitted
    if (share := explained(model)) < 0.5:
        yield f"The curve explains only {percent(max(share, 0))} of the variation in these sales. Check its plot."
    elif share < 1 - 1e-6 and residuals[1:] @ residuals[:-1] > 2.5 / math.sqrt(len(residuals)) * residuals @ residuals:
        yield "The sales run above or below the curve for long stretches, so the standard errors are too small."
