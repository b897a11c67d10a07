"""From an iterate's errors to the next mesh."""

import math

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.transcription import IMPULSE
from bassopt.solvers.collocation.guesses import Guesses
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.kinks import kinks_of
from bassopt.solvers.collocation.meshing import refined, with_edges
from bassopt.solvers.collocation.review import Review

# An error this many times its aim reaches the other intervals through the costates, and theirs go when it does.
GROSS = 2e3


class Refiner:
    """It remembers how earlier meshes fared, and grows blunter where finesse has failed."""

    def __init__(self, guesses: Guesses) -> None:
        self._guesses = guesses
        self._worst: list[float] = []
        self._halvings = 0

    def __call__(self, review: Review) -> Mesh:
        iterate, errors, mesh, guesses = review.iterate, review.errors, review.iterate.mesh, self._guesses
        if review.is_gamed:
            # Such a schedule's corners and time scale mean nothing.
            return refined(mesh, errors * (errors > errors.max() / 10))
        if errors.max() > 300 and iterate.transcription.restrained:
            # Most of the others only echo the worst, and would soon use up the mesh.
            errors = errors * (errors >= np.sort(errors)[-12 - len(mesh) // 8 :][0])
        transcription, worst = iterate.transcription, int(errors.argmax())
        is_burst = (iterate.run.effort > 3e-3 * transcription.followed)[worst].any()
        if errors.max() > 300 and is_burst and transcription.ripple_prices[worst].any():
            return refined(mesh, np.maximum(_around(mesh, worst), errors * (errors > errors.max() / 10)))
        self._worst.append(float(errors.max()))
        if errors.max() <= 1:
            return mesh
        if errors.max() > GROSS:
            errors = errors * (errors > errors.max() / 100)
        rounds, recent = len(self._worst), self._worst[-3:]
        if rounds >= 3 and max(recent) < 1.1 * min(recent) and self._halvings < 2:
            # An error that its own interval's refinement doesn't touch may be made anywhere.
            self._halvings, self._worst = self._halvings + 1, [np.inf] * rounds
            errors = np.maximum(errors, 0.8 * (len(mesh) < 150))

        fixed = np.append(guesses.required, iterate.exhausted)
        finer = refined(
            mesh, errors, kinks_of(iterate), fixed, blunt=rounds > 7, sharp=iterate.campaign.first_yield < math.inf
        )
        finer = with_edges(finer, _layers(iterate, errors, fixed, rounds))
        is_closing_in = errors.max() < 0.01 * self._worst[0]
        if (
            errors.max() > 300
            and rounds <= 2
            and not (is_closing_in or iterate.transcription.restrained or iterate.transcription.is_smoothed)
            and _misfits(mesh, fresh := guesses.mesh_for(iterate.schedule))
        ):
            worst = finer.edges[_error_at(mesh, errors, finer.edges) > 0.1 * errors.max()]
            return with_edges(fresh, worst.tolist())
        return finer


def _around(mesh: Mesh, interval: int) -> Array:
    """Errors that call for finer steps all around an interval. Where ripples have a price, a switch from one channel
    to another sticks to an edge, and its true time may be several steps away."""
    step = mesh.steps[interval]
    is_near = np.abs(mesh.middles - mesh.middles[interval]) - mesh.steps / 2 < 2 * step
    return np.asarray(is_near * (3 * mesh.steps / step) ** mesh.degree / 2)


def _misfits(mesh: Mesh, fresh: Mesh) -> bool:
    """Whether a schedule's `fresh` mesh has quite another time scale than the one that it was found on."""
    return bool(np.abs(np.log(np.interp(fresh.middles, mesh.middles, mesh.steps) / fresh.steps)).max() > math.log(3))


def _error_at(mesh: Mesh, errors: Array, t: Array) -> Array:
    return np.asarray(errors[np.searchsorted(mesh.edges[1:-1], t)])


def _layers(iterate: Iterate, errors: Array, fixed: Array, rounds: int) -> list[float]:
    """Edges that close in geometrically on a break where spend piles up, and on a start that stays singular."""
    mesh, spend, layers = iterate.mesh, iterate.spend.sum(axis=-1), list[float]()
    for i in np.flatnonzero(errors > 1).tolist():
        distances = mesh.steps[i] * 0.3 ** np.arange(2, 6)
        for node, edge, direction in ((0, mesh.edges[i], 1), (-1, mesh.edges[i + 1], -1)):
            piles_up = edge in fixed and spend[i, node] > 4 * np.median(spend[i])
            if piles_up or (edge == 0 and rounds > 2):
                least = IMPULSE * edge or iterate.transcription.first_instant
                layers += list(edge + direction * distances[distances > 0.2 * least])
    return layers
