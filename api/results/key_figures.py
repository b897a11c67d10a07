"""The few figures on which a plan is signed or turned down: the first lines of its summary and of its report."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from bassopt.booking import has_market
from bassopt.display import words
from bassopt.display.summary import KeyFigure
from bassopt.display.words import percent
from bassopt.formulations.problem import Adoption, Problem
from bassopt.results.plan_figures import LEAST_ADDED_SALES, PlanFigures, adopters_of

# A range holds nine draws or runs in ten.
RANGE = (0.05, 0.95)


def key_figures(plan: PlanFigures) -> list[KeyFigure]:
    if not has_market(plan.course):
        return []
    if plan.aims_at_adoption:
        return [*_targets(plan), *_adopters(plan), *(_earnings(plan) if plan.earns else ()), *_range(plan)]
    return [_spend(plan), *_earnings(plan), *_range(plan), *_targets(plan)]


def targets(problem: Problem) -> list[Adoption]:
    """The constraints that ask for some adoption at least, the latest first."""
    asked = [rule for rule in problem.constraints if isinstance(rule, Adoption) and rule.min]
    return sorted(asked, key=lambda rule: -rule.at)


def added_adopters(plan: PlanFigures) -> tuple[float, float]:
    """The time that counts, which is that of the last target or else the end, and the adopters added by then."""
    asked = targets(plan.problem) if plan.problem.objective == "profit" else []
    when, idle = asked[0].at if asked else plan.end, plan.baseline_course
    return when, adopters_of(plan.course, when) - adopters_of(idle, when) if idle else math.nan


def cost_per_adopter(plan: PlanFigures) -> float | None:
    """The spend over the `added_adopters`, who include any seeds."""
    when, added = added_adopters(plan)
    if when == plan.end < plan.problem.horizon:
        return plan.cost_per_added_sale
    return plan.spent / added if added > LEAST_ADDED_SALES * plan.problem.size and plan.is_spending else None


def in_the_model(plan: PlanFigures) -> str:
    """What follows a figure that comes from a model that overstates adoption."""
    return "" if plan.model.exact else ", in the model"


def _spend(plan: PlanFigures) -> KeyFigure:
    problem = plan.problem
    until = f", up to {words.deadline(problem, problem.campaign)}" if math.isfinite(problem.campaign) else ""
    if not plan.is_spending:
        return KeyFigure("Total spend", words.with_currency(problem, "0"))
    note = f"{words.per_consumer(problem)}, not discounted{until}".lstrip(", ")
    return KeyFigure("Total spend", words.money(problem, plan.spent), note)


def _earnings(plan: PlanFigures) -> Iterator[KeyFigure]:
    problem, added, lasting = plan.problem, plan.added_profit, plan.lasting_added_profit
    if added is None or not (plan.is_spending or plan.seeds or problem.scope.controls):
        return
    is_finite, by, model = math.isfinite(problem.horizon), words.by_the_horizon(problem), in_the_model(plan)
    change = partial(words.change, problem, like=words.largest(added, lasting, plan.spent))
    yield KeyFigure(f"Added profit{by}", change(added), f"present value{model}", added < 0)
    if is_finite and lasting is not None:
        gain = plan.gain_with_later_sales
        note = f"{percent(gain, signed=True)}, " * (gain is not None) + f"with all later sales counted{model}"
        yield KeyFigure("Added profit in the end", change(lasting), note, lasting < 0)
    # The spend gets the credit for all that the plan adds.
    net = "net of the spend" + ", with what the price adds" * bool(problem.price)
    if is_finite and plan.lasting_roi is not None:
        note = f"{net}; {percent(plan.roi, signed=True)}{by}{model}"
        yield KeyFigure("Return in the end", percent(plan.lasting_roi, signed=True), note, plan.lasting_roi < 0)
    elif plan.roi is not None:
        yield KeyFigure(f"Return{by}", percent(plan.roi, signed=True), net + model, plan.roi < 0)
    if plan.cash_flow.is_material:
        yield _payback(plan)


def _payback(plan: PlanFigures) -> KeyFigure:
    problem, flow, when = plan.problem, plan.cash_flow, plan.payback
    money, last = partial(words.money, problem, digits=3), flow.added_cash[1][-1]
    aside = "; your reward and salvage aren't cash" if problem.reward or problem.salvage else ""
    if when is None and math.isinf(problem.horizon):
        sooner = "; it gains by earning sooner" if (plan.added_profit or 0) > 0 and not aside else ""
        return KeyFigure("Payback", "none", f"not discounted, cash ends {money(-last)} lower{sooner}{aside}")
    if when is None:
        by = words.deadline(problem, problem.horizon)
        return KeyFigure("Payback", "none", f"cash is still {money(-last)} lower by {by}{aside}", not aside)
    note = f"needs up to {money(flow.funding)} of funding" if flow.funding else "needs no funding"
    if is_undone := bool(plan.loss_warning):
        note = "but the sales that are lost later undo it"
    return KeyFigure("Payback", words.moment(problem, when) if when else "at once", note + aside, is_undone)


def _range(plan: PlanFigures) -> Iterator[KeyFigure]:
    problem, risk, runs = plan.problem, plan.risk, plan.simulated
    if plan.aims_at_adoption:
        when = added_adopters(plan)[0]
        name = f"Range of adoption by {words.deadline(problem, when)}"
        if runs is not None:
            low, high = (float(np.interp(when, runs.t, runs.bands[level])) for level in RANGE)
            yield KeyFigure(name, f"{percent(low)} to {percent(high)}", "in 9 simulated runs of 10")
        if risk is not None and risk.t is not None and risk.adopters is not None:
            sizes = (member.size for _, member in problem.members)
            shares = [np.interp(when, risk.t, row) / size for row, size in zip(risk.adopters, sizes, strict=True)]
            low, high = np.quantile(shares, RANGE).tolist()
            yield KeyFigure(name, f"{percent(low)} to {percent(high)}", "in 9 draws of 10")
        return
    if risk is not None:
        low, high = np.quantile(risk.profits - risk.baselines, RANGE).tolist()
        change = partial(words.change, problem, digits=3, like=words.largest(low, high))
        losses = f"a loss in {risk.losing_draws:,} of {len(risk.profits):,}" if risk.losing_draws else "no draw loses"
        note = f"in 9 draws of 10{words.by_the_horizon(problem)}; {losses}"
        yield KeyFigure("Range of added profit", f"{change(low)} to {change(high)}", note)
    if runs is not None:
        low, high = (runs.quantiles[level] for level in RANGE)
        money = partial(words.money, problem, digits=3, like=words.largest(low, high))
        yield KeyFigure("Range of profit", f"{money(low)} to {money(high)}", "in 9 simulated runs of 10")


def _targets(plan: PlanFigures) -> Iterator[KeyFigure]:
    """The last target, and how often it is met where that is known."""
    for target in targets(plan.problem)[:1]:
        result, whom = plan.constraints[target.name], f' of "{target.segment}"' if target.segment else ""
        reached = f"{percent(result.value)} reached{in_the_model(plan)}"
        if result.simulated is not None and not plan.model.exact:
            reached = f"{percent(result.simulated)} reached in simulation"
        name = f"Target for {words.deadline(plan.problem, target.at)}"
        yield KeyFigure(name, percent(target.min), f'"{target.name}"{whom}; {reached}')
        if (chance := result.chance) is not None:
            yield KeyFigure("Chance of meeting it", f"{chance:.0%}", f"of the {'draws' if plan.risk else 'runs'}")


def _adopters(plan: PlanFigures) -> Iterator[KeyFigure]:
    problem, (when, added), model = plan.problem, added_adopters(plan), in_the_model(plan)
    by = f" by {words.deadline(problem, when)}" if when < math.inf and when <= problem.horizon else ""
    yield _spend(plan)
    if not (plan.is_spending or plan.seeds):
        return
    count = f"{100 * added:+.1f} points" if problem.size == 1 else words.change(None, added, 3)
    yield KeyFigure(f"Adopters added{by}", count, f"over {words.baseline(problem)}{model}")
    if (cost := cost_per_adopter(plan)) is not None:
        yield KeyFigure("Cost per added adopter", words.money(problem, cost, 4), f"on average{model}")
