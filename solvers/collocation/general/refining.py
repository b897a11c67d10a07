"""From a general campaign's errors to the next mesh, with edges where its controls have corners and where they jump."""

from collections.abc import Iterator, Sequence

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.campaign import Campaign
from bassopt.nlp.mesh import Mesh
from bassopt.solvers.collocation.general.iterate import GeneralIterate
from bassopt.solvers.collocation.guesses import Guesses
from bassopt.solvers.collocation.kinks import corners, limit_slacks
from bassopt.solvers.collocation.meshing import refined, with_edges
from bassopt.solvers.collocation.review import LIMIT_SHARE, Review
from bassopt.solvers.prices import TOLERANCE

# After so many meshes, an edge that keeps moving is enclosed instead.
PATIENCE = 12
# Errors so many times smaller than a large one may only echo it.
FOCUS = 30
# Each interval on the way to an abrupt corner is so many times shorter than the last.
GRADING = 4.0


class GeneralRefiner:
    def __init__(self, guesses: Guesses) -> None:
        self._guesses, self._rounds = guesses, 0

    def __call__(self, review: Review) -> Mesh:
        iterate, errors = review.iterate, review.errors
        assert isinstance(iterate, GeneralIterate)
        # A schedule that is about to change wholesale says nothing of the mesh that it will need.
        if (
            errors.max() <= 1
            or (not self._guesses.is_final(iterate))
            or (iterate.shortfall > 1e-2 and errors.max() < 1e8)
        ):
            return iterate.mesh
        self._rounds += 1
        # On a large network another round costs more than a few intervals too many.
        if errors.max() > 10 * FOCUS and not iterate.run.is_corrected:
            errors = errors * (errors > errors.max() / FOCUS)
        kinks = [*general_kinks(iterate), *_openings(review)]
        mesh = refined(iterate.mesh, errors, kinks, self._guesses.required, blunt=self._rounds > PATIENCE)
        return with_edges(mesh, [*_approaches(iterate, errors)], 0.1)


def _abrupt(campaign: Campaign) -> list[int]:
    """A logistic response starts out straight, so its best effort leaves 0 as the square root of the time."""
    return [c for c, medium in enumerate(campaign.media) if medium.shape.name == "logistic" and not campaign.periods]


def _approaches(iterate: GeneralIterate, errors: Array) -> Iterator[float]:
    """Edges that close in on each such corner from the side of the spend, as far as the error there asks."""
    mesh = iterate.mesh
    for c in _abrupt(iterate.campaign):
        effort = np.where(iterate.transcription.variable[..., c] >= 0, iterate.run.effort[..., c], np.nan)
        for corner in corners(iterate, [(effort / iterate.sizes[c]) ** 2]):
            i = mesh.edges[1:-1].searchsorted(corner)
            before, after = mesh.curve(iterate.run.effort[..., c])(corner + np.array([-0.3, 0.3]) * mesh.steps[i])
            error = min(errors[max(i - 1, 0) : i + 2].max(), 1e3)
            shares = GRADING ** -np.arange(1.0, 1 + np.ceil(np.log(max(error, 1.0)) / np.log(GRADING)))
            yield from (t for t in corner + np.sign(after - before) * mesh.steps[i] * shares if 0 < t < mesh.edges[-1])


def _openings(review: Review) -> Iterator[float]:
    """No node lies just after a jump. Where a limit is broken there, the end of an interval brief enough to hold it."""
    iterate, mesh = review.iterate, review.iterate.mesh
    if not iterate.campaign.periods or iterate.shortfall or review.worst >= 1e9:
        return
    for limit in (limit for limit in iterate.campaign.limits if limit.kind == "pointwise"):
        first = np.flatnonzero(np.isin(mesh.edges[:-1], iterate.problem.breaks) & mesh.covers(limit.window))
        values = review.course.quantity(limit, mesh.edges[first] + 1e-6 * mesh.steps[first])
        allowed = LIMIT_SHARE * TOLERANCE["pointwise"] * review.course.magnitude(limit)
        excess = np.maximum(values - limit.upper, limit.lower - values) / allowed
        broken = first[excess > 2]
        yield from mesh.edges[broken] + mesh.steps[broken] * np.maximum(0.5 / excess[excess > 2], 2e-4)


def general_kinks(iterate: GeneralIterate, others: Sequence[Array] = ()) -> list[float]:
    """A control in which the Hamiltonian bends leaves its bound with a corner. Any other jumps."""
    transcription, campaign = iterate.transcription, iterate.campaign
    slacks, jumps = [*others, *limit_slacks(iterate)], list[float]()
    for c in np.unique(transcription.column).tolist() if not campaign.periods else ():
        effort = np.where(transcription.variable[..., c] >= 0, iterate.run.effort[..., c], np.nan) / iterate.sizes[c]
        bounds = [bound for bound in campaign.bounds[:, c] / iterate.sizes[c] if np.isfinite(bound)]
        is_flat = transcription.variable[:, 0, c] == transcription.variable[:, -1, c]
        jumps += _jumps(iterate.mesh, effort, is_flat, bounds)
        power = 2 if c in _abrupt(campaign) else 1
        slacks += [np.where(is_flat[:, None], np.nan, np.abs(effort - bound) ** power) for bound in bounds]
    return sorted([*corners(iterate, slacks), *jumps])


def _jumps(mesh: Mesh, effort: Array, is_flat: Mask, bounds: list[float]) -> Iterator[float]:
    """Where a flat piece lies between a bound and the piece beyond, the time of the jump with the same integral."""
    for i in np.flatnonzero(is_flat[1:-1]) + 1:
        before, middle, after = effort[i - 1, -1], effort[i, 0], effort[i + 1, 0]
        if (before in bounds or after in bounds) and (before - middle) * (middle - after) > 0:
            yield float(mesh.edges[i] + mesh.steps[i] * (middle - after) / (before - after))
