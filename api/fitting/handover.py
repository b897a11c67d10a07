"""From a fit to the problem that starts where its data end, and to draws for that problem."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from bassopt.files.sales_history import Sales
from bassopt.fitting.model import CHANNELS, SalesModel
from bassopt.fitting.uncertainty import Uncertainty
from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import History, Market, Problem, Spending
from bassopt.formulations.problem.draws import MAX_DRAWS

DRAWS = 200


def problem_of(
    history: Sales, error: Uncertainty, money: Mapping[str, Any], horizon: float, at_launch: bool
) -> Problem:
    model = error.model
    _check_identified(error)
    if not {"bp", "bq"} & set(model.known):
        raise InputError(
            "these sales say nothing of what promotion does, and a plan needs that. Add spend columns, or state a "
            'lift: --lift p=500:20% (lift={"p": (500, 0.2)}) says that spending 500 a period raised p by 20%.'
        )
    if money["annual_discount"] is not None and history.time_unit is None:
        raise InputError("an annual discount needs the length of a period. Give the fit a time unit, such as month.")
    adopted = 0.0 if at_launch else float(_adopted(model, model.estimates["size"], model.fitted.sum()))
    time_unit: Any = history.time_unit
    return Problem(
        market=Market(**model.estimates, **money, adopted=adopted),
        horizon=horizon,
        network=model.network,
        promotion=model.promotion,
        history=None if at_launch or model.is_bass else _past(model),
        time_unit=time_unit,
        start=history.start if at_launch else history.end,
    )


def draws_of(error: Uncertainty, count: int, seed: int, at_launch: bool) -> dict[str, Array]:
    """A column for each parameter that has a value, and for the share that has adopted."""
    if not (isinstance(count, Integral) and 1 <= count <= MAX_DRAWS):
        raise InputError(f"the number of draws is {count!r:.40}, but it should be from 1 to {MAX_DRAWS:,}.")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed is {seed!r:.40}, but it should be a whole number, 0 or more.")
    _check_identified(error)
    values, sold = error.draws(count, seed)
    columns = {name: values[name] for name in error.model.known}
    return columns if at_launch else columns | {"adopted": _adopted(error.model, values["size"], sold)}


def unknown_responses(model: SalesModel) -> list[str]:
    """The channels on which a plan will spend nothing, for want of a response."""
    return [channel for channel in CHANNELS if f"b{channel}" not in model.known]


def _check_identified(error: Uncertainty) -> None:
    if not error.size_is_bounded:
        raise InputError("market size is not identified by these sales, and a plan needs it. Give it, as with --size.")
    for name, spread in error.standard_errors.items():
        if not np.isfinite(spread):
            raise InputError(
                f"{name} is not identified by these sales, and a plan needs it. Give it, as with --{name}."
            )


def _adopted(model: SalesModel, size: Array | float, fitted: Array | float) -> Array:
    """The share sold so far. A market held at that total has only those left whom its curve has yet to reach."""
    total = model.all_sales.sum()
    sold = np.where(size > total * (1 + 1e-9), total, fitted + model.all_sales[~model.seen].sum())
    return np.asarray(np.clip(sold / size, 0.0, 1 - 1e-6))


def _past(model: SalesModel) -> History:
    """Off the infinite complete network, adopters cluster, so the start is the model's own after the same history."""
    edges = model.fitted_edges
    return History(edges[-1], schedule=Spending(edges, model.spend, per_period=True) if model.spend else None)
