"""A plan's Lagrangian as a function of its problem, with the schedule and the multipliers held fixed.

    L = objective - Σ price * value - Σ ∫ value d(multiplier)

At an optimum, no small change of the schedule changes L. So the optimal profit has the same derivatives as L
(the envelope theorem), and each costs a pass over the state equations, not a solve. Where a change moves a time at
which the spend may jump, the schedule and the multipliers are stretched to keep up with it.

It is the efforts that are held. Where `k`, `slope` or `scale` moves, they stand for other levels, but that too is a
small change of the schedule, and an effort of 0 stays one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import Controls, gauss, spread
from bassopt.formulations.problem import Curve, Limit, Problem, Schedule
from bassopt.solvers.course import QUADRATURE_POINTS, Course
from bassopt.solvers.prices import Multiplier
from bassopt.solvers.solution import Solution
from bassopt.solvers.spending import Follow


class TimesPartError(Exception):
    """Two times, or two bounds, that coincide in the plan come apart, and it doesn't say what to do between them."""


def masses(multiplier: Multiplier) -> tuple[Array, Array]:
    """A measure as masses at times. An atom is set just inside its interval, before any jump."""
    edges, (nodes, weights) = multiplier.density.edges, gauss(QUADRATURE_POINTS)
    t, widths = spread(edges, nodes).ravel(), np.diff(edges)
    spread_out = np.einsum("t,t...->t...", np.outer(widths, weights).ravel(), multiplier.density(t))
    return np.concatenate([t, edges[1:] - 1e-9 * widths]), np.concatenate([spread_out, multiplier.atoms])


@dataclass(frozen=True, eq=False)
class Lagrangian:
    plan: Solution
    follow: Follow

    def __call__(self, problem: Problem) -> float:
        stretch, held = self._stretch(problem), self.plan.schedule
        controls = self._controls(problem, stretch)
        course = self.follow(problem, Schedule(stretch(held.edges), held.nodes, held.values, controls))
        charges = sum(self._charge(limit, course, stretch) for limit in self._binding(problem))
        return course.objective - charges + self._additions(course, stretch)

    def _controls(self, problem: Problem, stretch: Callable[[Array], Array]) -> Controls | None:
        """The own controls, shifted and scaled so that they are on a moved bound wherever they were on it before.
        Between its bounds, a small change of a control changes nothing."""
        if (held := self.plan.schedule.controls) is None:
            return None
        values, bounds = held.values.copy(), problem.compiled.bounds[:, problem.compiled.is_own]
        old = self.plan.problem.compiled.bounds[:, problem.compiled.is_own]
        for c, ((low, high), (new_low, new_high)) in enumerate(zip(old.T.tolist(), bounds.T.tolist(), strict=True)):
            if (low, high) == (new_low, new_high):
                continue
            if low == high:
                raise TimesPartError
            if math.isfinite(high - low):
                values[..., c] = new_low + (values[..., c] - low) * (new_high - new_low) / (high - low)
            else:
                values[..., c] += new_low - low if math.isfinite(low) else new_high - high
        return Controls(stretch(held.edges), held.nodes, values, bounds)

    def _binding(self, problem: Problem) -> list[Limit]:
        if [limit.name for limit in problem.limits] != [limit.name for limit in self.plan.problem.limits]:
            # A constraint has gained a window, or lost one.
            raise TimesPartError
        return [limit for limit in problem.limits if self.plan.by_limit[limit.name].binding]

    def _price(self, limit: Limit) -> float:
        """An unbounded price is that of a ban on spend, where nothing is spent to charge it on."""
        return float(self.plan.by_limit[limit.name].charge or 0.0)

    def _charge(self, limit: Limit, course: Course, stretch: Callable[[Array], Array]) -> float:
        if limit.kind != "pointwise" or limit.forbids_spend:
            return self._price(limit) * (course.value(limit) + limit.prepaid)
        t, mass = masses(self.plan.multipliers[limit.name])
        inside = course.sample(limit.window)
        return float(mass @ course.quantity(limit, np.clip(stretch(t), inside[0], inside[-1])))

    def _additions(self, course: Course, stretch: Callable[[Array], Array]) -> float:
        """What a modeler added to an export."""
        if (added := self.plan.marginals) is None:
            return 0.0
        size = course.problem.size
        quantities: list[tuple[Multiplier, Callable[[Array], Array]]] = [
            (added.spend, lambda t: size * course.spend(t)),
            (added.adoption, lambda t: course.adoption(t).sum(axis=-1)),
            (added.sales, lambda t: size * course.sales(t).sum(axis=-1)),
        ]
        terms = ((masses(measure), quantity) for measure, quantity in quantities)
        return float(sum(np.sum(mass * quantity(stretch(t))) for (t, mass), quantity in terms))

    def _jumps(self, problem: Problem) -> Array:
        """The times at which the spend may jump, listed alike for every variant of the problem."""
        periods = problem.promotion.periods
        times = [0.0, problem.campaign, *problem.period_edges]
        if not problem.compiled.is_separable:
            times += [problem.horizon, *self._switches]
            times += [min(end, problem.campaign) for channel in problem.channels for end in channel.during or ()]
        for limit in self._binding(problem):
            # Within a period the level can't jump, so only a pointwise multiplier has to keep to its window.
            if limit.kind == "pointwise" or not periods:
                times += [min(end, problem.campaign) if limit.quantity == "spend" else end for end in limit.window]
        return np.array(times)

    @cached_property
    def _switches(self) -> Array:
        """The times at which a series changes or a user's function jumps, which no parameter moves."""
        campaign = self.plan.problem.compiled
        return replace(campaign, media=tuple(replace(x, window=(0.0, math.inf)) for x in campaign.media)).breaks()

    @cached_property
    def _own_jumps(self) -> Array:
        return self._jumps(self.plan.problem)

    def _stretch(self, problem: Problem) -> Callable[[Array], Array]:
        finite, jumps = np.isfinite(self._own_jumps), self._jumps(problem)
        if len(jumps) != len(finite):
            raise TimesPartError
        order = np.argsort(self._own_jumps[finite])
        old, new = self._own_jumps[finite][order], jumps[finite][order]
        rounding = 1e-12 * old[-1]
        if np.any((np.diff(new) < -rounding) | ((np.diff(old) <= rounding) != (np.diff(new) <= rounding))):
            raise TimesPartError
        return lambda t: np.asarray(t + np.interp(t, old, new - old))

    def final_hamiltonian(self) -> float | None:
        """The most that an instant past the horizon could add, under the limits that would reach it.

        Nothing follows that instant, so the costates are 0 there. None if no spend meets those limits.
        """
        from scipy.optimize import minimize

        plan, end = self.plan, self.plan.problem.horizon
        longer, t = plan.problem.replace(horizon=2 * end), np.array([end])
        reaching = [limit for limit in longer.limits if limit.kind != "instant" and limit.window[1] > end]
        if any(limit.name not in plan.by_limit for limit in reaching):
            # A budget that repeats would gain a window, which has no price yet.
            return None
        banned = sum((limit.weights for limit in reaching if limit.forbids_spend), np.zeros(len(plan.channels)))
        pointwise = [limit for limit in reaching if limit.kind == "pointwise" and not limit.forbids_spend]
        exposures = (self.follow(*member).exposure(end) for member in plan.problem.under(plan.schedule))
        members = [(*draw, exposure) for draw, exposure in zip(plan.problem.compiled.draws, exposures, strict=True)]
        unit = float(plan.schedule.values.max()) or 1.0

        def instant(scaled: Array) -> Course:
            effort = unit * scaled
            sales = np.sum([weight * rates(effort) * exposure for weight, rates, exposure in members], axis=(0, 1))
            curves = (Curve.steps([0, end], [v]) for v in (plan.course.adoption(end), plan.course.exposure(end), sales))
            return Course(longer, Schedule.steps([0, end], [effort]), *curves)

        def hamiltonian(scaled: Array) -> float:
            course = instant(scaled)
            earned = longer.size * (longer.compiled.margin * course.sales(end).sum() - course.spend(end).sum())
            charges = sum(self._price(it) * course.quantity(it, t)[0] for it in reaching if it.kind == "integral")
            return float(math.exp(-longer.discount * end) * earned - charges)

        def slack(scaled: Array) -> Array:
            values = [(limit, instant(scaled).quantity(limit, t)[0]) for limit in pointwise]
            rooms = [(room / plan.course.magnitude(it)) for it, v in values for room in (it.upper - v, v - it.lower)]
            return np.array([1.0, *filter(math.isfinite, rooms)])

        start = np.where(banned > 0, 0.0, plan.schedule(end, before=True) / unit)
        scale = max(abs(hamiltonian(start)), abs(hamiltonian(0 * start))) or 1.0
        best = minimize(
            lambda scaled: -hamiltonian(scaled) / scale,
            start,
            method="SLSQP",
            bounds=[(0, 0 if weight > 0 else None) for weight in banned],
            constraints={"type": "ineq", "fun": slack},
            options={"ftol": 1e-10},
        )
        return -scale * float(best.fun) if best.success else None
