"""Making a first mesh, measuring a curve's error on it, and refining it."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cache

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import spread
from bassopt.formulations.problem import Schedule
from bassopt.nlp.mesh import DEGREE, HALVED_NODES, Mesh
from bassopt.nlp.system import System

MAX_INTERVALS = 3000


def last_time(system: System) -> float:
    """The horizon or, if that is infinite, a time by which discounting and p0 alone leave exp(-40) of the market."""
    problem = system.problem
    if math.isfinite(problem.horizon):
        return problem.horizon
    return float(problem.breaks[-1] + 40 / (problem.discount + system.base[:, 0].min()))


def first_mesh(system: System, schedule: Schedule, required: Array, pace: float, longest: float = math.inf) -> Mesh:
    """A mesh with the `required` edges, on which the Bass model of each segment moves by about `pace` a step.

    Steps lengthen as the market saturates, but only geometrically: a sparse network's tail is slower than Bass's.
    """
    problem, discount = system.problem, system.problem.discount
    # The rates are read from a table, in plain floats: this loop is a large part of a small solve.
    cuts = spread(schedule.edges, np.array([0.25, 0.5, 0.75, 1.0]))
    effort = schedule(np.append(cuts - np.diff(schedule.edges)[:, None] / 8, math.inf))
    table, ends = system.mean(system.rates(effort[None]))[0].swapaxes(1, 2), cuts.ravel().tolist()
    waiting = [1 - problem.market.adopted] * table.shape[1]
    # Spend per contact doesn't fade with the market, so the last of the market matters more.
    fading = 0.1 if problem.promotion.per_contact else 0.2
    edges, step = [0.0], math.inf
    for goal in required[required > 0].tolist():
        while (t := edges[-1]) < goal:
            # Just short of the middle, so that rounding, and with it the unit of time, never picks the row.
            rates = table[bisect_left(ends, t + 0.499999 * min(step, goal - t, longest) if t else 0.0)].tolist()
            fastest = max((p + q) * left**fading for (p, q), left in zip(rates, waiting, strict=True))
            speed = max(discount * math.exp(-discount * t / 8) + fastest, 1e-300)
            step = min(max(pace / speed, 1e-6 * t), max(0.6 * t, step), longest, float(required[-1]))
            count = math.ceil((goal - t) / step - 0.2)
            edges.append(goal if count <= 1 else t + (goal - t) / count)
            waiting = [_still_waiting(left, p, q, edges[-1] - t) for (p, q), left in zip(rates, waiting, strict=True)]
            if len(edges) > MAX_INTERVALS / 8:
                longest, pace = 2 * longest, 1.2 * pace
    return Mesh(np.array(edges))


def _still_waiting(waiting: float, p: float, q: float, time: float) -> float:
    """The Bass model's closed form."""
    decay = math.exp(-(p + q) * time)
    held = p + q * (1 - waiting) + q * waiting * decay
    return min((p + q) * waiting * decay / held, waiting) if held > 0 else waiting


@cache
def _wiggles(with_start: bool) -> Array:
    places = np.append(0.0, HALVED_NODES) if with_start else HALVED_NODES
    line = np.column_stack([np.ones_like(places), places])
    return np.asarray(np.eye(len(places)) - line @ np.linalg.pinv(line))


def local_error(difference: Array) -> Array:
    """Each interval's own part in a difference [interval, place, ...]: what is left of it beside a straight line.

    The places are the nodes of the interval's halves, perhaps after its start. An error made earlier arrives as a
    smooth offset, and refining here would do nothing about it.
    """
    wiggle = _wiggles(difference.shape[1] > len(HALVED_NODES)) @ difference
    return np.asarray(np.abs(wiggle).max(axis=(1, 2), initial=0.0))


def refined(
    mesh: Mesh, errors: Array, kinks: Sequence[float] = (), fixed: Array | None = None, *, blunt: bool = False
) -> Mesh:
    """Split the intervals whose error is above 1, or close to it, and put an edge on each kink in or beside one.

    An edge that nearly met a kink moves onto it, unless it is `fixed`. A `blunt` refinement splits in four whatever
    the kinks, and moves edges less: a switch so sharp that it is all but a jump can only be enclosed.
    """
    edges = mesh.edges.copy()
    pieces = np.where(errors > 0.7, np.clip(np.ceil((2 * np.minimum(errors, 1e9)) ** (1 / DEGREE)), 2, 4), 1)
    added = []
    for kink in kinks:
        i = min(int(np.searchsorted(mesh.edges, kink, side="right")) - 1, len(mesh) - 1)
        nearest = i + int(kink > mesh.edges[i] + mesh.steps[i] / 2)
        around = slice(max(nearest - 1, 0), nearest + 1)
        miss = abs(kink - mesh.edges[nearest]) / mesh.steps[around].min()
        if errors[around].max() <= 1 or miss < 1e-4:
            continue
        if miss < (0.03 if blunt else 0.3) and not (fixed is not None and mesh.edges[nearest] in fixed):
            edges[nearest] = kink
            pieces[around] = np.minimum(pieces[around], 2)
        else:
            added.append(kink)
            pieces[i] = 1
    pieces = np.where(errors > 1, 4, pieces) if blunt else pieces
    inner = (np.linspace(edges[i], edges[i + 1], int(count) + 1)[1:-1] for i, count in enumerate(pieces) if count > 1)
    return with_edges(Mesh(np.unique(np.concatenate([edges, *inner]))), added, 0.02 if blunt else 1e-5)


def with_edges(mesh: Mesh, times: Sequence[float], sliver: float = 1e-5) -> Mesh:
    """A mesh with these edges too, but for those that would leave less than a `sliver` of an interval."""
    for time in times:
        i = min(int(np.searchsorted(mesh.edges, time, side="right")) - 1, len(mesh) - 1)
        if sliver < (time - mesh.edges[i]) / mesh.steps[i] < 1 - sliver:
            mesh = Mesh(np.insert(mesh.edges, i + 1, time))
    return mesh
