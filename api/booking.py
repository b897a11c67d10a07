"""A plan as a firm books it: amounts per period, or spend rates fine enough to stand for the whole schedule."""

import math
import numbers
from collections import Counter
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import spread
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Equations, Problem
from bassopt.formulations.problem.dates import needing_start
from bassopt.solvers.course import Course
from bassopt.solvers.solution import Solution

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_TABLE_PERIODS = 10_000

# Lengths of a period that people book in, for each unit of time.
_LENGTHS = {"day": (1, 7, 14, 28), "week": (1, 2, 4, 13, 26), "month": (1, 3, 6, 12, 24), "quarter": (1, 2, 4, 8)}
_DEFAULT_ROWS = 36
_CALENDAR_PERIODS = ("week", "month", "quarter", "year")

# The money by which straight lines between the sampled rates may stray from the plan, as a share of its spend.
_STRAY = 2e-6
_JUMP = 1e-5
# How far straight lines may stray from an own control, and from an own state, as a share of its size.
_CONTROL_STRAY, _STATE_STRAY = 1e-5, 1e-3
_MOST_PIECES = 100

# The column of a table that holds the cost of the seeds.
SEEDS = "seeds"
_HEADINGS = ("t", "start", "end", "sales", "adoption", "p", "q")


def frame_of(problem: Problem, columns: dict[str, list[Any]]) -> "DataFrame":
    """Columns as a DataFrame, with any currency among its `attrs`."""
    import pandas as pd

    frame = pd.DataFrame(columns)
    if problem.currency:
        frame.attrs["currency"] = problem.currency
    return frame


def period_edges(plan: Solution, periods: int | str | None = None) -> Array:
    """The times that divide the campaign in a table."""
    return _edges(plan.course, periods, _last_time(plan))


def table_edges(plan: Solution, periods: int | str | None = None) -> Array:
    """The same, with one more period after the campaign for a user's own controls and states."""
    edges, goes_on = period_edges(plan, periods), own_parts_shown(plan.problem) and plan.problem.campaign < plan.end
    return np.append(edges, plan.end) if goes_on else edges


def moments(problem: Problem, times: Array) -> list[Any]:
    """The times as dates, where the problem has a start and the calendar holds them. Infinity has no date."""
    if calendar := problem.calendar:
        with suppress(OverflowError):
            return [calendar.moment(t) if math.isfinite(t) else None for t in times.tolist()]
    return list(times.tolist())


def columns(plan: Solution, periods: int | str | None = None) -> dict[str, list[Any]]:
    """Each period's `start` and `end`, its amount on each channel, its `sales`, and the `adoption` at its end.

    The periods divide the campaign, so that the amounts sum to `plan.spent`. If that is endless, the last period
    takes in the rest. Times are dates where the problem has a start. With seeding, `seeds` has their cost.

    The price and an own control have their mean over the period, and the active customers, the cash and an own state
    their value at the end. A user's own go on after the campaign, which then has one more period after it.
    """
    course, problem = plan.course, plan.problem
    edges = table_edges(plan, periods)
    amounts = course.spend_between([*edges[:-1], max(problem.campaign, edges[-1])])
    adoption = np.clip(course.adoption(edges).sum(axis=-1), 0.0, 1.0)
    times = moments(problem, edges)
    market = {
        **dict(zip(plan.channels, amounts.T.tolist(), strict=True)),
        **({SEEDS: [problem.seed_cost, *[0.0] * (len(edges) - 2)]} if problem.seeding else {}),
        "sales": course.sales_between(edges).tolist(),
        "adoption": adoption[1:].tolist(),
    }
    means = course.integrate(course.controls, edges) / np.diff(edges)[:, None]
    return {"start": times[:-1], "end": times[1:], **_with_own(course, market, means, edges[1:])}


def sampled(plan: Solution) -> dict[str, list[float]]:
    """Times `t`, with the spend rates, the adoption, and the own controls and states at them."""
    course, (t, spend, controls) = plan.course, _samples(plan.course)
    t, spend, controls = (values[t <= _last_time(plan)] for values in (t, spend, controls))
    market = dict(zip(plan.channels, spend.T.tolist(), strict=True))
    market["adoption"] = np.clip(course.adoption(t).sum(axis=-1), 0.0, 1.0).tolist()
    return {"t": t.tolist(), **_with_own(course, market, controls, t)}


def rates(course: Course) -> tuple[Array, Array]:
    """Times, and the whole market's spend rates [time, channel] at them. The time of a jump comes twice."""
    return _samples(course)[:2]


def own_headings(problem: Problem) -> dict[tuple[str, str], str]:
    """The heading of each control and state that has a column, by kind and name. Where the name alone could be taken
    for another column, a number or a formula, the kind comes first, as in "state:sales"."""
    parts = [*_business_parts(problem), *own_parts_shown(problem)]
    uses = Counter([*_HEADINGS, *(name for _, name in parts)])
    channels = {channel.name.strip().casefold() for channel in problem.channels}

    def is_clear(kind: str, name: str) -> bool:
        is_plain = uses[name] == 1 and name[0].isalpha() and ":" not in name and name.casefold() not in channels
        return is_plain or (problem.price is not None and (kind, name) == ("control", "price"))

    return {(kind, name): name if is_clear(kind, name) else f"{kind}:{name}" for kind, name in parts}


def own_parts_shown(problem: Problem) -> list[tuple[str, str]]:
    """The kind and name of each control and state that is the user's own, and not built into the campaign."""
    of_network = problem.network.state_names if isinstance(problem.network, Equations) else ()
    states = (*of_network, *(state.name for state in problem.states))
    return [*(("control", control.name) for control in problem.controls), *(("state", name) for name in states)]


def _business_parts(problem: Problem) -> list[tuple[str, str]]:
    """The built-in ones that are worth a column. Stocks and the units sold follow from the spend and the sales."""
    states = [("state", name) for name in problem.compiled.earnings.states if name != "sold"]
    return [*[("control", "price")] * (problem.price is not None), *states]


def business_curves(course: Course, t: Array) -> dict[str, Array]:
    """The "price", the "active" customers and the "cash", for those of them that the problem has."""
    curves = own_curves(course, t)
    return {name: curves[f"{kind}s"][name] for kind, name in _business_parts(course.problem)}


def user_curves(course: Course, t: Array) -> dict[str, dict[str, Array]]:
    """Those of the `own_curves` that aren't built in."""
    curves, chosen = own_curves(course, t), dict[str, dict[str, Array]]()
    for kind, name in own_parts_shown(course.problem):
        chosen.setdefault(f"{kind}s", {})[name] = curves[f"{kind}s"][name]
    return chosen


def own_curves(course: Course, t: Array) -> dict[str, dict[str, Array]]:
    """All the campaign's "controls" and "states" by name, for those of the two that the problem has."""
    controls = dict(zip(course.problem.scope.controls, course.controls(t).T, strict=True))
    states = dict(zip(course.problem.own_states, course.states(t).T, strict=True)) if course.states else {}
    return {kind: curves for kind, curves in (("controls", controls), ("states", states)) if curves}


def has_market(course: Course) -> bool:
    """Whether adoption and spend are worth showing. A user's own model may have neither."""
    return bool(not course.problem.own_parts or course.adoption.values.any() or course.spent.any())


def _last_time(plan: Solution) -> float:
    """Where an infinite horizon is cut off, own controls stop providing for the future. That is left out."""
    is_cut_off = plan.problem.own_parts and math.isinf(plan.problem.horizon)
    return plan.end if is_cut_off else plan.course.end


def _with_own(course: Course, market: dict[str, Any], controls: Array, t: Array) -> dict[str, Any]:
    curves = own_curves(course, t) | {"controls": dict(zip(course.problem.scope.controls, controls.T, strict=True))}
    own = {heading: curves[f"{kind}s"][name].tolist() for (kind, name), heading in own_headings(course.problem).items()}
    return market | own if has_market(course) else own | market


def _samples(course: Course) -> tuple[Array, Array, Array]:
    """Times, and the spend rates and the own controls at them."""
    edges, channels = course.edges, len(course.problem.rate_map.channels)
    counts = np.maximum(_pieces(course), _own_pieces(course))
    t = np.concatenate([np.linspace(edges[i], edges[i + 1], n, endpoint=False) for i, n in enumerate(counts)])

    def decisions(t: Array, before: bool = False) -> Array:
        # At its very end, a schedule still has its last value.
        spend = np.where(before | (t < course.schedule.end)[:, None], course.spend(t, before=before), 0.0)
        return np.hstack([course.problem.size * spend, course.controls(t, before=before)])

    values, before, after = decisions(t), decisions(edges[1:], True), decisions(edges[1:])
    jumps = (np.abs(after - before) > _JUMP * np.abs(values).max(axis=0)).any(axis=1)
    jumps[-1] = True
    places = np.cumsum(counts)[jumps]
    values = np.insert(values, places, before[jumps], axis=0)
    return np.insert(t, places, edges[1:][jumps]), values[:, :channels], values[:, channels:]


def _own_pieces(course: Course) -> Array:
    """How many straight pieces the own controls and states need in each smooth interval."""
    parts, needs = 8, np.zeros(len(course.edges) - 1)
    t = spread(course.edges, np.linspace(1e-9, 1 - 1e-9, 2 * parts + 1))
    shown = [("state", name) in own_headings(course.problem) for name in course.problem.own_states]
    states = course.states(t)[..., shown] if course.states else np.zeros(0)
    for values, stray in ((course.controls(t), _CONTROL_STRAY), (states, _STATE_STRAY)):
        if values.size:
            sag = np.abs(values[:, 1::2] - (values[:, :-1:2] + values[:, 2::2]) / 2)
            allowed = np.maximum(stray * np.abs(values).max(axis=(0, 1)), 1e-300)
            needs = np.maximum(needs, parts * np.sqrt((sag / allowed).max(axis=(1, 2))))
    return np.asarray(np.ceil(np.minimum(needs, _MOST_PIECES)).astype(int))


def _pieces(course: Course) -> list[int]:
    """How many straight pieces each smooth interval needs. Their errors fall as the square of that number."""
    edges, parts = course.edges, 8
    t = spread(edges, np.linspace(1e-9, 1 - 1e-9, 2 * parts + 1))
    spend = course.spend(t)
    sag = np.abs(spend[:, 1::2] - (spend[:, :-1:2] + spend[:, 2::2]) / 2).sum(axis=-1)
    if not course.cost > 0:
        return [2] * len(t)
    worth = np.maximum(1 / course.spent.sum(), np.exp(-course.problem.discount * t[:, 1::2]) / course.cost)
    errors = 2 / 3 * parts * np.diff(edges) * (sag * worth).sum(axis=1) * course.problem.size
    needs = np.cbrt(errors) * math.sqrt(np.cbrt(errors).sum() / _STRAY)
    return [max(math.ceil(need), 2) for need in needs]


def _edges(course: Course, periods: int | str | None, last: float) -> Array:
    problem = course.problem
    if periods is None and len(problem.period_edges):
        return problem.period_edges
    is_count = isinstance(periods, numbers.Integral) and not isinstance(periods, bool)
    if not (1 <= int(periods or 0) <= MAX_TABLE_PERIODS if is_count else periods in (None, *_CALENDAR_PERIODS)):
        raise InputError(
            f"periods is {periods!r}, but it should be a whole number from 1 to {MAX_TABLE_PERIODS:,}, "
            'or "week", "month", "quarter" or "year".'
        )
    is_endless = math.isinf(problem.campaign)
    span = min(_time_by(course, 0.99), last) if is_endless else problem.campaign
    if isinstance(periods, str):
        calendar = needing_start("periods", f'is "{periods}"', problem.calendar)
        end = min(_time_by(course, 1 - 1e-9), last) if is_endless else span
        return np.array([0.0, *calendar.beginnings(periods, 0.0, span, MAX_TABLE_PERIODS), end])
    if periods is not None and not is_endless:
        return np.linspace(0.0, span, periods + 1)
    least = span / periods if periods else max(span / _DEFAULT_ROWS, float(span >= (2 if problem.time_unit else 5)))
    length = _round_length(least, problem.time_unit if least >= 1 else None)
    if periods is not None and periods * length > last:
        length = span / periods
    starts = length * np.arange(periods or math.ceil(span / length - 1e-9))
    if is_endless:
        span = min(length * max(len(starts), math.ceil(_time_by(course, 1 - 1e-9) / length)), last)
    return np.array([float(f"{edge:.14g}") for edge in starts] + [span])


def _time_by(course: Course, share: float) -> float:
    """The time by which this share of the spend is past, or of the sales if nothing is spent."""
    t = course.sample((0.0, course.end))
    flow = course.integrate(course.spend if course.spent.any() else course.sales, t).sum(axis=-1)
    past = np.cumsum(np.maximum(flow, 0.0))
    return float(t[1:][np.searchsorted(past, share * past[-1])]) if past[-1] > 0 else course.end


def _round_length(least: float, unit: str | None) -> float:
    """The shortest round length of a period that is at least `least`."""
    decade = 10.0 ** math.floor(math.log10(least))
    lengths = (*_LENGTHS.get(unit or "", ()), *(decade * step for step in (1, 2, 5, 10)))
    return next(length for length in lengths if length >= least * (1 - 1e-9))
