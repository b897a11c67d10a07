"""The part of a plan that is over, with the money that was really spent and the prices that were really set."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bassopt.formulations.arrays import Array, Indices, Mask
from bassopt.formulations.curve import Controls, Schedule, gauss, spread
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Cash, Problem
from bassopt.solvers.course import Course

# A planned amount below this share of the real one is the solver's noise, and says nothing of when the money went.
TRACE = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Past(Course):
    """A plan's course over the periods between `cuts`, which run from 0 to now.

    In each, [period, channel], the spend was its planned rate times `scale`, plus a `steady` rate per consumer. Unless
    that money `is_given`, it is the plan's own. It `bought` this multiple of the level that it would have with the
    planned sales and contacts.
    """

    cuts: Array
    scale: Array
    steady: Array
    is_given: Mask
    bought: Array

    @property
    def now(self) -> float:
        return float(self.cuts[-1])

    @cached_property
    def edges(self) -> Array:
        return np.union1d(super().edges, self.cuts[self.cuts <= self.end])

    @cached_property
    def amounts(self) -> Array:
        """The money that was spent per consumer, [period, channel]."""
        return self.integrate(self.spend, self.cuts)

    def period(self, t: ArrayLike, *, before: bool = False) -> Indices:
        return np.asarray(self.cuts[1:-1].searchsorted(t, side="left" if before else "right"))

    def spend(self, t: ArrayLike, *, before: bool = False) -> Array:
        period = self.period(t, before=before)
        return np.asarray(super().spend(t, before=before) * self.scale[period] + self.steady[period])

    def efforts(self, points: int = 1) -> Schedule:
        """The schedule up to now, with at least so many nodes."""
        campaign, planned, channels = self.problem.compiled, self.schedule, self.scale.shape[1]
        edges, nodes = _joined(planned.edges, self.cuts), gauss(max(len(planned.nodes), points))[0]

        def audience(t: Array) -> Array:
            return campaign.audience(self.exposure(t), t, self.rates(t) if self.rates else None)[..., :channels]

        mean = self.integrate(audience, self.cuts) / np.diff(self.cuts)[:, None]
        steady = np.divide(self.steady, mean, out=np.zeros_like(mean), where=mean > 0)
        period = self.period(t := spread(edges, nodes))
        levels = self.bought[period] * (campaign.level(planned(t)) * self.scale[period] + steady[period])
        return Schedule(edges, nodes, campaign.effort(levels), planned.controls)


def _joined(edges: Array, cuts: Array) -> Array:
    """The cuts, and the edges among them, bar those that miss a cut only by rounding."""
    edges = edges[edges < cuts[-1]]
    return np.union1d(edges[np.abs(edges[:, None] - cuts).min(axis=1) > 1e-9 * cuts[-1]], cuts)


def realized(course: Course, cuts: Array, amounts: Mapping[Any, Array], controls: Mapping[str, Array]) -> Past:
    """The past with these `amounts` in each period, by channel or under None in all, and these mean `controls`.

    Money is taken to have gone when and where it was planned to; where none was planned, evenly. NaN is as planned.
    """
    problem = course.problem
    planned = course.spend_between(cuts)
    scale, steady, is_given = np.ones_like(planned), np.zeros_like(planned), np.zeros(planned.shape, dtype=bool)
    for name, column in amounts.items():
        mask = problem.rate_map.select(None if name is None else [name])
        audience = mask * (1.0 if problem.channels else problem.rate_map.audience)
        for period in np.flatnonzero(~np.isnan(column)):
            amount, length = column[period], cuts[period + 1] - cuts[period]
            is_given[period, mask > 0] = True
            if planned[period] @ mask > TRACE * amount:
                scale[period, mask > 0] = amount / (planned[period] @ mask)
            else:
                scale[period, mask > 0] = 0.0
                steady[period] += amount / (problem.size * length) * audience / audience.sum()
    schedule = replace(course.schedule, controls=_moved(course, cuts, controls)) if controls else course.schedule
    curves = course.adoption, course.exposure, course.sales, course.states, course.rates
    money: dict[str, Any] = {"scale": scale, "steady": steady, "bought": np.ones_like(planned)}
    return Past(problem, schedule, *curves, cuts=cuts, is_given=is_given, **money)


def _moved(course: Course, cuts: Array, given: Mapping[str, Array]) -> Controls:
    """The planned controls, each moved up or down within each period to the mean that it had there."""
    names, planned = course.problem.scope.controls, course.schedule.controls or course.schedule
    means = course.integrate(course.controls, cuts) / np.diff(cuts)[:, None]
    actual = np.transpose([given.get(name, np.full(len(means), np.nan)) for name in names])
    edges, nodes = _joined(planned.edges, cuts), gauss(len(planned.nodes))[0]
    t = spread(edges, nodes)
    values = course.controls(t) + np.nan_to_num(actual - means)[cuts[1:-1].searchsorted(t)]
    own = course.problem.compiled.bounds[:, -len(names) :]
    # A real value may lie outside the plan's bounds.
    bounds = [np.fmin.reduce([own[0], *actual]), np.fmax.reduce([own[1], *actual])]
    return Controls(edges, nodes, values, np.array(bounds))


def amounts_in(spent: Any, problem: Problem) -> dict[str | None, Array]:
    """The argument `spent`, one total or a mapping by channel, as the amounts of a single period."""
    if spent is None:
        return {}
    amounts = {str(name): amount for name, amount in spent.items()} if isinstance(spent, Mapping) else {None: spent}
    chosen = [problem.rate_map.select(None if name is None else [name]) for name in amounts]
    if not chosen or (np.sum(chosen, axis=0) != 1).any():
        channels = ", ".join(problem.rate_map.channels)
        raise InputError(f"spent should cover each of the channels {channels} once, or be one total.")
    for name, amount in amounts.items():
        if not (isinstance(amount, Real) and 0 <= float(amount) < math.inf):
            where = f' on "{name}"' if name else ""
            raise InputError(f"spent{where} is {amount!r}, but it should be an amount of money, 0 or more.")
    if None not in amounts:
        return {name: np.array([float(amount)]) for name, amount in amounts.items()}
    if spent < problem.seed_cost * (1 - 1e-9):
        raise InputError(
            f"spent is {spent:,.6g}, but a total includes the {problem.seed_cost:,.6g} that the seeds cost. "
            "Add that, or give the amounts by channel."
        )
    return {None: np.array([max(float(spent) - problem.seed_cost, 0.0)])}


def without_seeding(problem: Problem) -> Problem:
    """The problem in which the seeds that were chosen are adopters like any others."""
    if problem.seeding is None:
        return problem
    if problem.seeds and problem.market.adopted:
        raise InputError(
            "this plan has seeds among adopters who aren't named, which a re-plan can't carry on. "
            "Name those in network.adopters in place of market.adopted, and solve again."
        )
    graph = problem.unseeded.graph
    return problem.replace(seeding=None, network=graph.replace(adopters=(*graph.adopters, *problem.seeds)))


def until(problem: Problem, now: float) -> Problem:
    """The same model with the same states, which ends now and has no rule on the spend."""
    keys: dict[str, Any] = {
        "horizon": now,
        "promotion": problem.promotion.replace(until=None, periods=1 if problem.promotion.periods else None),
        "constraints": [rule.replace(during=None) for rule in problem.constraints if isinstance(rule, Cash)],
        "objective": "profit",
        "salvage": None,
        **{channel.key("during"): None for channel in problem.channels},
    }
    if problem.market.margin is None and not problem.price:
        keys["market.margin"] = 0.0
    return without_seeding(problem).assign(keys)
