"""Replay and search for a general campaign, whose maximum condition has no closed form."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.errors import ConvergenceError
from bassopt.formulations.problem import Schedule
from bassopt.solvers.course import Course
from bassopt.solvers.pontryagin.borrowed import on_mesh
from bassopt.solvers.pontryagin.conditions import NO_MARGIN
from bassopt.solvers.pontryagin.following import follow, general_system_of
from bassopt.solvers.pontryagin.general.conditions import Hamiltonian
from bassopt.solvers.pontryagin.general.replay import replay
from bassopt.solvers.pontryagin.general.search import appraised, sketches
from bassopt.solvers.pontryagin.general.system import GeneralSystem, inside
from bassopt.solvers.pontryagin.mesh import INNER
from bassopt.solvers.pontryagin.search import likeness_for
from bassopt.solvers.prices import in_jumps
from bassopt.solvers.solution import Solution
from bassopt.solvers.verification.figures import LEAST_SALES, Figures
from bassopt.solvers.verification.pricing import borrowed_checks
from bassopt.solvers.verification.result import COSTATES, PROFIT, SPEND, Check

# Along a limit that binds, the costates rest on its multiplier, which is known less well than they are elsewhere.
COSTATES_ALONG_A_LIMIT = 1e-3
# The search is rough, so its optimum counts as another, or as the plan's, by this share of the profit.
SKETCHED = 1e-3
MOST_ARCS = 4


class GeneralReplay(Figures):
    def __init__(self, plan: Solution) -> None:
        self.system = general_system_of(plan.problem)
        if not (plan.problem.own_parts or (campaign := plan.problem.compiled).earnings.worth(1.0)):
            self.system.least_turnover = LEAST_SALES * NO_MARGIN * campaign.worth
        if plan.problem.controls:
            self.system.gauge(plan.schedule)
        self.replayed = replay(self.system, plan)
        self.run, self.mesh = self.replayed.run, self.replayed.run.mesh
        super().__init__(plan, self.run.course(plan.schedule), plan.problem.size * self.run.turnover)
        self.hamiltonian = Hamiltonian(self.run, self.replayed.costates)
        self.has_costates = not self.inapplicable

    def finer_course(self) -> Course:
        mesh = self.mesh.split(np.full(len(self.mesh), 4))
        run = self.system.run(mesh, self.system.campaign.efforts(self.plan.schedule, inside(mesh)), self.run)
        return run.course(self.plan.schedule)

    def baseline(self) -> float:
        try:
            return follow(self.problem.unseeded, Schedule.idle(len(self.plan.channels), self.plan.end)).profit
        except ConvergenceError:
            return np.nan

    @cached_property
    def is_held(self) -> Mask:
        """Whether a limit at every time has a price in each interval."""
        held = np.zeros(len(self.mesh), dtype=bool)
        for limit in (limit for limit in self.problem.limits if limit.name in self.plan.multipliers):
            density, atoms = on_mesh(self.plan.multipliers[limit.name], self.mesh)
            mean = np.abs(density[INNER]).mean(axis=(1, 2)) + np.abs(atoms[:, 0]) / self.mesh.widths
            present = np.exp(-self.problem.discount * self.mesh.middles)
            held |= mean * self.course.magnitude(limit) * self.mesh.end > 1e-6 * self.turnover * present
        return held

    @cached_property
    def _counts(self) -> Mask:
        """The nodes at which the conditions are judged: not in a jump of the costates, nor after the plan's end."""
        t = self.mesh.times[INNER]
        return np.asarray(~in_jumps(self.problem.limits, self.plan.multipliers, t) & (t <= self.plan.end))

    @cached_property
    def t(self) -> Array:
        is_wide = self.mesh.widths > 1e-6 * self.mesh.edges[1:]
        return self.few(self.mesh.times[INNER][self._counts & is_wide[:, None] & self.has_costates])

    @cached_property
    def plan_costates(self) -> Array:
        return self.plan.costate(self.t) if self.has_costates else np.zeros((0, 0))

    @cached_property
    def costates(self) -> Array:
        return self.replayed.costate(self.t) if self.has_costates else np.zeros((0, 0))

    @cached_property
    def spend_gap(self) -> float:
        """A miss that lasts but an instant costs nothing, and no optimizer can do much about it."""
        edges = self.plan.course.edges
        place = edges[1:-1].searchsorted(self.mesh.middles)
        matters = np.sqrt(np.minimum(1e3 * np.diff(edges) / edges[1:], 1.0))[place, None]
        return float((np.abs(self.hamiltonian.step[INNER]).max(axis=-1) * matters * self._counts).max())

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        if self.inapplicable:
            return
        for limit in (limit for limit in self.problem.limits if not limit.forbids_spend):
            yield from borrowed_checks(self.plan, limit, self.course, self.mesh, self.turnover)
        yield from self._costate_checks()
        yield Check("maximum condition", self.spend_gap, SPEND)
        # Where a limit holds a control, the Hamiltonian may well be higher at values that break it.
        gains = (
            self.hamiltonian.other_maximum()
            * ~self.is_held[:, None]
            * self._is_roomy
            * (self.mesh.times <= self.plan.end)
        )
        yield Check("Hamiltonian", float(self.mesh.integral(gains)) / self.run.turnover, PROFIT)

    @cached_property
    def _is_roomy(self) -> bool:
        """Whether each control may take any value within its bounds, whatever the limits at every time."""
        campaign = self.system.campaign
        states = range(2 + len(self.plan.channels), 2 + len(self.plan.channels) + len(campaign.start))
        moved = [place for place in range(2, campaign.scope.size) if place not in states]
        pointwise = (limit for limit in campaign.limits if limit.kind == "pointwise" and not limit.forbids_spend)
        return not any(not x.function or any(map(x.function.reads, moved)) for x in pointwise)

    def costate_misses(self, costates: Array) -> Array:
        """The campaign's own states have units, so each costate also counts by the worth of its state's whole size."""
        sizes = np.ones((len(self.problem.members), costates.shape[1] // len(self.problem.members)))
        sizes[:, sizes.shape[1] - len(self.run.state_sizes) :] = self.run.state_sizes
        sizes = sizes.ravel()
        scale = max(np.abs(costates * sizes).max(), 1e-6 * self.run.turnover, self.system.least_turnover)
        return np.asarray(np.abs(self.plan_costates - costates) * sizes / scale)

    def to_come(self, t: Array) -> Array:
        """The share of the turnover after each time. Once that is gone, any controls are as good as the best."""
        earned = np.cumsum((self.mesh.weights * np.abs(self.run.money).sum(axis=-1)).ravel()) / self.run.turnover
        return np.asarray(np.maximum(1 - np.interp(t, self.mesh.times.ravel(), earned), 0.0))

    def control_gap(self, schedule: Schedule) -> float:
        """The mean distance to another schedule's controls, as a share of each one's size, and by the money to come.

        At a corner or a switch two meshes differ by far more, but only for an instant.
        """
        weights = self.to_come(self.mesh.times)
        distance = np.abs(self.system.campaign.efforts(schedule, inside(self.mesh)) - self.run.effort)
        shares = self.mesh.integral(weights[..., None] * distance) / self.hamiltonian.sizes
        return float(shares.max() / self.mesh.integral(weights))

    def _costate_checks(self) -> Iterator[Check]:
        misses, held = self.costate_misses(self.costates), self.is_held[self.mesh.edges[1:-1].searchsorted(self.t)]
        yield Check("costates", float(misses[~held].max(initial=0.0)), COSTATES)
        if held.any():
            yield Check("costates along a limit", float(misses[held].max()), COSTATES_ALONG_A_LIMIT)

    def notes(self) -> Iterator[str]:
        problem, names = self.problem, (*self.plan.channels, *self.problem.scope.controls)
        if problem.own_parts:
            yield (
                "Both methods read the same functions of yours, so this checks the solution, and not that your "
                "equations are the ones you meant."
            )
        singular = self.hamiltonian.singular(self.is_held) & (self.mesh.middles < self.plan.end)[:, None]
        for name, column in zip(names, singular.T, strict=True):
            ends = self.mesh.edges[np.flatnonzero(np.diff(column, prepend=False, append=False))].reshape(-1, 2)
            if arcs := [f"from t = {a:.4g} to {b:.4g}" for a, b in ends if b - a > 1e-2 * self.plan.end]:
                yield (
                    f'"{name}" is singular {" and ".join(arcs[:MOST_ARCS])}. The Hamiltonian is flat in it there, '
                    "so the check is that its slope stays at 0. That fixes the states, but not the control's detail."
                )
        for ban in (limit for limit in problem.limits if limit.forbids_spend):
            yield f'The price of "{ban.name}", which allows no spend, was not checked.'

    def _worth_of_misses(self, rival: Course) -> float:
        """What a rival saves by missing limits, at the plan's prices. Its own may still be 0 where it has stalled."""
        prices = {name: abs(result.charge or 0.0) for name, result in self.plan.by_limit.items()}
        return sum(prices[x.name] * rival.violation(x) * rival.magnitude(x) for x in self.problem.limits)

    def search(self) -> tuple[str, list[Check]]:
        """What a rough climb from the Pontryagin module's own guesses found, and the check that it beat the plan."""
        searched = "The search by forward-backward"
        # Other optima are looked for at the middle of any draws, and then appraised on all of them.
        rough = general_system_of(self.problem.central) if self.problem.draws else self.system
        likeness = likeness_for(rough.problem, rough.equations, self.course.adoption(np.zeros(1)))
        found = sketches(GeneralSystem(rough.problem, likeness or rough.equations, rough.start, settled=1e-6))
        if not (feasible := [sketch for sketch in found if sketch.is_feasible]):
            return f"{searched} found no schedule that meets the limits, so replay decides.", []
        best, profit = feasible[0], self.course.objective
        if likeness or self.problem.draws:
            best = appraised(self.system, best.position)
        difference = self.profit_gap(profit, best.profit)
        least = best.profit - max(best.doubt, self._worth_of_misses(best.course))
        if least > profit and self.profit_gap(profit, least) > SKETCHED / 10:
            found_better = (
                f"The search found a better optimum, with {self.problem.objective} of about {best.profit:,.6g}."
            )
            return found_better, [Check("no better optimum", difference, SKETCHED / 10)]
        if difference <= SKETCHED:
            return f"{searched} came to within {SKETCHED:.1%} of this optimum from its own guesses.", []
        return f"{searched} found nothing clearly better (about {best.profit:,.4g}), so replay decides.", []
