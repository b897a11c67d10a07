"""Replay: the plan's schedule and prices, held against the Pontryagin module's own equations."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.problem import Limit, Schedule
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin.conditions import LEAST_SPEND
from bassopt.solvers.pontryagin.following import run_along
from bassopt.solvers.pontryagin.mesh import INNER, relative
from bassopt.solvers.pontryagin.replay import replay
from bassopt.solvers.pontryagin.seeds import price_of
from bassopt.solvers.prices import TOLERANCE
from bassopt.solvers.solution import Solution
from bassopt.solvers.verification.bans import BanPrice
from bassopt.solvers.verification.pricing import price_checks
from bassopt.solvers.verification.result import COSTATES, PROFIT, SPEND, Check

ADOPTION = 1e-5
FLOWS = 1e-3
# Two methods' efforts agree only while this much of the market is left. Under per-contact cost or a high root
# efforts linger, so those that the profit leaves undetermined bear on the costates much earlier.
MATERIAL = 1e-5
MATERIAL_IF_LINGERING = 2e-2
MATERIAL_CONTACTS = 1e-4
# Adoption is known to about 1e-12, so no revenue counts as less than this share of the market's.
LEAST_SALES = 1e-6
# A polynomial that bends round a kink peaks sharply, so a limit is sampled at this many times in each interval.
SAMPLES = 64
# Costates are compared at as many times as keeps their number below this.
COSTATE_VALUES = 4e6


def gap(values: Array, reference: Array) -> float:
    """The largest difference, divided by the largest reference value unless that is 0."""
    return float(relative(np.abs(values - reference).max(initial=0.0), np.abs(reference).max(initial=0.0)))


class Replay:
    def __init__(self, plan: Solution) -> None:
        self.plan, self.problem = plan, plan.problem
        self.conditions, self.reply = replay(plan)
        self.run = self.reply.run
        self.course = self.run.course(plan.schedule)
        self.turnover = self.problem.size * self.run.turnover
        self.least_revenue = LEAST_SALES * self.problem.size * self.problem.market.margin
        # Why the costates can't be compared, and why the maximum condition doesn't apply either.
        self.inapplicable = plan.marginals.unchecked if plan.marginals else None
        self.has_costates = not (self.inapplicable or self.run.is_poised)

    def profit_gap(self, profit: float, reference: float) -> float:
        """Relative to the reference or, where revenue and spend nearly cancel, to a small part of them."""
        least = max(1e-2 * self.turnover, self.least_revenue)
        return float(relative(abs(profit - reference), max(abs(reference), least)))

    @cached_property
    def t(self) -> Array:
        """Where costates are compared: never on a jump, nor in a sliver of an interval that stands for one."""
        mesh, periods = self.run.mesh, self.problem.promotion.periods
        spans = np.maximum(mesh.edges[1:], self.problem.campaign / periods if periods else 0.0)
        times = mesh.times[INNER][mesh.widths > 1e-4 * spans].ravel()
        times = times[times <= self.plan.end] if self.has_costates else times[:0]
        count = int(np.clip(COSTATE_VALUES / self.run.system.equations.start.size, 6, 400))
        return times[np.unique(np.linspace(0, len(times) - 1, min(count, len(times))).astype(np.int64))]

    @cached_property
    def material(self) -> int:
        """How many of those times come before the efforts turn immaterial, and with them the costates they cause."""
        run = self.run
        is_material = run.mesh.curve(run.remaining)(self.t) > MATERIAL
        if self.problem.promotion.per_contact or (run.system.law.k or 0) > 2:
            waiting = run.mesh.curve(run.present * run.system.mean(run.forward.observed)[:, :, 1])
            is_material &= (waiting(self.t) >= MATERIAL_IF_LINGERING * waiting(0.0)).all(axis=-1)
        if self.problem.promotion.per_contact:
            # Where some consumers hear from nobody, the contacts run out long before the market does.
            contacts = run.mesh.curve(run.present * run.audience)(self.t)
            is_material &= (contacts > MATERIAL_CONTACTS * np.maximum.accumulate(np.maximum(contacts, 0))).all(axis=-1)
        return int(np.logical_and.accumulate(is_material).sum())

    @cached_property
    def plan_costates(self) -> Array:
        return self.awake(self.plan.costate(self.t)) if self.has_costates else np.zeros((0, 0))

    @cached_property
    def costates(self) -> Array:
        return self.awake(self.run.costate(self.reply.lagrangian, self.t)) if self.has_costates else np.zeros((0, 0))

    @cached_property
    def dormant(self) -> Indices:
        """The states of any part of the market that adoption never reaches, where a costate may have no bound."""
        if not self.run.is_explosive:
            return np.zeros(0, dtype=np.int64)
        first, last = self.run.state(np.array([0.0, self.run.mesh.end]))
        return np.flatnonzero(first == last)

    def awake(self, costates: Array) -> Array:
        """The costates, with 0 for those of the dormant states."""
        if len(self.dormant):
            costates = costates.copy()
            costates[:, self.dormant] = 0.0
        return costates

    @cached_property
    def spend_gap(self) -> float:
        return self.reply.gap(self.reply.effort, self.run.effort)

    @cached_property
    def ban_prices(self) -> list[BanPrice]:
        bans = [limit for limit in self.problem.limits if limit.forbids_spend and not self.inapplicable]
        return [BanPrice.of(ban, self.conditions, self.reply, self.plan.end) for ban in bans]

    def checks(self) -> Iterator[Check]:
        plan, idle = self.plan, Schedule.idle(len(self.plan.channels), self.plan.end)
        yield Check("profit", self.profit_gap(plan.profit, self.course.profit), PROFIT)
        baseline = run_along(self.run.system, idle).course(idle).profit
        baseline_gap = relative(abs(plan.baseline - baseline), max(baseline, self.least_revenue))
        yield Check("baseline", float(baseline_gap), PROFIT)
        yield Check("adoption", self._adoption_gap(), ADOPTION)
        yield Check("sales and spend", self._flow_gap(), FLOWS)
        for limit in self.problem.limits:
            yield from self._limit_checks(limit)
        for name, breach in plan.marginals.breaches.items() if plan.marginals else ():
            yield Check(f'constraint "{name}"', breach, TOLERANCE["pointwise"])
        if self.inapplicable:
            return
        yield from price_checks(plan, self.course, self.conditions, self.reply)
        yield from (price.check(plan) for price in self.ban_prices)
        if self.has_costates:
            yield Check("costates", gap(self.plan_costates, self.costates), COSTATES)
        yield Check("maximum condition", self.spend_gap, SPEND)
        yield Check("Hamiltonian", self._shortfall(), PROFIT)

    def _adoption_gap(self) -> float:
        t = self.course.sample((0.0, min(self.plan.end, self.plan.course.end)), 4)

        def gap_from(course: Course) -> float:
            ours = course.adoption(t)
            return float(np.abs(self.plan.course.adoption(t) - ours).max() / max(ours.sum(axis=-1).max(), LEAST_SALES))

        if (first := gap_from(self.course)) <= ADOPTION:
            return first
        # The replay's mesh is made for present values, so far in the future the error may be its own.
        finer = self.run.mesh.split(np.full(len(self.run.mesh), 4))
        return gap_from(self.run.system.run(finer, finer.sample(self.plan.schedule)).course(self.plan.schedule))

    def _flow_gap(self) -> float:
        """The present value by which the plan's sales and spend stray from the replay's, as a share of each."""
        ours, theirs, problem = self.course, self.plan.course, self.problem

        def stray(flow: Callable[[Course, Array], Array], least: float) -> float:
            def present(t: Array) -> Array:
                both = np.abs([flow(theirs, t) - flow(ours, t), flow(ours, t)]).sum(axis=-1)
                return np.asarray(np.exp(-problem.discount * t) * both).T

            missed, total = ours.integrate(present, [0.0, min(self.plan.end, theirs.end)])[0]
            return float(relative(missed, max(total, least)))

        sales = stray(lambda course, t: course.sales(t), LEAST_SALES)
        return float(np.max([sales, stray(Course.spend, LEAST_SPEND * self.run.turnover)]))

    def _limit_checks(self, limit: Limit) -> Iterator[Check]:
        course, tolerance = self.course, TOLERANCE[limit.kind]
        if limit.kind == "pointwise":
            values = course.quantity(limit, course.sample(limit.window, SAMPLES))
            extremes = np.array([values.min(), values.max()])
        else:
            extremes = np.array(course.extremes(limit))
        magnitude, excess = course.magnitude(limit), np.max([limit.lower - extremes, extremes - limit.upper], initial=0)
        yield Check(f'constraint "{limit.name}"', float(excess / magnitude), tolerance)
        # A pointwise limit reports its least or its greatest value, and where both bind either is right.
        miss = np.abs(self.plan.constraints[limit.name].value - extremes).min()
        yield Check(f'value of "{limit.name}"', float(miss / max(magnitude, np.abs(extremes).max())), 10 * tolerance)

    def _shortfall(self) -> float:
        """What maximizing the Hamiltonian at each time would add, as a share of the turnover."""
        run, reply, level = self.run, self.reply, self.run.system.law.level
        cost = reply.cost + reply.markup * self.conditions.audience(run.audience)
        rise = reply.gain * (reply.effort - run.effort) - cost * (level(reply.effort) - level(run.effort))
        if self.problem.promotion.per_contact:
            # Where the contacts are down to the integration's noise, any effort can look free.
            contacts = run.present * run.audience
            rise *= contacts >= 1e-2 * MATERIAL_CONTACTS * np.maximum.accumulate(contacts.max(axis=1))[:, None]
        total = self.problem.size * run.mesh.integral(rise).sum()
        return float(relative(abs(total), max(self.turnover, self.least_revenue)))

    def lagrangian_profit(self, course: Course) -> float:
        """A course's profit, had it met exactly each total that binds on the plan."""
        profit = course.profit
        for limit in self.conditions.limits:
            price = price_of(self.plan, limit)
            miss = (limit.upper if price > 0 else limit.lower) - course.value(limit) if price else 0.0
            if abs(miss) <= 10 * TOLERANCE[limit.kind] * course.magnitude(limit):
                profit += price * miss
        return profit
