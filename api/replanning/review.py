"""The old plan beside what happened, and beside the new one."""

from dataclasses import dataclass

import numpy as np

from bassopt import booking
from bassopt.files.actuals import ActualsReader
from bassopt.files.actuals_start import PlanStart
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import FitRecord
from bassopt.replanning.past import Past
from bassopt.replanning.timing import Clock
from bassopt.results.actuals import Actuals, Refit, dates_of
from bassopt.results.plan import Plan


@dataclass(frozen=True, eq=False)
class Review:
    """Each past period's `sales`, and the `modelled` ones. `refit` is any factor, with the model's sales under it."""

    plan: Plan
    clock: Clock
    past: Past
    sales: Array
    modelled: Array
    refit: tuple[float, Array] | None

    def beside(self, rest: Plan) -> dict[str, Actuals | Refit | None]:
        """The fields that the new plan gains."""
        plan, past, size = self.plan, self.past, self.plan.problem.size
        columns = {"planned_sales": plan.course.sales_between(past.cuts), "explained_sales": self.modelled}
        columns |= {"refitted_sales": self.refit[1]} if self.refit else {}
        columns["sales"] = self.sales
        for key, course in (("planned_price", plan.course), ("price", past)) if plan.problem.price else ():
            columns[key] = course.integrate(course.controls, past.cuts)[:, 0] / np.diff(past.cuts)
        edges = booking.period_edges(rest)
        before = np.minimum([past.now, *map(self.clock.earlier, edges[1:].tolist())], plan.problem.horizon)
        actuals = Actuals(
            problem=rest.problem,
            times=past.cuts,
            dates=dates_of(plan.problem, past.cuts),
            past=columns,
            planned_spend=dict(zip(plan.channels, plan.course.spend_between(past.cuts).T, strict=True)),
            spend=dict(zip(plan.channels, size * past.amounts.T, strict=True)),
            edges=edges,
            ahead={
                "old_sales": plan.course.sales_between(before),
                "new_sales": rest.course.sales_between(edges),
                "old_spend": plan.course.spend_between(before).sum(axis=1),
                "new_spend": rest.course.spend_between(edges).sum(axis=1),
            },
            earlier=plan.actuals.record if plan.actuals else np.zeros((0, 2)),
        )
        return {"actuals": actuals, "refit": self.refit and Refit(self.refit[0])}


def reader_for(plan: Plan) -> ActualsReader:
    """It knows the periods before this plan: since the launch, since the first plan, and since the one before."""
    earlier, spend, fit = [], {}, plan.problem.fit
    if fit and fit.sales and _ends_at_the_start(fit):
        earlier.append(np.column_stack([np.diff(fit.t), fit.sales]))
    if actuals := plan.actuals:
        earlier += [actuals.record, actuals.record[1 - len(actuals.times) :]]
        spend = {name: float(amounts[-1]) for name, amounts in actuals.spend.items()}
    return ActualsReader(PlanStart(plan.problem, float(plan.adoption(0.0)), earlier, spend), booking.period_edges(plan))


def with_sales(fit: FitRecord, cuts: Array, sales: Array | None) -> FitRecord:
    """The record of a fit from now on, with the sales since the plan began, if they follow straight on from its own."""
    if sales is not None and (not fit.t or _ends_at_the_start(fit)):
        fit = fit.replace(t=(*fit.t[:-1], *cuts.tolist()), sales=(*fit.sales, *sales.tolist()))
    return fit.seen_from(float(cuts[-1]))


def _ends_at_the_start(fit: FitRecord) -> bool:
    """Whether the recorded sales run right up to the plan's start, but for rounding."""
    return abs(fit.t[-1]) <= 1e-6 * (fit.t[-1] - fit.t[-2])
