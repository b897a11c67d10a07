"""A plan's tables for those who pay for it: by period, by channel and by segment. Each is a mapping of columns."""

import math
from typing import Any

import numpy as np

from bassopt import booking
from bassopt.display.words import in_order
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem
from bassopt.results.plan_figures import PlanFigures
from bassopt.results.variants import ChannelReturn
from bassopt.solvers.course import Course

FIGURES = ("roi", "lasting_added_profit", "lasting_roi", "cost_per_added_sale", "payback")


def period_edges(plan: PlanFigures, periods: int | str | None = None) -> Array:
    """Those of the plan's table, and then the horizon. An endless campaign's last period takes in the rest."""
    edges, problem = booking.period_edges(plan, periods), plan.problem
    return np.append(edges if problem.campaign < problem.horizon else edges[:-1], problem.horizon)


def by_period(plan: PlanFigures, periods: int | str | None = None) -> dict[str, list[Any]]:
    edges, flow = period_edges(plan, periods), plan.cash_flow
    columns = flow.between(np.minimum(edges, flow.end))
    times = booking.moments(plan.problem, edges)
    return {"start": times[:-1], "end": times[1:], **{key: values.tolist() for key, values in columns.items()}}


def by_channel(plan: PlanFigures) -> dict[str, list[Any]]:
    returns, columns = plan.channel_returns, dict[str, list[Any]]()
    order, names = in_order(plan.problem, plan.channels), plan.channels
    if plan.seeds:
        order, names, returns = [*order, len(names)], (*names, booking.SEEDS), [*returns, _of_seeds(plan)]
    for key in ("spend", "added_profit", "roi", "marginal_roi", *["added_sales"] * plan.aims_at_adoption):
        is_void = key.endswith("roi") and not plan.earns
        columns[key] = [math.nan if is_void else getattr(returns[c], key) for c in order]
    return {"channel": [names[c] for c in order], **columns}


def _of_seeds(plan: PlanFigures) -> ChannelReturn:
    """Seeds come whole, so they have no marginal return."""
    problem, result = plan.problem, plan.seeding
    assert result is not None
    cost, added = problem.seed_cost, result.profit.total
    adopters = result.adopters if (result.at, result.segment) == (problem.horizon, None) else None
    return ChannelReturn(
        cost, added, added / cost if cost else math.nan, math.nan, adopters.total if adopters else math.nan
    )


def by_segment(plan: PlanFigures) -> dict[str, list[Any]]:
    flow, rates = plan.cash_flow, plan.problem.rate_map
    sizes, spend = plan.problem.size * rates.shares, _spend_by_segment(plan.course) + _seeds_by_segment(plan.problem)

    def adoption(course: Course | None) -> Array:
        return np.clip(course.adoption(flow.end) / rates.shares, 0.0, 1.0) if course else np.full(len(sizes), np.nan)

    columns = {
        "segment": np.array(rates.segments, dtype=object),
        "size": sizes,
        "spend": spend,
        "spend_per_head": spend / sizes,
        "adoption": adoption(flow.course),
        "baseline_adoption": adoption(flow.baseline),
    }
    return {key: values[in_order(plan.problem, rates.segments)].tolist() for key, values in columns.items()}


def _seeds_by_segment(problem: Problem) -> Array | float:
    if not problem.seeds:
        return 0.0
    graph = problem.graph
    segments = problem.label_segments[graph.label_index[1]][graph.has_adopted & ~graph.unseeded.has_adopted]
    return np.asarray(problem.cost_of_a_seed * np.bincount(segments, minlength=len(problem.rate_map.segments)))


def _spend_by_segment(course: Course) -> Array:
    """Money goes to those whom it is paid for: heads, contacts, sales or referrals. A named channel that is paid for
    the whole market counts for the heads in the segments that it lifts."""
    problem, (t, amounts) = course.problem, course.spending
    rates, exposure = problem.rate_map, np.maximum(course.exposure(t), 0.0)
    sales = exposure * course.rates(t) if course.rates else exposure
    total = np.zeros(len(rates.segments))
    for c, medium in enumerate(problem.compiled.media):
        reached = (rates.matrix if rates.is_named else rates.pays)[..., c].any(axis=0)
        heads = rates.shares * reached if reached.any() else rates.shares
        counted = {"contact": (exposure * rates.pays[..., c]).sum(axis=1), "sale": sales.sum(axis=1)}
        weights = (counted | {"referral": sales[:, 1]}).get(medium.paid, heads)
        weights = np.where(weights.sum(axis=-1, keepdims=True) > 0, weights, heads)
        total += (amounts[:, c, None] * weights / weights.sum(axis=-1, keepdims=True)).sum(axis=0)
    return np.asarray(problem.size * total)
