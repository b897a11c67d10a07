"""Sections that several kinds of report share."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from bassopt.files.scenario_text import scenario_text
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.reports.page import Code, Section

PACKAGES = ("bassopt", "casadi", "cyipopt", "numpy", "scipy", "numba")


def reproduction(problem: Problem | None = None, folder: Path | None = None, command: str = "") -> Section:
    """The scenario, with its paths relative to the report's `folder`, and the versions that gave the result."""
    stated = scenario(problem, folder) if problem else None
    runs = bool(command) and not isinstance(stated, str)
    intro = "Save this as scenario.toml beside the report, and run the command under it." * (runs and bool(stated))
    return Section("To reproduce this", intro, stated, Code(command) if runs else None, versions())


def scenario(problem: Problem, folder: Path | None) -> Code | str:
    try:
        return Code(scenario_text(problem, folder))
    except InputError as error:
        return f"No scenario file states this problem: {error}"


def versions() -> str:
    found = []
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            found.append(f"{package} {version(package)}")
    return f"Made with {', '.join(found)} and Python {platform.python_version()}."
