"""The report on a comparison."""

from pathlib import Path

from bassopt.files.sheets import csv_text
from bassopt.reports.images import Chart, png
from bassopt.reports.page import Section, page
from bassopt.reports.parts import reproduction, reproduction_from, scenario
from bassopt.results.comparison import Comparison


def files(comparison: Comparison, title: str, folder: Path | None) -> dict[str, str | bytes]:
    return {
        "report.html": _report(comparison, title, folder),
        "comparison.csv": csv_text(*comparison.cells()),
        "comparison.png": png(*comparison.charts()),
    }


def _report(comparison: Comparison, title: str, folder: Path | None) -> str:
    problems = {name: plan.problem for name, plan in comparison.plans.items()}
    if comparison.of_methods:
        last = reproduction(next(iter(problems.values())), folder, "compare")
    else:
        listed = (part for name, problem in problems.items() for part in (f"{name}:", scenario(problem, folder)))
        last = reproduction_from(*listed)
    return page(
        "The methods compared" if comparison.of_methods else f"{len(problems)} scenarios compared",
        comparison.answer(),
        Section("Side by side", comparison.figures()),
        Section("The cost of assuming the wrong scenario", comparison.crossed()),
        Section("Over time", *map(Chart, comparison.charts())),
        last,
        subject=title,
        warnings=comparison.warnings,
    )
