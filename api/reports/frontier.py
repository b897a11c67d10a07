"""What a smaller or a larger budget would bring, for the one that holds a plan back the most."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from bassopt.display import words
from bassopt.display.axes import COLORS, INK, finish, legend_below, literal, money_label
from bassopt.formulations.errors import BassoptError
from bassopt.formulations.problem import Budget
from bassopt.reports.images import Chart
from bassopt.results.changes import changes_of
from bassopt.results.plan import Plan
from bassopt.results.unsaved import unsaved_functions
from bassopt.results.variants import Variants
from bassopt.solving import solve

FACTORS = (0.25, 0.5, 1.5, 2.0)
# The problem is solved again for each budget only up to so many states, and so many levels, limits and iterations.
MOST_STATES, MOST_LEVELS, MOST_LIMITS, MOST_ITERATIONS = 60, 300, 60, 300

SOLVED = "Each point is the best plan for that budget, with the other constraints as they are."
SCALED = (
    "Each point is this plan with that budget's spend scaled, whatever the other constraints. "
    "For the best plan at each budget, use sweep."
)


def frontier(plan: Plan) -> Chart | None:
    if (budget := _tightest(plan)) is None:
        return None
    is_solved = _is_quick(plan)
    points = [point for point in (_solved if is_solved else _scaled)(plan, budget) if np.isfinite(point).all()]
    if not points:
        return None
    return Chart(partial(_draw, plan=plan, budget=budget, points=points), SOLVED if is_solved else SCALED)


def _tightest(plan: Plan) -> Budget | None:
    """The one whose doubling promises the most."""

    def promise(budget: Budget) -> float:
        result = plan.constraints[budget.name]
        prices = [part.shadow_price or 0.0 for part in (result.parts or {"": result}).values()]
        return float(sum(prices) * (budget.max or 0.0))

    budgets = [rule for rule in plan.problem.constraints if isinstance(rule, Budget) and promise(rule) > 0]
    return max(budgets, key=promise, default=None)


def _is_quick(plan: Plan) -> bool:
    problem, campaign = plan.problem, plan.problem.compiled
    is_dear = plan.is_best_found or problem.draws or problem.seeding or plan.simulated
    if is_dear or changes_of(plan) or unsaved_functions(problem):
        return False
    return (
        plan.method == "collocation"
        and plan.model.states <= MOST_STATES
        and campaign.controls * (campaign.periods or 1) <= MOST_LEVELS
        and len(problem.limits) <= MOST_LIMITS
        and plan.iterations <= MOST_ITERATIONS
    )


def _solved(plan: Plan, budget: Budget) -> Iterator[tuple[float, float]]:
    assert budget.max is not None
    for bound in (factor * budget.max for factor in FACTORS):
        # A budget that no plan can keep has no point.
        with suppress(BassoptError):
            moved = budget.replace(max=bound, min=bound if budget.min == budget.max else budget.min)
            rules = [moved if rule is budget else rule for rule in plan.problem.constraints]
            yield bound, solve(plan.problem.replace(constraints=rules), guess=plan).course.objective


def _scaled(plan: Plan, budget: Budget) -> Iterator[tuple[float, float]]:
    assert budget.max is not None
    problem, variants = plan.problem, Variants(plan)
    channels, aim = problem.rate_map.select(budget.channels) > 0, problem.objective
    if any(problem.compiled.media[c].paid != "consumer" for c in np.flatnonzero(channels)):
        # The spend of such a channel doesn't scale with its level.
        return
    on_seeds = problem.seed_cost * any(x.counts_seeds for x in problem.limits if x.title == budget.name)
    for factor in FACTORS:
        bound = on_seeds + factor * (budget.max - on_seeds)
        outcome = variants.scaled(channels, factor, budget.during or (0.0, np.inf))
        yield bound, getattr(plan, aim) + getattr(outcome, aim) - getattr(variants.whole, aim)


def _draw(ax: Axes, plan: Plan, budget: Budget, points: list[tuple[float, float]]) -> None:
    problem, aim = plan.problem, plan.problem.objective
    here = float(budget.max or 0.0), getattr(plan, aim)
    ax.plot(*np.transpose(sorted([*points, here])), "o-", color=COLORS[0], markersize=4)
    ax.plot(*here, "o", color=INK, markersize=8, label="this plan")
    ax.set_xlim(left=0)
    by = words.by_the_horizon(problem)
    y = f"adopters{by}" if aim == "adopters" else money_label(problem, f"profit{by}")
    x = f'budget "{literal(budget.name)}"{", in each window" if budget.every else ""}'
    finish(ax, f"{aim.capitalize()} against the budget", money_label(problem, x), y)
    legend_below(ax, "")
