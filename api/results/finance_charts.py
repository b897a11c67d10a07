"""Charts of what a plan sells, spends and brings in over time."""

import math
from typing import TYPE_CHECKING

import numpy as np

from bassopt import booking
from bassopt.display import words
from bassopt.display.axes import COLORS, GREY, INK, finish_in_time, legend_below, money_label
from bassopt.display.courses import channel_groups, draw_adoption, span, times
from bassopt.formulations.arrays import Array
from bassopt.results.cash_flow import CashFlow
from bassopt.results.key_figures import RANGE, targets
from bassopt.results.plan_figures import PlanFigures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLAN, LOSS = COLORS[2], COLORS[1]
# The time after the horizon is shown until this share of the plan's lead is left, and for so many horizons at most.
LEAD_LEFT, MOST_HORIZONS, MOST_HORIZONS_OF_A_LOSS = 0.15, 2, 5
MOST_PARTED_PERIODS = 60


def after_the_horizon(plan: PlanFigures) -> CashFlow | None:
    """The plan and the baseline for as long as it takes to see how much of the lead is lost again."""
    later = plan.later_sales if plan.earns and plan.cash_flow.is_material else None
    if later is None:
        return None
    horizon, most = plan.problem.horizon, MOST_HORIZONS_OF_A_LOSS if plan.loss_warning else MOST_HORIZONS
    t = np.linspace(horizon, min(most * horizon, max(later.course.end, later.idle.end)), 50)
    lead = np.abs((later.course.adoption(t) - later.idle.adoption(t)).sum(axis=-1))
    end = float(t[lead >= LEAD_LEFT * lead.max()].max())
    return CashFlow(later.course, later.idle, end, plan.cash_flow.upfront) if end > horizon else None


def draw_sales(ax: "Axes", plan: PlanFigures) -> None:
    """Past sales, then those with and without the plan, and after the horizon too."""
    problem, end, later = plan.problem, span(plan.course, plan.baseline_course), after_the_horizon(plan)
    past = _past_sales(plan)
    for k, (edges, sold) in enumerate(past):
        ax.stairs(sold / np.diff(edges), edges, fill=True, color=GREY, alpha=0.35, label=None if k else "past sales")
    _draw_sales_band(ax, plan)
    flow, idle = later or plan.cash_flow, "baseline" if problem.scope.controls else "no promotion"
    shown = later.end if later else end
    for course, style, shade, label in ((flow.course, "-", PLAN, _label(plan)), (flow.baseline, "--", INK, idle)):
        if course is not None:
            t = times(course, shown)
            sales = problem.size * np.maximum(course.sales(t).sum(axis=-1), 0.0)
            ax.plot(t, sales, style, color=shade, linewidth=2 if style == "-" else 1.1, label=label)
    _mark_horizon(ax, later, end)
    ax.set_xlim(min([0.0, *(edges[0] for edges, _ in past)]), shown)
    ax.set_ylim(bottom=0)
    finish_in_time(ax, "Sales", problem, f"units{words.per_consumer(problem)} {words.per_time(problem)}")
    legend_below(ax, "")


def _label(plan: PlanFigures) -> str:
    return "with the plan" if plan.model.exact else "the plan, in the model"


def _draw_sales_band(ax: "Axes", plan: PlanFigures) -> None:
    """Runs sell whole units, so theirs is that of each period's mean rate."""
    if band := _adopters_in_draws(plan):
        t, adopters = band
        low, high = np.quantile(np.diff(adopters) / np.diff(t), RANGE, axis=0)
        middles = np.r_[t[0], (t[:-1] + t[1:]) / 2, t[-1]]
        _fill(ax, middles, np.pad(low, 1, "edge"), np.pad(high, 1, "edge"), "9 draws of 10")
    elif (runs := plan.simulated) and (edges := runs.sales_edges) is not None:
        low, high = (plan.problem.size * runs.sales_bands[level] / np.diff(edges) for level in RANGE)
        _fill(ax, np.repeat(edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2), "9 runs of 10")


def _past_sales(plan: PlanFigures) -> list[tuple[Array, Array]]:
    """The edges and the sales of the periods in the fit's data, and of those that were reported to re-plans since."""
    fit, actuals = plan.problem.fit, plan.actuals
    past = [(np.array(fit.t), np.array(fit.sales))] if fit and fit.sales else []
    if actuals is not None:
        lengths, sold = actuals.record.T
        edges = np.r_[0.0, np.cumsum(lengths)] - lengths.sum()
        known = int(np.searchsorted((edges[:-1] + edges[1:]) / 2, past[0][0][-1])) if past else 0
        past += [(edges[known:], sold[known:])] if known < len(sold) else []
    return past


def draw_adopters(ax: "Axes", plan: PlanFigures) -> None:
    """Adoption with its range over the draws or the runs, and its targets."""
    problem, runs = plan.problem, plan.simulated
    if band := _adopters_in_draws(plan):
        sizes = np.array([member.size for _, member in problem.members])
        low, high = np.quantile(band[1] / sizes[:, None], RANGE, axis=0)
        _fill(ax, band[0], low, high, "9 draws of 10")
    elif runs is not None:
        _fill(ax, runs.t, runs.bands[RANGE[0]], runs.bands[RANGE[1]], "9 runs of 10")
    if asked := [(target.at, target.min) for target in targets(problem) if target.segment is None]:
        ax.plot(*np.array(asked).T, "o", color=LOSS, zorder=3, clip_on=False, label="target")
    draw_adoption(ax, {_label(plan): plan.course}, span(plan.course, plan.baseline_course), plan.baseline_course)
    legend_below(ax, "")


def _adopters_in_draws(plan: PlanFigures) -> tuple[Array, Array] | None:
    """Times, and the adopters [draw, time]. A plan that was saved by an earlier release has none."""
    if plan.risk is None or (t := plan.risk.t) is None or (adopters := plan.risk.adopters) is None:
        return None
    # A difference over a sliver of time would be mostly rounding.
    apart = np.diff(t, prepend=-math.inf) > 1e-4 * t[-1]
    return t[apart], adopters[:, apart]


def _fill(ax: "Axes", t: Array, low: Array, high: Array, label: str) -> None:
    ax.fill_between(t, low, high, color=PLAN, alpha=0.2, linewidth=0, label=label)


def _mark_horizon(ax: "Axes", later: CashFlow | None, horizon: float) -> None:
    if later:
        ax.axvspan(horizon, later.end, color=COLORS[4], alpha=0.1, linewidth=0, label="after the horizon")


def draw_amounts(ax: "Axes", plan: PlanFigures) -> None:
    """The amounts of the plan's table, stacked by channel."""
    problem, edges, table = plan.problem, booking.period_edges(plan).copy(), booking.columns(plan)
    amounts, below = np.transpose([table[name] for name in plan.channels])[: len(edges) - 1], np.zeros(len(edges) - 1)
    if math.isinf(problem.campaign) and len(edges) > 2:
        # The last period takes in all the rest, and would be the widest by far.
        edges[-1] = min(edges[-1], 2 * edges[-2] - edges[-3])
    for label, weights, shade in channel_groups(plan.course):
        above = below + amounts @ weights
        ax.stairs(above, edges, baseline=below, fill=True, color=shade, linewidth=0, label=label)
        below = above
    if problem.seed_cost:
        above = below + table[booking.SEEDS][: len(below)]
        ax.stairs(above, edges, baseline=below, fill=True, color=INK, linewidth=0, label=booking.SEEDS)
        below = above
    if len(edges) <= MOST_PARTED_PERIODS:
        ax.vlines(edges[1:-1], 0, np.maximum(below[1:], below[:-1]), color="white", linewidth=1)
    ax.set_xlim(0, edges[-1])
    ax.set_ylim(0, 1.05 * below.max() if plan.is_spending and below.any() else 1)
    finish_in_time(ax, "Spend by channel", problem, money_label(problem, "spend in each period"))
    legend_below(ax, "")


def draw_added_cash(ax: "Axes", plan: PlanFigures) -> None:
    problem, end, later = plan.problem, span(plan.course, plan.baseline_course), after_the_horizon(plan)
    t, cash = (later or plan.cash_flow).added_cash
    shown = later.end if later else max(end, min(1.1 * (plan.payback or 0), t[-1]))
    t, cash = (values[: t.searchsorted(shown) + 1] for values in (t, cash))
    ax.plot(t, cash, color=INK, linewidth=1.5)
    for where, shade in ((cash >= 0, PLAN), (cash <= 0, LOSS)):
        ax.fill_between(t, cash, where=where, interpolate=True, color=shade, alpha=0.3, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    if plan.payback:
        ax.plot(plan.payback, 0, "o", color=INK, label=f"payback: {words.moment(problem, plan.payback)}")
    _mark_horizon(ax, later, end)
    ax.set_xlim(0, shown)
    finish_in_time(ax, "Added cash", problem, money_label(problem, f"sum so far{words.per_consumer(problem)}"))
    legend_below(ax, "")
