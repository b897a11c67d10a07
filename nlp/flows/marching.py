"""The flow of a large model: interval by interval, within a fixed amount of memory."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import lagrange_basis
from bassopt.nlp.flows.interface import WATCHED, Adjoint, Pass, StepError
from bassopt.nlp.mesh import Mesh, Radau

# What a pass may keep of its stages. Past that, it keeps checkpoints and recomputes the rest.
STAGE_BYTES = 420e6
CHECKPOINT_BYTES = 170e6


class Stepper(Protocol):
    """One interval of one model. Stages and multipliers are [state, node], and rates [node, 2, segment].

    A stepper that `iterates` is given a `guess` where there is one, and may overwrite it.
    """

    iterates: bool

    def advance(self, radau: Radau, x: Array, h: float, rates: Array, guess: Array | None) -> Array | None:
        """The stages, or None if the step is too long."""

    def retreat(
        self, radau: Radau, stages: Array, h: float, rates: Array, of_totals: Array, later: Array, guess: Array | None
    ) -> tuple[Array, Array]:
        """The multipliers, and the gradient by the rates. `later` is dJ/dx at the end, through later intervals."""

    def totals(self, stages: Array) -> Array: ...

    def pull_totals(self, stages: Array, of_totals: Array) -> Array:
        """The gradient of `of_totals · totals` by the stages."""


class _March:
    """One member's pass."""

    def __init__(self, stepper: Stepper, mesh: Mesh, start: Array, rates: Array, near: "_March | None", share: float):
        self._stepper, self.mesh, self._rates = stepper, mesh, np.ascontiguousarray(rates)
        keep = int(share * STAGE_BYTES / (mesh.degree * start.nbytes))
        # Half the digits will do for a guess, and to linearize about, where the iterations stop short of them anyway.
        kept_as = np.float32 if stepper.iterates and 0 < keep < len(mesh) else np.float64
        keep *= 8 // np.dtype(kept_as).itemsize
        stride = math.ceil(len(mesh) * start.nbytes / (share * CHECKPOINT_BYTES))
        self._starts: dict[int, Array] = {}
        self._stages: dict[int, Array] = {}
        self._start, self._share, self._radau = start, share, mesh.radau
        totals, watched, x, ahead = [], [], start, None
        for i in range(len(mesh)):
            if i % stride == 0:
                self._starts[i] = x
            guess = near._guess(mesh, i, x) if near else None
            if guess is None and ahead is not None and self._is_gentle(i, i - 1):
                places = 1 + mesh.radau.nodes * mesh.steps[i] / mesh.steps[i - 1]
                guess = _polynomial(mesh.radau, *ahead, places)
            stages = self._advance(i, x, guess)
            ahead = x, stages
            if i >= len(mesh) - keep:
                self._stages[i] = stages.astype(kept_as, copy=False)
            totals.append(stepper.totals(stages))
            watched.append(stages[:WATCHED].T.copy())
            x = stages[:, -1].copy()
        self.totals, self.states, self.final = np.array(totals), np.array(watched), x

    @property
    def first_totals(self) -> Array:
        return np.asarray(self._stepper.totals(self._start[:, None])[0])

    def _advance(self, i: int, x: Array, guess: Array | None = None) -> Array:
        if (stages := self._stepper.advance(self._radau, x, self.mesh.steps[i], self._rates[i], guess)) is None:
            raise StepError(i)
        return stages

    def _is_gentle(self, i: int, neighbour: int) -> bool:
        """Whether the polynomial of a neighbour, continued, is a good guess on an interval."""
        steps = self.mesh.steps
        pace = steps[i] * self._rates[[i, neighbour]].sum(axis=2).max()
        return bool(self._stepper.iterates and steps[i] < 1.6 * steps[neighbour] and pace < 1.5)

    def _guess(self, mesh: Mesh, i: int, x: Array) -> Array | None:
        """These states on an interval of another pass's mesh, where that is this one or this one halved."""
        if mesh is self.mesh:
            # Handing the stages over keeps the two passes together within the budget.
            if i not in self._stages:
                return None
            stages = self._stages.pop(i).astype(float, copy=False)
            if i in self._starts:
                stages += (x - self._starts[i])[:, None]
            return stages
        whole = i // 2
        if (
            whole not in self._stages
            or whole not in self._starts
            or not np.array_equal(mesh.edges[::2], self.mesh.edges)
        ):
            return None
        stages = self._stages.pop(whole) if i % 2 else self._stages[whole]
        return _polynomial(self._radau, self._starts[whole], stages, (self._radau.nodes + i % 2) / 2)

    def release(self) -> None:
        if sum(stages.nbytes for stages in self._stages.values()) > 0.05 * self._share * STAGE_BYTES:
            self._stages.clear()
        if sum(x.nbytes for x in self._starts.values()) > 0.25 * self._share * CHECKPOINT_BYTES:
            self._starts = dict(list(self._starts.items())[::4])

    def _start_of(self, i: int) -> Array:
        if i in self._starts:
            return self._starts[i]
        checkpoint = max(j for j in self._starts if j < i)
        x = self._starts[checkpoint]
        for j in range(checkpoint, i):
            x = (self._stages[j] if j in self._stages else self._advance(j, x))[:, -1].astype(float)
        return x

    def _stages_of(self, i: int) -> Array:
        return np.asarray(self._stages[i], float) if i in self._stages else self._advance(i, self._start_of(i))

    def backward(self, of_totals: Array, first: int = 0) -> Iterator[tuple[int, Array, Array, Array]]:
        """Each interval that bears on J, from the last: its index, stages, multipliers and gradient by the rates."""
        later, multipliers, radau = np.zeros(len(self.final)), None, self._radau
        last = max(np.flatnonzero(of_totals.any(axis=(1, 2, 3))), default=-1)
        for i in range(last, first - 1, -1):
            stages, seed, step = self._stages_of(i), np.ascontiguousarray(of_totals[i]), self.mesh.steps[i]
            guess = None
            if multipliers is not None and self._is_gentle(i, i + 1):
                basis = lagrange_basis(radau.nodes, (radau.nodes - 1) * step / self.mesh.steps[i + 1])
                guess = ((basis * np.outer(radau.weights, 1 / radau.weights)) @ multipliers.T).T
            try:
                multipliers, by_rates = self._stepper.retreat(radau, stages, step, self._rates[i], seed, later, guess)
            except StepError:
                raise StepError(i) from None
            later = multipliers @ self._radau.inflow
            yield i, stages, multipliers, by_rates

    def costates(self, stages: Array, multipliers: Array, worth: Array, count: int | None = None) -> Array:
        held = self._stepper.pull_totals(stages, np.ascontiguousarray(worth))
        return np.asarray(multipliers[:count] / self._radau.weights - held[:count])

    def _locate(self, t: Array) -> tuple[Array, Array]:
        interval = np.searchsorted(self.mesh.edges[1:-1], t, side="right")
        return np.asarray(interval), np.minimum((t - self.mesh.edges[interval]) / self.mesh.steps[interval], 1.0)

    def states_at(self, t: Array, out: Array) -> None:
        interval, place = self._locate(t)
        for i in np.unique(interval).tolist():
            out[interval == i] = _polynomial(self._radau, self._start_of(i), self._stages_of(i), place[interval == i]).T

    def costates_at(self, t: Array, of_totals: Array, worth: Array, out: Array) -> None:
        interval, place = self._locate(t)
        for i, stages, multipliers, _ in self.backward(of_totals, int(interval.min(initial=len(self.mesh)))):
            if (inside := interval == i).any():
                out[inside] = (
                    lagrange_basis(self._radau.nodes, place[inside]) @ self.costates(stages, multipliers, worth[i]).T
                )


def _polynomial(radau: Radau, start: Array, stages: Array, places: Array) -> Array:
    """An interval's collocation polynomials, [state, place]."""
    basis = lagrange_basis(radau.nodes_with_start, places)
    values = basis[:, 1:] @ stages.T
    for row, weight in zip(values, basis[:, 0], strict=True):
        row += weight * start
    return np.asarray(values.T)


class MarchingPass:
    def __init__(self, marches: Sequence[_March]) -> None:
        self.marches = marches
        self.totals = np.array([march.totals for march in marches])
        self.states = np.array([march.states for march in marches])
        self.final = np.array([march.final for march in marches])

    @cached_property
    def first_totals(self) -> Array:
        return np.array([march.first_totals for march in self.marches])

    def adjoint(self, of_totals: Array, worth: Array | None = None) -> Adjoint:
        by_rates, costates = np.zeros_like(self.totals[..., :2, :]), np.zeros_like(self.states)
        for member, march in enumerate(self.marches):
            for i, stages, multipliers, gradient in march.backward(of_totals[member]):
                by_rates[member, i] = gradient
                if worth is not None:
                    costates[member, i] = march.costates(stages, multipliers, worth[member, i], WATCHED).T
        return Adjoint(by_rates, None if worth is None else costates)

    def states_at(self, t: Array) -> Array:
        states = np.zeros((len(t), *self.final.shape))
        for member, march in enumerate(self.marches):
            march.states_at(t, states[:, member])
        return states

    def costates_at(self, t: Array, of_totals: Array, worth: Array) -> Array:
        costates = np.zeros((len(t), *self.final.shape))
        for member, march in enumerate(self.marches):
            march.costates_at(t, of_totals[member], worth[member], costates[:, member])
        return costates


class MarchingFlow:
    def __init__(self, steppers: Sequence[Stepper]) -> None:
        self._steppers = steppers
        self._latest: Sequence[_March] = ()

    def run(self, mesh: Mesh, start: Array, rates: Array, near: Pass | None = None) -> MarchingPass:
        earlier = near.marches if isinstance(near, MarchingPass) else [None] * len(start)
        # One budget serves all of a flow's passes: an older one recomputes its stages if it is asked again.
        for march in self._latest:
            if march not in earlier:
                march.release()
        members = zip(self._steppers, start, rates, earlier, strict=True)
        self._latest = [_March(stepper, mesh, x, r, old, 1 / len(start)) for stepper, x, r, old in members]
        for old in filter(None, earlier):
            old.release()
        return MarchingPass(self._latest)
