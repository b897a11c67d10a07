"""A mesh that fits an optimum: fine enough for its states, costates and efforts, with edges on its kinks."""

import numpy as np
from numpy.typing import NDArray

from bassopt.formulations.arrays import Array
from bassopt.solvers.pontryagin.conditions import Conditions, Reply
from bassopt.solvers.pontryagin.hamiltonian import Bounds, maximize
from bassopt.solvers.pontryagin.integration import excess
from bassopt.solvers.pontryagin.mesh import ENDS, INNER, Mesh, defect, extrapolate, largest, relative

# Efforts and costates enter the profit at second order, so they may be this much coarser than the states.
LENIENCE = 30.0
SECTIONS = 32
# The best spend may be an impulse. An interval this narrow, against its time, stands for one and is cut no further.
SLIVER = 1e-6


def better_mesh(conditions: Conditions, reply: Reply, tolerance: float) -> Mesh:
    """The reply's own mesh if it meets the tolerance, or else a finer one."""
    run, mesh, equations = reply.run, reply.run.mesh, reply.run.system.equations
    states = excess(equations, run.forward, run.system.problem.discount, tolerance)
    matters = np.minimum(1e6 * run.remaining[:, 0], 1.0)
    costates = matters * reply.error / equations.allowance(LENIENCE * tolerance)
    is_sliver = mesh.widths < SLIVER * np.maximum(mesh.edges[1:], 1e-3 * mesh.end)
    efforts = ~is_sliver * _effort_error(reply) / (LENIENCE * tolerance)
    errors = np.max([states, costates, efforts], axis=0)
    # A little slack, so that the efforts on a fresh mesh don't call for yet another.
    if (errors <= 2).all():
        return mesh
    kinks = _kinks(conditions, reply, errors > 1)
    # A kink explains its interval's error, until the interval has been cut there.
    errors[np.searchsorted(mesh.edges, kinks) - 1] = 0.0
    return mesh.refined(errors, equations.order).including(kinks)


def _effort_error(reply: Reply) -> Array:
    """How far each interval's polynomial misses the best spend: against its peak, or against a limit that binds."""
    run, level = reply.run, reply.run.system.law.level
    drawn = np.clip(extrapolate(reply.effort[INNER]), 0.0, 2 * reply.effort.max())
    spend = run.audience * level(reply.effort)
    miss = np.maximum(
        (run.audience[ENDS] * np.abs(level(drawn) - level(reply.effort[ENDS]))).max(axis=1), defect(spend)
    )
    error = relative(largest(miss * run.present[:, 0]), reply.peak)
    limited = (reply.markup != 0).any(axis=1)
    return np.maximum(error, 0.1 * relative(largest(miss * limited), largest(spend * limited[:, None])))


def _regime(effort: Array, rate_prices: Array) -> Array:
    return np.concatenate([np.sign(effort), np.sign(rate_prices)], axis=-1)


def _kinks(conditions: Conditions, reply: Reply, suspect: NDArray[np.bool_]) -> Array:
    """The times, in the suspect intervals, at which a channel starts or stops or a rate limit begins or ends."""
    mesh, system = conditions.mesh, conditions.system
    regime = _regime(reply.effort, reply.rate_prices)
    interval, point = np.nonzero((regime[:, 1:] != regime[:, :-1]).any(axis=-1) & suspect[:, None])
    if not len(interval):
        return np.zeros(0)
    low, high, first = mesh.times[interval, point], mesh.times[interval, point + 1], regime[interval, point, None]
    gain, cost, audience = map(mesh.curve, (reply.gain, reply.cost, reply.run.audience))
    rows = np.arange(len(low))
    for _ in range(4):
        t = np.linspace(low, high, SECTIONS + 1, axis=1)
        inner = t[:, 1:-1]
        paid = conditions.audience(np.maximum(audience(inner), 0.0))
        bounds = Bounds.at(system.problem, system.problem.limits, inner, inner)
        best = maximize(system.law, gain(inner), cost(inner), paid, bounds)
        changed = np.column_stack([(_regime(*best) != first).any(axis=-1), np.ones(len(low), dtype=bool)])
        section = changed.argmax(axis=1)
        low, high = t[rows, section], t[rows, section + 1]
    clearance = np.minimum(low - mesh.edges[interval], mesh.edges[interval + 1] - high)
    return np.asarray(((low + high) / 2)[clearance > 1e-6 * mesh.widths[interval]])
