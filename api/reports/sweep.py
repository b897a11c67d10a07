"""The report on a sweep."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from bassopt.reports.images import Chart
from bassopt.reports.page import Section, page
from bassopt.reports.parts import reproduction
from bassopt.sweeping import Sweep

MOST_ROWS = 200


def report(sweep: Sweep, title: str, folder: Path | None, vary: Sequence[str]) -> str:
    command = shlex.join(["bassopt", "sweep", "scenario.toml", *(word for key in vary for word in ("--vary", key))])
    return page(
        f"Sweep: {title}",
        sweep.answer(),
        Section("The best plan at each point", *map(Chart, sweep.charts()), sweep.grid(MOST_ROWS)),
        Section("Points that failed", sweep.errors(MOST_ROWS)),
        reproduction(sweep.problem, folder, command),
        warnings=sweep.warnings,
    )
