"""How far a fit may be off: standard errors, intervals and draws.

The noise in sales may be constant, or grow with them. The estimate is least squares either way, but its error
differs by a factor of two or more. So each kind of noise is weighed by how well it explains the residuals
(their restricted likelihood), and the error is taken over all kinds.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bassopt.fitting.model import LEAST_PULL, SalesModel
from bassopt.fitting.refits import MAX_ITERATIONS, refits
from bassopt.fitting.specification import RATES
from bassopt.fitting.surface import COMPLEX_STEP, complex_steps
from bassopt.formulations.arrays import Array

LEVEL = 0.9
Z = NormalDist().inv_cdf((1 + LEVEL) / 2)

# The variance is `floor**2 + (sales / peak)**power`: from constant, through counts, to proportional.
NOISES = ((0.0, 0.0), (0.5, 1e-3), (1.0, 1e-3), (1.5, 1e-3), (2.0, 1e-3), (2.0, 0.03), (2.0, 0.3))

# A refit can run off to an endless market, which would swamp every mean over the draws.
LARGEST_DRAWN_SIZE = 5.0
# A refit's iterations times its coordinates times the curve's steps stay below this, for a few seconds in all...
REFIT_WORK = 100_000
# ...but it has at least so many, after which the draws' spread has settled.
FEWEST_ITERATIONS = 5

# A campaign's periods are weighed by their noise if there are so many more of them than parameters, and the chance of
# constant noise is below this.
FREEDOM_TO_WEIGH, CHANCE_TO_WEIGH = 20, 0.01
# An interval tells nothing if its ends differ by this factor, or if it reaches so many times beyond the estimate.
ABSURD_RATIO, ABSURD_REACH = 1000.0, 10.0
# Two channels whose effects are more closely correlated than this can't be told apart.
TWIN_CORRELATION = 0.99
# The variance of a place in a range, from 0 to 1, where none is likelier than another.
UNIFORM = 1 / 12


class Directions(NamedTuple):
    """The `changes` in the observations that the coordinates can make, the `makers` of each, and `idle` moves."""

    changes: Array
    makers: Array
    idle: Array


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
        return self.model.surface.curve(self.model.best)

    @cached_property
    def _slopes(self) -> Array:
        model = self.model
        return model.surface.jacobian(model.best) if model.free else np.zeros((len(model.sales), 0))

    @cached_property
    def _freedom(self) -> int:
        """The periods less the parameters. One with a range counts only as far as the sales decide it."""
        periods = len(self.model.sales)
        return max(periods - len(self.model.free) + round(np.sum(self._directions.changes[periods:] ** 2)), 1)

    @cached_property
    def _directions(self) -> Directions:
        return _directions(self._slopes, self.model.surface.precision)

    @cached_property
    def noise(self) -> Noise:
        model, weights = self.model, np.reshape(self.model.weights, (-1, 1))
        unweighted = self._slopes[: len(model.sales), ~model.coordinates.ranged] / weights
        changes = _directions(unweighted, model.surface.precision).changes
        residuals = (model.sales - model.fitted) / model.total
        height = np.maximum(model.fitted, 0.0) / max(model.fitted.max(), 1e-300)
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

    def knowing_the_noise(self) -> "Uncertainty":
        """That of a second fit, where the first one's noise tells how much each period and each range should count."""
        model, variance = self.model, self.noise.chance @ self.noise.variance
        is_uneven = self._freedom >= FREEDOM_TO_WEIGH and self.noise.chance[0] < CHANCE_TO_WEIGH
        weighs = model.specification.is_campaign and is_uneven
        if not (weighs or model.specification.ranges):
            return self
        weights = np.sqrt(variance.mean() / variance) if weighs else 1.0
        pull = max(math.sqrt(variance.mean() / UNIFORM), LEAST_PULL)
        return Uncertainty(replace(model, weights=weights, pull=pull, start=model.best))

    @cached_property
    def standard_errors(self) -> dict[str, float]:
        """Each parameter's, widened as Student's t is for few periods. Infinite where the sales say nothing."""
        stepped = self.model.coordinates.parameters(complex_steps(self.model.best))
        return {name: self._standard_error(stepped[name].imag / COMPLEX_STEP) for name in self.model.known}

    @cached_property
    def _variance(self) -> Array:
        """That of each observation."""
        from scipy.special import stdtrit

        model, widening = self.model, stdtrit(self._freedom, (1 + LEVEL) / 2) / Z
        of_sales = self.noise.chance @ self.noise.variance * (widening * model.weights) ** 2
        return np.append(of_sales, np.full(model.coordinates.ranged.sum(), UNIFORM * model.pull**2))

    def _standard_error(self, gradient: Array) -> float:
        """That of a function of the coordinates."""
        changes, makers, idle = self._directions
        is_lost = np.any(np.abs(idle @ gradient) > 1e-3 * np.abs(idle) @ np.abs(gradient) + 1e-300)
        if is_lost or np.any(gradient[self.model.runs_off]):
            return math.inf
        return math.sqrt(self._variance @ (changes @ makers @ gradient) ** 2)

    def brings_sales(self, name: str) -> bool:
        """Whether the sales tell a lift from 0. They may though its value is open, as it is where the size is."""
        own = np.isin(self.model.free, name).astype(float)
        is_clear = self.model.is_sought(name) and self.model.best @ own > Z * self._standard_error(own)
        return bool(is_clear or self.model.estimates[name] > Z * self.standard_errors[name])

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Each parameter's 90% interval."""
        return {name: self._interval(name, Z * error) for name, error in self.standard_errors.items()}

    def _interval(self, name: str, reach: float) -> tuple[float, float]:
        """It is even about the estimate in the parameter's coordinate. A size's may so have no upper end."""
        model, asked = self.model, self.model.specification
        value, period = model.estimates[name], model.coordinates.period
        if name in asked.ranges:
            return max(value - reach, asked.ranges[name].low), min(value + reach, asked.ranges[name].high)
        if name == "size":
            return (
                (value / (1 + reach / value), value / (1 - reach / value)) if reach < value else (model.total, math.inf)
            )
        is_positive = name == "p0" and not model.coordinates.is_advertised
        is_positive |= name.endswith((".bp", ".bq")) and reach >= value and self.brings_sales(name)
        if is_positive and 0 < reach < 50 * value:
            return value * math.exp(-reach / value), value * math.exp(reach / value)
        if name in asked.half_lives.values() and reach:
            factor = math.exp(min(reach / (value + period), 50))
            low, high = (value + period) / factor - period, (value + period) * factor - period
            return max(low, 0.0), high if high < model.history.edges[-1] else math.inf
        return max(value - reach, 0.0), value + reach

    @property
    def size_is_bounded(self) -> bool:
        return self.intervals["size"][1] < math.inf

    @cached_property
    def twins(self) -> list[tuple[str, str, str]]:
        """Each rate with two channels that lift it, and whose spend moved together.

        A fit may give all their effect to either, and its slopes there don't show that the other would do as well.
        """
        model, responses = self.model, self.model.specification.responses
        effects = {name: model.curve.effect(name, rates) for name, rates in model.coordinates.spend_rates.items()}
        return [
            (rate, one, other)
            for one, other in combinations([name for name in responses if np.ptp(effects.get(name, 0.0))], 2)
            for rate in RATES
            if all(model.is_sought(responses[name].get(rate, "")) for name in (one, other))
            and np.corrcoef(effects[one], effects[other])[0, 1] > TWIN_CORRELATION
        ]

    @cached_property
    def unidentified(self) -> tuple[str, ...]:
        """The parameters whose intervals mean nothing."""

        def is_absurd(name: str) -> bool:
            (low, high), value = self.intervals[name], self.model.estimates[name]
            if name in self.model.specification.half_lives.values() or math.isinf(high):
                return math.isinf(high)
            return high > ABSURD_REACH * value > 0 and high > ABSURD_RATIO * low

        asked = self.model.specification
        shared = {asked.responses[name][rate] for rate, *pair in self.twins for name in pair}
        return tuple(
            name for name in self.model.known if name in shared or (not asked.is_stated(name) and is_absurd(name))
        )

    def draws(self, count: int, seed: int, held: Collection[str] = ()) -> tuple[dict[str, Array], Array]:
        """The parameters refitted to the fitted sales plus fresh noise, and the sales to date by each refit's curve.

        In each, a value that has a range is pulled towards a fresh place in it. Those `held` keep their estimate.
        """
        model, random, periods = self.model, np.random.default_rng(seed), len(self.model.sales)
        variance = self.noise.variance[random.choice(len(NOISES), count, p=self.noise.chance)]
        variance = variance * self._freedom / random.chisquare(self._freedom, (count, 1))
        sales = self._values[:periods] + model.weights * np.sqrt(variance) * random.standard_normal(variance.shape)
        ranged = model.coordinates.ranged
        targets = np.hstack([sales, model.pull * random.random((count, ranged.sum()))])
        is_size = np.isin(model.free, "size") & ~ranged
        lower = np.where(is_size, model.best / LARGEST_DRAWN_SIZE, model.surface.lower)
        lower, upper = np.where(np.isin(model.free, list(held)), model.best, [lower, model.surface.upper])
        surface = replace(model.surface, lower=lower, upper=upper)
        iterations = MAX_ITERATIONS
        if not model.specification.is_bass:
            # A network's curve costs too much for hundreds of refits, so its tangent stands in.
            surface = replace(
                surface, curve=lambda x: self._values + (x - model.best) @ self._slopes.T, is_analytic=True
            )
        elif model.specification.is_campaign:
            affordable = REFIT_WORK // max(len(model.free) * len(model.curve.steps.part), 1)
            iterations = min(max(affordable, FEWEST_ITERATIONS), MAX_ITERATIONS)
        x = refits(surface, model.best, targets, iterations)
        sold = model.total * np.sum(surface.curve(x)[:, :periods] / model.weights, axis=-1)
        return model.coordinates.parameters(x), sold


def _directions(slopes: Array, precision: float) -> Directions:
    lengths = np.maximum(np.linalg.norm(slopes, axis=0), 1e-30)
    changes, strengths, moves = np.linalg.svd(slopes / lengths, full_matrices=False)
    seen = strengths > 10 * precision**0.5
    # A coordinate that changes nothing by itself would otherwise take others with it, by a trace of rounding.
    idle = moves[~seen] * (np.abs(moves[~seen]) > 10 * precision**0.5)
    return Directions(changes[:, seen], moves[seen] / strengths[seen, None] / lengths, idle / lengths)
