"""What a scenario records of its fit: the warnings, the keys that the sales decided, and the range of the data."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from bassopt.fitting.specification import MARKET
from bassopt.fitting.uncertainty import UNIFORM, Uncertainty
from bassopt.formulations.problem import FitRecord


def record_of(error: Uncertainty, warnings: Iterable[str], start_keys: Iterable[str], now: float) -> FitRecord:
    """For a scenario that begins `now` after the launch, in a state that its `start_keys` hold."""
    model, prices = error.model, error.model.history.prices
    # A stated lift is a datum too.
    seen = {name: [0.0, spend] for name, spend in model.specification.lifts.items()}
    for name, rates in model.coordinates.spend_rates.items():
        seen[name] = [*seen.get(name, ()), rates.min(), rates.max()]
    return FitRecord(
        warnings=tuple(warnings),
        keys=tuple(dict.fromkeys((*_estimated_keys(error), *start_keys))),
        least_spend={name: float(min(rates)) for name, rates in seen.items()} or None,
        greatest_spend={name: float(max(rates)) for name, rates in seen.items()} or None,
        prices=None if prices is None else (float(prices.min()), float(prices.max())),
        t=tuple((model.fitted_edges - now).tolist()),
        sales=tuple(np.maximum(model.all_sales, 0.0).tolist()),
    )


def _estimated_keys(error: Uncertainty) -> Iterator[str]:
    """A parameter with a range counts as estimated if the sales at least halve its spread."""
    model, asked = error.model, error.model.specification
    for name in model.known:
        low, high = asked.ranges.get(name, (0.0, math.inf))
        if name in model.free and error.standard_errors[name] <= (high - low) * math.sqrt(UNIFORM) / 2:
            yield "market.season" if name in asked.season_keys else f"market.{name}" if name in MARKET else name
