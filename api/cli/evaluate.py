"""`bassopt evaluate`: a schedule of one's own, beside the best."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bassopt as bo
from bassopt.cli.options import Out, Scenario, Set, load_scenario
from bassopt.cli.running import Answer
from bassopt.formulations.errors import InputError


def evaluate(
    file: Scenario,
    schedule: Annotated[
        Path | None,
        Argument(metavar="SCHEDULE", help="Spend rates or amounts per period, as CSV or xlsx; or a plan.json."),
    ] = None,
    flat: Annotated[
        float | None, Option(metavar="TOTAL", help="Instead of a file: this total, spread evenly over the campaign.")
    ] = None,
    overrides: Set = None,
    out: Out = None,
) -> Answer:
    """Set your own schedule beside the best plan.

    It also gives the best plan for the same total spend, and the constraints that the schedule breaks.
    --out writes report.html and evaluation.png.
    """
    if (schedule is None) == (flat is None):
        raise InputError("evaluate needs either a SCHEDULE file or --flat TOTAL. Give one of them.")
    evaluation = bo.evaluate(load_scenario(file, overrides), schedule, flat=flat)

    def files() -> dict[str, str | bytes]:
        from bassopt.files.scenario_text import path_text
        from bassopt.reports.evaluation import files

        given = [path_text(schedule, out)] if schedule else ["--flat", repr(flat)]
        return files(evaluation, file.stem, out, given)

    return Answer(summary=evaluation.summary, data=evaluation.as_dict, files=files, warnings=evaluation.warnings)
