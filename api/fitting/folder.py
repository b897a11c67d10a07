"""The folder that a fit writes to: its scenario, which users go on to edit, and the files of earlier runs."""

import hashlib
import re
from collections.abc import Collection
from pathlib import Path

from bassopt.display.words import listed
from bassopt.files.output import backup_names
from bassopt.files.scenario_text import scenario_dict, scenario_text
from bassopt.files.text import is_file
from bassopt.files.toml_editing import Document
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem

SCENARIO, DRAWS = "scenario.toml", "draws.csv"
# What a fit, or a verb that takes its scenario, leaves in a folder.
_DERIVED = (
    *(SCENARIO, DRAWS, "plan.json", "schedule.csv", "plan.xlsx", "plan.png", "evaluation.png", "simulation.png"),
    *("adoption.csv", "policy.csv", "policy.png", "sweep.csv", "sweep.png", "comparison.csv", "comparison.png"),
)
_SIGNATURE = "# Written by bassopt fit. Edit it freely: a later fit keeps a copy if it no longer matches {}.\n"


def fitted_text(problem: Problem, folder: Path | None) -> str:
    """A fit's scenario, with each long list of its record on one line."""
    document = Document(scenario_text(problem.replace(fit=None), folder))
    for key, value in scenario_dict(problem, folder).get("fit", {}).items():
        document.table("fit").set(key, value)
    return document.text()


def signed(text: str) -> str:
    """The text under a line by which a later fit can tell whether it was edited."""
    return _SIGNATURE.format(hashlib.sha256(text.encode()).hexdigest()[:12]) + text


def kept_scenario(folder: Path) -> tuple[dict[str, bytes], list[str]]:
    """A copy, by its name, of a scenario in the folder that isn't as a fit wrote it, and a warning that says so."""
    if not is_file(path := folder / SCENARIO):
        return {}, []
    try:
        held = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} can't be read, so it can't be kept: {error.strerror}. Choose another folder."
        ) from None
    text = re.sub(r"\r+\n", "\n", held.decode(errors="replace"))
    if text == signed(text.partition("\n")[2]):
        return {}, []
    copy = backup_names(folder, {SCENARIO: held}, [path])[SCENARIO]
    return {copy: held}, [
        f"{path} held edits of yours, and is now this fit's. What it held is kept as {copy}. To put this fit's "
        f"numbers into that file and keep the rest, fit again with --into {folder / copy}."
    ]


def on_stale_files(folder: Path, fresh: Collection[str]) -> list[str]:
    """A warning that names the files which will lie beside the `fresh` ones, and don't come from this fit."""
    if not (stale := [name for name in _DERIVED if name not in fresh and is_file(folder / name)]):
        return []
    verb, them = ("are", "them") if len(stale) > 1 else ("is", "it")
    return [f"{listed(stale)} in {folder} {verb} stale, from before this fit. Make {them} again, or remove {them}."]


def on_stale_draws(scenario: Path, fresh: Path | None) -> list[str]:
    """A warning of earlier draws beside a scenario that was updated, unless the `fresh` ones go to that folder."""
    draws = scenario.expanduser().parent / DRAWS
    if not is_file(draws) or (fresh and fresh.expanduser().resolve() == draws.parent.resolve()):
        return []
    return [
        f"{draws} is stale: solving with it would put the earlier fit's values and start in place of these. "
        f"Fit again with --out {draws.parent} too."
    ]
