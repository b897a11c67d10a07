"""Replay: the plan's schedule and prices, held against the Pontryagin module's own equations."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.problem import Schedule
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin.borrowed import price_of
from bassopt.solvers.pontryagin.following import run_along, system_of
from bassopt.solvers.pontryagin.mesh import INNER, relative
from bassopt.solvers.pontryagin.replay import replay
from bassopt.solvers.prices import TOLERANCE
from bassopt.solvers.solution import Solution
from bassopt.solvers.verification.bans import BanPrice
from bassopt.solvers.verification.figures import Figures, gap
from bassopt.solvers.verification.pricing import price_checks
from bassopt.solvers.verification.result import COSTATES, PROFIT, SPEND, Check

# Two methods' efforts agree only while this much of the market is left. Under per-contact cost or a high root
# efforts linger, so those that the profit leaves undetermined bear on the costates much earlier.
MATERIAL = 1e-5
MATERIAL_IF_LINGERING = 2e-2
MATERIAL_CONTACTS = 1e-4


class Replay(Figures):
    def __init__(self, plan: Solution) -> None:
        self.conditions, self.reply = replay(plan)
        self.run = self.reply.run
        super().__init__(plan, self.run.course(plan.schedule), plan.problem.size * self.run.turnover)
        self.has_costates = not (self.inapplicable or self.run.is_poised)

    def finer_course(self) -> Course:
        finer = self.run.mesh.split(np.full(len(self.run.mesh), 4))
        return self.run.system.run(finer, finer.sample(self.plan.schedule)).course(self.plan.schedule)

    def baseline(self) -> float:
        idle = Schedule.idle(len(self.plan.channels), self.plan.end)
        system = system_of(self.problem.unseeded) if self.problem.seeds else self.run.system
        return run_along(system, idle).course(idle).profit

    @cached_property
    def t(self) -> Array:
        """Where costates are compared: never on a jump, nor in a sliver of an interval that stands for one."""
        mesh = self.run.mesh
        spans = np.maximum(mesh.edges[1:], np.diff(self.problem.period_edges).max(initial=0.0))
        times = mesh.times[INNER][mesh.widths > 1e-4 * spans].ravel()
        return self.few(times[times <= self.plan.end] if self.has_costates else times[:0])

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
        yield from super().checks()
        if self.inapplicable:
            return
        yield from price_checks(self.plan, self.course, self.conditions, self.reply)
        yield from (price.check(self.plan) for price in self.ban_prices)
        if self.has_costates:
            yield Check("costates", gap(self.plan_costates, self.costates), COSTATES)
        yield Check("maximum condition", self.spend_gap, SPEND)
        yield Check("Hamiltonian", self._shortfall(), PROFIT)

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
