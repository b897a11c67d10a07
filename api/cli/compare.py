"""`bassopt compare`: scenarios side by side, or the methods on one."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import bassopt as bo
from bassopt.cli.options import Out, Set, load_scenario
from bassopt.cli.running import Answer, Status
from bassopt.formulations.errors import InputError


def compare(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="One scenario, or several.", show_default=False)],
    overrides: Set = None,
    out: Out = None,
) -> Answer:
    """Compare scenarios, or the methods on one scenario.

    With several, it also shows what each plan would earn in each of the others. --set changes them all.
    --out writes report.html, comparison.csv and comparison.png.
    """
    names = [file.stem for file in files]
    if len(set(names)) < len(names):
        names = [str(file) for file in files]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]} is given twice. Give it once, or use sweep to vary its keys.")
    comparison = bo.compare({name: load_scenario(file, overrides) for name, file in zip(names, files, strict=True)})

    def written() -> dict[str, str | bytes]:
        from bassopt.reports.comparison import files

        return files(comparison, ", ".join(names), out)

    verified = all(row.get("verified", True) for row in comparison.rows)
    return Answer(
        summary=comparison.summary,
        data=comparison.as_dict,
        files=written,
        warnings=comparison.warnings,
        status=Status.DONE if verified else Status.UNVERIFIED,
    )
