"""The linear conditions under which a change of the multipliers leaves a plan optimal.

A column is one multiplier: a limit's, on one side, and at one time if the limit is pointwise. A row is what all limits
together charge for one quantity at one time: a channel's level (throughout its period, if there are periods), or a
segment's adoption or sales. A row must stay as it is, except that where a channel is idle its charge may rise, or fall
until the first unit of spend would pay.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Indices, Mask
from bassopt.formulations.curve import gauss, spread
from bassopt.formulations.problem import Limit
from bassopt.solvers.course import Course, function_slopes
from bassopt.solvers.prices import TOLERANCE, ConstraintResult, Multiplier

POINTS = 5
# A level below this share of the highest one may be 0 but for the solver's error.
IDLE = 1e-6


class Slopes(NamedTuple):
    """The Hamiltonian `gain u - cost s(u)` under a method's own multipliers, in present value, [time, channel]."""

    gain: Callable[[Array], Array]
    cost: Callable[[Array], Array]


class Block(NamedTuple):
    """The columns of one limit on one `side`: 1 for its max and -1 for its min.

    Their multipliers `now` are never negative, and `side * weights @ now` is their part of the price. Entry i adds
    `values[i]` times the multiplier `columns[i]` to the row `rows[i]`. `twins` are at their other bound as well.
    """

    limit: Limit
    side: int
    now: Array
    weights: Array
    twins: Mask
    rows: Indices
    columns: Indices
    values: Array


class Conditions:
    """Each interval is sampled at Gauss's points, at both ends, which bear no weight, and once more for an atom."""

    def __init__(self, course: Course) -> None:
        self.course, self.problem = course, course.problem
        (nodes, weights), edges = gauss(POINTS), course.edges
        last, widths = np.nextafter(edges[1:, None], -math.inf), np.diff(edges)
        self.t = np.minimum(spread(edges, np.array([1e-9, *nodes, 1 - 1e-9, 1 - 1e-9])), last).ravel()
        self.weights = np.outer(widths, [0.0, *weights, 0.0, 1.0]).ravel()
        self.is_atom = np.tile(np.arange(POINTS + 3) == POINTS + 2, len(widths))
        self.channels, self.segments = len(self.problem.rate_map.channels), len(self.problem.rate_map.segments)
        self.width = self.channels + 2 * self.segments

        self.period = np.arange(len(self.t))
        if periods := self.problem.promotion.periods:
            self.period = np.unique(self.problem.compiled.period_of(self.t), return_inverse=True)[1]
        self.row = np.arange(len(self.t) * self.width).reshape(-1, self.width)
        self.row[:, : self.channels] = self.row[self.period, : self.channels]
        # A period's row is a mean over it.
        self.lengths = np.bincount(self.period, self.weights * ~self.is_atom).astype(float)
        self.share = self.weights / self.lengths[self.period].clip(1e-100) if periods else np.ones(len(self.t))

    @cached_property
    def audience(self) -> Array:
        """What a unit of each level costs, [time, channel], or 0 once spending has ended."""
        course, campaign = self.course, self.problem.compiled
        is_on = (self.t[:, None] < course.schedule.end) & campaign.is_open(self.t)
        audience = campaign.audience(course.exposure(self.t), self.t, course.rates(self.t) if course.rates else None)
        return np.asarray(is_on * audience)[:, : self.channels]

    def _within(self, window: tuple[float, float]) -> Mask:
        return np.asarray((self.t >= window[0]) & (self.t <= window[1]))

    def banned(self, bans: Sequence[Limit]) -> Indices:
        """The rows of the levels that these limits hold at 0."""
        rows = [self.row[self._within(ban.window), : self.channels][:, ban.weights > 0].ravel() for ban in bans]
        return np.unique(np.concatenate([np.zeros(0, np.int64), *rows]))

    def room(self, slopes: Slopes) -> tuple[Array, Mask]:
        """By how much each row's charge is above the return on the first unit of level, and whether the row is idle."""
        rows, share = self.row[:, : self.channels].ravel(), (self.share * ~self.is_atom)[:, None]
        campaign, level = self.problem.compiled, self.problem.compiled.level(self.course.schedule(self.t))
        gain, cost, level = (
            np.bincount(rows, (share * values).ravel(), self.row.size).astype(float)
            for values in (slopes.gain(self.t), slopes.cost(self.t), level)
        )
        yields = np.ones(self.row.shape)
        yields[:, : self.channels] = campaign.first_yields[: self.channels]
        room = cost - np.multiply(
            yields.ravel(), gain, out=np.zeros_like(gain), where=np.isfinite(yields.ravel()) | (gain > 0)
        )
        return room, np.asarray((room > 0) & (level <= IDLE * level.max()))

    def blocks(self, limit: Limit, result: ConstraintResult, measure: Multiplier | None) -> Iterator[Block]:
        """A ban's multipliers count from 0, since no method has charged them."""
        is_pointwise, course = limit.kind == "pointwise", self.course
        inside = self._within((0.0, limit.window[0]) if limit.kind == "instant" else limit.window)
        points = np.flatnonzero(inside if is_pointwise and not limit.forbids_spend else inside & ~self.is_atom)
        if not len(points):
            return
        charges = self._charges(limit, points)
        if is_pointwise:
            now = self._density(None if limit.forbids_spend else measure)
            # Bounds that are a whole tolerance apart are two bounds, and a plan keeps well within that of its own.
            value, tolerance = course.quantity(limit, self.t[points]), TOLERANCE["pointwise"] / 2
        else:
            now = np.array([0.0 if limit.forbids_spend else result.charge])
            value, tolerance = np.array([result.value - limit.prepaid]), 10 * TOLERANCE[limit.kind]

        slack, size = {}, course.magnitude(limit) if limit.function else 0.0
        for side, bound in ((1, limit.upper), (-1, limit.lower)):
            if math.isfinite(bound) and (side > 0 or bound > 0 or limit.function):
                slack[side] = side * (bound - value) - tolerance * max(abs(bound), size)
        for side, distance in slack.items():
            tight = np.flatnonzero(distance <= 0)
            if not is_pointwise:
                at, columns, mass, weights = np.arange(len(points)), np.zeros(len(points), np.int64), now, np.ones(1)
                values = charges * self._shares(points)
            elif self.problem.promotion.periods and limit.quantity == "spend":
                # One level serves a period, so the limit has one multiplier there, where it is tightest.
                order = tight[np.argsort(distance[tight] - charges[tight].sum(axis=1) * limit.forbids_spend)]
                period, first = np.unique(self.period[points[order]], return_index=True)
                at = tight = order[first]
                weights = self.lengths[period]
                mass = np.bincount(self.period, self.weights * now)[period] / weights
                columns, values = np.arange(len(at)), charges[at]
            else:
                at, columns, mass, weights = (
                    tight,
                    np.arange(len(tight)),
                    now[points[tight]],
                    self.weights[points[tight]],
                )
                values = charges[at] * self._shares(points[at])
            if len(tight):
                twins = slack[1][tight] <= 0 if side < 0 and 1 in slack else np.zeros(len(tight), dtype=bool)
                entry, quantity = np.nonzero(values)
                entries = self.row[points[at[entry]], quantity], columns[entry], side * values[entry, quantity]
                yield Block(limit, side, np.maximum(side * mass, 0.0), weights, twins, *entries)

    def _shares(self, points: Indices) -> Array:
        return np.where(np.arange(self.width) < self.channels, self.share[points, None], 1.0)

    def _density(self, measure: Multiplier | None) -> Array:
        """A measure at the samples, with each atom spread over its interval."""
        if measure is None:
            return np.zeros(len(self.t))
        density = measure.density(self.t) * (~self.is_atom & (self.t <= measure.density.end))
        atoms = np.flatnonzero(self.is_atom)
        atoms = atoms[np.minimum(self.course.edges[1:].searchsorted(measure.density.edges[1:]), len(atoms) - 1)]
        np.add.at(density, atoms, measure.atoms / self.weights[atoms])
        return np.asarray(density)

    def _charges(self, limit: Limit, points: Indices) -> Array:
        """A limit's slopes [point, quantity] per unit of money: sales and adoption count at the margin."""
        t, course, channels = self.t[points], self.course, self.channels
        slopes = np.zeros((len(t), self.width))
        if limit.function:
            rows = np.column_stack([course.spend(t), course.adoption(t).sum(axis=-1), course.sales(t).sum(axis=-1)])
            slopes = np.repeat(function_slopes(self.problem, limit, t, rows), [1] * channels + [self.segments] * 2, 1)
        else:
            # Adoption by a time is the sales until then, so a target may overlap a limit on sales.
            place = slice(channels) if limit.quantity == "spend" else slice(channels + self.segments, None)
            slopes[:, place] = np.outer(np.exp(-limit.decay * t), limit.weights) / self.problem.size
        slopes[:, :channels] *= self.audience[points]
        slopes[:, channels:] /= self.problem.compiled.margin or self.problem.compiled.worth
        return slopes
