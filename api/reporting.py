"""The verb `report`: a result's files, as the command line writes them for `--out`."""

from pathlib import Path
from typing import Any

from bassopt.files.output import check_folder, write_files
from bassopt.files.text import PathLike, as_path
from bassopt.fitting import Fit
from bassopt.formulations.errors import InputError
from bassopt.reports import comparison, evaluation, fit, plan, policy, simulation, sweep, verification
from bassopt.results.comparison import Comparison
from bassopt.results.evaluation import Evaluation
from bassopt.results.plan import Plan
from bassopt.results.policy import Policy
from bassopt.results.simulation import Simulation
from bassopt.results.unsaved import unsaved_functions
from bassopt.results.verification import Verification
from bassopt.solving import verify
from bassopt.sweeping import Sweep


def report(result: Any, folder: PathLike, *, title: str | None = None) -> list[Path]:
    """Write report.html and a result's other files, all or none, and return their paths.

    Args:
        result: What any verb returned. A plan is verified first, unless it was saved with functions that are now
            missing.
        folder: The folder to write to. It is made if need be.
        title: The report's heading. By default, the folder's name.
    """
    target = as_path(folder, "the report's folder")
    check_folder(target)
    return write_files(target, _files(result, title or target.resolve().name, target, title))


def _files(result: Any, title: str, folder: Path, heading: str | None) -> dict[str, str | bytes]:
    match result:
        case Plan():
            checked = None if unsaved_functions(result.problem) else verify(result)
            return plan.files(result, checked, title, folder, None, heading=heading)
        case Verification():
            return verification.files(result, title)
        case Evaluation():
            return evaluation.files(result, title, folder, None)
        case Simulation():
            return simulation.files(result, None, title, folder)
        case Policy():
            return policy.files(result, title, folder)
        case Fit():
            return fit.files(result, None, title, folder)
        case Sweep():
            return sweep.files(result, result.problem, title, folder, None)
        case Comparison():
            return comparison.files(result, title, folder)
    raise InputError(f"report got a {type(result).__name__}. Give it what a verb returns, such as the Plan of solve.")
