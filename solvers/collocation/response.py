"""The efforts that maximize the discrete Hamiltonian within the limits, and the prices that keep them there.

With the costates held still, the NLP falls apart into one concave problem for each variable, tied together only by
the rows. A row moves by `by_effort` and `by_level` for each unit of a variable's effort and level, and one
limit's rows share no variable. So the prices of a limit are so many separate roots of decreasing functions.

A floor on spend can cancel the cost, or more than cancel it where a cap makes effort harmful. The problems are then no
longer concave, so the floor is replaced by its tangent in the efforts, which lies inside it.
"""

from typing import NamedTuple, Self

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.campaign import Response
from bassopt.nlp.point import Point
from bassopt.nlp.transcription import Transcription

MAX_CYCLES, MAX_STEPS = 12, 60
MET = 1e-10
# On tangents, a step reckons with at least this share of the cost, however much of it a floor's price cancels.
LEAST_COST = 0.3
# To miss a row by all of its bound costs this many times the money at stake there. Sales answer mostly to earlier
# efforts, which a sweep sees late, so their prices move more gently.
FIRMNESS = {"spend": 300.0, "adoption": 300.0, "sales": 30.0}


class NoAnswer(ArithmeticError):
    """A row jumps past its bound as its price moves, and other limits or the states have a stake in the jump."""


class Terms(NamedTuple):
    """A function that is linear in each variable's effort and level."""

    by_effort: Array
    by_level: Array

    def at(self, law: Response, effort: Array) -> Array:
        return np.asarray(self.by_effort * effort + self.by_level * law.level(effort))

    def less(self, other: "Terms", times: Array | float = 1.0) -> "Terms":
        return Terms(self.by_effort - times * other.by_effort, self.by_level - times * other.by_level)

    def maximizer(self, law: Response, most: Array) -> Array:
        slope = self.by_effort / np.maximum(-self.by_level, 1e-300)
        return np.where(self.by_level > 0, most, np.minimum(law.effort_at(slope), most))


class Answer(NamedTuple):
    """`shift` is what the new `prices` add to the Hamiltonian. A row may be missed by its `softness` times the change
    in its price."""

    effort: Array
    prices: Array
    shift: Terms | None
    softness: Array


class _Block(NamedTuple):
    """One limit's `rows`, and which of them each variable is in: its `slot`, or -1."""

    place: int
    rows: Indices
    slot: Indices


class Responder:
    def __init__(self, blocks: list[_Block]) -> None:
        self._blocks, self._by_tangents = blocks, False

    @classmethod
    def of(cls, transcription: Transcription) -> Self | None:
        """None if a limit is a user's own, which may have any shape, or has several rows on one variable."""
        rows, variable, blocks = transcription.rows, transcription.variable, []
        for place in sorted(set(rows.owner.tolist())):
            limit, own = transcription.problem.limits[place], np.flatnonzero(rows.owner == place)
            if limit.function:
                return None
            slot = np.zeros(transcription.variables, dtype=np.int64)
            if limit.kind == "pointwise":
                interval, node, channel = np.nonzero((rows.row[..., place, None] >= 0) & (variable >= 0))
                slot[:] = -1
                slot[variable[interval, node, channel]] = rows.row[interval, node, place] - own[0]
                if (slot >= 0).sum() < len(interval):
                    return None
            blocks.append(_Block(place, own, slot))
        return cls(blocks)

    def __call__(self, point: Point, most: Array) -> Answer:
        """No effort goes past the `most` for its variable."""
        gather = point.transcription.gather
        given = Terms(gather(point.hamiltonian.benefit), -gather(point.hamiltonian.price))
        if not self._blocks:
            return Answer(given.maximizer(point.problem.promotion.law, most), point.prices, None, point.prices)
        if not self._by_tangents:
            try:
                return self._answer(point, given, most)
            except NoAnswer:
                if not any(limit.demands_spend for limit in point.problem.limits):
                    raise
                self._by_tangents = True
        return self._answer(point, _concave(point, given), most)

    def _answer(self, point: Point, given: Terms, most: Array) -> Answer:
        hamiltonian, prices, softness = given, point.prices.copy(), np.zeros(len(point.prices))
        roots = [_Roots(point, block, given, most, by_tangents=self._by_tangents) for block in self._blocks]
        for _ in range(MAX_CYCLES):
            before = prices.copy()
            for block, root in zip(self._blocks, roots, strict=True):
                hamiltonian, effort, prices[block.rows] = root.solve(hamiltonian, prices[block.rows])
                softness[block.rows] = root.softness
            if len(roots) == 1 or (np.abs(prices - before) <= 1e-9 * np.abs(prices)).all():
                break
        return Answer(effort, prices, hamiltonian.less(given), softness)


def _concave(point: Point, hamiltonian: Terms) -> Terms:
    """A Hamiltonian with the same slopes at the point, and a maximum even where a floor's price exceeds the cost."""
    plain = point.transcription.gather(point.plain_price)
    firm = np.maximum(np.abs(hamiltonian.by_level), LEAST_COST * plain)
    slope = point.problem.promotion.law.slope(point.effort)
    return Terms(hamiltonian.by_effort + (firm + hamiltonian.by_level) * slope, -firm)


def _terms_of(point: Point, place: int) -> Terms:
    """How a limit's rows move. An adoption target acts only through the states, so it takes an adjoint. For the
    others, the costates hold that part at the prices so far."""
    transcription = point.transcription
    slopes = transcription.slopes(point.run, transcription.limit_weights(place))
    at_once = point.problem.limits[place].kind != "instant"
    by_effort = transcription.through_rates(slopes) if at_once else point.run.adjoint(slopes.totals)[0]
    return Terms(transcription.gather(by_effort), transcription.gather(slopes.level))


def _size_of(lower: Array, upper: Array, values: Array) -> Array:
    """Each row's nearer bound, or its value if that is 0 or there is none."""
    nearer = np.where(upper - values <= values - lower, upper, lower)
    return np.where(np.isfinite(nearer) & (nearer > 0), nearer, np.abs(values) + 1e-300)


def _between(low: Array, high: Array) -> Array:
    """A first step may overshoot by many orders of magnitude, so a lopsided bracket is cut close to its small end."""
    share = np.where(np.abs(low) < 1e-3 * np.abs(high), 0.02, np.where(np.abs(high) < 1e-3 * np.abs(low), 0.98, 0.5))
    return np.asarray(low + share * (high - low))


class _Roots:
    """One limit's prices, by Newton's method within brackets.

    A row may miss its bound by its `softness` times the change in its price, as in the method of multipliers. So there
    is a root even where the efforts of the moment have no say, and only earlier ones can help.
    """

    def __init__(self, point: Point, block: _Block, hamiltonian: Terms, most: Array, *, by_tangents: bool) -> None:
        transcription, problem = point.transcription, point.problem
        limit, self._law = problem.limits[block.place], problem.promotion.law
        self._terms, self._most = _terms_of(point, block.place), most
        if by_tangents and limit.demands_spend:
            by_effort, by_level = self._terms
            self._terms = Terms(by_effort + by_level * self._law.slope(point.effort), 0 * by_level)
        # A budget that is discounted as the profit is has no cheapest time, so every variable jumps at once.
        is_tied = limit.kind == "integral" and limit.decay == problem.discount
        self._may_blend = len(problem.limits) == 1 and not (problem.promotion.per_contact or is_tied)
        self._bins, self._anchor = block.slot + 1, point.prices[block.rows]
        self._lower, self._upper = (bound[block.rows] for bound in transcription.bounds)
        self._size = _size_of(self._lower, self._upper, point.rows[block.rows])
        self._offset = point.rows[block.rows] - self._by_row(self._terms.at(self._law, point.effort))

        money = Terms(*map(np.abs, hamiltonian)).at(self._law, point.effort).sum() + 1e-7 * abs(point.profit) + 1e-300
        if limit.kind == "pointwise":
            rows = transcription.rows.row[..., block.place]
            durations = np.bincount(rows.ravel() + 1, transcription.mesh.weights.ravel())[block.rows + 1]
            money = money * durations / transcription.stop
        self.softness = self._size / (FIRMNESS[limit.quantity] * (money / self._size + np.abs(self._anchor)))

    def _by_row(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._bins, values, len(self._anchor) + 1)[1:], dtype=float)

    def solve(self, given: Terms, start: Array) -> tuple[Terms, Array, Array]:
        """From the Hamiltonian at the prices `start`, that at the right ones, its best efforts, and those prices."""
        law, terms, lower, upper = self._law, self._terms, self._lower, self._upper
        # The unknown is the change, which keeps its digits where a floor's price all but cancels the cost.
        change = np.where(np.isfinite(np.where(start > 0, upper, lower)), 0.0, -start)
        low, high = np.full((2, len(start)), [[-np.inf], [np.inf]])
        for left in reversed(range(MAX_STEPS)):
            prices, hamiltonian = start + change, self._at(given, change)
            effort = hamiltonian.maximizer(law, self._most)
            value = self._offset + self._by_row(terms.at(law, effort)) - self.softness * (prices - self._anchor)
            excess = value - np.where(prices > 0, upper, np.where(prices < 0, lower, value.clip(lower, upper)))
            if left == MAX_STEPS - 1:
                # The next sweep moves the root again, so there is no use in all its digits.
                allowed = np.clip(1e-4 * np.abs(excess), MET * self._size, 1e-4 * self._size)
            unmet = (np.abs(excess) > allowed) & (high - low > 1e-15 * np.abs(change))
            if not (left and unmet.any()):
                break
            low, high = np.where(excess > 0, change, low), np.where(excess < 0, change, high)
            give = (terms.by_effort + terms.by_level * law.slope(effort)) ** 2 / -hamiltonian.by_level
            give = np.where((effort > 0) & (effort < self._most), give / law.curvature(effort), 0.0)
            step = change + excess / (self._by_row(give) + self.softness)
            if not (inside := (low < step) & (step < high))[unmet].all():
                step = np.where(inside, step, np.where(np.isfinite(high - low), _between(low, high), change))
            # Which bound counts changes with the sign, so a price stops at 0 on its way.
            change = np.where(unmet, np.where((start + step) * prices < 0, -start, step), change)
        if (jumped := ~(np.abs(excess) <= allowed + 1e-8 * self._size)).any():
            if not self._may_blend and not (np.abs(excess) <= 1e-2 * self._size).all():
                raise NoAnswer
            blend = self._blend(given, low, high, effort, excess)
            effort = np.where(np.append(False, jumped)[self._bins], blend, effort)
        return hamiltonian, effort, prices

    def _blend(self, given: Terms, low: Array, high: Array, effort: Array, excess: Array) -> Array:
        """Where a floor forces out spend that buys nothing, a row jumps past its bound as the price reaches the cost.
        Any level is as good as another there, so the efforts on the two sides of the jump are mixed to meet it."""
        law, wanted = self._law, self._by_row(self._terms.at(self._law, effort)) - excess
        more, less = (
            self._at(given, np.where(np.isfinite(end), end, 0.0)).maximizer(law, self._most) for end in (low, high)
        )
        above, below = (self._by_row(self._terms.at(law, side)) for side in (more, less))
        share = np.append(0.0, np.nan_to_num((wanted - below) / (above - below)).clip(0.0, 1.0))[self._bins]
        return law.effort(law.level(less) + share * np.maximum(law.level(more) - law.level(less), 0.0))

    def _at(self, given: Terms, change: Array) -> Terms:
        return given.less(self._terms, np.concatenate([[0.0], change])[self._bins])
