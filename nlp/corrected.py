"""The corrected form of a problem's dynamics, which holds a stand-in for a large network (modifier adaptation):

- a pass of the network under the rates gives its true aggregates, and the stand-in is made to follow them;
- a pass of its adjoint gives the true gradient by the rates. The stand-in's is scaled towards it, and the `modifier`
  is what it still lacks.

Where the NLP's solution is the point that these were taken at, it meets the network's own optimality conditions.
"""

from dataclasses import replace

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.networks.stand_in import StandIn
from bassopt.nlp.flows import StepError
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.model import model_for
from bassopt.nlp.network import MarketPath, Network, side_by_side
from bassopt.nlp.system import Adjoint, Run, System

# A stand-in feels a change of the rates at most so many times as much as it would by itself.
MAX_FACTOR = 3.0
# Where the rates depend on the network, passes repeat until they, or the worth of its aggregates, move by this share.
SETTLED, MAX_PASSES = 1e-9, 30


class StandInSystem(System):
    """A stand-in that can be made to take any path of the market. `numbers` are those of its one campaign."""

    form = "corrected"

    def __init__(self, network: Network, waiting: Array, numbers: Array, *, is_drawn: bool = False) -> None:
        super().__init__(network)
        self._stand_in = stand_in = StandIn(self.problem, waiting)
        self.model = model_for(stand_in, self.campaign, 1, is_stand_in=True, is_drawn=is_drawn)
        self.start = np.append(stand_in.start, network.own_start)
        self._numbers = {"weight": np.ones(1), "numbers": numbers}

    def at(self, guess: Run, effort: Array, states: Array) -> Run:
        return self.run(guess.mesh, effort, guess)

    def _following(self, path: MarketPath, effort: Array, rates: Array, own_states: Array) -> tuple[Array, Array]:
        """The inputs and the states with which the stand-in takes this path under these rates."""
        mesh, slots, shape = path.mesh, self.model.slots, path.mesh.times.shape
        followed, constants = self._stand_in.following(rates, path.totals[:, :, 1:], mesh.integral)
        inputs = self._inputs(mesh.times, effort, **self._numbers, constants=constants)
        states = np.dstack([followed, own_states])
        own = self._totals(self.model.dynamics.evaluate_outputs(states, inputs)[0])
        if not (is_finite := np.isfinite(own).all(axis=(1, 2, 3))).all():
            # On an interval that is too long for its rates, their integral can swing so far below 0 as to overflow.
            raise StepError(int(is_finite.argmin()))
        inputs[..., slots.offset] = (path.totals - own).reshape(*shape, -1)
        inputs[..., slots.exposure] = own[:, :, 1:].reshape(*shape, -1)
        inputs[..., slots.reference] = np.dstack([rates.reshape(*shape, -1), effort, inputs[..., slots.level]])
        return inputs, states


class CorrectedSystem(StandInSystem):
    def __init__(self, network: Network, waiting: Array) -> None:
        numbers = network.problem.compiled.numbers(network.mean(network.base), network.mean(network.matrix))
        super().__init__(network, waiting, numbers)

    def run(self, mesh: Mesh, effort: Array, near: Run | None = None) -> Run:
        drawn = self.network.rates(effort)
        if self.campaign.is_separable:
            return self._corrected(mesh, effort, drawn, np.zeros((*mesh.times.shape, 0)), near)
        # The rates may read the campaign's own states, and both may read the network. The stand-in closes that loop.
        slots, columns, size = self.model.slots, self.model.columns, len(self._stand_in.start)
        inputs = self._inputs(mesh.times, effort, **self._numbers, constants=self._stand_in.constants)
        for part in (slots.constants, slots.offset) if near else ():
            assert near is not None
            known = near.inputs[..., part]
            inputs[..., part] = known if near.mesh is mesh else mesh.sample(near.mesh.curve(known))
        settling, run = _Settling(), None
        while True:
            states, outputs = self._forward(mesh, inputs)
            rates = outputs[..., columns.rates].reshape(*mesh.times.shape, 2, -1)
            if settling.is_done(rates) and run:
                return replace(run, states=states, outputs=outputs)
            near = run = self._corrected(
                mesh, effort, rates + (drawn - self.network.mean(drawn)), states[..., size:], near
            )
            inputs = run.inputs

    def _corrected(self, mesh: Mesh, effort: Array, drawn: Array, own_states: Array, near: Run | None) -> Run:
        """A pass of the network under each draw's rates, and the stand-in that follows it."""
        passed = self.network.run(mesh, drawn, near.network if near else None)
        inputs, states = self._following(passed.path, effort, self.network.mean(drawn), own_states)
        outputs = self.model.dynamics.evaluate_outputs(states, inputs)[0]
        return Run(self, effort, inputs, states, outputs, passed.path, passed)

    def adjoint(self, run: Run, weights: Array, multipliers: Array | None = None) -> Adjoint:
        return self._adjoint(run, weights)[0]

    def states_at(self, run: Run, t: Array) -> Array:
        assert run.network is not None
        own = run.own_curve()(t)
        return np.hstack([np.reshape(run.network.states.states_at(t), (len(t), self.network.start.size)), own])

    def costates_at(self, run: Run, weights: Array, t: Array) -> Array:
        assert run.network is not None
        if self.campaign.is_separable:
            of_totals, own = self._stand_in_adjoint(run, weights)[2], np.zeros((len(t), 0))
        else:
            adjoint, of_totals = self._adjoint(run, weights)
            own = run.mesh.curve(self._own_costates(run, adjoint.multipliers))(t)
        of_network = run.network.states.costates_at(t, of_totals, self._sold_value(run.mesh))
        return np.hstack([of_network.reshape(len(t), self.network.start.size), own])

    def _adjoint(self, run: Run, weights: Array) -> tuple[Adjoint, Array]:
        """The adjoint, and what each member's aggregates are worth by it."""
        assert run.network is not None
        slots, settling, modified = self.model.slots, _Settling(), weights.copy()
        modified[..., self.model.columns.modifier] = 1.0
        multipliers, by_inputs, of_totals = self._stand_in_adjoint(run, weights)
        while not settling.is_done(of_totals):
            by_rates, costates = run.network.states.adjoint(of_totals, self._sold_value(run.mesh))
            inputs, by_effort = self._modified(run, weights, by_inputs, by_rates)
            if self.campaign.is_separable:
                break
            # The true worth of the rates passes on to whatever they read.
            multipliers, by_inputs, of_totals = self._stand_in_adjoint(replace(run, inputs=inputs), modified)
            by_effort = by_inputs[..., slots.effort]
        assert costates is not None
        costates = np.dstack([side_by_side(costates), self._own_costates(run, multipliers)])
        return Adjoint(multipliers, by_effort, by_inputs[..., slots.level], costates, inputs), of_totals

    def _modified(self, run: Run, weights: Array, by_inputs: Array, by_rates: Array) -> tuple[Array, Array]:
        """The inputs with which the stand-in has the network's gradient `by_rates`, and the gradient by the efforts."""
        network, slots = self.network, self.model.slots
        by_rates, lifts = by_rates.reshape(len(by_rates), *run.mesh.times.shape, -1), network.mean(network.lifts)
        true, own = by_rates.sum(axis=0), by_inputs[..., slots.nudge]
        # A modifier mends only the first order, and a network that word of mouth saturates feels far less of it.
        # Under a price on sales the gradients change sign, and their ratio means nothing.
        is_telling = (own != 0) & ~weights[..., self.campaign.outputs.sales].any()
        is_telling &= self.campaign.is_separable or own.min() >= -1e-6 * own.max()
        least = np.maximum(np.abs(own), np.abs(true) / MAX_FACTOR)
        factor = np.divide(np.abs(true), least, where=is_telling, out=np.ones_like(own))
        on_rates = true - factor * own
        # Draws differ in their lifts, which the stand-in has only the mean of.
        on_effort = (by_rates @ (network.lifts - lifts)).sum(axis=0)
        inputs = run.inputs.copy()
        inputs[..., slots.boost] = factor - 1
        inputs[..., slots.modifier] = np.dstack([on_rates, on_effort, 0 * on_effort])
        return inputs, by_inputs[..., slots.effort] + (true - own) @ lifts + on_effort

    def _own_costates(self, run: Run, multipliers: Array) -> Array:
        return np.asarray(multipliers[..., len(self._stand_in.start) :] / run.mesh.radau.weights[:, None])

    def _stand_in_adjoint(self, run: Run, weights: Array) -> tuple[Array, Array, Array]:
        """Its multipliers, its gradient by the inputs, and what each member's aggregates are worth by that."""
        multipliers = self._multipliers(run, weights)
        by_inputs = run.pullback(multipliers, weights)[1]
        of_totals = by_inputs[..., self.model.slots.offset].reshape(*run.mesh.times.shape, 3, -1)
        return multipliers, by_inputs, self.network.shared_out(of_totals)

    def _sold_value(self, mesh: Mesh) -> Array:
        """`Campaign.sold_value`, as weights on each member's aggregates."""
        return self.network.shared_out(self._totals(self.widened(self.campaign.sold_value(mesh.times))))


class _Settling:
    """Tells when the values of a fixed-point iteration have stopped moving, or have met the noise of its passes."""

    def __init__(self) -> None:
        self._last: Array | None = None
        self._changes = [np.inf]

    def is_done(self, values: Array) -> bool:
        last, self._last = self._last, values
        if last is None:
            return False
        self._changes.append(change := np.abs(values - last).max() / (np.abs(values).max() or 1.0))
        if len(self._changes) > MAX_PASSES or not np.isfinite(change):
            raise FloatingPointError("the network and the rates that depend on it don't settle")
        return bool(change <= SETTLED or self._changes[-2] / 2 < change <= 1e3 * SETTLED)
