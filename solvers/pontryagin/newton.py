"""Newton's method for multiple shooting, whatever the campaign."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.errors import ConvergenceError

# A costate grows forwards as fast as its state decays. This many e-folds is as much as one shot should take.
E_FOLDS = 3.0
TOLERANCE = 1e-9
PERTURBATION = 1e-6
DENSE_UNKNOWNS = 700
# A Jacobian costs dozens of residuals, so it is kept while each step is this much shorter than the last.
REUSE = 0.2
# A shot is integrated by relaxation, until its path moves by no more than this. The Jacobian needs fewer digits.
SETTLED, SETTLED_FOR_JACOBIAN = 1e-12, 1e-10
MAX_RELAXATIONS = 80


class ShotResults(NamedTuple):
    """Each trial's `results`, `path` of (state, costate) and `effort`, and how far the last relaxation `moved`."""

    results: Array
    path: Array
    effort: Array
    moved: float


class BoundaryValueProblem(ABC):
    """A residual of unknowns that are scaled by their `units`, and start at a `guess`.

    Shot i reads the unknowns `reads[i]`, and adds its results to the rows `writes[i]`. Each row adds a `constant`,
    takes off `matched` times its own unknown, and is divided by its `scales`.
    """

    reads: Indices
    writes: Indices
    units: Array
    guess: Array
    constant: Array
    matched: Array
    scales: Array
    path: Array

    @abstractmethod
    def integrate(self, inputs: Array, tolerance: float) -> ShotResults:
        """All shots of all trials, from inputs [trial, shot, unknown]. They are relaxed from the last `path`."""

    def residual(self, unknowns: Array) -> Array:
        """The scaled residual. It leaves behind the shots' `path` and `effort`, and whether they `settled`."""
        results, path, effort, moved = self.integrate((unknowns * self.units)[self.reads][None], SETTLED)
        self.effort, self.settled = effort[0], moved < PERTURBATION
        if np.isfinite(path).all():
            self.path = path[0]
        added = np.bincount(self.writes.ravel(), results[0].ravel(), len(unknowns))
        return np.asarray((added + self.constant - self.matched * unknowns * self.units) / self.scales)

    def factored(self, unknowns: Array) -> Callable[[Array], Array]:
        """A solver for the Jacobian, by finite differences. One perturbation serves all shots at once."""
        inputs, count = (unknowns * self.units)[self.reads], self.reads.shape[1]
        nudges = PERTURBATION * self.units[self.reads] * np.eye(count + 1, count)[:, None]
        results = self.integrate(inputs + nudges, SETTLED_FOR_JACOBIAN).results
        blocks = (results[:-1] - results[-1]) / (PERTURBATION * self.scales[self.writes])
        rows, columns = np.broadcast_arrays(self.writes[None], self.reads.T[..., None])
        diagonal = np.arange(len(unknowns))
        values = np.concatenate([blocks.ravel(), -self.matched * self.units / self.scales])
        return _factored(values, np.concatenate([rows.ravel(), diagonal]), np.concatenate([columns.ravel(), diagonal]))


def newton(shots: BoundaryValueProblem) -> tuple[Array, int] | None:
    """The unknowns at which the residual vanishes and the steps taken, or None if it diverges."""
    # A trial step may overflow. Its residual is then no smaller, and the step is halved.
    with np.errstate(all="ignore"):
        try:
            return _iterate(shots)
        except (np.linalg.LinAlgError, RuntimeError, ConvergenceError):
            return None


def _iterate(shots: BoundaryValueProblem) -> tuple[Array, int] | None:
    unknowns, solve = shots.guess, None
    miss = shots.residual(unknowns)
    for iteration in range(25):
        if not shots.settled:
            # Differences of such shots are noise, and each Jacobian would take the most relaxations allowed.
            return None
        size = np.abs(miss).max()
        if not size > TOLERANCE:
            return (unknowns, iteration) if np.isfinite(size) else None
        solve = solve or shots.factored(unknowns)
        step, path = -solve(miss), shots.path
        for fraction in (1.0, 0.5, 0.2, 0.05):
            trial = shots.residual(unknowns + fraction * step)
            # Deuflhard's test: the next step must be shorter. It doesn't depend on how the rows are scaled.
            contraction = np.linalg.norm(solve(trial)) / np.linalg.norm(step)
            if contraction < 1:
                break
            shots.path = path
        else:
            return None
        unknowns, miss, solve = unknowns + fraction * step, trial, solve if contraction < REUSE else None
    return None


def _factored(values: Array, rows: Indices, columns: Indices) -> Callable[[Array], Array]:
    count = int(rows.max()) + 1
    if count <= DENSE_UNKNOWNS:
        inverse = np.linalg.inv(np.bincount(rows * count + columns, values, count**2).reshape(count, count))
        return lambda miss: np.asarray(inverse @ miss)
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    factors = splu(csc_array((values, (rows, columns)), shape=(count, count)))
    return lambda miss: np.asarray(factors.solve(miss))
