"""An export's added constraints in time: where those with a row at every time bind, and what happens between nodes."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Indices, Mask
from bassopt.nlp.exports.algebra import pattern
from bassopt.nlp.exports.optimality import Candidate
from bassopt.nlp.exports.quadrature import weights_over
from bassopt.nlp.mesh import Mesh
from bassopt.solvers.course import Course

MOST_SPANS = 6
# Terms smaller than this share of a row's scale are a solver's noise.
LEAST_TERMS = 1e-2


class RowsInTime(NamedTuple):
    """Some `rows` of a block, each at its own one of the `nodes`. They cover at least one whole interval."""

    rows: Indices
    nodes: Indices


def rows_in_time(found: Candidate, name: str) -> list[RowsInTime]:
    """A block's rows over time, by their index or else by the variables in them. There may be one for each channel."""
    export, keys = found.algebra.export, found.algebra.blocks[name].keys
    mesh, grouped = export.transcription.mesh, defaultdict[Hashable, list[tuple[int, int]]](list)
    if keys is None:
        return []
    by_time, seen = {time: node for node, time in enumerate(export.times)}, Counter[int]()
    for row, (key, node) in enumerate(zip(keys, _nodes_read(found, name).tolist(), strict=True)):
        index = key if isinstance(key, tuple) else (key,)
        if timed := [place for place, part in enumerate(index) if isinstance(part, float) and part in by_time]:
            grouped[index[: timed[-1]] + index[timed[-1] + 1 :]].append((row, by_time[index[timed[-1]]]))
        elif node >= 0:
            grouped[seen[node]].append((row, node))
            seen[node] += 1
        elif keys == range(len(by_time)):
            grouped[0].append((row, row))
    every = (RowsInTime(*np.array(pairs).T) for pairs in grouped.values())
    return [series for series in every if np.bincount(series.nodes // mesh.degree).max() >= mesh.degree]


def _nodes_read(found: Candidate, name: str) -> Indices:
    """The node whose variables each row reads, or -1 unless there is exactly one."""
    algebra, columns = found.algebra, found.algebra.columns
    node = np.full(len(found.x), -1)
    for part in (columns.state, columns.spend, columns.adoption, columns.sales):
        node[part.T] = np.arange(len(part))
    if algebra.blocks[name].bounds:
        return np.asarray(node[algebra.places[name]])
    rows = pattern(found.slopes.jacobian)[algebra.places[name]]
    read = (np.setdiff1d(node[own], [-1]) for own in np.split(rows.indices, rows.indptr[1:-1]))
    return np.array([nodes[0] if len(nodes) == 1 else -1 for nodes in read])


def row_sizes(found: Candidate, name: str) -> Array:
    """Each row's bound or, where that is 0, the size of its terms. Rows in time share the largest."""
    block = found.algebra.blocks[name]
    bounds = np.abs(np.nan_to_num([block.lower, block.upper], posinf=0.0, neginf=0.0)).max(axis=0)
    terms = np.maximum(found.terms[name] / 2, LEAST_TERMS * found.scales[name])
    for rows, _ in rows_in_time(found, name):
        bounds[rows], terms[rows] = bounds[rows].max(), terms[rows].max()
    return np.asarray(np.where(bounds > 0, bounds, terms))


def slacks_in_time(found: Candidate) -> Iterator[tuple[str, Array]]:
    """For each side of each added constraint in time, its relative slack at the nodes: NaN where it has no row."""
    mesh = found.algebra.export.transcription.mesh
    for name, block in found.algebra.blocks.items():
        if name in found.algebra.built_in or not (every := rows_in_time(found, name)):
            continue
        sides = np.array([found.values[name] - block.lower, block.upper - found.values[name]]) / row_sizes(found, name)
        for rows, nodes in every:
            for side in (side for side in sides[:, rows] if np.isfinite(side).any()):
                slack = np.full(mesh.times.shape, np.nan)
                slack.flat[nodes] = np.where(np.isfinite(side), side, np.nan)
                yield name, slack


def violations_between_nodes(found: Candidate) -> dict[str, float]:
    """How far the collocation polynomials of each constraint's slack fall below 0."""
    mesh, breaches = found.algebra.export.transcription.mesh, dict[str, float]()
    for name, slack in slacks_in_time(found):
        between = mesh.curve(slack)(mesh.halved().halved().times, before=True)
        breaches[name] = max(breaches.get(name, 0.0), -float(np.nan_to_num(between).min()))
    return breaches


def window_errors(found: Candidate, course: Course) -> dict[tuple[float, float], float]:
    """For each window that ends inside an interval, how far its quadrature is from the plan's own spend and sales,
    and from the squares of the user's own controls.

    Some weights of such an interval are negative, which an optimizer can exploit.
    """
    export, errors = found.algebra.export, {}
    mesh, campaign = export.transcription.mesh, course.problem.compiled

    def at_nodes(x: Array) -> Array:
        at = found.algebra.split(x)
        return np.column_stack([at.spend, at.sales, at.effort[export.effort_at[:, campaign.is_own]] ** 2])

    def flows(t: Array) -> Array:
        of_market = campaign.size * np.column_stack([course.spend(t), course.sales(t).sum(axis=-1)])
        return np.column_stack([of_market, campaign.efforts(course.schedule, t)[:, campaign.is_own] ** 2])

    for window in found.algebra.parts.windows:
        if not np.isin(window, mesh.edges).all():
            stated, actual = weights_over(mesh, window) @ at_nodes(found.x), course.integrate(flows, window)[0]
            # A quantity that is 0 in the window has only a solver's noise to compare.
            least = LEAST_TERMS**2 * (window[1] - window[0]) * at_nodes(found.algebra.scale)[0]
            spend = slice(len(campaign.scope.channels))
            least[spend] = np.maximum(least[spend], LEAST_TERMS * actual[spend].sum())
            errors[window] = float((np.abs(stated - actual) / np.maximum(np.maximum(actual, least), 1e-300)).max())
    return errors


def where_it_binds(mesh: Mesh, every: list[RowsInTime], binding: Mask) -> str:
    binds = np.zeros(mesh.times.size + 1, dtype=int)
    for rows, nodes in every:
        binds[nodes[binding[rows]]] = 1
    steps, times = np.diff(binds, prepend=0), mesh.times.ravel()
    spans = [
        f"at t = {times[last]:.4g}"
        if first == last
        else f"from t = {times[first] * (first > 0):.4g} to {times[last]:.4g}"
        for first, last in zip(np.flatnonzero(steps > 0), np.flatnonzero(steps < 0) - 1, strict=True)
    ]
    more = f", and in {len(spans) - MOST_SPANS} more stretches" if len(spans) > MOST_SPANS else ""
    return f"binds {', '.join(spans[:MOST_SPANS])}{more}" if spans else "binds at no time"
