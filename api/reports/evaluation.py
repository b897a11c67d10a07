"""A user's own schedule beside the best plan, as a report."""

from collections.abc import Sequence
from pathlib import Path

from bassopt.display.periods import periods
from bassopt.display.summary import Summary
from bassopt.display.titles import subject_of, title_of
from bassopt.reports import Chart, Section, page, png, reproduction
from bassopt.reports.parts import made_in_python
from bassopt.results import plan_display
from bassopt.results.evaluation import Evaluation, answer, broken, charts, figures


def files(
    evaluation: Evaluation, title: str, folder: Path | None, given: Sequence[str] | None
) -> dict[str, str | bytes]:
    return {
        "report.html": _report(evaluation, title, folder, given),
        "evaluation.png": png(*charts(evaluation), columns=2),
    }


def _report(evaluation: Evaluation, title: str, folder: Path | None, given: Sequence[str] | None) -> str:
    problem = evaluation.course.problem
    return page(
        title_of(problem, "Your schedule against the best"),
        Summary(answer(evaluation), figures(evaluation)),
        Section("Adoption and spend", *map(Chart, charts(evaluation)), plan_display.model(problem)),
        Section("Constraints that it breaks", broken(evaluation)),
        Section("The best plan, by period", periods(evaluation.optimum)),
        reproduction(problem, folder, "evaluate", *given)
        if given
        else made_in_python(problem, folder, "by evaluating a schedule in this scenario"),
        subject=subject_of(title),
        cautions=evaluation.warnings,
    )
