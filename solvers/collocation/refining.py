"""From an iterate's errors to the next mesh."""

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.transcription import FIRST_INSTANT, IMPULSE
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.kinks import kinks_of
from bassopt.solvers.collocation.meshing import refined, with_edges
from bassopt.solvers.collocation.staging import Stager


class Refiner:
    """It remembers how earlier meshes fared, and grows blunter where finesse has failed."""

    def __init__(self, stager: Stager) -> None:
        self._stager = stager
        self._worst: list[float] = []
        self._halvings = 0

    def __call__(self, iterate: Iterate, errors: Array, exhausted: float) -> Mesh:
        mesh, stager = iterate.run.mesh, self._stager
        self._worst.append(float(errors.max()))
        if errors.max() <= 1:
            return mesh
        rounds, recent = len(self._worst), self._worst[-3:]
        if rounds >= 3 and max(recent) < 1.1 * min(recent) and self._halvings < 2:
            # An error that its own interval's refinement doesn't touch may be made anywhere.
            self._halvings, self._worst = self._halvings + 1, [np.inf] * rounds
            errors = np.maximum(errors, 0.8 * (len(mesh) < 150))

        fixed = np.append(stager.required, exhausted)
        finer = refined(mesh, errors, kinks_of(iterate), fixed, blunt=rounds > 7)
        finer = with_edges(finer, _layers(iterate, errors, fixed, rounds))
        is_closing_in = errors.max() < 0.01 * self._worst[0]
        if errors.max() > 300 and rounds <= 2 and not is_closing_in and stager.misfits(mesh, iterate.schedule):
            worst = finer.edges[_error_at(mesh, errors, finer.edges) > 0.1 * errors.max()]
            return with_edges(stager.mesh_for(iterate.schedule), worst.tolist())
        return finer


def _error_at(mesh: Mesh, errors: Array, t: Array) -> Array:
    return np.asarray(errors[np.searchsorted(mesh.edges[1:-1], t)])


def _layers(iterate: Iterate, errors: Array, fixed: Array, rounds: int) -> list[float]:
    """Edges that close in geometrically on a break where spend piles up, and on a start that stays singular."""
    mesh, spend, layers = iterate.run.mesh, iterate.spend.sum(axis=-1), list[float]()
    for i in np.flatnonzero(errors > 1).tolist():
        distances = mesh.steps[i] * 0.3 ** np.arange(2, 6)
        for node, edge, direction in ((0, mesh.edges[i], 1), (-1, mesh.edges[i + 1], -1)):
            piles_up = edge in fixed and spend[i, node] > 4 * np.median(spend[i])
            if piles_up or (edge == 0 and rounds > 2):
                least = IMPULSE * edge or FIRST_INSTANT * iterate.transcription.stop
                layers += list(edge + direction * distances[distances > 0.2 * least])
    return layers
