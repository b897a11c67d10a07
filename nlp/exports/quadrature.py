"""Times and integrals on an export's mesh, for both languages."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.polynomial import polynomial

from bassopt.formulations.arrays import Array, Expression
from bassopt.formulations.errors import InputError
from bassopt.nlp.mesh import Mesh


def node_at(mesh: Mesh, time: float) -> int:
    times = mesh.times.ravel()
    place = int(np.abs(times - time).argmin())
    if not math.isclose(times[place], time, rel_tol=1e-12):
        if not 0 < time < times[-1]:
            raise InputError(f"t = {time:g} isn't on the mesh, which runs from just after 0 to {times[-1]:g}.")
        raise InputError(f"t = {time:g} isn't on the mesh. Export with breaks=[{time:g}].")
    return place


def window_of(mesh: Mesh, during: Sequence[float] | None) -> tuple[float, float]:
    """The part of a window that the mesh covers. An end within rounding of an edge is that edge."""
    ends = (0.0, math.inf) if during is None else tuple(during) if np.iterable(during) else ()
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends) or not ends[0] <= ends[1]:
        raise InputError(f"during is {during!r}, but it should be two times, the earlier first.")
    inside = np.clip(np.array(ends, dtype=float), 0.0, mesh.edges[-1])
    nearest = mesh.edges[np.abs(mesh.edges[:, None] - inside).argmin(axis=0)]
    start, end = np.where(np.isclose(inside, nearest, rtol=1e-12, atol=0), nearest, inside).tolist()
    return start, end


def weights_over(mesh: Mesh, window: tuple[float, float]) -> Array:
    """Each node's weight in the integral of the collocation polynomials over a window."""
    lagrange = np.linalg.inv(polynomial.polyvander(mesh.radau.nodes, mesh.degree - 1))

    def up_to(time: float) -> Array:
        share = np.clip((time - mesh.edges[:-1]) / mesh.steps, 0.0, 1.0)
        partial = mesh.steps[:, None] * polynomial.polyval(share, polynomial.polyint(lagrange)).T
        return np.where((time >= mesh.edges[1:])[:, None], mesh.weights, partial)

    return (up_to(window[1]) - up_to(window[0])).ravel()


def running_integral(mesh: Mesh, column: Sequence[Expression]) -> list[Expression]:
    """The integral from 0 to each node."""
    integrals: list[Expression] = []
    for interval, step in enumerate(mesh.steps):
        before, own = integrals[-1:], column[interval * mesh.degree : (interval + 1) * mesh.degree]
        for weights in (step * mesh.radau.integration).tolist():
            integrals.append(sum([*before, *(weight * value for weight, value in zip(weights, own, strict=True))]))
    return integrals
