"""The report on a fit, and the scenario and draws that lead from it to a plan."""

import json
from pathlib import Path

from bassopt.display.words import number, percent
from bassopt.files.scenario import FORMAT
from bassopt.files.scenario_text import draws_keys
from bassopt.files.sheets import csv_text
from bassopt.fitting import Fit
from bassopt.fitting.folder import DRAWS, SCENARIO, fitted_text, signed
from bassopt.formulations.problem import Draws, Problem
from bassopt.reports.images import Chart, png
from bassopt.reports.page import Code, Section, page
from bassopt.reports.parts import versions


def files(
    fit: Fit, problem: Problem | None, title: str, folder: Path | None, draws: Draws | None = None, advice: str = ""
) -> dict[str, str | bytes]:
    """The fit's own files, and a scenario for any `problem` and a table of any `draws`."""
    planning = {} if problem is None else _planning_files(fit, problem, folder)
    if draws is not None:
        columns = draws_keys(draws)
        planning[DRAWS] = csv_text(list(columns), zip(*columns.values(), strict=True))
    return {
        **planning,
        "report.html": _report(fit, title, planning, advice),
        "fit.png": png(*fit.charts()),
        "fit.json": json.dumps({"format": FORMAT, **fit.as_dict()}, indent=2, allow_nan=False) + "\n",
    }


def _planning_files(fit: Fit, problem: Problem, folder: Path | None) -> dict[str, str]:
    unknown = [f"{name} is unknown and set to 0." for name in ("bp", "bq") if getattr(fit, name) is None]
    comments = "".join(f"# {line}\n" for line in unknown if not problem.channels)
    return {SCENARIO: signed(comments + fitted_text(problem.replace(draws=None), folder))}


def _next_steps(planning: dict[str, str]) -> list[Code | str]:
    if SCENARIO not in planning:
        return ["Give the fit --margin, --discount and --until, and it writes a scenario. Or update one with --into."]
    draws = f" --draws {DRAWS}" if DRAWS in planning else ""
    # The record of the fit repeats what the report shows already.
    return [Code(planning[SCENARIO].partition("\n[fit]\n")[0]), Code(f"bassopt solve {SCENARIO}{draws}")]


def _report(fit: Fit, title: str, planning: dict[str, str], advice: str) -> str:
    known = "size" not in fit.not_identified
    answer, *estimates = fit.summary().blocks
    return page(
        f"Fit to {title}",
        answer,
        Section("Sales and the fit", *(Chart(draw, caption) for caption, draw in fit.captioned_charts().items())),
        Section("The estimates", *estimates),
        Section("From here to a plan", *_next_steps(planning), *filter(None, [advice]), versions()),
        headline={
            "Market size": number(fit.size, 4) if known else "not identified",
            "Sold so far": number(float(fit.sales.sum()), 4),
            "Variation explained": percent(max(fit.r_squared, 0.0)),
        },
        warnings=fit.warnings,
    )
