"""The infinite random graph: one message m_d for the arcs into nodes of degree d, and `y = ∫ p`.

With a_d the share of nodes of degree d, w_d the weight of a tie into one, and `E = (1 - seeded) exp(-y)`,

    m_d' = -q w_d (m_d - c),        c = E Σ_d d a_d m_d^(d-1) / mean degree,        1 - f = E Σ_d a_d m_d^d,
    -λ_d' = -q w_d λ_d + q (Σ_e w_e λ_e) ∂c/∂m_d,        -λ_y' = -q (Σ_e w_e λ_e) c.
"""

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.solvers.pontryagin.networks.equations import Coupling, SmallEquations, stack


class DegreeMessages(SmallEquations):
    def __init__(self, degrees: Indices, shares: Array, weights: Array, seeded: Array) -> None:
        tied = degrees > 0
        self.degrees, self.shares, self.weights = degrees[tied].astype(float), shares[tied], weights[tied]
        self.isolated = float(shares[~tied].sum())
        self.mean = float(degrees @ shares) or 1.0
        self.unseeded = 1 - seeded
        self.start = _join(np.ones((len(seeded), tied.sum())), np.zeros_like(seeded))

    def _parts(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """m, E, the derivatives of `1 - f` by m, and c."""
        m, alone = np.clip(x[..., :-1], 1e-30, 1.0), self.unseeded * np.exp(-np.maximum(x[..., -1:], 0.0))
        slopes = alone * (self.degrees * self.shares) * np.exp(np.maximum((self.degrees - 1) * np.log(m), -200.0))
        return m, alone, slopes, _total(slopes) / self.mean

    def _curvatures(self, m: Array, slopes: Array) -> Array:
        return np.asarray((self.degrees - 1) * slopes / m)

    def _waiting(self, m: Array, alone: Array, slopes: Array) -> Array:
        return alone * self.isolated + _total(slopes * m / self.degrees)

    def _echo(self, alone: Array) -> Array:
        """The part of c that is linear in m. Only chains of degree 2 feed a message back to itself for long."""
        return np.asarray(alone * (self.degrees == 2) * 2 * self.shares / self.mean)

    def field(self, x: Array, rates: Array) -> Array:
        m, alone, _, cavity = self._parts(x)
        # The linear part goes on past the bounds on m, or the relaxation would diverge there.
        cavity = cavity + _total(self._echo(alone) * (x[..., :-1] - m))
        return _join(rates[..., 1, :] * self.weights * (cavity - x[..., :-1]), rates[..., 0, :])

    def decay(self, x: Array, rates: Array) -> Array:
        echo = self._echo(self._parts(x)[1])
        return _join(rates[..., 1, :] * self.weights * (1 - echo), np.zeros_like(x[..., -1:]))

    def observe(self, x: Array) -> Array:
        m, alone, slopes, cavity = self._parts(x)
        waiting = self._waiting(m, alone, slopes)
        return stack(1 - waiting, waiting, _total(slopes * self.weights * (m - cavity)))

    def pull_back(self, x: Array, loads: Array) -> Array:
        m, alone, slopes, cavity = self._parts(x)
        on_waiting, on_b = loads[..., 1, :] - loads[..., 0, :], loads[..., 2, :]
        curvatures, reach = self._curvatures(m, slopes), _total(slopes * self.weights)
        b_by_m = self.weights * (curvatures * (m - cavity) + slopes) - reach * curvatures / self.mean
        b_by_y = 2 * reach * cavity - _total(slopes * self.weights * m)
        return _join(on_waiting * slopes + on_b * b_by_m, on_b * b_by_y - on_waiting * self._waiting(m, alone, slopes))

    def adjoint(self, x: Array, rates: Array) -> tuple[Array, Coupling]:
        m, _, slopes, cavity = self._parts(x)
        q, weights = rates[..., 1, :], np.append(self.weights, 0.0)
        spread = q * _join(self._curvatures(m, slopes) / self.mean, -cavity)
        own = spread * weights
        return q * weights - own, lambda costate: spread * _total(costate * weights) - own * costate

    def gains(self, x: Array, costate: Array) -> Array:
        m, _, _, cavity = self._parts(x)
        return stack(costate[..., -1:], _total(costate[..., :-1] * self.weights * (cavity - m)))


def _join(messages: Array, y: Array) -> Array:
    return np.concatenate([messages, y], axis=-1)


def _total(values: Array) -> Array:
    return np.asarray(np.einsum("...d->...", values))[..., None]
