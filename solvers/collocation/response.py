"""The efforts that maximize the discrete Hamiltonian within the limits, and the prices that keep them there.

With the costates held still, the NLP falls apart into one concave problem for each variable, tied together only by
the rows. A row moves by `by_effort` and `by_level` for each unit of a variable's effort and level, and one
limit's rows share no variable. So the prices of a limit are so many separate roots of decreasing functions.
"""

from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.problem.promotion import Response
from bassopt.nlp.point import Point
from bassopt.nlp.transcription import Transcription

MAX_CYCLES, MAX_STEPS = 12, 60
MET = 1e-11


class OutOfReach(ArithmeticError):
    """No price makes the efforts meet a row, as far as can be seen with the states held still."""


class _Block(NamedTuple):
    """One limit's `rows`, and which of them each variable is in: its `slot`, or -1."""

    place: int
    rows: Indices
    slot: Indices


class _Terms(NamedTuple):
    by_effort: Array
    by_level: Array


class Responder:
    def __init__(self, transcription: Transcription, blocks: list[_Block]) -> None:
        self._transcription, self._blocks, self._law = transcription, blocks, transcription.problem.promotion.law

    @classmethod
    def of(cls, transcription: Transcription) -> "Responder | None":
        """None if a limit is a user's own, which may have any shape, or has several rows on one variable."""
        rows, variable, blocks = transcription.rows, transcription.variable, []
        for place in sorted(set(rows.owner.tolist())):
            own = np.flatnonzero(rows.owner == place)
            limit, slot = transcription.problem.limits[place], np.zeros(transcription.variables, dtype=np.int64)
            if limit.kind == "pointwise":
                interval, node, channel = np.nonzero((rows.row[..., place, None] >= 0) & (variable >= 0))
                touched = variable[interval, node, channel]
                slot[:] = -1
                slot[touched] = rows.row[interval, node, place] - own[0]
                if (slot >= 0).sum() < len(touched):
                    return None
            if limit.function:
                return None
            blocks.append(_Block(place, own, slot))
        return cls(transcription, blocks)

    def __call__(self, point: Point, most: Array) -> tuple[Array, Array]:
        """The efforts, up to the `most` for each variable, and the prices."""
        gather = self._transcription.gather
        hamiltonian = _Terms(gather(point.hamiltonian.benefit), -gather(point.hamiltonian.price))
        prices = point.prices.copy()
        if not self._blocks:
            return _best(self._law, hamiltonian, most), prices
        roots = [_Roots(point, block, self._terms(point, block), most) for block in self._blocks]
        for _ in range(MAX_CYCLES):
            before = prices.copy()
            for block, root in zip(self._blocks, roots, strict=True):
                hamiltonian, effort, prices[block.rows] = root.solve(hamiltonian, prices[block.rows])
            if len(roots) == 1 or (np.abs(prices - before) <= 1e-9 * np.abs(prices)).all():
                break
        return effort, prices

    def _terms(self, point: Point, block: _Block) -> _Terms:
        """An adoption target acts only through the states, so it takes an adjoint. For the others, the costates
        hold that part at the prices so far."""
        transcription = self._transcription
        slopes = transcription.slopes(point.run, transcription.limit_weights(block.place))
        at_once = point.problem.limits[block.place].kind != "instant"
        by_effort = transcription.through_rates(slopes) if at_once else point.run.adjoint(slopes.totals)[0]
        return _Terms(transcription.gather(by_effort), transcription.gather(slopes.level))


def _best(law: Response, hamiltonian: _Terms, most: Array) -> Array:
    """The efforts that maximize `by_effort * effort + by_level * level`."""
    benefit, price = hamiltonian.by_effort, -hamiltonian.by_level
    slope = np.minimum(benefit / np.maximum(price, 1e-300), 1e25)
    return np.where(price < 0, most, np.minimum(law.effort_at(slope), most))


class _Roots:
    """One limit's prices, by Newton's method within brackets."""

    def __init__(self, point: Point, block: _Block, terms: _Terms, most: Array) -> None:
        self._law, self._bins, self._terms, self._most = point.problem.promotion.law, block.slot + 1, terms, most
        self._count, self._slope = len(block.rows), self._law.slope(point.effort.max())
        self._lower, self._upper = (bound[block.rows] for bound in point.transcription.bounds)
        self._offset = point.rows[block.rows] - self._use(point.effort)

    def _by_row(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._bins, values, self._count + 1)[1:], dtype=float)

    def _use(self, effort: Array) -> Array:
        return self._by_row(self._terms.by_effort * effort + self._terms.by_level * self._law.level(effort))

    def solve(self, given: _Terms, start: Array) -> tuple[_Terms, Array, Array]:
        """From the Hamiltonian at the prices `start`, that at the right ones, its best efforts, and those prices."""
        law, terms, lower, upper = self._law, self._terms, self._lower, self._upper
        prices = np.where(np.isfinite(np.where(start > 0, upper, lower)), start, 0.0)
        low, high = np.full((2, self._count), [[-np.inf], [np.inf]])
        for _ in range(MAX_STEPS):
            change = np.concatenate([[0.0], prices - start])[self._bins]
            hamiltonian = _Terms(given.by_effort - change * terms.by_effort, given.by_level - change * terms.by_level)
            effort = _best(law, hamiltonian, self._most)
            value = self._offset + self._use(effort)
            bound = np.where(prices > 0, upper, np.where(prices < 0, lower, value.clip(lower, upper)))
            excess = value - bound
            unmet = ~(np.abs(excess) <= MET * np.abs(bound))
            if not unmet.any():
                return hamiltonian, effort, prices
            low, high = np.where(excess > 0, prices, low), np.where(excess < 0, prices, high)
            pull = terms.by_effort + terms.by_level * law.slope(effort)
            give = pull**2 / (-hamiltonian.by_level * law.curvature(effort))
            step = prices + excess / self._by_row(np.where((effort > 0) & (effort < self._most), give, 0.0))
            if not (inside := (low < step) & (step < high))[unmet].all():
                outward = prices + np.sign(excess) * np.maximum(7 * np.abs(prices), self._typical_price(given))
                step = np.where(inside, step, np.where(np.isfinite(high - low), (low + high) / 2, outward))
            # Which bound counts changes with the sign, so a price stops at 0 on its way.
            prices = np.where(unmet, np.where(step * prices < 0, 0.0, step), prices)
        raise OutOfReach

    def _typical_price(self, hamiltonian: _Terms) -> Array:
        money, use = (
            np.abs(terms.by_effort) + np.abs(terms.by_level) * self._slope for terms in (hamiltonian, self._terms)
        )
        return self._by_row(money * (use > 0)) / self._by_row(use)
