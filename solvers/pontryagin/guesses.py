"""This module's own starting points: a small promotion, and one that brings most of the market in."""

import math

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.solvers.pontryagin.conditions import Conditions
from bassopt.solvers.pontryagin.mesh import Mesh
from bassopt.solvers.pontryagin.system import Run, System

TOLERANCE = 1e-4
TRACE = 1e-6
MOST = 0.85


def guesses(system: System) -> list[Run]:
    problem = system.problem
    span = min(problem.campaign, 1 / problem.discount if problem.discount else math.inf)
    budget = system.campaign.worth
    idle = _flat(system, 0.0, span)
    small = 1e-3 * (idle.turnover + 1e-3 * budget)
    if _won(idle, span) > MOST:
        # The market comes in anyway, so a large promotion is one that brings it in much sooner.
        waiting = idle.remaining * np.exp(problem.discount * idle.mesh.times)
        span = min(span, float(idle.mesh.times[waiting < (1 - MOST) * waiting[0, 0]].min(initial=span))) / 2
    money, large = 0.03 * budget, None
    # A push that costs several times the whole market's margin leads nowhere.
    while money < 3 * budget:
        large = _flat(system, money / span, span)
        if _won(large, span) > MOST:
            break
        money *= 2.5
    assert large is not None
    return [_flat(system, small / span, span), large]


def _flat(system: System, rate: float, span: float) -> Run:
    """One level on every channel, which costs `rate` in all, and fades after `span` unless the campaign is over."""
    problem = system.problem
    useful = system.matrix.any(axis=(0, 1, 2))
    effort = useful * system.law.effort(rate / 2)
    fades = problem.campaign > span and not system.campaign.periods

    def schedule(t: Array) -> Array:
        shape = 1 / (1 + (t / span) ** 2 / 4) if fades else np.ones_like(t)
        return np.asarray((shape * (t < problem.campaign))[..., None] * effort)

    mesh: Mesh = system.first_mesh(effort)
    run = system.integrate(schedule, mesh, TOLERANCE, TRACE)
    allowed = Conditions(system, run.mesh).bounds.allowed
    return run if allowed[run.effort > 0].all() else system.run(run.mesh, run.effort * allowed)


def _won(run: Run, t: float) -> float:
    """The share of those waiting at the start who have adopted by t."""
    first, last = run.mesh.curve(run.system.mean(run.forward.observed)[:, :, 1].sum(axis=-1))([0.0, t])
    return float(1 - last / first)
