"""A problem on a mesh: which efforts are free, and the objective and constraints as weights on the ledger."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Indices, Mask
from bassopt.formulations.problem import Limit, Problem, Schedule
from bassopt.nlp.channels import demanded_of, is_floor_from_launch, stirs, useful
from bassopt.nlp.ledger import ADOPTION, FIRST_LIMIT, SPEND, Ledger, Slopes, ledger_numbers
from bassopt.nlp.mesh import DEGREE, Mesh
from bassopt.nlp.system import Run, System

# The most that one channel may add to a rate, times the length of the interval.
MOST_PER_STEP = 5.0
# Money that must be spent but buys nothing goes last, all at once. An interval this short, as a share of the time at
# which it ends, stands for such an impulse, and has one effort throughout.
IMPULSE = 2e-7
# Likewise at t = 0, as a share of the campaign. Word of mouth has no contacts then, and its best level may be infinite.
FIRST_INSTANT = 1e-6

# The goal of meeting all the limits at the least cost. A trace of the revenue settles ties.
CHEAPEST, TRACE = (-1, 0.0), 1e-3

_ZERO = np.zeros(1)


class Rows(NamedTuple):
    """The NLP's rows for the limits. Entry l at a node adds `weight[interval, node, l]` times itself to the row
    `row[interval, node, l]`, or to none if that is -1. `owner` is each row's limit."""

    row: Indices
    weight: Array
    owner: Indices


@dataclass(frozen=True, eq=False)
class Transcription:
    """Efforts are free up to the edge `stop`.

    With a `goal` (a limit's place, and its worth), the objective is that limit's quantity in place of the revenue,
    and its bounds are lifted. Efforts after their channel's `held_from` weigh too little for IPOPT to determine, and
    it leaves them as they are in the guess. A channel that buys nothing is held at 0, unless the NLP is `exported`
    for a modeler's own purposes.
    """

    system: System
    ledger: Ledger
    mesh: Mesh
    stop: float
    goal: tuple[int, float] | None = None
    held_from: Array | float = math.inf
    exported: bool = False

    @property
    def problem(self) -> Problem:
        return self.system.problem

    @cached_property
    def numbers(self) -> Array:
        return ledger_numbers(self.problem)

    @cached_property
    def impulses(self) -> Mask:
        ends = self.mesh.edges[1:]
        return np.asarray((self.mesh.steps < IMPULSE * ends) | ((ends == ends[0]) & (ends < FIRST_INSTANT * self.stop)))

    @cached_property
    def period(self) -> Indices:
        """For each node, the stretch of time over which its effort is one variable."""
        problem, mesh = self.problem, self.mesh
        if problem.promotion.periods is None:
            nodes = np.arange(len(mesh) * DEGREE).reshape(-1, DEGREE)
            return np.where(self.impulses[:, None], nodes[:, :1], nodes)
        middle = mesh.edges[:-1] + mesh.steps / 2
        period = np.minimum(middle / problem.campaign * problem.promotion.periods, problem.promotion.periods)
        return np.repeat(period.astype(np.int64)[:, None], DEGREE, axis=1)

    def forbidden(self, limit: Limit) -> Mask:
        """Where a limit of 0 holds the effort at 0, [interval, node, channel]."""
        touched = np.isin(self.period, self.period[self.mesh.covers(limit.window)])
        return np.asarray(touched[..., None] & (limit.weights > 0))

    @cached_property
    def variable(self) -> Indices:
        """The variable that each effort [interval, node, channel] is, or -1 where it is held at 0."""
        problem = self.problem
        spending = self.mesh.covers((0.0, self.stop))[:, None, None].repeat(DEGREE, axis=1)
        free = spending & (useful(self.system) | self.exported)
        for limit in problem.limits:
            if limit.forbids_spend:
                free &= ~self.forbidden(limit)
            elif self.impulses[0] and is_floor_from_launch(limit, problem):
                # Word of mouth has no contacts to pay for at the very start, so there it can't help to meet a floor.
                free[0] &= problem.rates.pays[0].any(axis=0)
        if not (self.exported or stirs(self.system, free)):
            free &= demanded_of(problem)
        # The variables are numbered in order of time, one for each stretch and free channel.
        period = self.period.ravel()
        first = np.ones(len(period), dtype=bool)
        first[1:] = period[1:] != period[:-1]
        stretches = np.logical_or.reduceat(free.reshape(len(period), -1), np.flatnonzero(first))
        numbers = stretches.cumsum().reshape(stretches.shape) - 1
        return np.where(free, numbers[first.cumsum() - 1].reshape(free.shape), -1)

    @cached_property
    def variables(self) -> int:
        return int(self.variable.max()) + 1

    @cached_property
    def _bins(self) -> Indices:
        return self.variable.ravel() + 1

    @cached_property
    def durations(self) -> Array:
        """The time for which each variable holds, by quadrature."""
        return self.gather(self.mesh.weights[..., None].repeat(self.variable.shape[-1], axis=-1))

    @cached_property
    def held(self) -> Mask:
        """Whether each variable comes after `held_from`."""
        early = self.mesh.times[..., None] <= self.held_from
        return np.asarray(self.gather(early * np.ones(self.variable.shape)) == 0)

    @cached_property
    def steepest(self) -> Array:
        """The most effort that the mesh can follow, for each variable. Past that, an optimizer could earn from
        overshooting."""
        reach = np.maximum(self.system.matrix.max(axis=(0, 1, 2)), 1e-100)
        most = MOST_PER_STEP / self.average(self.mesh.steps[:, None, None] * reach)
        return np.minimum(most, self.problem.promotion.law.effort(1e200))

    def effort_bounds(self, guess: Array) -> tuple[Array, Array]:
        """Bounds on each variable's effort, about its `guess`. If the upper one binds, the mesh is refined and it
        recedes."""
        most = np.maximum(self.steepest, 2 * guess)
        return np.where(self.held, guess, 0.0), np.where(self.held, guess, most)

    def expand(self, values: Array) -> Array:
        """From one value for each variable to one for each node and channel."""
        return np.concatenate([values, _ZERO])[self.variable]

    def gather(self, values: Array) -> Array:
        """The sum, for each variable, of the values at its nodes."""
        return np.asarray(np.bincount(self._bins, values.ravel(), self.variables + 1)[1:], dtype=float)

    def average(self, values: Array) -> Array:
        return self.gather(self.mesh.weights[..., None] * values) / self.durations

    def admissible(self, schedule: Schedule) -> Array:
        """The efforts at the nodes that come closest to a schedule."""
        return self.expand(self.average(self.mesh.sample(schedule)))

    def weights_of(self, limit: Limit) -> Array:
        """A limit's weight at each node: quadrature for an integral, and otherwise 1 wherever it applies."""
        mesh = self.mesh
        if limit.kind == "instant":
            weights = (mesh.times == limit.window[0]).astype(float)
        else:
            weights = mesh.covers(limit.window)[:, None] * (mesh.weights if limit.kind == "integral" else 1.0)
        return np.asarray(weights * np.exp(-limit.decay * mesh.times))

    @cached_property
    def rows(self) -> Rows:
        limits = self.problem.limits
        index = np.full((*self.mesh.times.shape, len(limits)), -1)
        weight, owner = np.zeros(index.shape), list[int]()
        for place, limit in enumerate(limits):
            if limit.forbids_spend or (self.goal and self.goal[0] == place):
                continue
            weights = self.weights_of(limit)
            applies = weights > 0
            if limit.quantity == "spend":
                moved = applies & ((self.variable >= 0) @ (limit.weights > 0))
                # A budget also covers the times that a ban closes, since lifting the ban would draw on it.
                applies = moved if limit.kind == "pointwise" else applies & moved.any()
            if limit.kind == "pointwise":
                applies = self._watched(limit, applies)
            count = int(applies.sum() if limit.kind == "pointwise" else applies.any())
            index[applies, place] = len(owner) + np.arange(count)
            weight[applies, place] = weights[applies]
            owner += [place] * count
        return Rows(index, weight, np.array(owner, dtype=np.int64))

    def _watched(self, limit: Limit, applies: Mask) -> Mask:
        """The nodes at which a pointwise limit has a row: the last of each stretch of constant effort.

        Within a period, a quantity that moves only touches its bound, and its multiplier is an atom. Then each interval
        has a row at its end, where the costates can jump, and the mesh closes in on the touch.
        """
        stretch = self.period
        if self.problem.promotion.periods and not is_steady(limit, self.problem):
            if self.exported:
                return applies
            stretch = np.arange(applies.size).reshape(applies.shape) // DEGREE
        watched = applies.copy()
        watched[applies] = np.diff(stretch[applies], append=-1) != 0
        return watched

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        limits = [self.problem.limits[place] for place in self.rows.owner]
        # Built-in quantities are never negative, and saying so again would make the row degenerate.
        lower = [
            -math.inf if limit.lower == 0 < limit.upper and not limit.function else limit.lower for limit in limits
        ]
        return np.array(lower, dtype=float), np.array([limit.upper for limit in limits], dtype=float)

    @cached_property
    def objective(self) -> Array:
        """The weight of each entry at each node in the profit per consumer, less a constant.

        Revenue is integrated by parts: a quadrature of f' is something that the optimizer can game.
        """
        problem, mesh = self.problem, self.mesh
        discount = np.exp(-problem.discount * mesh.times)
        weights = np.zeros((*discount.shape, FIRST_LIMIT + len(problem.limits)))
        weights[..., ADOPTION] = problem.market.margin * problem.discount * mesh.weights * discount
        weights[-1, -1, ADOPTION] += problem.market.margin * discount[-1, -1]
        weights[..., SPEND] = -mesh.weights * discount
        if self.goal is not None:
            weights[..., ADOPTION] *= TRACE if self.goal == CHEAPEST else 0.0
        if self.goal is not None and self.goal != CHEAPEST:
            place, worth = self.goal
            weights[..., FIRST_LIMIT + place] = worth * self.weights_of(problem.limits[place])
        return weights

    def lagrangian(self, prices: Array) -> Array:
        """The weights of `objective - prices · rows`."""
        weights = self.objective.copy()
        if len(prices):
            weights[..., FIRST_LIMIT:] -= np.concatenate([prices, _ZERO])[self.rows.row] * self.rows.weight
        return weights

    def limit_weights(self, place: int) -> Array:
        """The weights of the sum of one limit's rows."""
        weights = np.zeros_like(self.objective)
        weights[..., FIRST_LIMIT + place] = self.rows.weight[..., place]
        return weights

    def _inputs(self, run: Run) -> tuple[Array, ...]:
        flat = (*run.effort.shape[:2], -1)
        rates, totals = run.mean_rates.reshape(flat), run.totals.reshape(flat)
        return run.level, rates, totals, self.mesh.times[..., None], self.numbers

    def entries(self, run: Run) -> Array:
        return self.ledger.values(*self._inputs(run))[0]

    def row_values(self, entries: Array) -> Array:
        if not len(self.rows.owner):
            return np.zeros(0)
        terms = entries[..., FIRST_LIMIT:] * self.rows.weight
        return np.asarray(np.bincount(self.rows.row.ravel() + 1, terms.ravel(), len(self.rows.owner) + 1)[1:], float)

    def slopes(self, run: Run, weights: Array) -> Slopes:
        """The gradient of `sum(weights * entries)` by the ledger's inputs."""
        level, rates, totals, entries = self.ledger.pullback(*self._inputs(run), weights)
        return Slopes(level, rates.reshape(run.rates.shape[1:]), totals.reshape(run.totals.shape), entries)

    def through_rates(self, slopes: Slopes) -> Array:
        """The part of a gradient by the efforts that comes through the rates in the sales."""
        return np.asarray(slopes.rates.reshape(*slopes.level.shape[:2], -1) @ self.system.mean_slopes)

    def hamiltonian(self, run: Run, slopes: Slopes, *, costates: bool = True) -> "Hamiltonian":
        """How the sum that has these slopes responds to each effort, with the states following."""
        benefit, watched = self.through_rates(slopes), None
        if costates or slopes.totals.any():
            through_states, watched = run.adjoint(slopes.totals, costates=costates)
            benefit += through_states
        return Hamiltonian(benefit, -slopes.level, watched)


class Hamiltonian(NamedTuple):
    """At each node and channel the discrete Hamiltonian is `benefit * effort - price * level`, weights included."""

    benefit: Array
    price: Array
    costates: Array | None


def is_steady(limit: Limit, problem: Problem) -> bool:
    """Whether a pointwise limit's quantity is constant within each period, so that one row for each will do."""
    promotion = problem.promotion
    return bool(promotion.periods) and limit.quantity == "spend" and not limit.decay and not promotion.per_contact
