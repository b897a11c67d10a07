"""The file in which a firm records its actuals: the plan's periods, with the figures left blank."""

import csv
import datetime
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from bassopt import booking
from bassopt.files.sheets import csv_text
from bassopt.files.text import PathLike
from bassopt.solvers.solution import Solution

NAME = "actuals.csv"


def template_files(plan: Solution, folder: PathLike | None) -> dict[str, str]:
    """The template by its name, unless the model has no sales, or the folder holds one that has been filled in."""
    if not booking.has_market(plan.course) or (folder is not None and _is_in_use(Path(folder) / NAME)):
        return {}
    problem, edges = plan.problem, booking.period_edges(plan).tolist()
    times = [f"{t:.12g}" for t in edges]
    if calendar := problem.calendar:
        with suppress(OverflowError):
            moments = [calendar.moment(t) for t in edges]
            are_days = all(moment.time() == datetime.time() for moment in moments)
            times = [str(moment.date() if are_days else moment) for moment in moments]
    controls = [heading for (kind, _), heading in booking.own_headings(problem).items() if kind == "control"]
    figures = ["sales", *plan.channels, *controls]
    rows = ([start, end, *[""] * len(figures)] for start, end in pairwise(times))
    return {NAME: csv_text(["start", "end", *figures], rows)}


def _is_in_use(file: Path) -> bool:
    """Whether a file is there that is anything but a blank template."""
    try:
        header, *rows = csv.reader(file.read_text(encoding="utf-8").splitlines())
    except FileNotFoundError:
        return False
    except (OSError, ValueError, csv.Error):
        return True
    return header[:3] != ["start", "end", "sales"] or any(any(row[2:]) or len(row) != len(header) for row in rows)
