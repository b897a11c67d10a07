"""What a plan earns or reaches, and what it spends, in a few sentences."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bassopt.booking import has_market
from bassopt.display import words
from bassopt.display.summary import Summary
from bassopt.display.words import number, percent
from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.model import is_on_runs
from bassopt.results.key_figures import added_adopters, cost_per_adopter, in_the_model, targets
from bassopt.results.plan_figures import PlanFigures
from bassopt.solvers.course import Course

if TYPE_CHECKING:
    from bassopt.solvers.simulation import SimulationResult

MOST_NAMED = 3


def answer(plan: PlanFigures) -> Summary:
    problem, each = plan.problem, per_consumer(plan.course)
    if plan.aims_at_adoption:
        aim = _reaches(plan) if problem.objective == "adopters" else _meets(plan)
        return Summary(f"{aim} {_spends(plan)}{_for_each_adopter(plan)}{_prices(plan)}", _optima(plan))
    idle = words.money(problem, plan.baseline, like=plan.profit) if math.isfinite(plan.baseline) else "no finite profit"
    baseline = f"{idle} with {words.baseline(problem)}"
    if plan.gain is not None and percent(plan.gain) != percent(0.0):
        baseline += f": a {'gain' if plan.gain > 0 else 'loss'} of {percent(abs(plan.gain))}"
    elif not plan.baseline and not problem.own_parts and plan.is_spending:
        baseline += ": nothing is earned without promotion"
    if plan.simulated is None:
        expected = " on average over the draws" if problem.draws else ""
        earns = f"{the_best(plan)} earns {words.money(problem, plan.profit)}{each}{expected}, against {baseline}."
    elif is_on_runs(problem):
        earns = f"{the_best(plan)} earns about {_estimate(plan.simulated)}{each}, against {baseline}.{_gap(plan)}"
    else:
        earns = f"{_bound(plan, plan.simulated)} That model gives {baseline}."
    if plan.loss_warning and math.isfinite(problem.horizon):
        earns = f"Up to the horizon, {earns[0].lower()}{earns[1:]}"
    return Summary(f"{earns} {_spends(plan)}{_prices(plan)}" if has_market(plan.course) else earns, _optima(plan))


def the_best(plan: PlanFigures) -> str:
    return "The best plan found" if plan.is_best_found else "The best plan"


def _reaches(plan: PlanFigures) -> str:
    problem = plan.problem
    adopters = partial(words.adopters, problem)
    said = (
        f"{the_best(plan)} reaches {adopters(plan.adopters)} adopters{words.per_consumer(problem)} by "
        f"{words.deadline(problem, problem.horizon)}, against {adopters(plan.baseline_adopters)} with "
        f"{words.baseline(problem)}."
    )
    if plan.simulated is None or is_on_runs(problem):
        return said
    simulated = adopters(problem.size * plan.simulated.adoption[-1])
    return f"{said} That is in a model that overstates adoption: in simulation, it reaches about {simulated}."


def _meets(plan: PlanFigures) -> str:
    """With no income, the best plan is the cheapest that meets its constraints."""
    problem = plan.problem
    if not (asked := targets(problem)):
        return "With a margin of 0 nothing is earned, so this is the cheapest plan that the constraints allow."
    target, result = asked[0], plan.constraints[asked[0].name]
    whom = f'segment "{target.segment}"' if target.segment else "the market"
    said = f"The target is {percent(target.min)} of {whom} by {words.deadline(problem, target.at)}"
    said += f", and there {'are' if len(asked) > 2 else 'is'} {len(asked) - 1} more" * (len(asked) > 1)
    said += f". The cheapest plan reaches {percent(result.value)}"
    if not plan.model.exact:
        simulated = "" if result.simulated is None else f", and {percent(result.simulated)} in simulation"
        said += f" in a model that overstates adoption{simulated}"
    if (chance := result.chance) is not None:
        said += f". It meets the target in {chance:.0%} of the {'draws' if plan.risk else 'runs'}"
    return f"{said}."


def _for_each_adopter(plan: PlanFigures) -> str:
    if (cost := cost_per_adopter(plan)) is None:
        return ""
    by = words.deadline(plan.problem, added_adopters(plan)[0])
    return f" That is {words.money(plan.problem, cost, 4)} for each adopter that it adds by {by}{in_the_model(plan)}."


def per_consumer(course: Course) -> str:
    return words.per_consumer(course.problem) if has_market(course) else ""


def _bound(plan: PlanFigures, simulated: "SimulationResult") -> str:
    earns = f"This plan earns about {_estimate(simulated)}{words.per_consumer(plan.problem)}"
    profit = words.money(plan.problem, plan.profit)
    if plan.upper_bound is not None:
        best = "the best schedule for its seeds" if plan.seeds else "the best schedule"
        return f"{earns}; {best} earns {profit} in a model that never understates adoption."
    reason = "parts of your own" if plan.problem.own_parts else "this cost, these limits or this history"
    if plan.problem.campaign_parts and not plan.problem.own_parts:
        reason = "this campaign's revenue, costs, responses or limits"
    best = "the best found" if plan.is_best_found else "the best"
    return (
        f"{earns}. It is {best} in a model that overstates adoption, where it earns {profit}; "
        f"with {reason}, that is no upper bound."
    )


def _gap(plan: PlanFigures) -> str:
    """That between a plan on runs and message passing's bound."""
    if plan.upper_bound is None:
        return ""
    gap, money = max(plan.upper_bound - plan.profit, 0.0), partial(words.money, plan.problem)
    seeded = " for these seeds" * bool(plan.seeds)
    return (
        f" No schedule{seeded} earns more than {money(plan.upper_bound, 4)}, "
        f"by a model that never understates adoption: a gap of {money(gap, 2)}."
    )


def _estimate(simulation: "SimulationResult") -> str:
    runs = f"from {simulation.runs:,} {'fresh ' * is_on_runs(simulation.problem)}runs"
    return f"{words.money(simulation.problem, simulation.profit, 4)} (± {number(simulation.standard_error, 2)}, {runs})"


def _spends(plan: PlanFigures) -> str:
    if not plan.is_spending:
        return "The plan spends nothing."
    problem, each = plan.problem, words.per_consumer(plan.problem) if plan.aims_at_adoption else ""
    spent = words.with_currency(problem, words.brief(plan.spent))
    promotion = float(plan.course.spent.sum())
    if promotion <= 1e-6 * problem.seed_cost:
        return f"The plan spends {spent}{each}, all on seeds."
    split = _split(problem, plan.course.spent / promotion)
    if problem.seed_cost:
        split = f"{problem.seed_cost / plan.spent:.0%} of it on seeds. Of the rest, it spends {split}"
    return f"The plan spends {spent}{each} in all, {split}."


def _prices(plan: PlanFigures) -> str:
    """Those that the plan sets during its campaign."""
    problem = plan.problem
    if problem.price is None:
        return ""
    prices, base = plan.price(plan.course.sample((0.0, min(problem.campaign, plan.end)))), problem.price.base
    least, most, base_price = (words.money(problem, float(x), 4, like=base) for x in (prices.min(), prices.max(), base))
    level = f"at {least}" if least == most else f"between {least} and {most}"
    return f" It sets the price {level}, against a base price of {base_price}."


def _split(problem: Problem, shares: Array) -> str:
    if not problem.channels:
        share = shares @ problem.rate_map.select(["p"])
        return f"{share:z.0%} on advertising and {1 - share:z.0%} on word of mouth"
    order = np.argsort(-shares, kind="stable")
    named = order if len(order) <= MOST_NAMED + 1 else order[:MOST_NAMED]
    parts = [f"{shares[c]:z.0%} on {problem.channels[c].name}" for c in named]
    if others := len(order) - len(named):
        parts.append(f"{shares[order[MOST_NAMED:]].sum():z.0%} on the other {others} channels")
    return words.listed(parts)


def _optima(plan: PlanFigures) -> str | None:
    if len(plan.optima) < 2:
        return None
    if plan.problem.objective == "adopters":
        values = f"{words.listed([words.adopters(plan.problem, value) for value in plan.optima])} adopters"
    else:
        values = f"profits of {words.listed([words.money(plan.problem, value) for value in plan.optima])}"
    return f"There is more than one local optimum, with {values}. This plan is the best of those found."
