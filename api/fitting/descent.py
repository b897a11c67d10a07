"""Least squares within bounds by Levenberg-Marquardt, for many problems at once.

SciPy solves one at a time. A fit tries several starts, and its draws are hundreds of refits, so here they share
each evaluation of the curve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.arrays import Array

MAX_ITERATIONS = 200


class Minima(NamedTuple):
    """Where each descent ended, its sum of squares there, and whether it had stopped improving."""

    x: Array
    squares: Array
    converged: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Surface:
    """A `curve` from points [..., coordinate] in a box to values [..., observation], accurate to `precision`."""

    curve: Callable[[Array], Array]
    lower: Array
    upper: Array
    precision: float

    def jacobian(self, x: Array, values: Array) -> Array:
        """The derivatives [..., observation, coordinate], by steps upwards: a curve may end at a lower bound."""
        step = self.precision**0.5
        ahead = self.curve(x[..., None, :] + step * np.eye(x.shape[-1]))
        return np.asarray(np.swapaxes(ahead - values[..., None, :], -1, -2) / step)

    def descend(self, starts: Array, targets: Array) -> Minima:
        """From each of the `starts` [problem, coordinate], the nearest best fit to that problem's `targets`."""
        x = np.clip(starts, self.lower, self.upper)
        values = self.curve(x)
        targets = np.broadcast_to(targets, values.shape)
        squares = np.sum((targets - values) ** 2, axis=-1)
        slopes = np.zeros((*values.shape, x.shape[-1]))
        damping = np.full(len(x), 1e-3)
        running, moved = np.arange(len(x) if x.size else 0), np.arange(len(x))
        for _ in range(MAX_ITERATIONS):
            if not len(running):
                break
            if len(moved):
                slopes[moved] = self.jacobian(x[moved], values[moved])
            trial = self._step(x[running], slopes[running], (targets - values)[running], damping[running])
            reached = self.curve(trial)
            gain = squares[running] - np.sum((targets[running] - reached) ** 2, axis=-1)
            better = gain > 0
            stalled = np.abs(trial - x[running]).max(axis=-1) < self.precision**0.5 / 100
            done = stalled | (better & (gain < 1e3 * self.precision * squares[running]) & (damping[running] < 1))
            improved = running[better]
            x[improved], values[improved] = trial[better], reached[better]
            squares[improved] = np.sum((targets[improved] - values[improved]) ** 2, axis=-1)
            damping[running] = np.maximum(damping[running] * np.where(better, 0.2, 6.0), 1e-12)
            running, moved = running[~done], running[better & ~done]
        return Minima(x, squares, ~np.isin(np.arange(len(x)), running))

    def _step(self, x: Array, slopes: Array, residuals: Array, damping: Array) -> Array:
        downhill = np.einsum("bnk,bn->bk", slopes, residuals)
        lengths = np.linalg.norm(slopes, axis=1)
        held = ((x <= self.lower) & (downhill < 0)) | ((x >= self.upper) & (downhill > 0)) | (lengths == 0)
        scale = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=~held)
        scaled = slopes * scale[:, None]
        normal = np.swapaxes(scaled, 1, 2) @ scaled + damping[:, None, None] * np.eye(x.shape[-1])
        step = scale * np.linalg.solve(normal, (scale * downhill)[..., None])[..., 0]
        return np.asarray(np.clip(x + step, self.lower, self.upper))
