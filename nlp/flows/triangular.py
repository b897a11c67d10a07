"""The master equations, by substitution from the largest set down. Stiffness costs nothing."""

from functools import cached_property

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.compiled import fast_kernel, step
from bassopt.formulations.networks import MasterEquations
from bassopt.nlp.flows.interface import WATCHED, Adjoint, Pass
from bassopt.nlp.flows.marching import MarchingFlow
from bassopt.nlp.flows.stages import solve_shifted
from bassopt.nlp.mesh import Mesh, Radau

# Up to so many stage values, a pass keeps them all and is one call of a kernel.
WHOLE_PASS = 2_000_000


class TriangularStepper:
    """Its methods for whole passes take stages as [interval, state, node]."""

    iterates = False

    def __init__(self, equations: MasterEquations) -> None:
        self._system = (
            equations.members,
            equations.first_link,
            equations.superset,
            equations.segment,
            equations.weight,
        )
        self._shares, self._readout = equations.shares, equations.readout

    def totals(self, stages: Array) -> Array:
        read = stages[..., : len(self._readout), :].swapaxes(-1, -2) @ self._readout
        totals: Array = read.reshape(*read.shape[:-1], 3, -1)
        totals[..., 0, :] += self._shares
        return totals

    def pull_totals(self, stages: Array, of_totals: Array) -> Array:
        gradient = np.zeros(stages.shape)
        seeds = of_totals.reshape(*of_totals.shape[:-2], -1).swapaxes(-1, -2)
        gradient[..., : len(self._readout), :] = (self._readout @ seeds)[..., : stages.shape[-2], :]
        return gradient

    def forward(self, radau: Radau, x: Array, steps: Array, rates: Array) -> Array:
        stages = np.empty((len(steps), len(x), len(radau.nodes)))
        _advance(tuple(radau.inflow), radau.differentiation, *self._system, x.copy(), _by_node(steps, rates), stages)
        return stages

    def backward(
        self, radau: Radau, stages: Array, steps: Array, rates: Array, of_totals: Array, later: Array
    ) -> tuple[Array, Array]:
        multipliers, scaled = self.pull_totals(stages, of_totals), _by_node(steps, rates)
        multipliers[-1, :, -1] += later
        by_rates = np.zeros(scaled.shape)
        _retreat(
            tuple(radau.inflow), radau.differentiation.T.copy(), *self._system, stages, scaled, multipliers, by_rates
        )
        return multipliers, steps[:, None, None, None] * by_rates.transpose(0, 3, 1, 2)

    def advance(self, radau: Radau, x: Array, h: float, rates: Array, guess: Array | None) -> Array | None:
        return np.asarray(self.forward(radau, x, np.array([h]), rates[None])[0])

    def retreat(
        self, radau: Radau, stages: Array, h: float, rates: Array, of_totals: Array, later: Array, guess: Array | None
    ) -> tuple[Array, Array]:
        multipliers, by_rates = self.backward(radau, stages[None], np.array([h]), rates[None], of_totals[None], later)
        return multipliers[0], by_rates[0]


class TriangularFlow:
    """A pass that is too large to keep is left to a flow that marches within a fixed amount of memory."""

    def __init__(self, equations: MasterEquations, members: int) -> None:
        self._stepper = TriangularStepper(equations)
        self._marching = MarchingFlow([self._stepper] * members)

    def run(self, mesh: Mesh, start: Array, rates: Array, near: Pass | None = None) -> Pass:
        if start.size * mesh.times.size > WHOLE_PASS:
            return self._marching.run(mesh, start, rates, near)
        return _KeptPass(self._stepper, mesh, start, rates)


class _KeptPass:
    def __init__(self, stepper: TriangularStepper, mesh: Mesh, start: Array, rates: Array) -> None:
        self._stepper, self._mesh, self._start, self._rates = stepper, mesh, start, rates
        self._stages = stages = _stacked(
            [stepper.forward(mesh.radau, x, mesh.steps, r) for x, r in zip(start, rates, strict=True)]
        )
        self.totals, self.states = stepper.totals(stages), stages[:, :, :WATCHED].swapaxes(2, 3)
        self.final = stages[:, -1, :, -1]

    @cached_property
    def first_totals(self) -> Array:
        return self._stepper.totals(self._start[..., None])[:, 0]

    def _adjoint(self, of_totals: Array, worth: Array | None, count: int | None) -> Adjoint:
        passes = [
            self._stepper.backward(self._mesh.radau, stages, self._mesh.steps, rates, seeds, np.zeros(1))
            for stages, rates, seeds in zip(self._stages, self._rates, of_totals, strict=True)
        ]
        by_rates = _stacked([by_rates for _, by_rates in passes])
        if worth is None:
            return Adjoint(by_rates, None)
        multipliers = _stacked([multipliers[:, :count] for multipliers, _ in passes])
        costates = multipliers / self._mesh.radau.weights - self._stepper.pull_totals(multipliers, worth)
        return Adjoint(by_rates, costates.swapaxes(2, 3))

    def adjoint(self, of_totals: Array, worth: Array | None = None) -> Adjoint:
        return self._adjoint(of_totals, worth, WATCHED)

    def states_at(self, t: Array) -> Array:
        return self._mesh.continuous_curve(self._start, self._stages.transpose(1, 3, 0, 2))(t)

    def costates_at(self, t: Array, of_totals: Array, worth: Array) -> Array:
        costates = self._adjoint(of_totals, worth, None).costates
        assert costates is not None
        return self._mesh.curve(np.moveaxis(costates, 0, 2))(t)


def _stacked(arrays: list[Array]) -> Array:
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def _by_node(steps: Array, rates: Array) -> Array:
    """The rates times their step, as [interval, 2, segment, node]."""
    return np.ascontiguousarray((steps[:, None, None, None] * rates).transpose(0, 2, 3, 1))


@step
def _decay(
    degree: int,
    i: int,
    members: Array,
    first_link: Indices,
    segment: Indices,
    weight: Array,
    rates: Array,
    decay: Array,
) -> None:
    for node in range(degree):
        decay[node] = 0.0
    for k in range(members.shape[1]):
        for node in range(degree):
            decay[node] += members[i, k] * rates[0, k, node]
    for link in range(first_link[i], first_link[i + 1]):
        for node in range(degree):
            decay[node] += weight[link] * rates[1, segment[link], node]


@fast_kernel
def _advance(
    inflow: tuple[float, ...],
    differentiation: Array,
    members: Array,
    first_link: Indices,
    superset: Indices,
    segment: Indices,
    weight: Array,
    x: Array,
    all_rates: Array,
    all_stages: Array,
) -> None:
    degree = len(inflow)
    decay, side, work = np.empty(degree), np.empty(degree), np.empty((degree, degree))
    for interval in range(len(all_stages)):
        rates, stages = all_rates[interval], all_stages[interval]
        for i in range(len(x) - 1, -1, -1):
            _decay(degree, i, members, first_link, segment, weight, rates, decay)
            for node in range(degree):
                side[node] = 0.0
            for k in range(members.shape[1]):
                for node in range(degree):
                    side[node] -= members[i, k] * rates[0, k, node] * x[i]
            for link in range(first_link[i], first_link[i + 1]):
                for node in range(degree):
                    larger = stages[superset[link], node] if superset[link] >= 0 else 0.0
                    side[node] -= weight[link] * rates[1, segment[link], node] * (x[i] - larger)
            # Solving for the change leaves a market that nothing stirs exactly where it is.
            solve_shifted(degree, differentiation, decay, side, work)
            for node in range(degree):
                stages[i, node] = x[i] + side[node]
            x[i] = stages[i, degree - 1]


@fast_kernel
def _retreat(
    inflow: tuple[float, ...],
    transposed: Array,
    members: Array,
    first_link: Indices,
    superset: Indices,
    segment: Indices,
    weight: Array,
    all_stages: Array,
    all_rates: Array,
    all_multipliers: Array,
    all_by_rates: Array,
) -> None:
    """The multipliers come in holding the forcing. Each set passes its share on to its supersets, and back in time."""
    degree = len(inflow)
    decay, side, work = np.empty(degree), np.empty(degree), np.empty((degree, degree))
    for interval in range(len(all_stages) - 1, -1, -1):
        stages, rates = all_stages[interval], all_rates[interval]
        multipliers, by_rates = all_multipliers[interval], all_by_rates[interval]
        for i in range(len(stages)):
            _decay(degree, i, members, first_link, segment, weight, rates, decay)
            for node in range(degree):
                side[node] = multipliers[i, node]
            solve_shifted(degree, transposed, decay, side, work)
            for node in range(degree):
                multipliers[i, node] = side[node]
                if interval:
                    all_multipliers[interval - 1, i, degree - 1] += inflow[node] * side[node]
            for k in range(members.shape[1]):
                for node in range(degree):
                    by_rates[0, k, node] -= members[i, k] * side[node] * stages[i, node]
            for link in range(first_link[i], first_link[i + 1]):
                larger, k = superset[link], segment[link]
                for node in range(degree):
                    flow = weight[link] * side[node]
                    by_rates[1, k, node] -= flow * stages[i, node]
                    if larger >= 0:
                        by_rates[1, k, node] += flow * stages[larger, node]
                        multipliers[larger, node] += flow * rates[1, k, node]
