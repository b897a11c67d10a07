"""A problem's dynamics as an NLP holds them: what every form offers, and the full form, which holds every state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.campaign.campaign import JUST_INSIDE
from bassopt.formulations.curve import Curve
from bassopt.nlp.flows import newton
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.model import Model, model_for
from bassopt.nlp.network import MarketPath, Network, NetworkRun


@dataclass(frozen=True, eq=False)
class Run:
    """The model along a mesh under these efforts, each [interval, node, ...], and the large `network` behind it."""

    system: "System"
    effort: Array
    inputs: Array
    states: Array
    outputs: Array
    path: MarketPath
    network: NetworkRun | None = None

    @property
    def mesh(self) -> Mesh:
        return self.path.mesh

    @property
    def is_corrected(self) -> bool:
        return self.system.form == "corrected"

    @property
    def level(self) -> Array:
        return self.inputs[..., self.system.model.slots.level]

    @property
    def own_states(self) -> Array:
        return self.states[..., self.states.shape[-1] - len(self.system.campaign.start) :]

    def own_curve(self) -> Curve:
        return self.mesh.continuous_curve(self.system.network.own_start, self.own_states)

    @property
    def rates(self) -> Array:
        return self.outputs[..., self.system.model.columns.rates].reshape(*self.mesh.times.shape, 2, -1)

    @cached_property
    def audience(self) -> Array:
        """What a unit of each level costs per consumer."""
        t = self.inputs[..., self.system.model.slots.t.start]
        return self.system.campaign.audience(self.path.totals[:, :, 1:], t, self.rates)

    def under(self, effort: Array) -> "Run":
        """The same states under other efforts, for the sake of their gradients."""
        inputs, slots = self.inputs.copy(), self.system.model.slots
        inputs[..., slots.effort], inputs[..., slots.level] = effort, self.system.campaign.level(effort)
        return replace(self, effort=effort, inputs=inputs)

    def pullback(self, multipliers: Array, of_outputs: Array) -> list[Array]:
        """The gradients of the Lagrangian's terms at each node, by the states and by the varied inputs."""
        of_rhs = multipliers * self.mesh.steps[:, None, None]
        return self.system.model.dynamics.pullback(self.states, self.inputs, of_rhs, of_outputs)


class Adjoint(NamedTuple):
    """The `multipliers` of the model's defects, and the true gradients by each effort and each level.

    `inputs` are the run's, with a stand-in's modifier put in. `costates` are the paper's: all of a small network's,
    and the watched ones of a large one.
    """

    multipliers: Array
    by_effort: Array
    by_level: Array
    costates: Array
    inputs: Array


class System(ABC):
    form: ClassVar[str]
    model: Model
    start: Array

    def __init__(self, network: Network) -> None:
        self.network, self.problem, self.campaign = network, network.problem, network.problem.compiled

    @abstractmethod
    def run(self, mesh: Mesh, effort: Array, near: Run | None = None) -> Run:
        """The solution of the collocation equations. A run `near` it, on any mesh, saves a large network time."""

    @abstractmethod
    def at(self, guess: Run, effort: Array, states: Array) -> Run:
        """The run at an NLP's solution."""

    @abstractmethod
    def adjoint(self, run: Run, weights: Array, multipliers: Array | None = None) -> Adjoint:
        """The adjoint of `sum(weights * outputs)`. An NLP's own `multipliers` are used where they are the network's."""

    @abstractmethod
    def states_at(self, run: Run, t: Array) -> Array:
        """All the network's states, and then the campaign's own, as [time, state]."""

    @abstractmethod
    def costates_at(self, run: Run, weights: Array, t: Array) -> Array:
        """Likewise their costates."""

    def widened(self, weights: Array) -> Array:
        """Weights on the campaign's outputs as weights on all of the model's."""
        wide = np.zeros((*weights.shape[:-1], self.model.columns.rates.stop))
        wide[..., self.model.columns.campaign] = weights
        return wide

    def _inputs(self, t: Array, effort: Array, **others: Array) -> Array:
        slots = self.model.slots
        inputs = np.zeros((*t.shape, slots.reach.stop))
        # A function of time may jump at an edge, and the node there belongs to the interval before.
        t = t if self.campaign.is_separable else t * (1 - JUST_INSIDE)
        if self.campaign.varies:
            others["numbers"] = self._numbers_at(t)
        for name, values in {
            "t": t[..., None],
            "effort": effort,
            "level": self.campaign.level(effort),
            **others,
        }.items():
            inputs[..., getattr(slots, name)] = values
        return inputs

    def _numbers_at(self, t: Array) -> Array:
        return self.campaign.numbers(self.network.base[0], self.network.matrix[0], t)

    def _forward(self, mesh: Mesh, inputs: Array) -> tuple[Array, Array]:
        """The states that solve the model's collocation equations, and its outputs there."""
        states, outputs = newton.forward(self.model.dynamics, mesh, self.start[None], inputs[None])
        return states[0], outputs[0]

    def _multipliers(self, run: Run, weights: Array) -> Array:
        return np.asarray(
            newton.backward(self.model.dynamics, run.mesh, run.states[None], run.inputs[None], weights[None])[0]
        )

    def _totals(self, outputs: Array) -> Array:
        parts = outputs[..., self.campaign.outputs.adoption], outputs[..., self.model.columns.exposure]
        return np.concatenate(parts, axis=-1).reshape(*outputs.shape[:-1], 3, -1)


class FullSystem(System):
    form = "full"

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        campaign, draws = self.campaign, len(network.start)
        self.model = model_for(network.equations[0], campaign, draws, is_stand_in=False)
        self.start = np.hstack([network.start, np.tile(network.own_start, (draws, 1))]).ravel()
        self._numbers = {
            "weight": network.weights,
            "numbers": np.concatenate(
                [campaign.numbers(*own) for own in zip(network.base, network.matrix, strict=True)]
            ),
            "constants": np.concatenate([equations.constants for equations in network.equations]),
        }

    def run(self, mesh: Mesh, effort: Array, near: Run | None = None) -> Run:
        inputs = self._inputs_on(mesh, effort)
        return self._run(mesh, effort, inputs, *self._forward(mesh, inputs))

    def at(self, guess: Run, effort: Array, states: Array) -> Run:
        return self.through(guess.mesh, effort, states)

    def through(self, mesh: Mesh, effort: Array, states: Array) -> Run:
        """The run through these states, whether or not they solve the collocation equations."""
        inputs = self._inputs_on(mesh, effort)
        return self._run(mesh, effort, inputs, states, self.model.dynamics.evaluate_outputs(states, inputs)[0])

    def _inputs_on(self, mesh: Mesh, effort: Array) -> Array:
        return self._inputs(mesh.times, effort, **self._numbers)

    def _run(self, mesh: Mesh, effort: Array, inputs: Array, states: Array, outputs: Array) -> Run:
        path = MarketPath(mesh, self._first_totals, self._totals(outputs), outputs[..., self.campaign.outputs.sales])
        return Run(self, effort, inputs, states, outputs, path)

    @cached_property
    def _first_totals(self) -> Array:
        inputs = self._inputs(np.zeros(1), np.zeros((1, self.campaign.controls)), **self._numbers)
        return np.asarray(self._totals(self.model.dynamics.evaluate_outputs(self.start[None], inputs)[0])[0])

    def adjoint(self, run: Run, weights: Array, multipliers: Array | None = None) -> Adjoint:
        multipliers = self._multipliers(run, weights) if multipliers is None else multipliers
        slots, by_inputs = self.model.slots, run.pullback(multipliers, weights)[1]
        by_effort, by_level = by_inputs[..., slots.effort], by_inputs[..., slots.level]
        return Adjoint(multipliers, by_effort, by_level, self.costates(run, multipliers), run.inputs)

    def states_at(self, run: Run, t: Array) -> Array:
        return run.mesh.continuous_curve(self.start, run.states)(t)

    def costates_at(self, run: Run, weights: Array, t: Array) -> Array:
        return run.mesh.curve(self.costates(run, self._multipliers(run, weights)))(t)

    def costates(self, run: Run, multipliers: Array) -> Array:
        """The paper's costates from the defects' multipliers: divided by the quadrature's weights on [0, 1], and less
        the term that comes of integrating the revenue by parts."""
        sold = run.pullback(np.zeros(1), self.widened(self.campaign.sold_value(run.mesh.times)))[0]
        return np.asarray(multipliers / run.mesh.radau.weights[:, None] - sold)
