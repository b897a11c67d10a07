"""The report on a sweep."""

from collections.abc import Sequence
from pathlib import Path

from bassopt.display import words
from bassopt.display.titles import subject_of
from bassopt.files.sheets import csv_text
from bassopt.formulations.problem import Problem
from bassopt.reports.images import Chart, png
from bassopt.reports.page import Section, page
from bassopt.reports.parts import made_in_python, reproduction
from bassopt.sweeping import Sweep, labels

MOST_ROWS = 200


def files(
    sweep: Sweep, base: Problem, title: str, folder: Path | None, options: Sequence[str] | None
) -> dict[str, str | bytes]:
    """The `options` repeat the sweep on a scenario file of the `base` problem."""
    return {
        "report.html": _report(sweep, base, title, folder, options),
        "sweep.csv": csv_text(*sweep.cells()),
        "sweep.png": png(*sweep.charts(), columns=2),
    }


def _report(sweep: Sweep, base: Problem, title: str, folder: Path | None, options: Sequence[str] | None) -> str:
    return page(
        f"The best plan by {words.listed([labels.name_of(base, key, alone=False) for key in sweep.keys])}",
        sweep.answer(),
        Section("The best plan at each point", *map(Chart, sweep.charts()), sweep.grid(MOST_ROWS)),
        Section("Points that failed", sweep.errors(MOST_ROWS)),
        reproduction(base, folder, "sweep", *options)
        if options
        else made_in_python(base, folder, f"by varying {', '.join(sweep.keys)} in this scenario"),
        subject=subject_of(title),
        warnings=sweep.warnings,
    )
