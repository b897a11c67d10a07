"""Each channel's response curve, with the plan on it, and the spend that it was fitted to."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bassopt import booking
from bassopt.display import words
from bassopt.display.axes import COLORS, GREY, INK, Draw, finish, legend_below, literal, money_label
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem
from bassopt.solvers.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CHARTS, LONGEST_IN_A_LINE = 12, 28
RATES = ("p, adoption on one's own", "q, word of mouth")
# The curve runs this far past the greatest level of the plan and of the past.
ROOM = 1.4


def response_charts(plan: Solution) -> list[Draw]:
    """For the channels that lift a rate: those with the most spend, if there are many."""
    lifting = plan.problem.rate_map.matrix.sum(axis=(0, 1)) > 0
    shown = [c for c in np.argsort(-plan.course.spent, kind="stable") if lifting[c]][:MOST_CHARTS]
    return [partial(_draw, plan=plan, channel=c) for c in words.in_order(plan.problem, plan.channels) if c in shown]


def _draw(ax: "Axes", plan: Solution, channel: int) -> None:
    problem, name = plan.problem, plan.channels[channel]
    money, unit = _money_of_a_level(problem, channel)
    planned, past = money * _planned_levels(plan, channel), _past_spend(problem, channel)
    # Points crowd towards 0, where a root is steep.
    x = (ROOM * max(*planned, *past) or money) * np.linspace(0, 1, 80) ** 2
    lifts, is_relative = _lifts(problem, channel)
    if past:
        ax.axvspan(past[0], past[1], color=GREY, alpha=0.2, label="past spend")
    for rate, lift in lifts.items():
        curve, within = (
            lift * _effect(problem, channel, np.asarray(levels) / money)
            for levels in (x, [planned[1], *x[(planned[0] <= x) & (x <= planned[2])]])
        )
        ax.plot(x, curve, color=COLORS[rate], linewidth=1.2, label=RATES[rate])
        ax.plot(x[(planned[0] <= x) & (x <= planned[2])], within[1:], color=COLORS[rate], linewidth=5, alpha=0.35)
        ax.plot(planned[1], within[0], "o", color=INK, zorder=3, clip_on=False)
    ax.plot([], [], "o", color=INK, label="the plan's mean")
    ax.set_xlim(0, x[-1])
    ax.set_ylim(bottom=0)
    label = literal(words.channel_label(problem, name))
    title = "Response to" + (" " if len(label) <= LONGEST_IN_A_LINE else "\n") + label
    finish(ax, title, money_label(problem, f"spend {unit}"), "rise in the rate", percent=is_relative)
    legend_below(ax, "")


def _money_of_a_level(problem: Problem, channel: int) -> tuple[float, str]:
    """What a level of 1 costs, before any cost index, and what for."""
    medium = problem.compiled.media[channel]
    if medium.paid != "consumer":
        return medium.scale, f"per {medium.paid}"
    cost = medium.scale if problem.channels else problem.size * problem.rate_map.audience[channel]
    return float(cost), words.per_time(problem)


def _planned_levels(plan: Solution, channel: int) -> Array:
    """The least, the mean and the greatest, while the channel is open. An endless campaign's tail is left out."""
    campaign, edges = plan.problem.compiled, booking.period_edges(plan)
    first, last = campaign.media[channel].window
    last = min(last, edges[-2] if campaign.until == np.inf and len(edges) > 2 else edges[-1])
    if last <= first:
        return np.zeros(3)

    def level(t: Array) -> Array:
        return campaign.level(plan.schedule(t))[:, channel]

    levels = level(plan.course.sample((first, last)))
    return np.array([levels.min(), plan.course.integrate(level, [first, last])[0] / (last - first), levels.max()])


def _past_spend(problem: Problem, channel: int) -> tuple[float, ...]:
    """The least and the greatest spend rate in the fit's data, if that is what the channel's level is."""
    name, fit = problem.rate_map.channels[channel], problem.fit
    if fit is None or name not in (fit.greatest_spend or {}) or problem.compiled.media[channel].paid != "consumer":
        return ()
    return (fit.least_spend or {}).get(name, 0.0), (fit.greatest_spend or {})[name]


def _lifts(problem: Problem, channel: int) -> tuple[dict[int, float], bool]:
    """That of p (0) and of q (1) in the segments that it reaches, and whether they are relative to the plain rates."""
    rates = problem.rate_map
    reached = rates.shares * (rates.matrix[..., channel] > 0)
    lifted = np.flatnonzero(reached.any(axis=1)).tolist()
    lifts, plain = ((reached * values).sum(axis=1) for values in (rates.matrix[..., channel], rates.base))
    is_relative = bool(plain[lifted].all())
    return {k: float(lifts[k] / (plain[k] if is_relative else reached[k].sum())) for k in lifted}, is_relative


def _effect(problem: Problem, channel: int, levels: Array) -> Array:
    """That of each level, if it is kept up."""
    campaign = problem.compiled
    efforts = campaign.laws[channel].effort(levels)
    return np.asarray(campaign.media[channel].steady_effect(efforts, np) if problem.channels else efforts)
