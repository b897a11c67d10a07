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
