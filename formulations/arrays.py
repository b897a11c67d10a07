"""Names for the array types used throughout."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

# A number, an array, or a CasADi or Pyomo expression: whatever supports arithmetic.
Expression: TypeAlias = Any


def bisect(is_past: Callable[[Array], Mask], low: Array, high: Array) -> Array:
    """For each element, the least float from `low` to `high` that `is_past`, or else `high`. None may be negative.

    Such floats are ordered as their bits are, so halving the bits finds it exactly in 63 steps, whatever its size.
    """
    below, above = (np.array(end, dtype=float).view(np.int64) for end in (low, high))
    for _ in range(63):
        middle = np.asarray(below + (above - below) // 2)
        past = is_past(middle.view(float))
        below, above = np.where(past, below, middle), np.where(past, middle, above)
    return np.asarray(above.view(float))


def anderson(results: Array, steps: Array, rcond: float) -> Array:
    """Anderson's extrapolation of a fixed-point iteration: the mix of its last `results` whose `steps`, mixed alike,
    come closest to 0. Both have a row for each iteration, the latest last."""
    steps = steps.reshape(len(steps), -1)
    shares = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=rcond)[0]
    return np.asarray(results[-1] - np.tensordot(shares, np.diff(results, axis=0), 1))
