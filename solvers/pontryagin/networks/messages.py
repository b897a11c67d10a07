"""Passes of message passing over a mesh, one explicit step to an interval, within a fixed budget of memory.

A pass forwards keeps only some states. A pass backwards recomputes the rest, and within each step takes the state
back along with the costate, so that no stage is ever stored.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from bassopt.formulations.arrays import Array, Indices
from bassopt.formulations.problem import Graph
from bassopt.solvers.pontryagin.mesh import POINTS, Mesh, largest, relative
from bassopt.solvers.pontryagin.networks.equations import Backward, Equations, Forward
from bassopt.solvers.pontryagin.networks.message_field import Stepper, Wiring
from bassopt.solvers.pontryagin.networks.runge_kutta import ERROR, STABLE, at_stages, between, rise

# For the states that one pass keeps, and again for those that it recomputes.
CHECKPOINT_BYTES = 135e6
# The largest error of any state is judged on about this many of them.
SAMPLE = 50_000

_RISE, _BETWEEN = rise(POINTS), between(POINTS)
LARGE = 2000


class Messages(Equations):
    order = 5
    is_own_adjoint = False

    def __init__(self, graph: Graph, label_segments: Indices, shares: Array, seeded: Array) -> None:
        self.wiring = wiring = Wiring(graph, label_segments)
        self.shares, self.seeded = shares, seeded[:, 0]
        launch = np.concatenate([np.ones(wiring.arcs), np.zeros(wiring.segments)])
        self.start = np.broadcast_to(launch, (len(seeded), len(launch)))
        self.room = max(2, int(CHECKPOINT_BYTES / self.start.nbytes))
        self.sample = slice(None, None, -(len(launch) // SAMPLE | 1))

    def allowance(self, tolerance: float) -> float:
        """The estimate is an order below the method, so the finer the mesh, the more it overstates the error.

        That leaves little room between the steps, which only a large graph is worth giving up.
        """
        return float(max(tolerance, (0.15 if self.start.size > LARGE else 0.02) * tolerance**0.7))

    def stable(self, mesh: Mesh, rates: Array) -> Mesh:
        return mesh.split(mesh.widths * largest(rates[..., 1, :]) * self.wiring.weight.max(initial=0.0) / STABLE)

    def memory(self, base: Array, discount: float) -> float:
        """None to speak of: these costates shrink with the market that is left."""
        return 0.0

    def forward(self, mesh: Mesh, rates: Array, near: Forward | None = None) -> Forward:
        seen = np.empty((len(mesh), len(ERROR), *rates.shape[2:]))
        state_error, stride = np.zeros(len(mesh)), -(-len(mesh) // self.room)
        kept: list[dict[int, Array]] = [{} for _ in self.start]
        final = np.empty(self.start.shape)
        for draw in range(len(self.start)):
            for i, stepper, exposure in self._steps(mesh, rates, draw):
                seen[i, :, draw] = exposure
                if i % stride == 0:
                    kept[draw][i] = stepper.start[0].copy() if i else self.start[draw]
                missed = mesh.widths[i] * np.abs(ERROR @ stepper.slopes[0, :, self.sample]).max()
                state_error[i] = max(state_error[i], missed)
                if i == len(mesh) - 1:
                    final[draw] = stepper.now[0]
        observed, error = self._observed(mesh, rates, seen)
        return Forward(mesh, rates, observed, error, state_error, final, kept)

    def _steps(self, mesh: Mesh, rates: Array, draw: int) -> Iterator[tuple[int, Stepper, Array]]:
        """Each interval, just after its step: its number, the work space, and (A, B) at the stages."""
        stepper = Stepper(self.wiring, self.seeded[draw], 1)
        stepper.start[0] = self.start[draw]
        for i, width in enumerate(mesh.widths):
            yield i, stepper, stepper.step(width, _staged(rates[i, :, draw]))
            stepper.proceed()

    def _observed(self, mesh: Mesh, rates: Array, seen: Array) -> tuple[Array, Array]:
        """From A and B at the stages to all that is observed at the points, and its error."""
        sold = (np.array([_staged(local) for local in rates]) * seen).sum(axis=-2) * mesh.widths[:, None, None, None]
        waiting = seen[:, :1, :, 0] - np.einsum("ps,is...->ip...", _RISE, sold)
        mismatch = seen[:, -1, :, 0] - waiting[:, -1]
        waiting += POINTS[:, None, None] * mismatch[:, None]
        exposed = np.einsum("ps,is...->ip...", _BETWEEN, seen[..., 1, :])
        error = np.maximum(np.abs(np.einsum("s,is...->i...", ERROR, sold)), np.abs(mismatch))
        return np.stack([self.shares - waiting, waiting, exposed], axis=-2), error

    def backward(self, forward: Forward, loads: Array, atoms: Array) -> Backward:
        gains, (error, size) = np.empty(forward.rates.shape), np.zeros((2, len(forward.mesh)))
        for draw in range(len(self.start)):
            for i, stepper, seen in self._steps_back(forward, loads, atoms, draw):
                gains[i, ::-1, draw] = np.tensordot(_BETWEEN, seen, axes=1)
                error[i] = max(error[i], np.abs(ERROR @ stepper.slopes[1, :, self.sample]).max())
                size[i] = max(size[i], np.abs(stepper.now[1, self.sample]).max())
        return Backward(gains, relative(forward.mesh.widths * error, size.max()), None)

    def _steps_back(
        self, forward: Forward, loads: Array, atoms: Array, draw: int
    ) -> Iterator[tuple[int, Stepper, Array]]:
        """Each interval from the last, just after its step: its number, the work space, and the gains at the stages."""
        stepper = Stepper(self.wiring, self.seeded[draw], 2)
        for i, state in self._ends(forward, draw):
            if atoms[i, draw].any():
                stepper.start[1] = stepper.start[1].copy() + stepper.gradient(state, atoms[i, draw])
            stepper.start[0] = state
            rates, local = _staged(forward.rates[i, ::-1, draw]), at_stages(loads[i, ::-1, draw])
            yield i, stepper, stepper.step(-forward.mesh.widths[i], rates, local)
            stepper.proceed()

    def _ends(self, forward: Forward, draw: int) -> Iterator[tuple[int, Array]]:
        """Each interval from the last, with the state at its end."""
        stepper, last, end = Stepper(self.wiring, self.seeded[draw], 1), len(forward.mesh), forward.final[draw]

        def advance(state: Array, first: int, last: int) -> Array:
            stepper.start[0] = state
            for i in range(first, last):
                stepper.step(forward.mesh.widths[i], _staged(forward.rates[i, :, draw]))
                stepper.proceed()
            return np.array(stepper.start[0])

        for first, state in reversed(forward.states[draw].items()):
            yield last - 1, end
            yield from _between(advance, state, first, last, min(self.room, 199))
            last, end = first, state

    def states_at(self, forward: Forward, t: Array) -> Array:
        mesh, states = forward.mesh, np.empty((len(t), len(self.start), len(self.wiring.reported)))
        interval, fraction = _locate(mesh, t)
        for draw in range(len(self.start)):
            for i, stepper, _ in islice(self._steps(mesh, forward.rates, draw), interval.max(initial=-1) + 1):
                for n in np.flatnonzero(interval == i):
                    state = stepper.start[0] + mesh.widths[i] * rise(fraction[n : n + 1])[0] @ stepper.slopes[0]
                    states[n, draw] = state[self.wiring.reported]
        return states

    def costates_at(self, forward: Forward, loads: Array, atoms: Array, t: Array, margins: Array) -> Array:
        mesh, costates = forward.mesh, np.empty((len(t), len(self.start), len(self.wiring.reported)))
        interval, fraction = _locate(mesh, t)
        for draw in range(len(self.start)):
            probe = Stepper(self.wiring, self.seeded[draw], 2)
            for i, stepper, _ in self._steps_back(forward, loads, atoms, draw):
                for n in np.flatnonzero(interval == i):
                    weights = -mesh.widths[i] * rise(1 - fraction[n : n + 1])[0]
                    state, costate = stepper.start + weights @ stepper.slopes
                    margin = np.outer([margins[n, draw], 0, 0], np.ones(len(self.shares)))
                    costates[n, draw] = (costate - probe.gradient(state, margin))[self.wiring.reported]
        return costates


def _between(
    advance: Callable[[Array, int, int], Array], state: Array, first: int, last: int, room: int
) -> Iterator[tuple[int, Array]]:
    """The states strictly between two edges, latest first. Short of room, it halves the stretch."""
    if last - first > 1:
        middle = first + 1 if last - first <= room < 200 else (first + last) // 2
        later = advance(state, first, middle)
        yield from _between(advance, later, middle, last, room - 1)
        yield middle - 1, later
        yield from _between(advance, state, first, middle, room)


def _staged(rates: Array) -> Array:
    return np.maximum(at_stages(rates), 0.0)


def _locate(mesh: Mesh, t: Array) -> tuple[Indices, Array]:
    interval = np.searchsorted(mesh.edges[1:-1], t, side="right")
    return interval, np.minimum((t - mesh.edges[interval]) / mesh.widths[interval], 1.0)
