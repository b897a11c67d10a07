"""Least squares within bounds: SciPy's, on a curve whose derivatives come by complex step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array

MAX_EVALUATIONS = 500
COMPLEX_STEP = 1e-30
# How accurate a curve is in closed form, and where a network's equations have to be integrated.
ROUNDING, INTEGRATION = 1e-15, 1e-11
# A coordinate this close to a bound, on a scale of 1, may belong on it.
NEAR_BOUND = 1e-5


class Minimum(NamedTuple):
    """Where a descent ended, its sum of squares there, and whether it had stopped improving."""

    x: Array
    squares: float
    converged: bool


def complex_steps(x: Array) -> Array:
    """The points [..., step, coordinate] whose images, over `COMPLEX_STEP`, hold the derivatives at x."""
    return np.asarray(x[..., None, :] + 1j * COMPLEX_STEP * np.eye(x.shape[-1]))


@dataclass(frozen=True, eq=False)
class Surface:
    """A `curve` from points [..., coordinate] in a box to values [..., observation]. If it `is_analytic`, it takes
    complex points."""

    curve: Callable[[Array], Array]
    lower: Array
    upper: Array
    is_analytic: bool

    @property
    def precision(self) -> float:
        return ROUNDING if self.is_analytic else INTEGRATION

    def jacobian(self, x: Array) -> Array:
        """The derivatives [..., observation, coordinate]. Any differences go upwards: a curve may end at a bound."""
        if self.is_analytic:
            return np.asarray(np.swapaxes(self.curve(complex_steps(x)).imag, -1, -2) / COMPLEX_STEP)
        step = self.precision**0.5
        values = self.curve(x[..., None, :] + step * np.eye(x.shape[-1] + 1, x.shape[-1]))
        return np.asarray(np.swapaxes(values[..., :-1, :] - values[..., -1:, :], -1, -2) / step)

    def squares(self, x: Array, target: Array) -> Array:
        return np.asarray(np.sum((self.curve(x) - target) ** 2, axis=-1))

    def descend(self, start: Array, target: Array, least_gain: float = 0.0) -> Minimum:
        """The best fit to a target that is nearest to a start. A step has to gain so much of the sum of squares."""
        from scipy.optimize import least_squares

        found = least_squares(
            lambda x: self.curve(x) - target,
            np.clip(start, self.lower, self.upper),
            self.jacobian,
            (self.lower, self.upper),
            x_scale="jac",
            ftol=max(least_gain, 1e3 * self.precision),
            xtol=self.precision**0.5 / 100,
            gtol=self.precision,
            max_nfev=MAX_EVALUATIONS,
        )
        x = self._onto_bounds(found.x, target)
        return Minimum(x, float(self.squares(x, target)), found.status > 0)

    def _onto_bounds(self, x: Array, target: Array) -> Array:
        """SciPy stays strictly inside the box, but a rate of exactly 0, or a size that runs off, is a finding."""
        nearest = np.where(x - self.lower < self.upper - x, self.lower, self.upper)
        for coordinate in np.flatnonzero(np.abs(x - nearest) < NEAR_BOUND * np.maximum(np.abs(nearest), 1.0)):
            moved = np.where(np.arange(len(x)) == coordinate, nearest, x)
            there, here = self.squares(np.array([moved, x]), target)
            # Sales that fit exactly leave nothing to compare but rounding.
            if there <= here * (1 + 1e-7) + self.precision * (target @ target):
                x = moved
        return x
