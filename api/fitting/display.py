"""A fit in words, and on Matplotlib axes."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bassopt.display import axes
from bassopt.display.summary import Grid, Summary
from bassopt.display.words import brief, channel, count, listed, number, percent
from bassopt.files.sales_history import Sales
from bassopt.fitting.handover import half_lives, unknown_responses
from bassopt.fitting.holdout import Holdout
from bassopt.fitting.model import SalesModel
from bassopt.fitting.seasons import factor_names
from bassopt.fitting.specification import ELASTICITY, rise_key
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
CAUSE = "A lift is what went with a channel's spend. It is that spend's effect only if the spend didn't follow demand."
# The chart of the channels' sales sums up those beyond so many.
MOST_CHANNELS_DRAWN = 8


def summary(history: Sales, error: Uncertainty, holdout: Holdout | None) -> Summary:
    model, asked, period = error.model, error.model.specification, history.time_unit or "period"
    since = f" from {history.start}" if history.start else ""
    network = "the Bass model" if asked.is_bass else f'a network of kind "{asked.network.kind}"'
    periods = count(len(model.sales), period if np.allclose(np.diff(model.fitted_edges), 1) else "period")
    weighed = " Noise grows with these sales, so larger ones count for less." * bool(np.ndim(model.weights))
    unknown = listed([_label(model, name) for name in unknown_responses(model)])
    rows = [_row(error, name, *words) for name, words in _meanings(history, model).items() if name in model.known]
    return Summary(
        f"Fitted {network} to {periods} of sales{since}, {brief(model.total)} in all. "
        f"It explains {percent(max(model.r_squared, 0))} of their variation. Rates are per {period}.{weighed}",
        Grid(rows, ("", "", "estimate", "standard error", "90% interval"), "<<"),
        _channels(model, period) if asked.channels else None,
        CAUSE if asked.channels and model.history.spend else None,
        " ".join(_lift(model, name, period) for name in asked.lifts),
        unknown and f"The response to {unknown} is unknown, so no plan can spend on it. Give spend, or state a lift.",
        _holdout(holdout) if holdout else None,
        f"How the data were read: {'; '.join(history.notes)}." if history.notes else None,
    )


def _label(model: SalesModel, name: str) -> str:
    return name if model.specification.channels else channel(name)


def _meanings(history: Sales, model: SalesModel) -> dict[str, tuple[str, str]]:
    """Each parameter's short name, and what it means."""
    asked, words = model.specification, {name: (name, meaning) for name, meaning in MEANINGS.items()}
    for name, keys in asked.responses.items() if asked.channels else ():
        words |= {key: (f"{name}.b{rate}", f"lift of {rate}") for rate, key in keys.items()}
        if name in asked.half_lives:
            words[asked.half_lives[name]] = f"{name}.half_life", "carry-over"
    words[ELASTICITY] = "elasticity", f"at the price {brief(asked.base_price or 0)}"
    for key, name in zip(asked.season_keys, factor_names(history, asked.factors), strict=False):
        words[key] = key.removeprefix("market."), name
    return words


def _row(error: Uncertainty, name: str, *words: str) -> list[str]:
    model, asked = error.model, error.model.specification
    value, spread, (low, high) = model.estimates[name], error.standard_errors[name], error.intervals[name]
    if name in asked.fixed:
        return [*words, brief(value), "fixed", ""]
    if name in error.unidentified:
        return [*words, "not identified", "", f"above {number(low, 3)}" if low and high == np.inf else ""]
    is_negligible = any(key == name and x not in half_lives(model) for x, key in asked.half_lives.items())
    estimate = "none" if is_negligible else number(value, 4)
    return [*words, estimate, number(spread, 2), f"{number(low, 3)} to {number(high, 3)}"]


def _channels(model: SalesModel, period: str) -> Grid:
    asked, brought, rows = model.specification, contributions(model), []
    for each in (each for each in asked.channels if each.name in brought):
        spent, sold = model.history.spend[each.name].sum(), brought[each.name].sum()
        shares = percent(sold / model.fitted.sum()), number(spent / sold, 3) if sold > 0 else ""
        rows.append((each.name, str(each.response), number(each.scale, 4), number(sold, 4, like=model.total), *shares))
    return Grid(rows, ("Channel", "response", f"scale, a {period}", "sales through it", "share", "spend a sale"), "<<")


def _lift(model: SalesModel, name: str, period: str) -> str:
    asked, key = model.specification, rise_key(name)
    rise = " to ".join(map(percent, asked.ranges.get(key, [model.estimates[key]])))
    (rate,), on = asked.responses[name], f" on {name}" * (name not in ("p", "q"))
    return f"Spending {brief(asked.lifts[name])} a {period}{on} is taken to raise {rate} by {rise}, as you stated."


def _holdout(holdout: Holdout) -> str:
    return (
        f"Holdout: fitted without the last {count(holdout.periods, 'period')}, the model forecasts them with an error "
        f"of {percent(holdout.error)}, and their total with one of {percent(holdout.bias, signed=True)}. Repeating the "
        f"period before them has an error of {percent(holdout.naive_error)}."
    )


def contributions(model: SalesModel) -> dict[str, Array]:
    """The fitted sales that came through each channel with any spend, in the periods that were seen."""
    brought = model.curve.contributions(model.values) if model.history.spend else {}
    return {name: sales[model.history.seen] for name, sales in brought.items() if name in model.history.spend}


def charts(history: Sales, model: SalesModel, holdout: Holdout | None) -> dict[str, axes.Draw]:
    """By their captions: the sales against the fit, by period and as a running total, and then by any channel."""
    unseen = (model.all_sales * ~history.seen).cumsum()[history.seen]
    title = "Sales" if np.allclose(np.diff(history.edges), 1) else f"Sales per {history.time_unit or 'unit of time'}"
    forecast = holdout.forecast / np.diff(history.edges)[history.seen][-holdout.periods :] if holdout else None
    by_period = model.per_time(model.sales), model.per_time(model.fitted), forecast
    to_date = unseen + model.sales.cumsum(), unseen + model.fitted.cumsum(), None
    drawn: dict[str, axes.Draw] = {
        "Each period's sales, and the fitted curve.": partial(_draw, history, title, *by_period),
        "The running total of both.": partial(_draw, history, "Sales to date", *to_date),
    }
    if model.history.spend:
        caption = "The fitted sales, split by the channel that brought them. Later word of mouth counts as unpaid."
        drawn[caption] = partial(_draw_split, history, model)
    return drawn


def _draw(history: Sales, title: str, observed: Array, fitted: Array, forecast: Array | None, ax: "Axes") -> None:
    periods = history.edges[1:][history.seen]
    ax.plot(periods, observed, "o", markersize=4 if len(periods) < 80 else 1.5, color=axes.INK, label="observed")
    ax.plot(periods, fitted, color=axes.color(0), linewidth=2, label="fitted")
    if forecast is not None:
        ax.plot(periods[-len(forecast) :], forecast, ".--", color=axes.color(1), label="holdout")
    _finish(history, title, ax)


def _draw_split(history: Sales, model: SalesModel, ax: "Axes") -> None:
    brought = sorted(contributions(model).items(), key=lambda entry: -entry[1].sum())
    layers = [(axes.literal(_label(model, name)), sales) for name, sales in brought]
    if len(rest := layers[MOST_CHANNELS_DRAWN:]) > 1:
        layers[MOST_CHANNELS_DRAWN:] = [(f"{len(rest)} others", np.sum([sales for _, sales in rest], axis=0))]
    labels, sales = zip(("unpaid", model.fitted - sum(sales for _, sales in brought)), *layers, strict=True)
    periods = history.edges[1:][history.seen]
    ax.stackplot(periods, *map(model.per_time, sales), labels=labels, colors=[axes.FILLS[-1], *axes.FILLS], linewidth=0)
    ax.plot(periods, model.per_time(model.sales), "o", markersize=1.5, color=axes.INK)
    _finish(history, "What each channel brought", ax)
    axes.legend_below(ax, "")


def _finish(history: Sales, title: str, ax: "Axes") -> None:
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True)
    since = f"from {history.start}" if history.start else "since launch"
    axes.finish(ax, title, f"{history.time_unit or 'period'}s {since}", axes.literal(history.name))
