"""Between the multipliers of a pointwise limit's rows and the measure in time that they stand for."""

from collections.abc import Mapping

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.transcription import Transcription
from bassopt.solvers.prices import Multiplier


def multiplier_of(mesh: Mesh, masses: Array) -> Multiplier:
    """The measure with these masses at the nodes. One that stands out at the end of an interval is an atom there."""
    density = masses / mesh.weights
    if mesh.degree == 1:
        return Multiplier(mesh.curve(density), np.zeros(len(mesh)))
    stands_out = np.abs(density[:, -1]) > 4 * np.abs(density[:, :-1]).max(axis=1)
    atoms = np.where(stands_out, masses[:, -1] - density[:, -2] * mesh.weights[:, -1], 0.0)
    density[:, -1] -= atoms / mesh.weights[:, -1]
    return Multiplier(mesh.curve(density), atoms)


def masses_on(mesh: Mesh, multiplier: Multiplier) -> Array:
    masses = mesh.sample(multiplier.density) * mesh.weights * (mesh.times <= multiplier.density.end)
    ends = np.abs(mesh.edges[1:, None] - multiplier.density.edges[1:][multiplier.atoms != 0]).argmin(axis=0)
    np.add.at(masses[:, -1], ends, multiplier.atoms[multiplier.atoms != 0])
    return np.asarray(masses)


def row_prices(
    transcription: Transcription, prices: Mapping[str, float], multipliers: Mapping[str, Multiplier]
) -> Array:
    """The price per consumer of each of a transcription's rows, from prices and multipliers found on any mesh."""
    campaign, rows = transcription.campaign, transcription.rows
    found = np.array([prices.get(limit.name, 0.0) for limit in campaign.limits], dtype=float)[rows.owner]
    for place, limit in enumerate(campaign.limits):
        if limit.kind == "pointwise" and limit.name in multipliers:
            own = rows.owner[rows.row] == place
            found[rows.row[own]] = masses_on(transcription.mesh, multipliers[limit.name]).ravel()[rows.node[own]]
    return np.asarray(found / campaign.size)
