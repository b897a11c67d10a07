"""Holding an NLP's solution against a re-integration of its schedule on a mesh twice as fine."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.curve import lagrange_basis
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.stand_in import needs_stand_in
from bassopt.nlp.ledger import FIRST_LIMIT
from bassopt.nlp.mesh import HALVED_NODES, NODES, NODES_WITH_START
from bassopt.solvers.collocation.following import adoption_error, course_of
from bassopt.solvers.collocation.iterate import Iterate, maximizer
from bassopt.solvers.collocation.meshing import local_error
from bassopt.solvers.prices import TOLERANCE

PROFIT_TOLERANCE = 3e-8
COSTATE_TOLERANCE = 1.5e-5
SPEND_TOLERANCE = 1.5e-4
COST_TOLERANCE = 2e-7
# The share of a limit's stated tolerance that the mesh may use up.
LIMIT_SHARE = 0.2

_WITH_START = lagrange_basis(NODES, NODES_WITH_START)
_TO_HALVES = lagrange_basis(NODES, np.append(0.0, HALVED_NODES))


def lenience(problem: Problem) -> float:
    """On a large graph each interval is dear, so costates and spend keep less of their margin to verification."""
    return 4.0 if needs_stand_in(problem) else 1.0


def is_optimal(iterate: Iterate, *, strictly: bool) -> bool:
    """The KKT conditions in the user's terms. IPOPT's own test is relative to a guess that may have been far off.

    `strictly` aims well inside the tolerance on spend.
    """
    tolerance = lenience(iterate.problem) * SPEND_TOLERANCE / (5 if strictly else 1)
    stationary = not iterate.transcription.variables or iterate.stationarity <= tolerance
    # The prices of a goal are in a currency of its own.
    complementary = iterate.transcription.goal is not None or iterate.complementarity <= 3e-8
    return stationary and complementary and iterate.breach <= 0.1


class Review:
    """Errors are multiples of their tolerance, and are traced to the intervals that cause them."""

    def __init__(self, iterate: Iterate, end: float) -> None:
        self.iterate, self.end = iterate, end
        self._problem, self._mesh = iterate.problem, iterate.run.mesh
        mesh = self._mesh.halved()
        transcription = replace(iterate.transcription, mesh=mesh)
        run = transcription.system.run(mesh, mesh.sample(iterate.schedule), iterate.run)
        self.fine = Iterate(transcription, run, iterate.prices_on(transcription))
        self.course = course_of(run, iterate.schedule)

    @cached_property
    def errors(self) -> Array:
        parts = [adoption_error(self.iterate.run, self.fine.run), self._cost_error(), *self._adjoint_errors()]
        local = np.max([*parts, *self._breaches(), *self._misspent()], axis=0) * ~self.iterate.transcription.impulses
        worst = local.max()
        if worst > 1e3 or (total := self._total_error()) <= max(worst, 1):
            return np.asarray(local)
        # No interval accounts for the whole, so the worst few share the blame.
        return np.asarray(total * np.sqrt(local / worst) if worst else np.full(len(local), total))

    @cached_property
    def _binding(self) -> dict[int, int]:
        """The row of each integral or instant limit that binds, by its place."""
        limits, slack = self._problem.limits, np.minimum(*self.iterate.slack)
        return {
            place: row
            for row, place in enumerate(self.iterate.transcription.rows.owner.tolist())
            if limits[place].kind != "pointwise"
            and slack[row] <= TOLERANCE[limits[place].kind] * self.course.magnitude(limits[place])
        }

    def _misspent(self) -> list[Array]:
        """What the NLP's quadrature misses of each budget that binds, where late spend may count in full."""
        errors, rows = [], self.iterate.transcription.rows
        for place in self._binding:
            if (limit := self._problem.limits[place]).quantity == "spend":
                t, amounts = self.course.spending
                inside = self._mesh.covers(limit.window)[self._interval]
                counted = inside * np.exp(-limit.decay * t) * (amounts @ limit.weights)
                ours = (self.iterate.entries[..., FIRST_LIMIT + place] * rows.weight[..., place]).sum(axis=1)
                miss = np.abs(np.bincount(self._interval, counted, len(self._mesh)) - ours)
                errors.append(miss / self.course.magnitude(limit) / (LIMIT_SHARE * TOLERANCE[limit.kind]))
        return errors

    @cached_property
    def _interval(self) -> Indices:
        """The interval of each of the times at which the course adds up its spend."""
        return np.asarray(self._mesh.edges[1:-1].searchsorted(self.course.spending[0]))

    def _total_error(self) -> float:
        rounding = 1e-7 * self._problem.market.margin or 1e-300
        profit = self.fine.profit if self.iterate.transcription.goal else self.course.profit / self._problem.size
        stake = max(abs(profit), 1e-2 * self.iterate.stake, rounding)
        errors = [abs(self.iterate.profit - self.fine.profit) / stake / PROFIT_TOLERANCE]
        for row, place in enumerate(self.iterate.transcription.rows.owner.tolist()):
            if (limit := self._problem.limits[place]).kind != "pointwise":
                value, size = self.course.value(limit), self.course.magnitude(limit)
                # A limit that binds on the mesh has to bind off it too, from either side.
                breach = max(value - limit.upper, limit.lower - value)
                miss = abs(value - self.iterate.rows[row]) if place in self._binding else breach
                errors.append(miss / size / (LIMIT_SHARE * TOLERANCE[limit.kind]))
        return max(errors)

    def _adjoint_errors(self) -> list[Array]:
        if np.abs(self.iterate.run.sales).max() < 1e-100:
            # In a market that never stirs the costates may grow without bound, and nothing depends on them.
            return []
        errors = [
            self._costate_error(),
            *([] if self._problem.promotion.periods else [self._spend_error(), self._jumps()]),
        ]
        return [error / lenience(self._problem) for error in errors]

    def _costate_error(self) -> Array:
        mesh, costates = self._mesh, self.fine.costates
        shown = mesh.covers((0.0, self.end))
        at_nodes = costates.reshape(len(mesh), len(HALVED_NODES), -1)
        values = np.concatenate([_WITH_START[:1] @ costates[::2], at_nodes], axis=1)
        difference = _TO_HALVES @ self.iterate.costates - values
        scale = max(np.abs(values[shown]).max(), 1e-9 * self._problem.market.margin, 1e-300)
        error = local_error(difference) / scale / COSTATE_TOLERANCE
        # Past the end nobody sees the costates, but their errors travel back, fading as they go.
        return np.asarray(np.where(shown, error, 1e-2 * error * (np.cumsum(~shown) <= 1)))

    def _spend_error(self) -> Array:
        """The maximum condition between the nodes, and at the start of each interval, where there is no node."""
        fine, law = self.fine, self._problem.promotion.law
        benefit, price, plain = (
            _WITH_START @ (part / fine.run.mesh.weights[..., None])
            for part in (*fine.hamiltonian[:2], fine.plain_price)
        )
        self._lift_false_prices(benefit[:, 0], price[:, 0])
        effort = np.concatenate([self.iterate.schedule(fine.run.mesh.edges[:-1, None]), fine.run.effort], axis=1)
        plain = np.maximum(plain, 0.0)
        miss = plain * np.abs(law.level(maximizer(self._problem, effort, benefit, price, plain)) - law.level(effort))
        miss *= (fine.transcription.variable[:, :1] >= 0) / np.maximum(
            plain * law.level(effort), self.iterate.peak_spend
        )
        error = miss.reshape(len(self._mesh), -1).max(axis=1)
        # An effort that hasn't converged looks like an error of the mesh, and isn't one.
        return np.asarray(np.where(error > 2 * self.iterate.stationarity, error, 0.0) / SPEND_TOLERANCE)

    def _lift_false_prices(self, benefit: Array, price: Array) -> None:
        """A limit that starts to bind just before an interval's first node has a price of the wrong sign at its start.
        Take that out of the Hamiltonian there."""
        fine, transcription = self.fine, self.fine.transcription
        for place, limit in enumerate(self._problem.limits):
            if limit.kind == "pointwise" and (masses := fine.masses(place)).any():
                start = (masses / fine.run.mesh.weights) @ _WITH_START[0]
                false = np.where((start * masses.sum(axis=1) < 0) & masses.all(axis=1), start, 0.0)[:, None]
                slopes = transcription.slopes(fine.run, transcription.limit_weights(place))
                benefit += false * transcription.through_rates(slopes)[:, 0]
                price -= false * slopes.level[:, 0]

    def _jumps(self) -> Array:
        """Spend is continuous but for breaks and atoms, so a jump at an edge is a corner before the first node."""
        iterate, mesh = self.iterate, self._mesh
        level = self._problem.promotion.law.level(iterate.schedule(mesh.edges[1:-1]))
        before = iterate.spend[:-1, -1]
        after = iterate.plain_price[:-1, -1] / mesh.weights[:-1, -1:] * level
        edges = mesh.edges[1:-1]
        smooth = (edges[:, None] != self._problem.breaks).all(axis=1) & (edges < iterate.transcription.stop)
        smooth &= ~iterate.transcription.impulses[:-1]
        for multiplier in iterate.multipliers.values():
            total = np.abs(multiplier.density.values * mesh.weights).sum() + np.abs(multiplier.atoms).sum()
            smooth &= np.abs(multiplier.atoms[:-1]) <= 1e-3 * total
        # Where a floor forces out money that buys little, it counts at its priced cost, which is near 0.
        priced = np.clip(iterate.hamiltonian.price / np.maximum(iterate.plain_price, 1e-300), 0.0, 1.0)[:-1, -1]
        jump = (priced * np.abs(after - before) / np.maximum(before, iterate.peak_spend)).max(
            axis=-1, initial=0.0
        ) * smooth
        return np.append(0.0, np.where(jump > 4 * iterate.stationarity, jump, 0.0) / (3 * SPEND_TOLERANCE))

    def _cost_error(self) -> Array:
        """What the NLP's quadrature misses of each interval's spend."""
        t, amounts = self.course.spending
        present = np.exp(-self._problem.discount * t) * amounts.sum(axis=-1)
        cost = np.bincount(self._interval, present, len(self._mesh))
        miss = np.abs((self.iterate.plain_price * self.iterate.run.level).sum(axis=(1, 2)) - cost)
        return np.asarray(miss / max(cost.sum(), 1e-4 * self.iterate.stake, 1e-300) / COST_TOLERANCE)

    def _breaches(self) -> list[Array]:
        """How far each pointwise limit is broken between the nodes."""
        breaches = []
        for place, limit in enumerate(self._problem.limits):
            if limit.kind == "pointwise" and place in self.iterate.transcription.rows.owner:
                times = self.course.sample(limit.window, 24)
                values = self.course.quantity(limit, times)
                excess = np.maximum(values - limit.upper, limit.lower - values) / self.course.magnitude(limit)
                breach = np.zeros(len(self._mesh))
                np.maximum.at(breach, np.searchsorted(self._mesh.edges[1:-1], times), excess)
                breaches.append(breach / (LIMIT_SHARE * TOLERANCE[limit.kind]))
        return breaches
