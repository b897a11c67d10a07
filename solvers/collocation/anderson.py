"""Anderson's acceleration of a fixed-point iteration (Walker and Ni 2011), for one that climbs to a maximum."""

import numpy as np

from bassopt.formulations.arrays import Array

MEMORY = 5
# Older points were far away, where the map had another slope, so they aren't trusted to the last digit.
RIDGE = 3e-4


class Anderson:
    """`damping` is the share of a change that is taken. It starts low, since a first answer tends to overshoot."""

    def __init__(self) -> None:
        self.damping = 0.36
        self._history: list[Array] = []

    def slow_down(self, *, forget: bool) -> None:
        self.damping *= 0.6
        if forget:
            del self._history[:-1]

    def step(self, point: Array, change: Array, metric: Array) -> Array:
        """To the combination of the latest points whose change is least, and on by that change."""
        self.damping = min(1.4 * self.damping, 1.0)
        earlier, now = self._history[-MEMORY:], np.array([point, change])
        self._history = [*earlier, now]
        if earlier:
            moves, answers = (np.array(earlier) - now).swapaxes(0, 1)
            seen, wanted = answers * metric, change * metric
            gram = seen @ seen.T
            diagonal = gram.ravel()[:: len(gram) + 1]
            diagonal += RIDGE * diagonal + 1e-300
            step = self.damping * change - np.linalg.solve(gram, seen @ wanted) @ (moves + self.damping * answers)
            # The method finds any stationary point, and only an uphill step leads to a maximum.
            if (step * metric) @ wanted > 0:
                return np.asarray(step)
            del self._history[:-1]
        return self.damping * change
