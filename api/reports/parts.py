"""Sections that several kinds of report share."""

import platform
import shlex
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from bassopt.files.scenario_text import scenario_text
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.reports.page import Code, Section

PACKAGES = ("bassopt", "casadi", "cyipopt", "numpy", "scipy", "numba")


def reproduction(problem: Problem, folder: Path | None, verb: str, *options: str) -> Section:
    """The scenario, with its paths relative to the report's `folder`, the command and the versions."""
    stated = scenario(problem, folder)
    if isinstance(stated, str):
        return reproduction_from(stated)
    intro = "Save this as scenario.toml beside the report, and run the command under it."
    return reproduction_from(intro, stated, Code(shlex.join(["bassopt", verb, "scenario.toml", *options])))


def made_in_python(problem: Problem, folder: Path | None, how: str) -> Section:
    """For a result that no command repeats: `how` it came from this scenario."""
    return reproduction_from(f"This was made in Python, {how}.", scenario(problem, folder))


def reproduction_from(*parts: Code | str) -> Section:
    shown = [Section("What this was made from", *parts)] if any(isinstance(x, Code) for x in parts) else parts
    return Section("To reproduce this", *shown, versions())


def method_options(method: str, backend: str | None) -> list[str]:
    """The options that choose this way of solving, less those at their default."""
    if method != "collocation":
        return ["--method", method]
    return ["--backend", "cyipopt"] if backend == "cyipopt" else []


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
