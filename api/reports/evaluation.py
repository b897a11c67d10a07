"""A user's own schedule beside the best plan: in words, on axes and as a report."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bassopt.solvers.display import plans, words
from bassopt.solvers.display.axes import Draw, panels
from bassopt.solvers.display.courses import draw_adoption, draw_spend, span
from bassopt.solvers.display.periods import periods
from bassopt.solvers.display.summary import Grid, Summary
from bassopt.solvers.display.words import brief, number

if TYPE_CHECKING:
    from bassopt.evaluation import Evaluation

OURS, BEST, SAME = "your schedule", "the best plan", "best for the same spend"


def summary(evaluation: "Evaluation") -> Summary:
    course = evaluation.course
    return Summary(answer(evaluation), figures(evaluation), broken(evaluation), plans.model(course.problem))


def answer(evaluation: "Evaluation") -> str:
    profit, best, same = evaluation.profit, evaluation.optimal_profit, evaluation.optimal_profit_same_spend
    money, each = partial(number, like=max(abs(profit), abs(best))), words.per_consumer(evaluation.course.problem)

    def beside(other: float) -> str:
        if money(other) == money(profit):
            return "the same"
        return f"{money(other)}, which is {money(abs(other - profit))} {'more' if other >= profit else 'less'}"

    said = [f"Your schedule earns {money(profit)}{each} and spends {brief(evaluation.spent)}."]
    said.append(f"The best plan earns {beside(best)}.")
    if same is not None:
        said.append(f"The best one for the same total spend earns {beside(same)}.")
    if evaluation.broken:
        said.append(f"Your schedule breaks {words.count(len(evaluation.broken), 'constraint')}.")
    return " ".join(said)


def figures(evaluation: "Evaluation") -> Grid:
    rows = [(OURS, evaluation.profit, evaluation.spent)]
    for name, plan in ((SAME, evaluation.optimum_same_spend), (BEST, evaluation.optimum)):
        if plan is not None:
            rows.append((name, plan.profit, plan.spent))
    rows.append(("no promotion", evaluation.optimum.baseline, 0.0))
    money = partial(number, like=max(abs(profit) for _, profit, _ in rows))
    return Grid(
        [(name.capitalize(), money(profit), money(spent)) for name, profit, spent in rows], ("", "Profit", "Spend")
    )


def broken(evaluation: "Evaluation") -> Grid:
    rows = [(name, brief(one.value), brief(one.bound, 7), one.unit) for name, one in evaluation.broken.items()]
    return Grid(rows, ("Broken constraint", "Value", "Bound", "Unit"), "<>><")


def charts(evaluation: "Evaluation") -> list[Draw]:
    """Adoption under each schedule, and then the spend of each."""
    optima = {BEST: evaluation.optimum, SAME: evaluation.optimum_same_spend}
    courses = {OURS: evaluation.course} | {name: plan.course for name, plan in optima.items() if plan}
    idle, end = evaluation.optimum.baseline_course, span(*courses.values())
    spends = (partial(draw_spend, course=course, end=end, title=f"Spend: {name}") for name, course in courses.items())
    return [partial(draw_adoption, courses=courses, end=end, baseline=idle), *spends]


def plot(evaluation: "Evaluation", ax: Any = None) -> Any:
    return panels(ax, *charts(evaluation)[:3])


def files(evaluation: "Evaluation", title: str, folder: Path | None, given: Sequence[str]) -> dict[str, str | bytes]:
    from bassopt.reports import png

    return {
        "report.html": _report(evaluation, title, folder, given),
        "evaluation.png": png(*charts(evaluation), columns=2),
    }


def _report(evaluation: "Evaluation", title: str, folder: Path | None, given: Sequence[str]) -> str:
    from bassopt.reports import Chart, Section, page, reproduction

    problem = evaluation.course.problem
    profits = {OURS: evaluation.profit, SAME: evaluation.optimal_profit_same_spend, BEST: evaluation.optimal_profit}
    return page(
        f"Your schedule: {title}",
        answer(evaluation),
        Section("Adoption and spend", *map(Chart, charts(evaluation)), figures(evaluation), plans.model(problem)),
        Section("Constraints that it breaks", broken(evaluation)),
        Section("The best plan, by period", periods(evaluation.optimum)),
        reproduction(problem, folder, "evaluate", *given),
        headline={name.capitalize(): number(profit) for name, profit in profits.items() if profit is not None},
        warnings=evaluation.warnings,
    )
