"""How far a fit may be off: standard errors, intervals and draws.

The noise in sales may be constant, or grow with them. The estimate is least squares either way, but its error
differs by a factor of two or more. So each kind of noise is weighed by how well it explains the residuals
(their restricted likelihood), and the error is taken over all kinds.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bassopt.fitting.model import SalesModel
from bassopt.formulations.arrays import Array

LEVEL = 0.9
Z = NormalDist().inv_cdf((1 + LEVEL) / 2)

# The variance is `floor**2 + (sales / peak)**power`: from constant, through counts, to proportional.
NOISES = ((0.0, 0.0), (0.5, 1e-3), (1.0, 1e-3), (1.5, 1e-3), (2.0, 1e-3), (2.0, 0.03), (2.0, 0.3))

# A refit can run off to an endless market, which would swamp every mean over the draws.
LARGEST_DRAWN_SIZE = 5.0


class Noise(NamedTuple):
    """The `chance` of each kind of noise, and its `variance` [kind, period]."""

    chance: Array
    variance: Array


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The error of a model's least-squares fit."""

    model: SalesModel

    @cached_property
    def _values(self) -> Array:
        return self.model.fitted / self.model.total

    @cached_property
    def _slopes(self) -> Array:
        return self.model.surface.jacobian(self.model.best, self._values)

    @property
    def _freedom(self) -> int:
        return len(self.model.sales) - len(self.model.free)

    @cached_property
    def _directions(self) -> tuple[Array, Array, Array]:
        """The changes in the sales that the coordinates can make, what makes each, and moves that change nothing."""
        lengths = np.maximum(np.linalg.norm(self._slopes, axis=0), 1e-30)
        changes, strengths, moves = np.linalg.svd(self._slopes / lengths, full_matrices=False)
        seen = strengths > 10 * self.model.surface.precision**0.5
        return changes[:, seen], moves[seen] / strengths[seen, None] / lengths, moves[~seen] / lengths

    @cached_property
    def noise(self) -> Noise:
        changes, residuals = self._directions[0], self.model.sales / self.model.total - self._values
        height = np.maximum(self._values, 0.0) / max(self._values.max(), 1e-300)
        scores, variances = [], []
        for power, floor in NOISES:
            shape = floor**2 + height**power
            basis, triangle = np.linalg.qr(changes / np.sqrt(shape)[:, None])
            weighted = residuals / np.sqrt(shape)
            squares = max(np.sum((weighted - basis @ (basis.T @ weighted)) ** 2), 1e-300)
            volume = np.log(shape).sum() + 2 * np.log(np.abs(np.diag(triangle))).sum()
            scores.append(-(volume + self._freedom * math.log(squares)) / 2)
            variances.append(shape * squares / self._freedom)
        chance = np.exp(np.array(scores) - max(scores))
        return Noise(chance / chance.sum(), np.array(variances))

    @cached_property
    def standard_errors(self) -> dict[str, float]:
        """Each parameter's, widened as Student's t is for few periods. Infinite where the sales say nothing."""
        model, step = self.model, 1e-7
        changes, makers, idle = self._directions
        variance = self.noise.chance @ self.noise.variance * (student_quantile(self._freedom) / Z) ** 2
        here, ahead = model.parameters(model.best), model.parameters(model.best + step * np.eye(len(model.best)))
        errors = {}
        for name in model.known:
            gradient = (ahead[name] - here[name]) / step
            is_lost = np.any(np.abs(idle @ gradient) > 1e-3 * np.abs(idle) @ np.abs(gradient) + 1e-300)
            is_lost |= np.any(gradient[model.runs_off])
            errors[name] = math.inf if is_lost else math.sqrt(variance @ (changes @ makers @ gradient) ** 2)
        return errors

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Each parameter's 90% interval. A size's is that of the share sold, and may have no upper end."""
        model, intervals = self.model, {}
        for name, error in self.standard_errors.items():
            value, reach = model.estimates[name], Z * error
            if name == "size":
                upper = value / (1 - reach / value) if reach < value else math.inf
                intervals[name] = value / (1 + reach / value) if upper < math.inf else model.total, upper
            elif name == "p0" and "bp" not in model.free and 0 < reach < 50 * value:
                intervals[name] = value * math.exp(-reach / value), value * math.exp(reach / value)
            else:
                intervals[name] = max(value - reach, 0.0), value + reach
        return intervals

    @property
    def size_is_bounded(self) -> bool:
        return self.intervals["size"][1] < math.inf

    def draws(self, count: int, seed: int) -> tuple[dict[str, Array], Array]:
        """The parameters refitted to the fitted sales plus fresh noise, and the sales to date by each refit's curve."""
        model, random = self.model, np.random.default_rng(seed)
        variance = self.noise.variance[random.choice(len(NOISES), count, p=self.noise.chance)]
        variance = variance * self._freedom / random.chisquare(self._freedom, (count, 1))
        targets = self._values + np.sqrt(variance) * random.standard_normal(variance.shape)
        lower = np.where(np.isin(model.free, "size"), model.best / LARGEST_DRAWN_SIZE, model.surface.lower)
        surface = replace(model.surface, lower=lower)
        if not model.is_bass:
            # A network's curve costs too much for hundreds of refits, so its tangent stands in.
            surface = replace(surface, curve=lambda x: self._values + (x - model.best) @ self._slopes.T)
        x = surface.descend(np.tile(model.best, (count, 1)), targets).x
        return model.parameters(x), model.total * surface.curve(x).sum(axis=-1)


def student_quantile(freedom: int) -> float:
    """The half-width of Student's t at `LEVEL`. Where `t = √ν tan φ`, the density of φ is `cos(φ)^(ν - 1)`."""
    edges = np.linspace(0, min(math.pi / 2, 10 / freedom**0.5), 2001)
    mass = np.cumsum(np.cos((edges[1:] + edges[:-1]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(LEVEL * mass[-1], mass, edges[1:]))
