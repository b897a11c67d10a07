"""The infinite complete network. With a_k the share of segment k, and w the weight `within`,

    f_k' = (p_k + q_k φ_k) (a_k - f_k),        φ_k = w f_k / a_k + (1 - w) f,
    -λ_k' = -(p_k + q_k φ_k) λ_k + w λ_k q_k (1 - f_k / a_k) + (1 - w) Σ_j λ_j q_j (a_j - f_j).

It is integrated in `z_k = -ln(1 - f_k / a_k)`, which is never stiff and keeps the last non-adopters accurate.
"""

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.solvers.pontryagin.networks.equations import Coupling, SmallEquations, stack


class Bass(SmallEquations):
    def __init__(self, shares: Array, within: float, seeded: Array) -> None:
        self.shares = shares
        self.start = -np.log1p(-seeded) * np.ones(len(shares))
        # [k, j] is the derivative of φ_k by f_j.
        self.influence = np.diag(within / shares) + (1 - within)

    def report(self, x: Array) -> Array:
        return np.asarray(-self.shares * np.expm1(-np.maximum(x, 0.0)))

    def _waiting(self, x: Array) -> Array:
        return np.asarray(self.shares * np.exp(-np.maximum(x, 0.0)))

    def _felt(self, x: Array) -> Array:
        return _times(self.report(x), self.influence)

    def field(self, x: Array, rates: Array) -> Array:
        return rates[..., 0, :] + rates[..., 1, :] * self._felt(x)

    def observe(self, x: Array) -> Array:
        waiting = self._waiting(x)
        return stack(self.report(x), waiting, waiting * self._felt(x))

    def pull_back(self, x: Array, loads: Array) -> Array:
        direct = loads[..., 0, :] - loads[..., 1, :] - loads[..., 2, :] * self._felt(x)
        return direct + _times(loads[..., 2, :] * self._waiting(x), self.influence)

    def adjoint(self, x: Array, rates: Array) -> tuple[Array, Coupling]:
        swayed, own = rates[..., 1, :] * self._waiting(x), np.diag(self.influence)
        others = self.influence - np.diag(own)
        return self.field(x, rates) - own * swayed, lambda costate: _times(costate * swayed, others)

    def gains(self, x: Array, costate: Array) -> Array:
        worth = costate * self._waiting(x)
        return stack(worth, worth * self._felt(x))


def _times(values: Array, symmetric: Array) -> Array:
    """One product of matrices, since NumPy is slow over a stack of small ones."""
    return np.asarray(np.dot(values.reshape(-1, len(symmetric)), symmetric)).reshape(values.shape)
