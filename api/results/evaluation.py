"""The result of `evaluate`: a user's own schedule beside the best plan, in words and pictures."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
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
        return self.course.problem

    @property
    def baseline(self) -> float:
        return self.optimum.baseline

    @property
    def optimal_profit(self) -> float:
        return self.optimum.profit

    @property
    def optimal_profit_same_spend(self) -> float | None:
        return self.optimum_same_spend.profit if self.optimum_same_spend else None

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
        }

    def summary(self) -> Summary:
        return Summary(answer(self), figures(self), broken(self), plan_display.model(self.problem, _has_market(self)))

    def plot(self, ax: Any = None) -> Any:
        """Draw the schedule's spend, adoption, and own controls and states beside the best plan's."""
        return panels(ax, *_market_charts(self)[:3], *_own_charts(self))


def _has_market(evaluation: Evaluation) -> bool:
    return has_market(evaluation.course) or has_market(evaluation.optimum.course)


def answer(evaluation: Evaluation) -> str:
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
        return f"{show(other)}, which is {show(abs(other - ours))} {'more' if other >= ours else less}"

    spends = f" and spends {words.with_currency(problem, brief(evaluation.spent))}" if _has_market(evaluation) else ""
    said = [f"Your schedule {earns} {show(ours)}{each}{spends}."]
    said.append(f"{the_best(evaluation.optimum)} {earns} {beside(best)}.")
    if same is not None and spends:
        said.append(f"The best one for the same total spend {earns} {beside(same)}.")
    if evaluation.broken:
        said.append(f"Your schedule breaks {words.count(len(evaluation.broken), 'constraint')}.")
    return " ".join(said)


def figures(evaluation: Evaluation) -> Grid:
    problem, rows = evaluation.problem, [(OURS, evaluation.profit, evaluation.spent)]
    idle = "baseline" if problem.scope.controls else "no promotion"
    for name, plan in ((SAME, evaluation.optimum_same_spend), (BEST, evaluation.optimum)):
        if plan is not None and (name == BEST or _has_market(evaluation)):
            rows.append((name, plan.profit, plan.spent))
    rows.append((idle, evaluation.optimum.baseline, 0.0))
    money = partial(number, like=words.largest(*(profit for _, profit, _ in rows)))
    header = ["", words.in_currency(problem, "Profit"), words.in_currency(problem, "Spend")]
    cells = [[name.capitalize(), money(profit), money(spent)] for name, profit, spent in rows]
    if problem.objective == "adopters":
        counts = {**evaluation.adopters, idle: evaluation.optimum.baseline_adopters}
        header.insert(1, "Adopters")
        for line, (name, _, _) in zip(cells, rows, strict=True):
            line.insert(1, words.adopters(problem, counts[name]))
    shown = None if _has_market(evaluation) else -1
    return Grid([line[:shown] for line in cells], header[:shown])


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
    optima = {BEST: evaluation.optimum, SAME: evaluation.optimum_same_spend}
    courses = {OURS: evaluation.course} | {name: plan.course for name, plan in optima.items() if plan}
    idle, end = evaluation.optimum.baseline_course, span(*courses.values())
    spends = (partial(draw_spend, course=course, end=end, title=f"Spend: {name}") for name, course in courses.items())
    return [partial(draw_adoption, courses=courses, end=end, baseline=idle), *spends]
