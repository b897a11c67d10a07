"""A stand-in that has been fitted to a network once, and is then solved as a small model in its own right.

The corrected form asks the network again at every step, and takes each answer as exact. Runs answer with noise. So
what they tell is kept as smooth curves in time, which hold for any schedule near the one that they were made under:

- the `gain` on word of mouth, with its `outside` part, gives the stand-in the network's adoption and exposures;
- the `boost` scales its response to each rate, and the `modifier` is what its gradient still lacks.

An optimum that is also the schedule of the fit meets the network's own optimality conditions, up to the noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import Curve
from bassopt.formulations.networks.stand_in import StandIn
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.model import model_for
from bassopt.nlp.network import Network
from bassopt.nlp.system import Adjoint, FullSystem, Run, System


@dataclass(frozen=True, eq=False)
class Slopes:
    """What mends the gradient by the rates near the `reference`, under which the stand-in has this `exposure`.

    `modifier(t)` is per unit of time. All are [..., 2, segment].
    """

    reference: Curve
    exposure: Curve
    boost: Array
    modifier: Callable[[Array], Array]


class CalibratedSystem(FullSystem):
    """`felt(t)` gives the gain and the outside part, [..., 2, segment]. Without it, this is the regular graph."""

    form = "calibrated"

    def __init__(
        self,
        network: Network,
        stand_in: StandIn,
        felt: Callable[[Array], Array] | None = None,
        slopes: Slopes | None = None,
    ) -> None:
        System.__init__(self, network)
        self.stand_in, self._felt, self._slopes = stand_in, felt, slopes
        self.model = model_for(stand_in, self.campaign, 1, is_stand_in=True)
        self.start = np.append(stand_in.start, network.own_start)
        numbers = self.campaign.numbers(network.base[0], network.matrix[0])
        self._numbers = {"weight": np.ones(1), "numbers": numbers, "constants": stand_in.constants}

    def adjoint(self, run: Run, weights: Array, multipliers: Array | None = None) -> Adjoint:
        return super().adjoint(run, self._with_modifier(weights), multipliers)

    def gradients(self, run: Run, weights: Array) -> tuple[Array, Array]:
        """What the aggregates at each node are worth, [..., 3, segment], and the stand-in's own gradient of that by
        the rates, [..., 2, segment]."""
        weights, slots, shape = self._with_modifier(weights), self.model.slots, run.mesh.times.shape
        by_inputs = run.pullback(self._multipliers(run, weights), weights)[1]
        return by_inputs[..., slots.offset].reshape(*shape, 3, -1), by_inputs[..., slots.nudge].reshape(*shape, 2, -1)

    def _with_modifier(self, weights: Array) -> Array:
        modified = weights.copy()
        modified[..., self.model.columns.modifier] = 1.0
        return modified

    def _inputs_on(self, mesh: Mesh, effort: Array) -> Array:
        inputs, slots, count = super()._inputs_on(mesh, effort), self.model.slots, self._segments
        # A curve may jump at an edge, and the node there belongs to the interval before.
        t, shape = np.nextafter(mesh.times, 0.0), (*mesh.times.shape, -1)
        if self._felt:
            inputs[..., slots.constants][..., count : 3 * count] = self._felt(t).reshape(shape)
        if slopes := self._slopes:
            inputs[..., slots.boost] = slopes.boost.ravel()
            inputs[..., slots.modifier][..., : 2 * count] = mesh.weights[..., None] * slopes.modifier(t).reshape(shape)
            inputs[..., slots.reference][..., : 2 * count] = slopes.reference(t).reshape(shape)
            inputs[..., slots.exposure] = np.maximum(slopes.exposure(t), 0.0).reshape(shape)
        return inputs

    @property
    def _segments(self) -> int:
        return len(self.stand_in.shares)

    @cached_property
    def _first_totals(self) -> Array:
        inputs, count = (
            self._inputs(np.zeros(1), np.zeros((1, self.campaign.controls)), **self._numbers),
            self._segments,
        )
        if self._felt:
            inputs[0, self.model.slots.constants][count : 3 * count] = self._felt(np.zeros(1)).ravel()
        return np.asarray(self._totals(self.model.dynamics.evaluate_outputs(self.start[None], inputs)[0])[0])
