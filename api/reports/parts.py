"""Sections that several kinds of report share."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.reports.page import Code, Section

PACKAGES = ("bassopt", "casadi", "cyipopt", "numpy", "scipy", "numba")


def reproduction(problem: Problem | None = None, folder: Path | None = None, command: str = "") -> Section:
    """The scenario, with its paths relative to the report's `folder`, and the versions that gave the result."""
    from bassopt.files.scenario_text import scenario_text

    scenario: Code | str | None
    try:
        scenario = None if problem is None else Code(scenario_text(problem, folder))
    except InputError as error:
        scenario = f"No scenario file states this problem: {error}"
    intro = "Save this as scenario.toml beside the report, and run the command under it." if problem and command else ""
    return Section("To reproduce this", intro, scenario, Code(command) if command else None, versions())


def versions() -> str:
    found = []
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            found.append(f"{package} {version(package)}")
    return f"Made with {', '.join(found)} and Python {platform.python_version()}."
