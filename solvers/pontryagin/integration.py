"""Integrating a network's states to a tolerance, and finding where an infinite horizon may be cut."""

import math
from collections.abc import Callable

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError
from bassopt.solvers.pontryagin.mesh import Mesh, largest
from bassopt.solvers.pontryagin.networks.equations import Equations, Forward

MAX_ROUNDS = 60
ROUNDING = 1e-13
# Sales this small, as a share of the market, are judged as if they were this large.
LEAST_VALUE = 1e-9


def first_mesh(rate: float, end: float) -> Mesh:
    """Intervals that widen from the time scale of the launch."""
    return Mesh(np.zeros(1)).extended(end, min(2 / rate, end / 3) if rate > 0 else end)


def sales_value(forward: Forward, discount: float) -> float:
    """The present value of all sales as a share of the market, averaged over the draws."""
    mesh, adoption = forward.mesh, forward.observed[..., 0, :].sum(axis=-1).mean(axis=-1)
    gained = np.exp(-discount * mesh.times) * (adoption - adoption[0, 0])
    return max(float(discount * mesh.integral(gained) + gained[-1, -1]), LEAST_VALUE)


def remaining(forward: Forward, discount: float) -> Array:
    """The discounted market still to be won at each point, as a multiple of the value of all sales."""
    waiting = np.abs(forward.observed[..., 1, :]).sum(axis=-1).mean(axis=-1)
    return np.asarray(np.exp(-discount * forward.mesh.times) * waiting / sales_value(forward, discount))


def excess(equations: Equations, forward: Forward, discount: float, tolerance: float) -> Array:
    """Each interval's error as a multiple of what is allowed."""
    value, tolerance = sales_value(forward, discount), equations.allowance(tolerance)
    weight = np.minimum(1e3 * np.exp(-discount * forward.mesh.edges[:-1]) / value, 1.0)
    # Word of mouth multiplies an early error, so that one is judged against the adoption so far.
    scale = np.minimum(largest(forward.observed[..., 0, :]) + 1e-4 * value, value)
    observed = largest(forward.error) / (tolerance * scale + ROUNDING)
    return np.asarray(weight * np.maximum(observed, forward.state_error / (100 * tolerance)))


def integrate(
    equations: Equations,
    rates: Callable[[Mesh], Array],
    mesh: Mesh,
    discount: float,
    tolerance: float,
    trace: float | None = None,
    at_least: float = 0.0,
) -> Forward:
    """A pass on as fine a mesh as the tolerance needs.

    With `trace`, the mesh's end moves to where only that much `remaining` is left, but not before `at_least`.
    """
    for _ in range(MAX_ROUNDS):
        mesh = equations.stable(mesh, rates(mesh))
        forward = equations.forward(mesh, rates(mesh))
        errors = excess(equations, forward, discount, tolerance)
        better = mesh.refined(errors, equations.order)
        if trace is not None:
            better = _with_end(better, forward, discount, trace, at_least, trim=bool((errors <= 1e4).all()))
        if np.array_equal(better.edges, mesh.edges):
            return forward
        mesh = better
    raise ConvergenceError("the adoption under this schedule could not be integrated accurately. Smooth the schedule.")


def _with_end(mesh: Mesh, forward: Forward, discount: float, trace: float, at_least: float, trim: bool) -> Mesh:
    left, edges = remaining(forward, discount), forward.mesh.edges
    if left[-1, -1] > trace:
        fall = math.log(max(left[-1, -2] / left[-1, -1], 1.0)) / (edges[-1] - forward.mesh.times[-1, -2])
        needed = math.log(30 * left[-1, -1] / trace) / max(fall, discount)
        return mesh.extended(mesh.end + min(needed, 4 * mesh.end), 1.6 * mesh.widths[-3:].max())
    # Far below the trace, so that one round doesn't cut what the next restores.
    spare = (left[:, -1] < 1e-3 * trace) & (edges[1:] >= at_least)
    return Mesh(mesh.edges[mesh.edges <= edges[1:][spare][0]]) if trim and spare.any() else mesh
