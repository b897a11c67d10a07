"""A general campaign under draws of its parameters, each of which has stocks and a network of its own.

The NLP holds one campaign, at the middle of the draws, on a stand-in for their mean network. The draws correct it as a
large network does: a `residual` brings its outputs to their mean, and a `modifier` its gradient to theirs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.campaign.functions import COMPLEX_STEP
from bassopt.formulations.curve import Curve
from bassopt.nlp.corrected import StandInSystem
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.network import MarketPath, Network
from bassopt.nlp.system import Adjoint, Run, System

# The draws' gradient is trusted for a change of this share of a control's peak.
REACH = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnRun(Run):
    """Its states are the stand-in's, and its outputs the mean of its `members`' runs."""

    members: Sequence[Run]

    @cached_property
    def own_states(self) -> Array:
        return np.asarray(np.mean([run.own_states for run in self.members], axis=0))

    def own_curve(self) -> Curve:
        if "sold" not in self.system.campaign.scope.states:
            return super().own_curve()
        # These jump wherever the draws' shares of the sales do.
        states = np.stack([run.own_states for run in self.members], axis=-2)
        sales = np.stack([run.path.sales.sum(axis=-1) for run in self.members], axis=-1)
        return self.mesh.curve(self.system.problem.ensemble.mean_states(states, sales))


class DrawnSystem(StandInSystem):
    def __init__(self, network: Network, members: Sequence[System]) -> None:
        problem, central = network.problem, network.problem.central.compiled
        self.members, self._ensemble, self._central = members, problem.ensemble, central
        numbers = problem.compiled.numbers(central.base[0], central.matrix[0], draw=central)
        super().__init__(network, network.waiting(), numbers, is_drawn=True)

    def _numbers_at(self, t: Array) -> Array:
        return self.campaign.numbers(self._central.base[0], self._central.matrix[0], t, self._central)

    def run(self, mesh: Mesh, effort: Array, near: Run | None = None) -> Run:
        efforts = np.moveaxis(self._ensemble.efforts(effort[..., None, :]), -2, 0)
        nearby = near.members if isinstance(near, DrawnRun) else [None] * len(efforts)
        runs = [system.run(mesh, own, near) for system, own, near in zip(self.members, efforts, nearby, strict=True)]

        mean, columns = self.network.mean, self.model.columns
        each = np.zeros((len(runs), *mesh.times.shape, self.campaign.outputs.size))
        for own, run in zip(each, runs, strict=True):
            # A draw by itself may be the paper's campaign, which lacks the last outputs.
            own[..., run.system.model.columns.campaign] = run.outputs[..., run.system.model.columns.campaign]
        true, totals = np.einsum("dino,do->ino", each, self._ensemble.shares), np.array([x.path.totals for x in runs])
        first = mean(np.array([run.path.first_totals for run in runs]))
        path = MarketPath(mesh, first, mean(totals), true[..., self.campaign.outputs.sales])
        rates = np.stack([run.rates for run in runs], axis=2)

        inputs, states, outputs = self._along(path, effort)
        inputs[..., self.model.slots.residual] = true - outputs[..., columns.campaign]
        outputs[..., columns.campaign] = true
        outputs[..., columns.rates] = self._ensemble.mean_rates(rates, np.moveaxis(totals[..., 1:, :], 0, 2)).reshape(
            *mesh.times.shape, -1
        )
        return DrawnRun(self, effort, inputs, states, outputs, path, members=runs)

    def _along(self, path: MarketPath, effort: Array) -> tuple[Array, Array, Array]:
        """The inputs with which the stand-in takes this path, and its states and outputs there."""
        mesh, slots, stand_in = path.mesh, self.model.slots, self._stand_in
        # The rates read the stocks but not the network, so a pass on any path has them right.
        states, outputs = self._forward(
            mesh, self._inputs(mesh.times, effort, **self._numbers, constants=stand_in.constants)
        )
        rates = outputs[..., self.model.columns.rates].reshape(*mesh.times.shape, 2, -1)
        inputs, _ = self._following(path, effort, rates, states[..., len(stand_in.start) :])
        peaks = np.abs(inputs[..., : slots.level.stop]).max(axis=(0, 1))
        inputs[..., slots.reach] = REACH * np.where(peaks > 0, peaks, 1.0)
        return inputs, *self._forward(mesh, inputs)

    def adjoint(self, run: Run, weights: Array, multipliers: Array | None = None) -> Adjoint:
        assert isinstance(run, DrawnRun)
        each = [member.system.adjoint(member, own) for member, own in self._shared_out(run, weights)]
        stretch = self._ensemble.efforts(run.effort[..., None, :] + 1j * COMPLEX_STEP).imag / COMPLEX_STEP
        by_effort = self.network.mean(np.array([x.by_effort for x in each]) * np.moveaxis(stretch, -2, 0))
        by_level = self.network.mean(np.array([x.by_level for x in each]) * self._ensemble.dilutions[:, None, None])
        costates = np.dstack([weight * x.costates for weight, x in zip(self.network.weights, each, strict=True)])

        slots, inputs, multipliers = self.model.slots, run.inputs.copy(), self._multipliers(run, weights)
        lacking = np.dstack([by_effort, by_level]) - run.pullback(multipliers, weights)[1][..., : slots.level.stop]
        inputs[..., slots.modifier.stop - slots.level.stop : slots.modifier.stop] = lacking
        return Adjoint(multipliers, by_effort, by_level, costates, inputs)

    def _shared_out(self, run: DrawnRun, weights: Array) -> list[tuple[Run, Array]]:
        """Each member's run, with the weights on its outputs for each of its consumers."""
        shares = self._ensemble.shares / self.network.weights[:, None]
        each = zip(run.members, weights[..., self.model.columns.campaign] * shares[:, None, None], strict=True)
        return [(x, x.system.widened(own[..., x.system.model.columns.campaign])) for x, own in each]

    def states_at(self, run: Run, t: Array) -> Array:
        assert isinstance(run, DrawnRun)
        return np.hstack([member.system.states_at(member, t) for member in run.members])

    def costates_at(self, run: Run, weights: Array, t: Array) -> Array:
        assert isinstance(run, DrawnRun)
        each = zip(self.network.weights, self._shared_out(run, weights), strict=True)
        return np.hstack([weight * member.system.costates_at(member, own, t) for weight, (member, own) in each])
