"""One solution of one NLP, and what can be read from it without a finer mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem, Schedule
from bassopt.nlp.ledger import FIRST_LIMIT, SPEND
from bassopt.nlp.mesh import NODES
from bassopt.nlp.point import Point
from bassopt.nlp.transcription import Transcription
from bassopt.solvers.collocation.following import course_of
from bassopt.solvers.collocation.measures import multiplier_of, row_prices
from bassopt.solvers.course import Course
from bassopt.solvers.prices import TOLERANCE, Multiplier


@dataclass(frozen=True, eq=False)
class Iterate(Point):
    """`multiplied` holds the costates from the full NLP's multipliers."""

    multiplied: Array | None = None

    @cached_property
    def schedule(self) -> Schedule:
        count = int(np.searchsorted(self.run.mesh.edges, self.transcription.stop))
        edges, effort = self.run.mesh.edges[: count + 1], self.run.effort[:count]
        return Schedule.steps(edges, effort[:, 0]) if self.problem.promotion.periods else Schedule(edges, NODES, effort)

    @cached_property
    def course(self) -> Course:
        return course_of(self.run, self.schedule)

    @property
    def costates(self) -> Array:
        costates = self.hamiltonian.costates if self.multiplied is None else self.multiplied
        assert costates is not None
        return costates

    @cached_property
    def stake(self) -> float:
        """The money per consumer against which errors are judged: revenue and cost together."""
        problem, run = self.problem, self.run
        discounted = run.mesh.weights * np.exp(-problem.discount * run.mesh.times)
        return float(
            np.vdot(discounted, problem.market.margin * np.abs(run.sales.sum(axis=-1)) + self.entries[..., SPEND])
        )

    @cached_property
    def spend(self) -> Array:
        """The discounted spend rate per consumer at each node and channel."""
        return self.plain_price / self.run.mesh.weights[..., None] * self.run.level

    @cached_property
    def peak_spend(self) -> float:
        """The largest of those, short of any impulse, or a trace of the revenue where there is next to none."""
        duration, weights = self.transcription.stop, self.run.mesh.weights[..., None]
        order = np.argsort(-self.spend, axis=None)
        lasting = np.cumsum(np.broadcast_to(weights, self.spend.shape).ravel()[order]) >= 1e-3 * duration
        peak = max(self.spend.ravel()[order][lasting.argmax()], 1e-3 * (weights * self.spend).sum() / duration)
        return max(float(peak), 1e-7 * self.stake / duration, 1e-300)

    @cached_property
    def best_effort(self) -> Array:
        """For each variable, the effort that maximizes the discrete Hamiltonian."""
        transcription, (benefit, price, _) = self.transcription, self.hamiltonian
        gathered = (transcription.gather(part) for part in (benefit, price, self.plain_price))
        return maximizer(self.problem, self.effort, *gathered)

    @cached_property
    def stationarity(self) -> float:
        """How far the efforts are from maximizing the Hamiltonian, relative to the peak spend."""
        best = self.problem.promotion.law.level(self.transcription.expand(self.best_effort))
        miss = np.abs(self.plain_price / self.run.mesh.weights[..., None] * best - self.spend)
        # On a very short interval a miss costs next to nothing, and no optimizer can do much about it.
        mesh = self.run.mesh
        matters = np.sqrt(np.minimum(1e3 * mesh.steps / mesh.edges[1:], 1.0))[:, None, None]
        return float((matters * miss / np.maximum(self.spend, self.peak_spend)).max())

    @cached_property
    def slack(self) -> tuple[Array, Array]:
        """Each row's distance inside its lower and its upper bound."""
        values, (lower, upper) = self.rows, self.transcription.bounds
        return values - lower, upper - values

    @cached_property
    def breach(self) -> float:
        """How far the worst row is outside its bounds, relative to its size, as a multiple of its tolerance."""
        if not len(self.prices):
            return 0.0
        tolerances = np.array([TOLERANCE[limit.kind] for limit in self.problem.limits])[self.transcription.rows.owner]
        return float((-np.minimum(*self.slack) / self.scales.rows / tolerances).max())

    @cached_property
    def complementarity(self) -> float:
        """The profit that the prices claim for moving bounds that aren't met, relative to the stake."""
        slack = np.where(self.prices > 0, self.slack[1], self.slack[0])
        claimed = np.abs(self.prices * np.where(np.isfinite(slack), slack, 0.0)).sum()
        return float(claimed) / max(self.stake, 1e-300)

    def masses(self, place: int) -> Array:
        """The price per consumer of a limit's row at each node."""
        return np.asarray(np.append(self.prices, 0.0)[self.transcription.rows.row[..., place]])

    def quantity(self, place: int) -> Array:
        limit = self.problem.limits[place]
        return np.asarray(self.entries[..., FIRST_LIMIT + place] * np.exp(-limit.decay * self.run.mesh.times))

    @cached_property
    def multipliers(self) -> dict[str, Multiplier]:
        return {
            limit.name: multiplier_of(self.run.mesh, self.problem.size * self.masses(place))
            for place, limit in enumerate(self.problem.limits)
            if limit.kind == "pointwise"
        }

    @cached_property
    def shadow_prices(self) -> dict[str, float]:
        totals = np.bincount(self.transcription.rows.owner, self.prices, len(self.problem.limits)) * self.problem.size
        return {limit.name: float(total) for limit, total in zip(self.problem.limits, totals, strict=True)}

    def prices_on(self, other: Transcription) -> Array:
        return row_prices(other, self.shadow_prices, self.multipliers)


def maximizer(problem: Problem, effort: Array, benefit: Array, price: Array, plain: Array) -> Array:
    """The effort that maximizes `benefit * effort - price * level`, or a step towards it that has the same fixed
    point. A floor on spend can bring the price to 0, where the maximizer itself would amplify every error."""
    law = problem.promotion.law
    firm = np.maximum(np.maximum(price, plain), 1e-300)
    with np.errstate(over="ignore"):
        slope = (benefit + (firm - price) * law.slope(effort)) / firm
    return law.effort_at(np.minimum(slope, law.slope(law.effort(1e100))))
