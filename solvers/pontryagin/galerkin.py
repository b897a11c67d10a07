"""The discontinuous Galerkin method in time, for equations `x' = inflow - decay x`.

On an interval of width h that starts from x0, the values X at the Gauss nodes solve

    (SLOPE / h + diag(decay)) X = ENTRY x0 / h + inflow.

It has order 15 at the ends and damps stiff components. Run backwards on the same nodes it is its own adjoint, so
the costates give the exact gradient of the profit as integrated.
"""

from contextlib import suppress

import numpy as np
from numpy.polynomial import legendre

from bassopt.formulations.arrays import Array
from bassopt.solvers.pontryagin.mesh import NODES, ORDER, TO_ENDS, WEIGHTS


def _derivative() -> Array:
    x = 2 * NODES - 1
    slopes = 2 * legendre.legval(x, legendre.legder(np.eye(ORDER))).T
    return np.asarray(slopes @ np.linalg.inv(legendre.legvander(x, ORDER - 1)))


ENTRY, EXIT = TO_ENDS[0] / WEIGHTS, TO_ENDS[1]
SLOPE = _derivative() + np.outer(ENTRY, TO_ENDS[0])
# From slopes at the nodes to the rise since the interval's start, at all its points.
RISE = np.vstack([np.zeros(ORDER), np.linalg.inv(SLOPE), WEIGHTS])


class Steps:
    """The method over a whole mesh, factored for one `decay` [interval, node, ...]."""

    def __init__(self, widths: Array, decay: Array) -> None:
        self.widths = widths[:, None, None]
        decay = decay.reshape(len(widths), ORDER, -1)
        self.inverse: Array | None = None
        if decay.any():
            matrix = SLOPE + (self.widths * decay).transpose(0, 2, 1)[..., None] * np.eye(ORDER)
            self.inverse = np.ascontiguousarray(np.linalg.inv(matrix).transpose(0, 2, 3, 1))
            self.response = np.einsum("ijkx,k->ijx", self.inverse, ENTRY)

    def solve(self, inflow: Array, kicks: Array) -> Array:
        """The solution at all points. It starts from 0, and jumps by `kicks[i]` on entering interval i."""
        shape = inflow.shape
        forcing, kicks = self.widths * inflow.reshape(shape[0], ORDER, -1), kicks.reshape(shape[0], -1)
        starts = kicks.copy()
        if self.inverse is None:
            values = RISE @ forcing
            starts[1:] += values[:-1, -1]
            values += np.cumsum(starts, axis=0)[:, None]
        else:
            forced = np.einsum("ijkx,ikx->ijx", self.inverse, forcing)
            starts[1:] += EXIT @ forced[:-1]
            _accumulate(starts, EXIT @ self.response[:-1])
            inner = forced + self.response * starts[:, None]
            values = np.concatenate([starts[:, None], inner, (EXIT @ inner)[:, None]], axis=1)
        return np.asarray(values.reshape(shape[0], ORDER + 2, *shape[2:]))


def solve_coupled(widths: Array, slopes: Array, inflow: Array, kicks: Array, sizes: Array) -> Array:
    """`Steps.solve` for a few coupled equations `x' = inflow + slopes @ x`. It is NaN if they are singular.

    In units of their `sizes`, the rounding in a large one doesn't swamp a small one.
    """
    shape, count, size = inflow.shape, len(widths), inflow.shape[-1]
    # Independent systems, such as draws, lie between the nodes and the equations. Here they come before the nodes.
    slopes = (slopes * sizes / sizes[:, None]).reshape(count, ORDER, -1, size, size).swapaxes(1, 2)
    inflow = (inflow / sizes).reshape(count, ORDER, -1, size).swapaxes(1, 2)
    kicks, systems = (kicks / sizes).reshape(count, -1, size), inflow.shape[:2]
    matrix = np.zeros((*systems, 1, 1, 1, 1)) + np.kron(SLOPE, np.eye(size)).reshape(ORDER, size, ORDER, size)
    np.einsum("idjajb->idjab", matrix)[...] -= widths[:, None, None, None, None] * slopes
    entering = np.broadcast_to(np.kron(ENTRY[:, None], np.eye(size)), (*systems, ORDER * size, size))
    sides = np.concatenate([entering, (widths[:, None, None, None] * inflow).reshape(*systems, -1, 1)], axis=-1)
    values = np.full((*systems, ORDER + 2, size), np.nan)
    with suppress(np.linalg.LinAlgError):
        # Each interval's values are affine in its start.
        affine = np.linalg.solve(matrix.reshape(*systems, ORDER * size, -1), sides).reshape(*systems, ORDER, size, -1)
        starts, end = np.ones((*systems, size + 1, 1)), np.zeros((systems[1], size, 1))
        for start, kick, across in zip(starts, kicks[..., None], np.tensordot(EXIT, affine, (0, 2)), strict=True):
            start[:, :-1] = end + kick
            end = across @ start
        values[:, :, 0], values[:, :, 1:-1] = starts[..., :-1, 0], np.einsum("idjab,idb->idja", affine, starts[..., 0])
        values[:, :, -1] = EXIT @ values[:, :, 1:-1]
    return np.asarray(values * sizes).swapaxes(1, 2).reshape(count, ORDER + 2, *shape[2:])


def _accumulate(values: Array, carry: Array) -> None:
    """`values[i + 1] += carry[i] * values[i]` in turn, done by doubling so that the loop is short."""
    reach = 1
    while reach < len(values):
        values[reach:] += carry * values[:-reach]
        carry = carry[reach:] * carry[:-reach]
        reach *= 2
