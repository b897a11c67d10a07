"""The state of a launch under way: the model's own, after the time elapsed and the spend so far."""

from collections.abc import Sequence

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.solvers.pontryagin.integration import first_mesh, integrate
from bassopt.solvers.pontryagin.mesh import Mesh
from bassopt.solvers.pontryagin.networks.equations import Equations

TOLERANCE = 1e-9


def advance(equations: Equations, pasts: Sequence[tuple[Problem, Schedule]], adopted: Array) -> tuple[Array, Array]:
    """Each draw's state at the end of its past, and the factor on its past rates that brings it to `adopted`."""
    elapsed = pasts[0][0].horizon
    fastest = max(float(launch.rate_map.base.sum(axis=0).max()) for launch, _ in pasts)
    mesh = first_mesh(fastest, elapsed).including(np.concatenate([schedule.edges for _, schedule in pasts]))
    factor, matched = np.ones(len(pasts)), adopted > 0

    def rates(mesh: Mesh) -> Array:
        each = [launch.rate_map(np.maximum(mesh.sample(schedule), 0.0)) for launch, schedule in pasts]
        return np.asarray(np.stack(each, axis=2) * factor[:, None, None])

    search = _Secant(len(pasts))
    for _ in range(100):
        forward = integrate(equations, rates, mesh, 0.0, TOLERANCE)
        mesh, (reached, waiting) = forward.mesh, forward.observed[-1, -1, :, :2].sum(axis=-1).T
        if not pasts[0][0].has_adopters and not rates(mesh)[:, :, matched, 0].any(axis=(0, 1, 3)).all():
            break
        if (np.abs(reached - adopted) <= 1e-10 * np.minimum(adopted, 1 - adopted) + 1e-14)[matched].all():
            return forward.final, factor
        miss = _odds(reached, waiting) - _odds(adopted, 1 - adopted)
        factor = np.exp(search.step(np.log(factor), np.where(matched, miss, 0.0)))
    raise InputError(
        f"market.adopted is {adopted.max():g}, but no scaling of the past rates brings the launch there. "
        "Give a positive p0, or a history.schedule with some advertising."
    )


def _odds(adopted: Array, waiting: Array) -> Array:
    return np.asarray(np.log(np.maximum(adopted, 1e-300) / np.maximum(waiting, 1e-300)))


class _Secant:
    """Roots of several increasing functions at once, by secant steps that stay within a bracket."""

    def __init__(self, count: int) -> None:
        self.low, self.high = np.full(count, -np.inf), np.full(count, np.inf)
        self.last = np.zeros(count), np.zeros(count)

    def step(self, x: Array, miss: Array) -> Array:
        self.low, self.high = np.where(miss < 0, x, self.low), np.where(miss > 0, x, self.high)
        run, rise = x - self.last[0], miss - self.last[1]
        self.last = x, miss
        slope = np.divide(rise, run, out=np.full(len(x), 2.0), where=rise * run > 0)
        proposed = x - np.clip(miss / slope, -1.5, 1.5)
        middle = (np.maximum(self.low, x - 3) + np.minimum(self.high, x + 3)) / 2
        return np.asarray(np.where((proposed >= self.low) & (proposed <= self.high), proposed, middle))
