"""The infinite line, where each consumer has two neighbours.

    f' = (1 - f) (p + q (1 - (1 - a) exp(-y))),    y' = p

The paper has a = 0. With a chance a of having adopted at launch, f starts there.
"""

import numpy as np

from bassopt.formulations.networks.interface import Aggregates, Point, Vector


class InfiniteLine:
    structure = "infinite line"

    def __init__(self, adopted: float) -> None:
        self.start = np.array([adopted, 0.0])
        self.constants = np.array([adopted])

    def aggregates(self, point: Point) -> Aggregates:
        (f, y), (a,) = point.x, point.constants
        return Aggregates([f], [1 - f], [(1 - f) * (1 - (1 - a) * point.exp(-y))])

    def dynamics(self, point: Point, p: Vector, q: Vector) -> Vector:
        _, (waiting,), (exposed,) = self.aggregates(point)
        return [p[0] * waiting + q[0] * exposed, p[0]]
