"""The report on a sweep."""

from collections.abc import Sequence
from pathlib import Path

from bassopt.files.sheets import csv_text
from bassopt.reports.images import Chart, png
from bassopt.reports.page import Section, page
from bassopt.reports.parts import reproduction
from bassopt.sweeping import Sweep

MOST_ROWS = 200


def files(sweep: Sweep, title: str, folder: Path | None, options: Sequence[str]) -> dict[str, str | bytes]:
    return {
        "report.html": _report(sweep, title, folder, options),
        "sweep.csv": csv_text(*sweep.cells()),
        "sweep.png": png(*sweep.charts(), columns=2),
    }


def _report(sweep: Sweep, title: str, folder: Path | None, options: Sequence[str]) -> str:
    return page(
        f"Sweep: {title}",
        sweep.answer(),
        Section("The best plan at each point", *map(Chart, sweep.charts()), sweep.grid(MOST_ROWS)),
        Section("Points that failed", sweep.errors(MOST_ROWS)),
        reproduction(sweep.problem, folder, "sweep", *options),
        warnings=sweep.warnings,
    )
