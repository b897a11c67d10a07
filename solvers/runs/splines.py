"""Smooth curves in time, fitted to noisy values by least squares."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import BSpline

from bassopt.formulations.arrays import Array

DEGREE = 3
# Where the data weigh less than this share of their largest weight, a curve keeps the level that it has beside them.
FAINT = 1e-5


@dataclass(frozen=True, eq=False)
class Basis:
    """Cubic B-splines on these `knots`. Past the last one, a curve holds its value."""

    knots: Array

    @classmethod
    def of(cls, inner: Array, jumps: Iterable[float], end: float) -> Self:
        """Splines from 0 to `end` that may bend at the `inner` times, unless those crowd one of the `jumps`."""
        fixed = np.unique([0.0, *(time for time in jumps if time < end), end])
        gaps = np.diff(np.r_[0.0, inner, end])
        is_apart = np.abs(inner[:, None] - fixed).min(axis=1) > 0.4 * np.minimum(gaps[:-1], gaps[1:])
        return cls(np.sort(np.append(inner[is_apart], fixed.repeat(DEGREE + 1))))

    def at(self, t: Array) -> Array:
        """Each spline at each time, [time, spline]."""
        return np.asarray(BSpline.design_matrix(np.clip(t.ravel(), 0.0, self.knots[-1]), self.knots, DEGREE).toarray())

    def moments(self, t: Array, masses: Array) -> Array:
        """The sum of each spline times the `masses[time, ...]`."""
        return np.tensordot(self.at(t), masses, axes=(0, 0))

    def fit(self, t: Array, weights: Array, moments: Array) -> "Spline":
        """The curves that, times the `weights[time, ...]`, have these `moments`."""
        design, flat = self.at(t), weights.reshape(t.size, -1)
        steps = np.diff(np.eye(design.shape[1]), axis=0)
        gram = np.einsum("tk,tc,tl->ckl", design, flat, design, optimize=True)
        scale = gram.max(axis=(1, 2), keepdims=True) + 1e-300
        gram = gram / scale + FAINT * (steps.T @ steps + 1e-6 * np.eye(design.shape[1]))
        solved = np.linalg.solve(gram, moments.reshape(len(moments), -1).T[..., None] / scale)
        return Spline(self, solved[..., 0].T.reshape(moments.shape))


@dataclass(frozen=True, eq=False)
class Spline:
    basis: Basis
    coefficients: Array

    def __call__(self, t: Array) -> Array:
        knots = self.basis.knots
        return np.asarray(BSpline(knots, self.coefficients, DEGREE)(np.clip(t, 0.0, knots[-1])))
