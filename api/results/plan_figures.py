"""The figures that follow from a solution. `plan_display` puts them in words, and `Plan` joins the two."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeGuard

import numpy as np

from bassopt.formulations.problem import Schedule
from bassopt.formulations.problem.model import has_upper_bound, passes_messages, state_names
from bassopt.results.cash_flow import NEGLIGIBLE, CashFlow
from bassopt.results.following import follow
from bassopt.results.losses import Warnings, loss_warning
from bassopt.results.plan_curves import PlanCurves
from bassopt.solvers.course import Course

if TYPE_CHECKING:
    from bassopt.results.actuals import Actuals, Refit
    from bassopt.results.later_sales import LaterSales
    from bassopt.results.risk import Risk
    from bassopt.results.simulation import Simulation
    from bassopt.results.variants import ChannelReturn
    from bassopt.solvers.seeding.result import SeedingResult

# Sales that a plan adds count from this share of the market. A loss counts from this share of the baseline.
LEAST_ADDED_SALES, LEAST_LOSS = 1e-7, 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanFigures(PlanCurves):
    """All the numbers of a `Plan`, at any time in the horizon."""

    simulated: "Simulation | None" = field(default=None, repr=False)
    ignoring_network: "Simulation | None" = field(default=None, repr=False)
    message_passing_bound: float | None = field(default=None, repr=False)
    risk: "Risk | None" = field(default=None, repr=False)
    seeding: "SeedingResult | None" = field(default=None, repr=False)
    actuals: "Actuals | None" = field(default=None, repr=False)
    refit: "Refit | None" = field(default=None, repr=False)
    warnings: tuple[str, ...] = Warnings()  # type: ignore[assignment]

    @property
    def stored_warnings(self) -> tuple[str, ...]:
        """The warnings but for the `loss_warning`, which takes time to find."""
        return tuple(vars(self)["warnings"])

    def amended(self, **changes: Any) -> Self:
        """`dataclasses.replace`, without the wait for the `loss_warning`."""
        changes.setdefault("warnings", self.stored_warnings)
        return replace(self, **changes)

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        """The names of the states: the network's, then a campaign's and your own."""
        return state_names(self.problem)

    @property
    def gain(self) -> float | None:
        """`(profit - baseline) / |baseline|`, or None where the baseline is 0 or has no finite value."""
        return (self.profit - self.baseline) / abs(self.baseline) if 0 < abs(self.baseline) < math.inf else None

    @property
    def spent(self) -> float:
        """The total spend, undiscounted, with the cost of any seeds."""
        return self.course.total_spent

    @property
    def spent_by_channel(self) -> dict[str, float]:
        """The same for each channel, and for any "seeds"."""
        seeds = {"seeds": self.problem.seed_cost} if self.seeds else {}
        return dict(zip(self.channels, self.course.spent.tolist(), strict=True)) | seeds

    @property
    def seeds(self) -> tuple[str, ...]:
        """The nodes that get the product free at t = 0, best first. `seeding` says what they add."""
        return self.seeding.seeds if self.seeding else ()

    @property
    def adopters(self) -> float:
        """How many have adopted by the `end`."""
        return adopters_of(self.course, self.end)

    @property
    def baseline_adopters(self) -> float | None:
        """How many have adopted by the `end` with no promotion."""
        return adopters_of(self.baseline_course, self.end) if self.baseline_course else None

    @property
    def is_best_found(self) -> bool:
        """Whether an S-shaped response leaves too many local optima to try them all."""
        return any(medium.is_s_shaped for medium in self.problem.compiled.media)

    @property
    def upper_bound(self) -> float | None:
        """What no schedule can beat on the network itself, if message passing's optimum is the global one.

        A plan on runs has it too. It is None for other models, and where the cost or a limit depends on adoption, a
        later sale may be worth more, or there is a history.
        """
        if passes_messages(self.problem) and has_upper_bound(self.problem) and not self.marginals:
            return self.profit
        return self.message_passing_bound

    @cached_property
    def baseline_course(self) -> Course | None:
        """The market with no promotion, or None if a user's own model has no finite course there."""
        if self.idle or self.problem.own_parts:
            return self.idle
        return follow(self.problem.unseeded, Schedule.idle(len(self.channels), self.end))

    @cached_property
    def later_sales(self) -> "LaterSales | None":
        """This same schedule past a finite horizon. A user's own model says nothing of that time."""
        if self.problem.own_parts or math.isinf(self.problem.horizon):
            return None
        from bassopt.results.later_sales import with_later_sales

        return with_later_sales(self.problem, self.schedule)

    @cached_property
    def gain_with_later_sales(self) -> float | None:
        """The gain of this same schedule, if sales and recurring revenue after the horizon count too."""
        if math.isinf(self.problem.horizon) and not self.problem.own_parts:
            return self.gain
        later = self.later_sales if self.baseline else None
        return (later.profit - later.baseline) / abs(later.baseline) if later and later.baseline else None

    @property
    def earns(self) -> bool:
        """Whether there is any income, without which a return has no meaning."""
        problem = self.problem
        return bool(problem.compiled.earnings.worth(1.0) or problem.reward or problem.salvage)

    @property
    def aims_at_adoption(self) -> bool:
        """Whether the plan is there to win adopters, for its objective or for a target, and not to earn."""
        return self.problem.objective == "adopters" or not (self.earns or self.problem.own_parts)

    @cached_property
    def cash_flow(self) -> CashFlow:
        """Up to the horizon or, if that is infinite, until both the plan and the baseline have brought in all value."""
        course, idle = self.course, self.baseline_course
        if math.isfinite(self.problem.horizon) or self.problem.own_parts or idle is None:
            return CashFlow(course, idle, self.end, self.problem.seed_cost)
        end = max(course.end, idle.end)
        course, idle = (x if x.end >= end else follow(x.problem, x.schedule, end=end) for x in (course, idle))
        return CashFlow(course, idle, end, self.problem.seed_cost)

    @property
    def added_profit(self) -> float | None:
        """`profit - baseline`, or None if the baseline has no finite value."""
        return self.profit - self.baseline if math.isfinite(self.baseline) else None

    @property
    def lasting_added_profit(self) -> float | None:
        """The added profit with all later sales counted."""
        if not self.earns:
            return None
        if math.isinf(self.problem.horizon):
            return self.added_profit
        return later.profit - later.baseline if (later := self.later_sales) else None

    @property
    def roi(self) -> float | None:
        """The added profit, over the present value of the spend. At 0 the spend just earns itself back."""
        return self._return(self.added_profit)

    @property
    def lasting_roi(self) -> float | None:
        """`roi` with all later sales counted."""
        return self._return(self.lasting_added_profit)

    @property
    def is_spending(self) -> bool:
        return self.spent > NEGLIGIBLE * abs(self.course.revenue)

    def _return(self, added: float | None) -> float | None:
        return added / self.course.cost if added is not None and self.earns and self.is_spending else None

    @cached_property
    def cost_per_added_sale(self) -> float | None:
        """The total spend, over the sales that it adds by the horizon. None if it adds none."""
        flow = self.cash_flow
        sales = flow.between(np.array([0.0, flow.end / 2, flow.end]))
        added = float(sales["added_sales"].sum())
        # With no horizon, a baseline that is still selling will catch up.
        catches_up = math.isinf(self.problem.horizon) and sales["baseline_sales"][1] > 1e-3 * added
        is_added = added > LEAST_ADDED_SALES * self.problem.size and not catches_up
        return self.spent / added if is_added and self.is_spending else None

    @property
    def payback(self) -> float | None:
        """The time from which added revenue less spend, summed so far, stays at or above 0. None if there is none."""
        return self.cash_flow.payback if self.earns else None

    @cached_property
    def channel_returns(self) -> "list[ChannelReturn]":
        from bassopt.results.variants import Variants

        return Variants(self).channel_returns()

    def is_a_loss(self, added: float | None) -> TypeGuard[float]:
        """Whether an added profit is below 0 by more than the solver's noise."""
        market = self.problem.size * self.problem.compiled.earnings.worth(1.0)
        return added is not None and added < -LEAST_LOSS * max(abs(self.baseline), 1e-3 * market)

    @cached_property
    def loss_warning(self) -> str | None:
        """That the plan earns less in the end than no promotion does, if so."""
        lasting = None if self.problem.own_parts else self.lasting_added_profit
        if not self.is_a_loss(lasting):
            return None
        return loss_warning(self.problem, self.profit - self.baseline, lasting)


def adopters_of(course: Course, t: float) -> float:
    return float(course.problem.size * np.clip(course.adoption(min(t, course.end)).sum(), 0.0, 1.0))
