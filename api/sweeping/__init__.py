"""Solving one problem over lists of values, or a grid of them."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from bassopt.files.text import PathLike, as_path
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.results.changes import whole_problem
from bassopt.results.plan import Plan
from bassopt.solvers.progress import report
from bassopt.sweeping.journal import Journal
from bassopt.sweeping.points import Points
from bassopt.sweeping.result import Sweep
from bassopt.sweeping.study import Outcome, Study
from bassopt.sweeping.workers import outcomes

__all__ = ["Sweep", "sweep"]


def sweep(
    problem: Problem | Plan,
    vary: Mapping[str, Iterable[Any]],
    *,
    method: str = "collocation",
    backend: str = "casadi",
    verify: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    journal: PathLike | None = None,
) -> Sweep:
    """Solve a problem at every combination of some values. A point that fails is a row with its `error`.

    Args:
        problem: The problem, or a plan of it.
        vary: A mapping from dotted keys, such as `constraint.total.max`, to the values to try.
        method: As for `solve`.
        backend: As for `solve`.
        verify: Whether to verify each plan.
        jobs: The number of local processes.
        scheduler: The address of a Dask scheduler, whose workers then do the solving.
        journal: A file to which each finished row is appended. A later sweep takes those rows from it.
    """
    if not isinstance(problem, Problem | Plan):
        raise InputError(f"sweep needs a Problem, not a {type(problem).__name__}. Read a file with load().")
    study = Study(Points.of(vary, whole_problem(problem)), method, backend, verify)
    return conduct(study, jobs, scheduler, None if journal is None else as_path(journal, "the journal"))


def conduct(study: Study, jobs: int, scheduler: str | None, path: Path | None) -> Sweep:
    points, journal = study.points, Journal(study, path)
    done: dict[int, Outcome] = journal.finished()
    resumed, left = len(done), [index for index in range(len(points)) if index not in done]
    with closing(outcomes(study, left, jobs, scheduler)) as stream:
        for index, outcome in stream:
            journal.add(index, outcome)
            done[index] = outcome
            report(f"solved {len(done):,} of {len(points):,} points")
    rows = tuple(points.values(index) | done[index] for index in range(len(points)))
    return Sweep(keys=tuple(points.axes), rows=rows, problem=points.first, resumed=resumed)
