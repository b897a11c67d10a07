"""The infinite line. With `E = (1 - seeded) exp(-y)`,

    f' = (p + q (1 - E)) (1 - f),        y' = p,
    -λ_f' = -(p + q (1 - E)) λ_f,        -λ_y' = q E (1 - f) λ_f.

It is integrated in `z = -ln(1 - f)` and y.
"""

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.solvers.pontryagin.networks.equations import Coupling, SmallEquations


class InfiniteLine(SmallEquations):
    def __init__(self, seeded: Array) -> None:
        self.head_start = -np.log1p(-seeded[:, 0])
        self.start = _pair(self.head_start, np.zeros(len(seeded)))

    def _parts(self, x: Array) -> tuple[Array, Array]:
        """`1 - f` and `1 - E`."""
        x = np.maximum(x, 0.0)
        return np.exp(-x[..., 0]), -np.expm1(-x[..., 1] - self.head_start)

    def report(self, x: Array) -> Array:
        return _pair(-np.expm1(-np.maximum(x[..., 0], 0.0)), x[..., 1])

    def field(self, x: Array, rates: Array) -> Array:
        p, q = rates[..., 0, 0], rates[..., 1, 0]
        return _pair(p + q * self._parts(x)[1], p)

    def observe(self, x: Array) -> Array:
        waiting, felt = self._parts(x)
        return np.stack([self.report(x)[..., 0], waiting, waiting * felt], axis=-1)[..., None]

    def pull_back(self, x: Array, loads: Array) -> Array:
        waiting, felt = self._parts(x)
        on_f, on_a, on_b = np.moveaxis(loads[..., 0], -1, 0)
        return _pair(on_f - on_a - on_b * felt, on_b * waiting * (1 - felt))

    def adjoint(self, x: Array, rates: Array) -> tuple[Array, Coupling]:
        waiting, felt = self._parts(x)
        swayed, nothing = rates[..., 1, 0] * (1 - felt) * waiting, np.zeros_like(felt)
        return _pair(self.field(x, rates)[..., 0], nothing), lambda costate: _pair(nothing, swayed * costate[..., 0])

    def gains(self, x: Array, costate: Array) -> Array:
        waiting, felt = self._parts(x)
        worth = costate[..., 0] * waiting
        return _pair(worth + costate[..., 1], worth * felt)[..., None]


def _pair(first: Array, second: Array) -> Array:
    return np.concatenate([first[..., None], second[..., None]], axis=-1)
