"""The result of `solve`."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

from bassopt.formulations.errors import InputError, unknown
from bassopt.results.extrapolation import fit_warnings
from bassopt.results.plan_figures import PlanFigures
from bassopt.results.unsaved import check_functions
from bassopt.solvers.solution import Solution

if TYPE_CHECKING:
    from pandas import DataFrame

    from bassopt.results.sensitivities import Sensitivities


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(PlanFigures):
    """An optimal promotion: its schedule, what it earns, and what each constraint costs.

    `profit` is a present value for the whole market, and `baseline` is the profit with no promotion. `constraints` has
    each one's `value` and `shadow_price`, and whether it is `binding`. Read the `warnings` before you act on a plan.
    `end` is the horizon or, if that is infinite, the time by which all but a trace of the value is in.

    `method`, `backend` and `iterations` tell how it was found, and `solver` is IPOPT's own result, where there is one.
    `optima` lists the profit of each local optimum that turned up, or its `adopters` where those are the objective, the
    best first, and `rivals` holds the schedules of the others.

    By message passing or on runs, `simulated` is this plan in an exact simulation of the network, and
    `ignoring_network` is the infinite complete network's plan in the same. With draws, `risk` tells how the profit
    varies over them. With seeds, `seeding` tells what they add. After `replan`, `actuals` sets the past beside the old
    plan, and `refit` has the factor on the rates.
    """

    @classmethod
    def of(cls, solution: Solution) -> Self:
        """The plan that holds what a solver returned, and the warnings that it owes to a fit."""
        held: dict[str, Any] = {field.name: getattr(solution, field.name) for field in fields(solution)}
        held["warnings"] = (*fit_warnings(solution.course), *solution.warnings)
        return cls(**held)

    def sensitivities(self) -> "Sensitivities":
        """The derivative and the elasticity of the optimal profit by each parameter, without re-solving."""
        from bassopt.results.sensitivities import Sensitivities
        from bassopt.solvers.sensitivity import sensitivities_of

        if self.problem.own_parts:
            check_functions(self.problem)
        return Sensitivities.of(sensitivities_of(self), self.problem)

    def table(self, periods: int | str | None = None, *, by: str = "period") -> "DataFrame":
        """A row for each period, channel or segment, as `by` says.

        By "period": start, end, the amount on each channel, sales and adoption. The price and your own controls follow,
        each as its mean over the period. Active customers, cash and your own states are those at its end. `periods` is
        a number of equal ones, or "week", "month", "quarter" or "year".

        By "channel": its `spend`; the `added_profit` that is lost if it alone is switched off; `roi`, which is that
        over the present value of its spend; and `marginal_roi`, the same for a little more of it at all times.

        By "segment": its `size`, `spend` and `spend_per_head`, and its final `adoption` and `baseline_adoption`.
        """
        from bassopt import booking
        from bassopt.results import finance

        if by not in (kinds := ("period", "channel", "segment")):
            raise unknown("kind of table", str(by), kinds)
        if by == "period":
            return booking.frame_of(self.problem, booking.columns(self, periods))
        if periods is not None:
            raise InputError(f'a table by {by} covers the whole plan. Leave periods out, or use by="period".')
        return booking.frame_of(self.problem, (finance.by_channel if by == "channel" else finance.by_segment)(self))

    def finance(self, periods: int | str | None = None) -> "DataFrame":
        """The money in each of the `periods` of `table`, not discounted, beside that with no promotion.

        The columns are `start`, `end`, `spend`, `sales`, `baseline_sales`, `added_sales`, `revenue`, `added_revenue`
        and `added_cash`, which is added revenue less spend, summed so far. After the campaign, a last row runs to the
        horizon. The totals are `roi`, `lasting_added_profit`, `lasting_roi`, `cost_per_added_sale` and `payback`.
        """
        from bassopt import booking
        from bassopt.results import finance

        return booking.frame_of(self.problem, finance.by_period(self, periods))

    def plot(self, ax: Any = None) -> Any:
        """Draw spend, adoption, and any price, customers, cash and own parts, on the axes `ax` or in a new figure."""
        from bassopt.results.plan_display import plot

        return plot(self, ax)

    def __str__(self) -> str:
        from bassopt.results.plan_display import text

        return text(self)

    def _repr_html_(self) -> str:
        from bassopt.results.plan_display import html

        return html(self)
