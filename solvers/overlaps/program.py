"""The linear program over the changes of the multipliers, and a quick proof that there are none."""

from collections.abc import Sequence

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.errors import ConvergenceError
from bassopt.solvers.overlaps.conditions import Block

# A row may drift by this share of its terms, since a user's function is differentiated numerically.
DRIFT = 1e-6
# No multiplier is raised by more than this many times the largest one.
REACH = 1e3
# Up to this many entries, a matrix's rank is found sooner than a linear program is solved.
DENSE = 1e6


class Program:
    """The `counted` rows of these blocks. Each column is scaled to a largest entry of 1, and so counts in money."""

    def __init__(self, blocks: Sequence[Block], counted: Mask) -> None:
        sizes = [len(block.now) for block in blocks]
        self.block = np.repeat(np.arange(len(blocks)), sizes)
        self.side = np.repeat([block.side for block in blocks], sizes)
        self._twins = np.concatenate([block.twins for block in blocks])
        rows, values = np.concatenate([b.rows for b in blocks]), np.concatenate([b.values for b in blocks])
        columns = np.concatenate([b.columns + first for b, first in zip(blocks, np.cumsum([0, *sizes]), strict=False)])
        places, entry = np.unique(rows * len(self.block) + columns, return_inverse=True)
        values, (rows, columns) = np.bincount(entry, values), np.divmod(places, len(self.block))
        scale = np.zeros(len(self.block))
        np.maximum.at(scale, columns, np.abs(values))
        scale[scale == 0] = 1.0
        self.now = np.concatenate([block.now for block in blocks]) * scale
        self.weights = np.concatenate([block.weights for block in blocks]) / scale
        kept = counted[rows] & (values != 0)
        self._rows, self._columns, self._values = rows[kept], columns[kept], (values / scale[columns])[kept]

    def may_vary(self, idle: Mask) -> Mask:
        """The columns that aren't shown to be fixed. A row with one unknown fixes it, and most plans need no more."""
        free = ~self._twins & np.isin(np.arange(len(self.block)), self._columns)
        while True:
            live = free[self._columns] & ~idle[self._rows]
            alone = live & (np.bincount(self._rows[live], minlength=len(idle))[self._rows] == 1)
            if not alone.any():
                break
            free[self._columns[alone]] = False
        rows = np.unique(self._rows[live], return_inverse=True)[1]
        if live.any() and (rows.max() + 1) * free.sum() <= DENSE:
            matrix = np.zeros((rows.max() + 1, free.sum()))
            matrix[rows, (np.cumsum(free) - 1)[self._columns[live]]] = self._values[live]
            matrix /= np.abs(matrix).max(axis=1, keepdims=True)
            free &= np.linalg.matrix_rank(matrix, tol=100 * DRIFT) < free.sum()
        return np.asarray(free)

    def least(self, cost: Array, room: Array, idle: Mask) -> float:
        """The least `cost @ change`. An `idle` row may rise, or fall by its `room`."""
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import csr_array

        used, rows = np.unique(self._rows, return_inverse=True)
        matrix = csr_array((self._values, (rows, self._columns)), shape=(len(used), len(cost)))
        size, drift = abs(matrix).max(axis=1).toarray().ravel(), DRIFT * (abs(matrix) @ self.now)
        lower, upper = -drift - np.where(idle, room, 0.0)[used], np.where(idle[used], np.inf, drift)
        unit = np.abs(cost).max() or 1.0
        result = milp(
            cost / unit,
            constraints=LinearConstraint(matrix / size[:, None], lower / size, upper / size),
            bounds=Bounds(-self.now, REACH * (1 + max(self.now.max(), (lower / size).max(initial=0.0)))),
        )
        if not result.success:
            raise ConvergenceError(
                f"the prices of limits that overlap couldn't be told apart ({result.message}). Drop a redundant one."
            )
        return float(unit * result.fun)
