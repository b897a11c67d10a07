"""The report on a fit, and the scenario and draws that lead from it to a plan."""

import json
import math
from pathlib import Path

from bassopt.display.summary import printable
from bassopt.display.words import number, percent
from bassopt.files.scenario import FORMAT
from bassopt.files.scenario_text import draws_keys, scenario_text
from bassopt.files.sheets import csv_text
from bassopt.fitting import Fit
from bassopt.formulations.problem import Problem
from bassopt.reports.images import Chart, png
from bassopt.reports.page import Code, Section, page
from bassopt.reports.parts import versions


def files(fit: Fit, problem: Problem | None, title: str, folder: Path | None) -> dict[str, str | bytes]:
    planning = {} if problem is None else _planning_files(fit, problem, folder)
    return {
        **planning,
        "report.html": _report(fit, title, planning),
        "fit.png": png(*fit.charts()),
        "fit.json": json.dumps({"format": FORMAT, **fit.as_dict()}, indent=2, allow_nan=False) + "\n",
    }


def _planning_files(fit: Fit, problem: Problem, folder: Path | None) -> dict[str, str]:
    unknown = [f"{name} is unknown and set to 0." for name in ("bp", "bq") if getattr(fit, name) is None]
    comments = "".join(f"# {printable(line)}\n" for line in (*fit.warnings, *unknown))
    planning = {"scenario.toml": comments + scenario_text(problem.replace(draws=None), folder)}
    if problem.draws is not None:
        columns = draws_keys(problem.draws)
        planning["draws.csv"] = csv_text(list(columns), zip(*columns.values(), strict=True))
    return planning


def _next_steps(planning: dict[str, str]) -> list[Code | str]:
    if not planning:
        return ["Give the fit --margin, --discount and --horizon, and it writes a scenario."]
    draws = " --draws draws.csv" if "draws.csv" in planning else ""
    return [Code(planning["scenario.toml"]), Code(f"bassopt solve scenario.toml{draws}")]


def _report(fit: Fit, title: str, planning: dict[str, str]) -> str:
    by_period, to_date = fit.charts()
    known = fit.intervals["size"][1] < math.inf
    return page(
        f"Fit to {title}",
        fit.summary(),
        Section(
            "Sales and the fit",
            Chart(by_period, "Each period's sales, and the fitted curve."),
            Chart(to_date, "The running total of both."),
        ),
        Section("From here to a plan", *_next_steps(planning), versions()),
        headline={
            "Market size": number(fit.size, 4) if known else "not identified",
            "Sold so far": number(float(fit.sales.sum()), 4),
            "Variation explained": percent(max(fit.r_squared, 0.0)),
        },
        warnings=fit.warnings,
    )
