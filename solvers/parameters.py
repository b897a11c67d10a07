"""A problem's continuous parameters, by dotted key, and the way to move each one."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bassopt.formulations.problem import Complete, Equations, PastRates, Problem, Segment, Series
from bassopt.formulations.problem.market import COEFFICIENTS
from bassopt.formulations.problem.table import Table
from bassopt.solvers.course import Course

# A control is on its bound if it is within this share of its size.
ON_BOUND = 1e-4


class Parameter(NamedTuple):
    """`moved(value)` is the problem with another value. `usual` is a size for it, should its own be near 0.

    A bound that the plan never reaches doesn't `matter`.
    """

    key: str
    value: float
    usual: float
    moved: Callable[[float], Problem]
    matters: bool = True


def parameters_of(course: Course, duration: float) -> Iterator[Parameter]:
    """Every one but the bounds of constraints and states. `duration` is the time over which the plan plays out."""
    problem = course.problem
    yield from _own_parameters(course)
    if problem.is_segmented:
        # A graph's labels are segments even where the problem doesn't list them.
        unlisted = problem.rate_map.segments[len(problem.segments) :]
        problem = problem.replace(segments=(*problem.segments, *map(Segment, unlisted)))
    usual = {
        **dict.fromkeys((*COEFFICIENTS, "discount"), 1 / duration),
        **dict.fromkeys(("adopted", "within", "annual_discount", "learning", "elasticity", "stock"), 1.0),
        "churn": 1 / duration,
        "active": problem.size,
        **dict.fromkeys(("margin", "unit_cost"), problem.compiled.worth if problem.campaign_parts else 0.0),
    }
    drawn = problem.draws.columns if problem.draws is not None else {}
    for key, value in _values(problem).items():
        size = usual.get(key.rpartition(".")[2], 0.0)
        if (column := key.removeprefix("market.")) in drawn:
            yield Parameter(key, float(drawn[column].mean()), size, partial(_with_mean, problem, column))
        elif isinstance(value, Series):
            yield Parameter(key, float(np.mean(value.levels)), size, partial(_with_mean_level, problem, key, value))
        elif isinstance(value, Mapping):
            for name in problem.rate_map.segments:
                if (part := f"{key}.{name}") in drawn:
                    yield Parameter(part, float(drawn[part].mean()), size, partial(_with_mean, problem, part))
                else:
                    yield Parameter(part, value.get(name, 0.0), size, partial(_with_lift, problem, key, value, name))
        elif value is not None and math.isfinite(value):
            yield Parameter(key, value, size, partial(_assigned, problem, key))
    if problem.network == Complete(within=getattr(problem.network, "within", 0.0)) and len(problem.segments) > 1:
        for segment, share in zip(problem.segments, problem.rate_map.shares, strict=True):
            yield Parameter(segment.key("share"), float(share), 0.0, partial(_with_share, problem, segment.name))
    for table in (*problem.channels, *problem.constraints):
        during = getattr(table, "during", None) or ()
        for side, time in zip(("start", "end"), during, strict=False):
            if 0 < time < math.inf:
                moved = partial(_with_window, problem, table.key("during"), during, side)
                yield Parameter(table.key(f"during.{side}"), time, 0.0, moved)


def _own_parameters(course: Course) -> Iterator[Parameter]:
    """The start of each own state, and the bounds of the price and of each own control."""
    problem, t = course.problem, course.sample((0.0, course.end))
    sizes = (
        dict(zip(problem.own_states, np.abs(course.states(t)).max(axis=0).tolist(), strict=True))
        if course.states
        else {}
    )
    if isinstance(network := problem.network, Equations):
        for place, (name, start) in enumerate(zip(network.state_names, network.start, strict=True)):
            moved = partial(_with_start, problem, network.start, place)
            yield Parameter(f"network.start[{place}]", start, sizes[name], moved)
    for state in problem.states:
        key = state.key("start")
        yield Parameter(key, state.start, sizes[state.name], partial(_assigned, problem, key))
    tables: list[Table] = [*filter(None, [problem.price]), *problem.controls]
    for c, (table, control) in enumerate(zip(tables, problem.compiled.additions.controls, strict=True)):
        values = course.controls(t[t < control.until])[:, c]
        # A guess on a bound would keep that from moving.
        free = problem if table is problem.price else problem.assign({table.key("guess"): None})
        size = float(np.abs(values).max())
        for key, bound in ((table.key("min"), control.lower), (table.key("max"), control.upper)):
            if math.isfinite(bound):
                is_reached = bool(np.abs(values - bound).min() <= ON_BOUND * (size or 1.0))
                yield Parameter(key, bound, size, partial(_assigned, free, key), is_reached)


def _with_start(problem: Problem, start: tuple[float, ...], place: int, value: float) -> Problem:
    return problem.assign({"network.start": (*start[:place], value, *start[place + 1 :])})


def _of(table: Table, *names: str) -> dict[str, Any]:
    return {table.key(name): getattr(table, name, None) for name in names}


def _campaign_values(problem: Problem) -> dict[str, Any]:
    # A history of spend sets the stocks and the active customers.
    has_starts = problem.history is None or isinstance(problem.history.schedule, PastRates)
    values = _of(problem.market, "season")
    if problem.market.recurring:
        values |= _of(problem.market, "recurring", "churn", *["active"] * has_starts)
    if problem.price:
        values |= _of(problem.price, "base", "unit_cost", "elasticity", "learning", "experience")
    for channel, medium in zip(problem.channels, problem.compiled.media, strict=False):
        values |= _of(channel, "bp", "bq", "k", "half_life", "cost_index")
        # A default scale differs by draw where their sizes do, so there is no one value to move.
        values[channel.key("scale")] = channel.scale if problem.dilutes else medium.scale
        values |= {channel.key("slope"): medium.shape.power} if channel.response == "hill" else {}
        values |= _of(channel, "stock") if channel.half_life and has_starts else {}
    return values


def _values(problem: Problem) -> dict[str, Any]:
    """Each is a number, a series, a mapping by segment, or None where the problem has no such thing."""
    values = _of(problem.market, *COEFFICIENTS, "margin", "discount", "annual_discount", "size", "adopted")
    has_own_start = isinstance(problem.network, Equations) or bool(getattr(problem.network, "adopters", None))
    if has_own_start or (problem.history and not problem.market.adopted):
        # The start is set otherwise, and 0 only says so.
        values["market.adopted"] = None
    drawn = problem.draws.columns if problem.draws is not None else {}
    for segment in problem.segments:
        for name in COEFFICIENTS:
            own, inherited = getattr(segment, name), None if name in drawn else getattr(problem.market, name)
            values[segment.key(name)] = inherited if own is None else own
    for spillover in problem.spillovers:
        for name in ("bp", "bq"):
            values[f"spillover.{spillover.source}.{spillover.target}.{name}"] = getattr(spillover, name)
    values |= _of(problem.network, "mean_degree", *["within"] * (bool(problem.segments) and not problem.node_sets))
    values |= _of(problem.promotion, "k", "until") | _of(problem, "horizon")
    values |= _of(problem.history, "elapsed") if problem.history else {}
    values |= _of(problem.seeding, "cost") if problem.seeding else {}
    for constraint in problem.constraints:
        values |= _of(constraint, "at")
    return values | (_campaign_values(problem) if problem.campaign_parts else {})


def _assigned(problem: Problem, key: str, value: float) -> Problem:
    return problem.assign({key: value})


def _with_mean(problem: Problem, column: str, mean: float) -> Problem:
    """All the draws of one parameter scaled to another mean, or raised to it from 0."""
    draws = problem.draws.columns[column]
    scaled = draws * mean / draws.mean() if draws.any() else np.full(len(draws), mean)
    return problem.replace(draws={**problem.draws.columns, column: scaled})


def _with_mean_level(problem: Problem, key: str, series: Series, mean: float) -> Problem:
    """All the values of a series scaled to another mean, or raised to it from 0."""
    levels = np.array(series.levels)
    field = next(field for field in ("values", "monthly", "quarterly") if getattr(series, field))
    moved = levels * mean / levels.mean() if levels.mean() else levels + mean
    changes: dict[str, Any] = {key: series.replace(**{field: moved.tolist()})}
    if problem.draws is not None and key == "market.season":
        factor = mean / (levels.mean() or mean)
        columns = problem.draws.columns.items()
        changes["draws"] = {name: factor * x if name.startswith("season.") else x for name, x in columns}
    return problem.assign(changes)


def _with_lift(problem: Problem, key: str, lifts: Mapping[str, float], segment: str, lift: float) -> Problem:
    return problem.assign({key: {**lifts, segment: lift}})


def _with_share(problem: Problem, name: str, share: float) -> Problem:
    """One segment's share changed, with the others making room in proportion."""
    shares = dict(zip(problem.rate_map.segments, problem.rate_map.shares, strict=True))
    rest = (1 - share) / (1 - shares[name])
    return problem.assign({f"segment.{s}.share": share if s == name else rest * old for s, old in shares.items()})


def _with_window(problem: Problem, key: str, during: tuple[float, ...], side: str, time: float) -> Problem:
    return problem.assign({key: (time, during[1]) if side == "start" else (during[0], time)})
