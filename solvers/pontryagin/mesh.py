"""The mesh on which this module holds every function of time.

An interval has ten points: its two ends, seen from inside, and eight Gauss nodes between them. The nodes carry the
polynomial and the quadrature. The ends are known more accurately, so the polynomial's miss there measures its error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import gauss, lagrange_basis, spread
from bassopt.formulations.errors import ConvergenceError
from bassopt.formulations.problem import Curve

ORDER = 8
MAX_INTERVALS = 20_000

NODES, WEIGHTS = gauss(ORDER)
POINTS = np.concatenate([[0.0], NODES, [1.0]])
TO_ENDS = lagrange_basis(NODES, np.array([0.0, 1.0]))
INNER = np.s_[:, 1:-1]
ENDS = np.s_[:, :: ORDER + 1]


@dataclass(frozen=True, eq=False)
class Mesh:
    """Intervals between `edges`. Values on it are indexed [interval, point, ...]."""

    edges: Array

    def __post_init__(self) -> None:
        if len(self) > MAX_INTERVALS:
            raise ConvergenceError(
                f"Pontryagin's equations need more than {MAX_INTERVALS:,} time steps here. "
                "Shorten the horizon, or bring the fastest and the slowest rates closer together."
            )

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def middles(self) -> Array:
        return self.edges[:-1] + self.widths / 2

    @cached_property
    def times(self) -> Array:
        return spread(self.edges, POINTS)

    @cached_property
    def weights(self) -> Array:
        return np.outer(self.widths, np.concatenate([[0.0], WEIGHTS, [0.0]]))

    def within(self, window: tuple[float, float]) -> NDArray[np.bool_]:
        """The intervals that make up a window."""
        return (self.middles > window[0]) & (self.middles < window[1])

    def integral(self, values: Array) -> Array:
        return np.asarray(np.einsum("in,in...->...", self.weights[INNER], values[INNER]))

    def sample(self, function: Callable[[Array], Array]) -> Array:
        """A function's values, where it may jump at an edge."""
        inner = function(self.times[INNER])
        ends = extrapolate(inner)
        return np.concatenate([ends[:, :1], inner, ends[:, 1:]], axis=1)

    def curve(self, values: Array) -> Curve:
        return Curve(self.edges, NODES, values[INNER])

    def including(self, times: ArrayLike) -> Self:
        extra = np.asarray(times, dtype=float)
        return type(self)(np.union1d(self.edges, extra[(extra > 0) & (extra < self.end)]))

    def split(self, pieces: Array) -> Self:
        """Each interval cut into at least that many equal parts."""
        counts = np.clip(np.ceil(pieces), 1, MAX_INTERVALS + 1).astype(np.int64)
        owner = np.repeat(np.arange(len(self)), counts)[: MAX_INTERVALS + 1]
        part = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        return type(self)(np.union1d(self.edges[owner] + self.widths[owner] * part / counts[owner], [self.end]))

    def refined(self, excess: Array, order: int = ORDER) -> Self:
        """Finer where the error, as a multiple of its tolerance, is above 1."""
        excess = np.nan_to_num(excess, nan=np.inf)
        return self.split(np.where(excess > 1, np.clip(1.2 * excess ** (1 / order), 2, 6), 1))

    def extended(self, end: float, width: float) -> Self:
        """Continued to `end`, by intervals that grow from about `width`."""
        count = max(1, int(np.ceil(np.log1p(0.6 * (end - self.end) / width) / np.log(1.6))))
        growth = np.cumsum(1.6 ** np.arange(count))
        return type(self)(np.concatenate([self.edges, self.end + (end - self.end) * growth[:-1] / growth[-1], [end]]))


def extrapolate(inner: Array) -> Array:
    """From values at the nodes to the polynomial's at both ends."""
    return np.asarray(TO_ENDS @ inner.reshape(len(inner), ORDER, -1)).reshape(len(inner), 2, *inner.shape[2:])


def defect(values: Array) -> Array:
    """How far the polynomial misses the ends of each interval, [interval, ...]."""
    return np.asarray(np.abs(extrapolate(values[INNER]) - values[ENDS]).max(axis=1))


def largest(values: Array) -> Array:
    """The largest magnitude in each interval."""
    return np.asarray(np.abs(values).reshape(len(values), -1).max(axis=1))


def relative(error: ArrayLike, scale: ArrayLike) -> Array:
    """`error / scale`, or the error itself where the scale is 0."""
    return np.asarray(error / np.where(np.asarray(scale) > 0, scale, 1.0))
