"""The value of a chain and its best efforts, backward in time from the horizon."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError, InfeasibleError, quoted
from bassopt.formulations.problem import Problem
from bassopt.solvers.feedback import sweeps
from bassopt.solvers.feedback.chain import Chain
from bassopt.solvers.feedback.maximizer import Bounds
from bassopt.solvers.feedback.stepping import integrate
from bassopt.solvers.simulation.ramps import end_of

FOREVER = 1e100


class ValueAndPolicy(NamedTuple):
    """Each state's `value` per consumer at t = 0, and the `efforts[knot, group, channel]` at the `times`."""

    value: Array
    times: Array
    efforts: Array


class Bellman:
    """One backward pass. `belief(t)` is each state's chance within its group; by default the groups are single."""

    def __init__(self, problem: Problem, chain: Chain, belief: Callable[[float], Array] | None = None) -> None:
        self.problem, self.chain, self.belief = problem, chain, belief
        self.certain = np.ones(len(chain.leave))
        self.effort, self.level = np.zeros((2, len(chain.groups) - 1, len(problem.rate_map.channels)))
        # A cap must hold with the most contacts that a group may hide, and a floor with the fewest.
        self.audience = {1: np.maximum.reduceat(chain.audience, chain.groups[:-1])}
        self.audience[-1] = np.minimum.reduceat(chain.audience, chain.groups[:-1])

    def solve(self, tolerance: float, *, keep: bool = True) -> ValueAndPolicy:
        """Without `keep`, only the value is of use."""
        problem, breaks = self.problem, self.problem.breaks.tolist()
        value, knots = np.zeros(len(self.certain)), []
        if math.isinf(problem.horizon):
            if math.isinf(problem.campaign) and (self.belief or any(limit.decay for limit in problem.limits)):
                breaks.append(end_of(problem))
            value = self._stationary(breaks[-1])
            knots = [(t, self.effort.copy()) for t in (end_of(problem), breaks[-1])]
        floor = 1e-6 * problem.compiled.margin or 1.0
        for stop, start in pairwise(reversed(breaks)):
            self._enter(start, stop)
            for t, reached in integrate(self._step, value, stop, start, tolerance, floor):
                value = reached
                if keep:
                    knots.append((t, self.effort.copy()))
        # Each knot is let go as it is copied, so that the table is never held twice.
        times, efforts = np.empty(len(knots)), np.empty((len(knots), *self.effort.shape))
        for knot in range(len(times)):
            times[knot], efforts[knot] = knots.pop()
        return ValueAndPolicy(value, times, efforts)

    def _stationary(self, t: float) -> Array:
        """The value where nothing changes from t on: one endless implicit step."""
        self._enter(t, math.inf)
        known, value, slope = np.zeros((3, len(self.certain)))
        # With a belief, this is so late that any efforts will do.
        if not (self._step(t, known, FOREVER, value, slope) or self.belief) or not np.isfinite(value).all():
            raise ConvergenceError("the best policy for an infinite horizon didn't settle. Give a finite horizon.")
        return np.asarray(value)

    def _enter(self, start: float, stop: float) -> None:
        """Take up the limits in force between two breaks."""
        self.limits = [limit for limit in self.problem.limits if limit.window[0] <= start and stop <= limit.window[1]]
        is_open = np.full(self.effort.shape[1], stop <= self.problem.campaign)
        for limit in self.limits:
            is_open &= ~(limit.forbids_spend & (limit.weights > 0))
        rows = [(limit, 1, limit.upper) for limit in self.limits if 0 < limit.upper < math.inf]
        rows += [(limit, -1, limit.lower) for limit in self.limits if limit.lower > 0]
        weight = np.zeros((len(self.effort), len(rows), len(is_open)))
        for row, (limit, sign, _) in enumerate(rows):
            weight[:, row] = limit.weights * is_open * self.audience[sign]
        decay, sign_of, bound = np.array([(limit.decay, *rest) for limit, *rest in rows]).reshape(-1, 3).T.copy()
        self.bounds, self.decay = Bounds(weight, bound, sign_of, is_open.astype(float)), decay

    def _step(self, t: float, known: Array, h: float, value: Array, slope: Array) -> bool:
        bounds = self.bounds._replace(bound=self.bounds.bound * np.exp(np.minimum(self.decay * t, 200)))
        belief = self.belief(t) if self.belief else self.certain
        root, discount = self.problem.promotion.law.k or 0.0, self.problem.discount
        status = sweeps.backward(
            self.chain, bounds, root, discount, belief, known, h, self.effort, self.level, value, slope
        )
        if not np.isfinite(self.level).all():
            self.effort[:] = self.level[:] = 0.0
            return False
        if status == sweeps.INFEASIBLE:
            names = quoted(limit.name for limit in self.limits)
            raise InfeasibleError(
                f"at t = {t:g}, no spend meets {names} in every state that the market may be in. Loosen one of them."
            )
        return status == sweeps.SOLVED
