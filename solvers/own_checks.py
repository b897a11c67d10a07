"""The mistakes in a user's own model that every method refuses: one before a solve, and the rest after it."""

import math

import numpy as np

from bassopt.formulations.campaign import Campaign
from bassopt.formulations.errors import ConvergenceError, InputError
from bassopt.formulations.problem.compiling import E_FOLDS, last_named_time
from bassopt.solvers.course import Course

# A rate or a fraction may stray from its range by so much between the nodes.
STRAY = 1e-4
# On an infinite horizon, the last fifth of the time may hold this share of the turnover.
TAIL = 1e-4


def check_instants(campaign: Campaign) -> None:
    instants = [(x.function, x.window[0]) for x in campaign.limits if x.kind == "instant"]
    for function, time in [*instants, (campaign.additions.salvage, campaign.horizon)]:
        if function and campaign.reads_an_instant(function, time):
            raise InputError(
                f"{function.title} reads the spend, the sales or a control at one instant, where any value of them "
                "is free, so no plan is best. Read a state instead, or set promotion.periods."
            )


def check_plan(course: Course) -> None:
    """Refuse an optimum that only a model's mistake allows."""
    problem, t = course.problem, course.sample((0.0, course.material_end), 4)
    assert course.rates is not None
    if problem.compiled.additions.network:
        adoption = course.adoption(t).sum(axis=-1)
        if (stray := np.abs(adoption - 0.5) - 0.5).max() > STRAY:
            raise InputError(
                f"the adoption of the network's equations is {adoption[stray.argmax()]:.4g} at t = "
                f"{t[stray.argmax()]:.4g}, but it should be a fraction. Divide it by the size of the market."
            )
    elif (rates := course.rates(t)).min() < -STRAY * rates.max():
        when, kind, _ = np.unravel_index(rates.argmin(), rates.shape)
        raise InputError(
            f"rates gives {'pq'[kind]} = {rates.min():.4g} at t = {t[when]:.4g} in the best plan, but nobody can "
            "unadopt. Bound what it depends on, or write it so that it stays above 0."
        )
    if math.isfinite(problem.horizon):
        return
    tail = problem.compiled.end - last_named_time(problem, problem.limits)
    if course.turnover_after(course.end - 3.5 / E_FOLDS * tail) > TAIL * course.turnover:
        raise ConvergenceError(
            "the profit grows nearly as fast as the discount, or faster, so on an infinite horizon the model may be "
            "unbounded. Give it a finite horizon and a salvage value."
        )
