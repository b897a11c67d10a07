"""The campaign on arrays, and its Jacobian by complex step."""

from types import SimpleNamespace

import numpy as np

from bassopt.formulations import math
from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.campaign import Instant
from bassopt.formulations.campaign.functions import COMPLEX_STEP
from bassopt.formulations.problem import Problem

_OPS = SimpleNamespace(fabs=math.abs, exp=np.exp, expm1=np.expm1, log1p=np.log1p, power=np.power, tanh=np.tanh)
# A level is taken at an effort this far above 0, where a user's root of the spend still has a slope.
_TINY = 1e-50
BATCH = 1_000_000


class Terms:
    """A map along the last axis, from (`effort`, `states`, `observed`) to (`rates`, `state_rates`, `outputs`).

    With draws, the axis before it runs over them, and each draw's outputs are its part in the mean. `draws` is the
    shape of that axis: empty without them.
    """

    def __init__(self, problem: Problem) -> None:
        self._campaign = campaign = problem.compiled
        self._segments, self._ensemble = len(campaign.rates.segments), problem.draws and problem.ensemble
        self.draws = (len(self._ensemble),) if self._ensemble else ()
        self._known: tuple[Array, Array] | None = None
        controls, states, rates = campaign.controls, len(campaign.start), 2 * self._segments
        self.effort, self.states = slice(0, controls), slice(controls, controls + states)
        self.observed = slice(controls + states, controls + states + 3 * self._segments)
        self.rates, self.state_rates = slice(0, rates), slice(rates, rates + states)
        self.outputs = slice(rates + states, rates + states + campaign.outputs.size)

    def in_each(self, values: Array) -> Array:
        """Values [..., value] that all draws share, with an axis for those."""
        return values[..., None, :] if self.draws else values

    def shared(self, values: Array) -> Array:
        """The way back from `in_each`."""
        return values[..., 0, :] if self.draws else values

    def summed(self, values: Array, axis: int = -2) -> Array:
        return np.asarray(values.sum(axis=axis)) if self.draws else values

    def __call__(self, t: Array, inputs: Array) -> Array:
        campaign, columns, k = self._campaign, list(np.moveaxis(inputs, -1, 0)), self._segments
        effort, observed, numbers = columns[self.effort], columns[self.observed], self._numbers(t)
        with np.errstate(all="ignore"):
            if self._ensemble:
                t, effort = t[..., None], list(np.moveaxis(self._ensemble.efforts(inputs[..., self.effort]), -1, 0))
            level = [law.inverse(u + _TINY, np) for law, u in zip(campaign.laws, effort, strict=True)]
            now = Instant(t, effort, level, columns[self.states], observed[:k], observed[k : 2 * k], observed[2 * k :])
            terms = campaign.terms(now, list(numbers), _OPS)
        results = np.empty((self.outputs.stop, *inputs.shape[:-1]), dtype=inputs.dtype)
        for row, term in enumerate(term for part in terms for term in part):
            results[row] = term
        results = np.moveaxis(results, 0, -1)
        if self._ensemble:
            results[..., self.outputs] *= self._ensemble.shares
        return results

    def _numbers(self, t: Array) -> Array:
        """As [number, ...]. Most calls come at the times of the last."""
        campaign = self._campaign
        if self._known is None or (campaign.varies and not np.array_equal(self._known[0], t)):
            own = (
                self._ensemble.numbers(t)
                if self._ensemble
                else campaign.numbers(campaign.base[0], campaign.matrix[0], t)
            )
            self._known = np.array(t), np.ascontiguousarray(np.moveaxis(own, -1, 0))
        return self._known[1]

    def linearized(self, t: Array, inputs: Array, by: slice) -> tuple[Array, Array]:
        """The results, and their Jacobian by some of the inputs, [..., result, input]."""
        steps = 1j * COMPLEX_STEP * np.eye(inputs.shape[-1])[by]
        jacobian = np.empty((len(steps), *inputs.shape[:-1], self.outputs.stop))
        for some in batches(len(steps), inputs):
            stepped = self(t, inputs + steps[some].reshape(len(some), *[1] * (inputs.ndim - 1), -1))
            jacobian[some] = _slopes(stepped)
        return stepped[0].real, np.moveaxis(jacobian, 0, -1)

    def jacobian(self, t: Array, inputs: Array, by: slice) -> Array:
        return self.linearized(t, inputs, by)[1]

    def slopes_alone(self, t: Array, inputs: Array, seeds: Array, moved: Array) -> Array:
        """The slope of `seeds · results` by each control, where that control alone has `moved`, [..., control]."""
        slopes = []
        for some in batches(moved.shape[-1], inputs):
            stepped = np.broadcast_to(inputs, (len(some), *inputs.shape)).astype(complex)
            for c, row in zip(some, stepped, strict=True):
                row[..., c] = self.in_each(moved)[..., c] + 1j * COMPLEX_STEP
            slopes.append(np.einsum("c...r,...r->...c", _slopes(self(t, stepped)), seeds))
        return self.summed(np.concatenate(slopes, axis=-1))


def batches(count: int, inputs: Array) -> list[Indices]:
    """So many variations of the inputs, in groups that are each worth a call and fit in the processor's caches."""
    return np.array_split(np.arange(count), min(count, 1 + count * inputs.size // BATCH))


def _slopes(stepped: Array) -> Array:
    slopes = stepped.imag / COMPLEX_STEP
    return slopes if np.isfinite(slopes.sum()) else np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
