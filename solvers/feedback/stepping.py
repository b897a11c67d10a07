"""An adaptive, L-stable integrator for equations that can solve their own implicit steps.

A large market's rates grow with its size, so its equations are stiff. SciPy's stiff methods would factor a Jacobian,
where a chain needs only one pass. The method is Kennedy and Carpenter's ESDIRK4(3)6L[2]SA.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError

# `solve(t, known, h, y, slope)` fills in `y = known + h * slope`, with the slope at (t, y), and says if it could.
Implicit: TypeAlias = Callable[[float, Array, float, Array, Array], bool]

DIAGONAL = 1 / 4
STAGES = tuple(
    np.array(row)
    for row in (
        [1 / 4],
        [8611 / 62500, -1743 / 31250],
        [5012029 / 34652500, -654441 / 2922500, 174375 / 388108],
        [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912],
        [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211],
    )
)
NODES = (1 / 2, 83 / 250, 31 / 50, 17 / 20, 1.0)
ERROR = np.r_[STAGES[-1], DIAGONAL] - np.array(
    [4586570599 / 29645900160, 0, 178811875 / 945068544, 814220225 / 1159782912, -3700637 / 11593932, 61727 / 225920]
)
MAX_STEPS = 20_000


def integrate(
    solve: Implicit, y: Array, start: float, stop: float, tolerance: float, floor: float
) -> Iterator[tuple[float, Array]]:
    """The time and y, at the start and after each step. The slope is along the way from `start` to `stop`.

    Each step's error is within `tolerance * (|y| + floor)`, on average over its components.
    """
    slopes, trial = np.empty((len(ERROR), len(y))), np.empty(len(y))
    # Distance is measured from the start, where the shortest steps are, so that rounding doesn't swallow them.
    length, direction, done = abs(stop - start), np.sign(stop - start), 0.0
    solve(start, y, 0.0, trial, slopes[0])
    yield start, y

    h = 1e-4 * length
    for _ in range(MAX_STEPS):
        last = done + 1.01 * h >= length
        h = length - done if last else h
        solved = all(
            solve(start + direction * (done + node * h), y + (h * row) @ slopes[:i], DIAGONAL * h, trial, slopes[i])
            for i, (node, row) in enumerate(zip(NODES, STAGES, strict=True), 1)
        )
        with np.errstate(all="ignore"):
            error = np.mean(np.abs((h * ERROR) @ slopes) / (np.abs(y) + floor)) / tolerance
        error = error if solved and np.isfinite(error) else 1e6
        if error <= 1:
            y, done, slopes[0] = trial.copy(), done + h, slopes[-1]
            yield stop if last else start + direction * done, y
            if last:
                return
        h *= float(np.clip(0.9 * max(error, 1e-9) ** -0.25, 0.1, 4.0))
    raise ConvergenceError(
        f"the feedback equations took more than {MAX_STEPS:,} steps, and stopped at t = {start + direction * done:g}. "
        "Check that the rates and the horizon are in the same unit of time, or cap the spend rate."
    )
