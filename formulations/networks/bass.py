"""The infinite complete network: the Bass model, with any number of segments.

    f_k' = (share_k - f_k) (p_k + q_k felt_k),    felt_k = within f_k / share_k + (1 - within) f

Here f_k is segment k's adopters as a share of the whole market, and f is their sum.
"""

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.networks.interface import Aggregates, Point, Vector


class InfiniteComplete:
    def __init__(self, shares: Array, within: float, adopted: float) -> None:
        self.structure = ("infinite complete", len(shares))
        self.start = adopted * shares
        self.constants = np.append(shares, within)

    def aggregates(self, point: Point) -> Aggregates:
        *shares, within = point.constants
        f = sum(point.x)
        waiting = [share - f_k for share, f_k in zip(shares, point.x, strict=True)]
        felt = [within * f_k / share + (1 - within) * f for share, f_k in zip(shares, point.x, strict=True)]
        return Aggregates(point.x, waiting, [left * pull for left, pull in zip(waiting, felt, strict=True)])

    def dynamics(self, point: Point, p: Vector, q: Vector) -> Vector:
        _, waiting, exposed = self.aggregates(point)
        return [p[k] * waiting[k] + q[k] * exposed[k] for k in range(len(waiting))]
