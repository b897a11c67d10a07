"""What the sales can't tell, in plain words. Plans repeat these warnings, so each stands by itself."""

import math
from collections.abc import Iterator

import numpy as np

from bassopt.display.words import brief, channel, listed, percent
from bassopt.files.sales_history import Sales
from bassopt.fitting.holdout import Holdout
from bassopt.fitting.model import SalesModel
from bassopt.fitting.running_totals import only_rises
from bassopt.fitting.specification import ELASTICITY
from bassopt.fitting.uncertainty import Uncertainty
from bassopt.formulations.arrays import Array

# Spend whose standard deviation is below this share of its mean is steady.
STEADY = 0.1
# Sales are level if the medians of their quarters differ by less than this factor. Fewer periods can't show it.
LEVEL_WITHIN, FEWEST_TO_BE_LEVEL = 1.5, 8
# Level sales may still be a slow launch's, if the curve explains this much of them and has the size to within this.
CLEAR_R_SQUARED, CLEAR_SIZE = 0.9, 0.1
# A forecast is poor if it is off by more than this, and by more than repeating the last period would be.
POOR_FORECAST = 0.1
# So many lifts that may be 0, and so many pairs of twins, get a warning each.
MOST_APART = 2

NO_LAUNCH = (
    "These sales don't look like a launch: they start at about the level that they keep, as those of an established "
    "product or a whole business do. The model has each consumer buy once, in a market that runs out, so its numbers "
    "and any plan from them mean little here."
)


def steady_channels(error: Uncertainty) -> list[str]:
    """The channels whose spend varied too little to tell its effect from the rate without it."""
    model = error.model
    return [
        name
        for name, amounts in model.coordinates.spend_rates.items()
        if amounts.std() < STEADY * amounts.mean()
        and all(
            model.is_sought(key) and f"{rate}0" in model.free and not error.brings_sales(key)
            for rate, key in model.specification.responses[name].items()
        )
    ]


def is_no_launch(error: Uncertainty) -> bool:
    """Whether the sales neither build up from little nor fall away."""
    model = error.model
    if len(model.sales) < FEWEST_TO_BE_LEVEL:
        return False
    sales = _without_season(model, model.sales)
    levels = [np.median(part) for part in np.array_split(sales, 4)]
    opening = np.median(sales[: max(len(sales) // 20, 1)])
    is_level = max(levels) < LEVEL_WITHIN * min(levels) and max(opening, *levels) < 2 * min(opening, *levels)
    has_size = model.is_sought("size") and error.standard_errors["size"] < CLEAR_SIZE * model.estimates["size"]
    return bool(is_level and not (has_size and model.r_squared > CLEAR_R_SQUARED))


def _without_season(model: SalesModel, sales: Array) -> Array:
    """Sales in the periods that were seen, as rates, over the season's factor in each."""
    asked, steps = model.specification, model.curve.steps
    factors = np.array([model.estimates[name] for name in asked.season_keys] or [1.0])
    season = np.bincount(steps.period, steps.part * factors[steps.factor])[model.history.seen]
    return np.asarray(model.per_time(sales) / np.maximum(season, 1e-3))


def warnings_of(history: Sales, error: Uncertainty, holdout: Holdout | None) -> tuple[str, ...]:
    model = error.model
    found = [*[NO_LAUNCH] * is_no_launch(error), *history.warnings, *_on_size(error), *_on_rates(error)]
    found += [*_on_spend(history, error), *_on_carry_over(error), *_on_price(error), *_on_season(error)]
    found += _on_ranges(model)
    if model.seeks_launch:
        found.append(
            f"Nothing says when the first period began, so the launch was fitted too, as "
            f"{history.periods.spelt(history.origin)}. If you know it, give it with --launch."
        )
    if only_rises(history):
        found.append("These figures never fall. If they are a running total, say so with --cumulative.")
    if holdout and holdout.error > max(holdout.naive_error, POOR_FORECAST):
        found.append(
            f"The fit forecasts poorly: on the periods held out it is off by {percent(holdout.error)}, where "
            f"repeating the last period before them is off by {percent(holdout.naive_error)}."
        )
    return (*found, *_on_residuals(model))


def _on_size(error: Uncertainty) -> Iterator[str]:
    model = error.model
    if not model.is_sought("size"):
        return
    # A late peak in the sales themselves may be due to the spend, and one in the curve to the season.
    curves = [_without_season(model, model.fitted)] if model.specification.is_campaign or model.history.spend else []
    peak = max(sales.argmax() for sales in curves or map(model.per_time, (model.fitted, model.sales)))
    rising = "p0" in model.free and peak == len(model.sales) - 1
    if "size" in error.unidentified:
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
    if model.is_sought("q0"):
        if model.estimates["q0"] == 0:
            cause = "Sales peak at launch and show" if model.per_time(model.fitted).argmax() == 0 else "The sales show"
            yield f"{cause} no word of mouth, so q0 is held at 0."
        elif model.runs_off[model.free.index("q0")]:
            yield "q0 is not identified: the sales take off faster than word of mouth can explain here. Fix it."
        elif error.intervals["q0"][0] == 0:
            yield "q0 is not identified: the sales fit about as well with no word of mouth. Fix it, or add periods."
    if not model.is_sought("p0"):
        return
    if model.estimates["p0"] == 0 and model.coordinates.is_advertised:
        yield (
            "p0 is not identified: it is held at 0, so every sale is put down to spend or to word of mouth, and a "
            "plan's gain may be far too high."
        )
    elif error.size_is_bounded and error.standard_errors["p0"] > model.estimates["p0"]:
        yield "p0 is not identified: its standard error exceeds it. Fix it, or check that the data start at launch."


def _on_spend(history: Sales, error: Uncertainty) -> Iterator[str]:
    model, asked, weak = error.model, error.model.specification, {}
    for name, keys in asked.responses.items():
        label = name if asked.channels else channel(name)
        for rate, key in keys.items():
            if name in history.spend and key not in model.known:
                included = f", and {rate}0 includes its effect. A plan takes that spend to go on, without its cost"
                included *= bool(history.spend[name].any())
                yield f"Spend on {label} varied too little to tell {key}{included}. State a lift instead."
            elif model.is_sought(key) and not error.brings_sales(key):
                weak[key] = label
            elif name in asked.lifts and model.estimates[f"{rate}0"] == 0:
                yield f"{rate}0 is 0, so a lift of it is none, and {key} is 0. Give {key} itself."
    for _, one, other in error.twins[:MOST_APART]:
        yield (
            f"The lifts of {one} and {other} are not identified: their spend moved together, so the fit may credit "
            f"either with what both did. Add them up, as with --channel both={one}+{other}, or state a lift."
        )
    # One warning stands for many, or they would bury the others.
    for group in [list(weak)] if len(weak) > MOST_APART else [[key] for key in weak]:
        verb, them = ("are", "them") if len(group) > 1 else ("is", "it")
        spent_on = "those channels" if len(group) > 1 else weak[group[0]]
        yield (
            f"{listed(group)} {verb} not identified: spend on {spent_on} varied too little, or did too little, to tell "
            f"{them} from 0. State a lift instead, or vary the spend more."
        )


def _on_carry_over(error: Uncertainty) -> Iterator[str]:
    """A half-life means nothing where the lift itself may be 0, which has its own warning."""
    asked = error.model.specification
    for name, key in asked.half_lives.items():
        lifts = [lift for lift in asked.responses[name].values() if lift in error.model.known]
        if key in error.unidentified and any(map(error.brings_sales, lifts)):
            yield (
                f"{key} is not identified: the sales fit about as well if the effect of {name} never fades. "
                f"Give it, or a range, as with --fix {name}.half_life=1..3."
            )


def _on_price(error: Uncertainty) -> Iterator[str]:
    model, prices = error.model, error.model.history.prices
    way_out = "Give it, or a range, as with --fix elasticity=1..3."
    if prices is not None and not np.ptp(prices) and model.specification.fixed.get(ELASTICITY) == 0:
        yield f"The price elasticity is not identified: the price never changed, so it is held at 0. {way_out}"
    elif model.is_sought(ELASTICITY) and not error.intervals[ELASTICITY][0] > 0:
        held = ", and it is held there" if model.estimates[ELASTICITY] == 0 else ""
        yield f"The price elasticity is not identified: these sales don't tell it from 0{held}. {way_out}"


def _on_season(error: Uncertainty) -> Iterator[str]:
    model, asked = error.model, error.model.specification
    if asked.season and any(map(model.is_sought, asked.season_keys)) and len(asked.season.values) < 2 * asked.factors:
        yield "The season is poorly identified: in under two years of sales, a factor may hold one period's noise."


def _on_ranges(model: SalesModel) -> Iterator[str]:
    for name, (low, high) in model.specification.ranges.items():
        if (value := model.estimates[name]) > 0 and model.best[model.free.index(name)] in (0, 1):
            yield (
                f"The sales would have {name} outside its range of {brief(low)} to {brief(high)}, so it is held at "
                f"{brief(value)}. Check that range."
            )


def _on_residuals(model: SalesModel) -> Iterator[str]:
    residuals = model.weights * (model.sales - model.fitted)
    if (share := model.r_squared) < 0.5:
        yield f"The curve explains only {percent(max(share, 0))} of the variation in these sales. Check its plot."
    elif share < 1 - 1e-6 and residuals[1:] @ residuals[:-1] > 2.5 / math.sqrt(len(residuals)) * residuals @ residuals:
        yield "The sales run above or below the curve for long stretches, so the standard errors are too small."
