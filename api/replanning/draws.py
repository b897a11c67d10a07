"""Where each draw stands now. Units are what a firm sees, so the same sales are a smaller share of a larger market."""

from typing import Any

import numpy as np

from bassopt.display.words import brief, count
from bassopt.files.actuals import SOLD_OUT
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem, Series
from bassopt.formulations.problem.series import with_levels
from bassopt.replanning.past import Past, until
from bassopt.replanning.start import Seen
from bassopt.replanning.timing import Clock
from bassopt.solvers.course import Course

# Draws whose sales so far differ by less than this share restart about where each of them would have been.
AGREEMENT = 0.1


def draws_from_now(
    clock: Clock, past: Past, lived: Course, seen: Seen, has_history: bool, notes: list[str]
) -> dict[str, Any]:
    """The dotted keys that give each draw its own start. If no sales were seen, each has gone its own way."""
    from bassopt.solvers.pontryagin.each_draw import ends_of

    if (problem := past.problem).draws is None:
        return {}
    (first, adopted), states = ends_of(until(problem, past.now), past.efforts())
    sizes = np.array([member.size for _, member in problem.members])
    columns, keys = _with_the_season_moved(dict(problem.draws.columns), clock)
    before, after = (dict(zip(problem.own_states, values.T, strict=True)) for values in np.maximum(states, 0.0))
    columns |= {x.key("stock"): after[f"stock:{x.name}"] for x in problem.channels if x.half_life}
    if "active" in after:
        columns["active"] = after["active"] if seen.adopted is None else _active(past, lived, before["active"])
    notes.append(_carried_over(None if seen.adopted is None else sizes * (adopted - first)))
    if seen.network or (getattr(problem.network, "adopters", None) and not has_history):
        columns.pop("adopted", None)
        return keys | {"draws": columns or None}

    if seen.adopted is None:
        adopted = np.clip(adopted, 0.0, SOLD_OUT)
    else:
        adopted = first + max(seen.adopted - float(past.adoption(0.0).sum()), 0.0) * problem.size / sizes
    # The expected market holds the sales, so at least one draw does.
    holds = adopted <= max(SOLD_OUT, adopted.min())
    if not holds.all():
        dropped = count(int((~holds).sum()), "draw")
        notes.append(f"{dropped} of {len(holds):,} had a market too small for the sales seen, and went unused.")
    columns = {key: column[holds] for key, column in (columns | {"adopted": adopted}).items()}
    return keys | {"draws": columns} | _point_estimate(problem, sizes[holds], adopted[holds])


def _carried_over(own_sales: Array | None) -> str:
    """A note on the draws. If sales were seen, `own_sales` are those that each draw had forecast for that time."""
    note = "the draws are carried over as they were: the sales seen since have not narrowed them."
    if own_sales is None:
        return note
    low, high = np.quantile(own_sales, [0.05, 0.95])
    if high - low <= AGREEMENT * own_sales.mean():
        return note
    return (
        f"{note} Most of them had forecast sales from {brief(low, 3)} to {brief(high, 3)} by now, and each is now "
        "taken to have sold what was seen. That alone moves the forecast, even where sales are on plan, and most "
        "where the market is nearly sold out. Fit again to all the sales for a sound one."
    )


def _point_estimate(problem: Problem, sizes: Array, adopted: Array) -> dict[str, float]:
    """The market's own keys, by which the plan for the point estimate starts from the expected units."""
    sold, size = float((sizes * adopted).mean()), problem.market.size
    if not problem.shares_amounts:
        return {"market.adopted": sold / sizes.mean()}
    size = size if sold < SOLD_OUT * size else float(sizes.mean())
    return {"market.adopted": sold / size, "market.size": size}


def _active(past: Past, lived: Course, before: Array) -> Array:
    """Each draw's customers, from the sales seen and its own churn."""
    churn = np.array([member.market.churn for _, member in past.problem.members])

    def staying(t: Array) -> Array:
        return np.asarray(lived.sales(t).sum(axis=-1)[:, None] * np.exp(-np.outer(past.now - t, churn)))

    return np.asarray(
        before * np.exp(-churn * past.now) + lived.problem.size * lived.integrate(staying, [0, past.now])[0]
    )


def _with_the_season_moved(columns: dict[str, Array], clock: Clock) -> tuple[dict[str, Array], dict[str, Any]]:
    """Columns such as `season.2` go by a value's place in the series, which changes once that counts from now."""
    season = clock.problem.market.season
    drawn = {int(key.partition(".")[2]): columns.pop(key) for key in list(columns) if key.startswith("season.")}
    if not (drawn and isinstance(season, Series)):
        return columns, {}
    moved = clock.series(with_levels("", season, {place: float(place) for place in range(1, len(season.levels) + 1)}))
    places = dict(enumerate(map(int, moved.levels), 1))
    columns |= {f"season.{new}": drawn[old] for new, old in places.items() if old in drawn}
    return columns, {"market.season": with_levels("", moved, {k: season.levels[old - 1] for k, old in places.items()})}
