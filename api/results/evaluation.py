"""The result of `evaluate`: a user's own schedule beside the best plan, in words and pictures."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from bassopt.booking import has_market
from bassopt.display import words
from bassopt.display.additions import compared_charts
from bassopt.display.axes import Draw, panels
from bassopt.display.business import business_charts
from bassopt.display.constraints import amount
from bassopt.display.courses import draw_adoption, draw_spend, span
from bassopt.display.summary import Grid, Readable, Summary
from bassopt.display.words import brief, number
from bassopt.formulations.problem import Problem
from bassopt.results import plan_display
from bassopt.results.answer import per_consumer, the_best
from bassopt.results.plan import Plan
from bassopt.results.plan_figures import adopters_of
from bassopt.results.strict import strict
from bassopt.solvers.course import Course

OURS, BEST, SAME = "your schedule", "the best plan", "best for the same spend"


@dataclass(frozen=True)
class Breach:
    """A broken constraint: its `value` under the schedule, and the `bound` that this passes."""

    value: float
    bound: float
    unit: str


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Evaluation(Readable):
    """The `profit` of a schedule, what it has `spent`, and the constraints that it has `broken`, by name.

    `optimum` is the problem's best plan. `optimum_same_spend` is the best that spends as much as the schedule,
    or None, with the reason in `warnings`, if there is none.
    """

    profit: float
    spent: float
    broken: Mapping[str, Breach]
    warnings: tuple[str, ...]
    course: Course
    optimum: Plan
    optimum_same_spend: Plan | None

    @property
    def problem(self) -> Problem:
        """The problem in which the schedule was tried."""
        return self.course.problem

    @property
    def baseline(self) -> float:
        """The profit with no promotion."""
        return self.optimum.baseline

    @property
    def optimal_profit(self) -> float:
        """The profit of `optimum`."""
        return self.optimum.profit

    @property
    def optimal_profit_same_spend(self) -> float | None:
        """The profit of `optimum_same_spend`, if there is one."""
        return self.optimum_same_spend.profit if self.optimum_same_spend else None

    @cached_property
    def lasting_added_profit(self) -> float | None:
        """What the schedule adds to the baseline with all later sales counted, as `Plan` has it."""
        from bassopt.results.later_sales import with_later_sales

        if self.optimum.lasting_added_profit is None:
            return None
        if math.isinf(self.problem.horizon):
            return self.profit - self.baseline
        later = with_later_sales(self.problem, self.course.schedule)
        return later.profit - later.baseline if later else None

    @property
    def optima(self) -> dict[str, Plan]:
        """The best plans to set beside it, by their labels. One that is best for the same spend too comes once."""
        same = self.optimum_same_spend
        is_other = same is not self.optimum and _has_market(self) and not _is_about_cost(self)
        return ({SAME: same} if same and is_other else {}) | {BEST: self.optimum}

    @property
    def adopters(self) -> dict[str, float]:
        """Those at the horizon under the schedule and under each best plan, by the labels of the summary."""
        plans = {SAME: self.optimum_same_spend, BEST: self.optimum}
        ours = adopters_of(self.course, self.problem.horizon)
        return {OURS: ours} | {name: plan.adopters for name, plan in plans.items() if plan}

    def as_dict(self) -> dict[str, Any]:
        """Plain numbers and lists, as `bassopt evaluate --json` prints them."""
        aim: dict[str, Any] = {"currency": self.problem.currency} if self.problem.currency else {}
        if self.problem.objective == "adopters":
            keys = {"adopters": OURS, "optimal_adopters": BEST, "optimal_adopters_same_spend": SAME}
            aim |= {key: self.adopters.get(label) for key, label in keys.items()}
        return {
            **aim,
            "profit": self.profit,
            "optimal_profit": self.optimal_profit,
            "optimal_profit_same_spend": self.optimal_profit_same_spend,
            "baseline": strict(self.baseline),
            "spent": self.spent,
            "broken": {name: dataclasses.asdict(breach) for name, breach in self.broken.items()},
            "warnings": list(self.warnings),
            "lasting_added_profit": self.lasting_added_profit,
        }

    def summary(self) -> Summary:
        return Summary(answer(self), figures(self), broken(self), plan_display.model(self.problem, _has_market(self)))

    def plot(self, ax: Any = None) -> Any:
        """Draw the schedule's curves beside the best plan's, on the axes `ax` or in a new figure."""
        return panels(ax, *_market_charts(self)[:3], *_own_charts(self))


def _has_market(evaluation: Evaluation) -> bool:
    return has_market(evaluation.course) or has_market(evaluation.optimum.course)


def _is_about_cost(evaluation: Evaluation) -> bool:
    """With no income, the best plan is the cheapest, and any that spends the same is as good as another."""
    return evaluation.optimum.aims_at_adoption and evaluation.problem.objective == "profit"


def answer(evaluation: Evaluation) -> str:
    breaks = f" Your schedule breaks {words.count(len(evaluation.broken), 'constraint')}." * bool(evaluation.broken)
    return (_on_cost if _is_about_cost(evaluation) else _on_the_objective)(evaluation) + breaks


def _on_cost(evaluation: Evaluation) -> str:
    problem = evaluation.problem
    ours, best = (words.money(problem, each.spent) for each in (evaluation, evaluation.optimum))
    each = words.per_consumer(problem)
    return f"Your schedule spends {ours}{each}. The cheapest plan within the constraints spends {best}."


def _on_the_objective(evaluation: Evaluation) -> str:
    ours, best, same = evaluation.profit, evaluation.optimal_profit, evaluation.optimal_profit_same_spend
    problem, each = evaluation.problem, per_consumer(evaluation.course)
    show: Callable[[float], str] = partial(words.money, problem, like=max(abs(ours), abs(best)))
    earns, less = "earns", "less"
    if problem.objective == "adopters":
        ours, best, same = evaluation.adopters[OURS], evaluation.adopters[BEST], evaluation.adopters.get(SAME)
        show, each, earns, less = partial(words.adopters, problem), f" adopters{each}", "reaches", "fewer"

    def beside(other: float) -> str:
        if show(other) == show(ours):
            return "the same"
        return f"{show(abs(other - ours))} {'more' if other >= ours else less}"

    spends = f" and spends {words.with_currency(problem, brief(evaluation.spent))}" if _has_market(evaluation) else ""
    said = [f"Your schedule {earns} {show(ours)}{each}{spends}."]
    as_much = " spends as much, and" if spends and evaluation.optimum_same_spend is evaluation.optimum else ""
    said.append(f"{the_best(evaluation.optimum)}{as_much * (beside(best) != 'the same')} {earns} {beside(best)}.")
    if same is not None and SAME in evaluation.optima:
        said.append(f"The best one for the same total spend {earns} {beside(same)}.")
    if evaluation.optimum.is_a_loss(lasting := evaluation.lasting_added_profit):
        loss = f"{words.money(problem, -lasting, 3)} less than {words.baseline(problem)}"
        said.insert(0, f"Your schedule loses money in the end: with all later sales counted, it earns {loss}.")
        said[1] = said[1].replace("Your schedule", "Up to the horizon it", math.isfinite(problem.horizon))
    return " ".join(said)


def figures(evaluation: Evaluation) -> Grid:
    problem, best, shown = (
        evaluation.problem,
        evaluation.optimum,
        dict[str, Evaluation | Plan]({OURS: evaluation, **evaluation.optima}),
    )
    labels = [*shown, "baseline" if problem.scope.controls else "no promotion"]
    profits = [*(each.profit for each in shown.values()), best.baseline]
    money: dict[str, list[float | None]] = {"Profit": list(profits)} if best.earns or not best.aims_at_adoption else {}
    if math.isfinite(problem.horizon) and evaluation.lasting_added_profit is not None:
        money["Added in the end"] = [*(each.lasting_added_profit for each in shown.values()), 0.0]
    if _has_market(evaluation):
        money["Spend"] = [*(each.spent for each in shown.values()), 0.0]
    columns = {"": [label.capitalize() for label in labels]}
    if best.aims_at_adoption:
        counts = [*(evaluation.adopters[label] for label in shown), best.baseline_adopters]
        columns["Adopters"] = [words.adopters(problem, count) for count in counts]
    for heading, values in money.items():
        columns[words.in_currency(problem, heading)] = [number(x, like=words.largest(*profits)) for x in values]
    return Grid(list(zip(*columns.values(), strict=True)), list(columns))


def broken(evaluation: Evaluation) -> Grid:
    shown = partial(amount, evaluation.problem)
    rows = [(name, shown(name, x.value), shown(name, x.bound, 7), x.unit) for name, x in evaluation.broken.items()]
    return Grid(rows, ("Broken constraint", "Value", "Bound", "Unit"), "<>><")


def charts(evaluation: Evaluation) -> list[Draw]:
    return [*_market_charts(evaluation), *_own_charts(evaluation)]


def _own_charts(evaluation: Evaluation) -> list[Draw]:
    courses = {OURS: evaluation.course, BEST: evaluation.optimum.course}
    end = span(*courses.values())
    return [*business_charts(courses, end), *compared_charts(courses, end)]


def _market_charts(evaluation: Evaluation) -> list[Draw]:
    """Adoption under each schedule, and then the spend of each."""
    if not _has_market(evaluation) and _own_charts(evaluation):
        return []
    courses = {OURS: evaluation.course} | {name: plan.course for name, plan in reversed(evaluation.optima.items())}
    idle, end = evaluation.optimum.baseline_course, span(*courses.values())
    spends = (partial(draw_spend, course=course, end=end, title=f"Spend: {name}") for name, course in courses.items())
    return [partial(draw_adoption, courses=courses, end=end, baseline=idle), *spends]
