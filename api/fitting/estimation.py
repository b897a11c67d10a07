"""`fit`: from what a user gives to a model that the sales can support."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from bassopt.files.sales import SalesReader
from bassopt.files.sales_history import Sales
from bassopt.fitting.arguments import network_of, rates_lifted, specification_of, spend_sources
from bassopt.fitting.diagnosis import steady_channels, warnings_of
from bassopt.fitting.holdout import Holdout, before_the_last
from bassopt.fitting.model import SalesModel
from bassopt.fitting.result import Fit
from bassopt.fitting.running_totals import check_no_opening_total, check_not_running_total
from bassopt.fitting.seasons import factor_names
from bassopt.fitting.specification import ELASTICITY, Range, Specification
from bassopt.fitting.uncertainty import Uncertainty
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Network

# A value that is held fixed, or the least and the greatest that it may be.
Stated: TypeAlias = float | tuple[float, float]


def fit(
    sales: Any,
    *,
    column: str | int | None = None,
    sheet: str | None = None,
    cumulative: bool | None = None,
    time_unit: str | None = None,
    time_column: str | int | None = None,
    launch: datetime.date | str | float | None = None,
    encoding: str | None = None,
    channels: Mapping[str, str] | Sequence[str] | None = None,
    spend: Mapping[str, Any] | None = None,
    price: Any = None,
    season: bool | Sequence[Stated] = False,
    lift: Mapping[str, tuple[float, Stated]] | None = None,
    response: str | Mapping[str, str] = "sqrt",
    k: float | None = None,
    network: Network | None = None,
    p0: Stated | None = None,
    q0: Stated | None = None,
    size: Stated | None = None,
    bp: Stated | None = None,
    bq: Stated | None = None,
    fixed: Mapping[str, Stated] | None = None,
    holdout: int = 0,
) -> Fit:
    """Estimate a market, and what moves it, from its sales per period, by least squares.

    A parameter that is given stays fixed. In place of its value, or of a lift's rise, a pair is a range, which goes
    into the draws. With neither spend nor a lift, `bp` and `bq` stay None.

    Args:
        sales: A file, a DataFrame or an array. Periods may be uneven or missing.
        column: The column of sales: its name, or its position from 1.
        sheet: The sheet of a workbook.
        cumulative: Whether the figures are a running total. By default the column's name tells.
        time_unit: The rates' unit, such as "month". By default it is the dates' usual step.
        time_column: The column of dates or periods, where several disagree or none is recognized.
        launch: The date, or the time by the periods' count, at which sales began.
        encoding: The file's, such as "cp1250". By default it is detected.
        channels: Columns of spend and the rate that each lifts, as in `{"tv": "p", "referrals": "q"}`, or "pq" for
            both. Each gets a lift and a half-life. Without them the channels are the paper's `p` and `q`, whose columns
            are known by their names.
        spend: For any channel, another column, a list of columns to add up, or the amounts.
        price: A column, or the prices. It gives an elasticity.
        season: True fits a factor for each month, or for each quarter in quarterly data. A list states them.
        lift: A known response: `{"p": (500, 0.2)}` says that spending 500 a period raised p by 20%.
        response: The curve of returns to spend: one for all, or one by channel.
        k: The root to take with the response "root".
        network: The network on which the product spread. By default it is the Bass model's.
        p0: The rate of innovation, if known.
        q0: The rate of imitation, if known.
        size: The whole market in the units of the sales, if known.
        bp: How far advertising raises p, if known.
        bq: How far promoting word of mouth raises q, if known.
        fixed: Any known parameter by its name, as in `{"tv.half_life": 2}`.
        holdout: A number of last periods. A second fit without them tells how well the model forecasts.
    """
    lifted = rates_lifted(channels)
    if not isinstance(fixed, Mapping | None):
        raise InputError(f'fixed is {fixed!r:.60}, but it should be by parameter, as in {{"tv.half_life": 2}}.')
    if not isinstance(holdout, Integral | None) or isinstance(holdout, bool) or (holdout or 0) < 0:
        raise InputError(f"holdout is {holdout!r:.40}, but it should be a number of periods, such as 6.")
    given = {"p0": p0, "q0": q0, "size": size, "bp": bp, "bq": bq}
    stated = [(str(name), value) for name, value in (*given.items(), *(fixed or {}).items()) if value is not None]
    reader = SalesReader(
        column=column,
        sheet=sheet,
        spend=spend_sources(lifted, spend),
        named=bool(lifted),
        price=price,
        cumulative=cumulative,
        time_unit=time_unit,
        time_column=time_column,
        launch=launch,
        encoding=encoding,
    )
    history = reader.read(sales)
    asked = specification_of(
        history, lifted, response=response, k=k, season=season, lift=lift, stated=stated, network=network_of(network)
    )
    model = _model(history, asked)
    check_not_running_total(history)
    check_no_opening_total(model)
    error = _estimate(model)
    held_out = _held_out(history, asked, int(holdout)) if holdout else None
    history = history.with_edges(error.model.fitted_edges)
    return Fit.of(history, error, held_out, warnings_of(history, error, held_out))


def _estimate(model: SalesModel) -> Uncertainty:
    error = Uncertainty(model).knowing_the_noise()
    if steady := steady_channels(error):
        spend = {channel: amounts for channel, amounts in model.history.spend.items() if channel not in steady}
        model = _model(replace(model.history, spend=spend), model.specification.without_stocks(steady))
        error = Uncertainty(model).knowing_the_noise()
    return error


def _held_out(history: Sales, asked: Specification, periods: int) -> Holdout:
    try:
        earlier = _estimate(_model(before_the_last(history, periods), asked)).model
    except InputError as error:
        raise InputError(f"with {periods:,} periods held out, {error} Or hold out fewer.") from None
    return Holdout.of(history, earlier)


def _model(history: Sales, asked: Specification) -> SalesModel:
    """The model of a history, less what that can't tell at all. It is an error if too much is left."""
    if history.prices is not None and not np.ptp(history.prices) and not asked.is_stated(ELASTICITY):
        asked = replace(asked, fixed={**asked.fixed, ELASTICITY: 0.0})
    if asked.is_campaign and history.launch == "unknown":
        raise InputError("nothing says when the first period began, and a campaign needs that. Give it with --launch.")
    # On a network the scenario starts from a history, which has no stock at the launch.
    teaser = history.teaser if asked.is_bass else None
    spend = {name: x for name, x in history.spend.items() if x.any() or (teaser and teaser.columns[name].any())}
    history = replace(history, spend=spend, teaser=teaser)
    model = SalesModel(history, _above_the_sales(asked, history), seeks_launch=history.launch == "unknown")
    _check_rows(model)
    _check_season(model)
    if asked.fixed.get("p0") == 0 and not model.coordinates.is_advertised:
        raise InputError("with p0 = 0 and no advertising, nobody ever buys. Let p0 be fitted, or give it above 0.")
    return model


def _above_the_sales(asked: Specification, history: Sales) -> Specification:
    """With any range of the size cut off at the sales so far."""
    total, sizes = float(history.amounts.sum()), asked.ranges.get("size")
    if (size := sizes.high if sizes else asked.fixed.get("size", math.inf)) < total * (1 - 1e-12):
        raise InputError(
            f"size is {'at most ' * bool(sizes)}{size:g}, but {total:g} were sold already. "
            "Give the whole market, in the units of the sales."
        )
    return replace(asked, ranges={**asked.ranges, "size": Range(max(sizes.low, total), size)}) if sizes else asked


def _check_rows(model: SalesModel) -> None:
    sought = [name for name in model.free if model.is_sought(name)]
    if (periods := len(model.sales)) <= len(sought):
        what = ", ".join(sought) if len(sought) <= 6 else f"{len(sought)} parameters"
        raise InputError(
            f"too few rows: there are {periods} periods of sales, but fitting {what} needs at least "
            f"{len(sought) + 1}. Add periods, or fix a parameter, such as size."
        )


def _check_season(model: SalesModel) -> None:
    asked = model.specification
    if not asked.factors:
        return
    seen = model.curve.steps.factor[model.history.seen[model.curve.steps.period]]
    for factor, (key, name) in enumerate(
        zip(asked.season_keys, factor_names(model.history, asked.factors), strict=True)
    ):
        if factor not in seen and not asked.is_stated(key):
            raise InputError(
                f"no sales are known for {name}, so they can't tell its factor in the season. Leave --season out, or "
                f"give it, as with --fix season.{factor + 1}=1."
            )
