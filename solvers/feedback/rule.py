"""A policy as a table: the efforts by time and by what the firm sees."""

from dataclasses import dataclass

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.campaign import Response


@dataclass(frozen=True, eq=False)
class Rule:
    """The `efforts[knot, seen, channel]`, linear between `times` and held after them. A repeated time is a jump.

    For each thing seen, `adoption` is the share that has adopted, and `audience[seen, channel]` is the spend per
    consumer at a level of 1, or NaN where that depends on what isn't seen. On a finite network the firm sees
    `counts @ stride`, from the adopters in each segment of a complete network or at each node of a graph.
    """

    times: Array
    efforts: Array
    adoption: Array
    audience: Array
    stride: Indices

    def levels(self, t: Array, rows: Indices, law: Response) -> Array:
        """The levels [..., row, channel]. They are interpolated themselves, so that limits hold between knots too."""
        cell, into = _place(self.times, t)
        first, last = (law.level(self.efforts[knot[..., None], rows]) for knot in (cell, cell + 1))
        return np.asarray(first + into[..., None, None] * (last - first))


def interpolate(times: Array, values: Array, t: float) -> Array:
    cell, into = _place(times, t)
    return np.asarray((1 - into) * values[cell] + into * values[cell + 1])


def _place(times: Array, t: Array | float) -> tuple[Indices, Array]:
    """The cell of each time, the later one at a jump, and how far into it the time is."""
    cell = np.clip(np.searchsorted(times, t, side="right") - 1, 0, len(times) - 2)
    width = times[cell + 1] - times[cell]
    return cell, np.clip(t - times[cell], 0.0, width) / np.maximum(width, 1e-300)
