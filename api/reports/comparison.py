"""The report on a comparison."""

from pathlib import Path

from bassopt.reports.images import Chart
from bassopt.reports.page import Section, page
from bassopt.reports.parts import reproduction, scenario, versions
from bassopt.solvers.display.comparison import Comparison


def report(comparison: Comparison, title: str, folder: Path | None = None) -> str:
    problems = {name: plan.problem for name, plan in comparison.plans.items()}
    if comparison.of_methods:
        last = reproduction(next(iter(problems.values())), folder, "bassopt compare scenario.toml")
    else:
        listed = (part for name, problem in problems.items() for part in (f"{name}:", scenario(problem, folder)))
        last = Section("To reproduce this", *listed, versions())
    return page(
        f"Comparison: {title}",
        comparison.answer(),
        Section("Side by side", comparison.figures(), *map(Chart, comparison.charts())),
        Section("The cost of assuming the wrong scenario", comparison.crossed()),
        last,
        warnings=comparison.warnings,
    )
