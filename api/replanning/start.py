"""The state to restart from.

Only the infinite complete network with one segment is known by its adoption alone. Anywhere else a bare fraction
would scatter adopters that in truth cluster, or lose their split among segments, so the past is handed on as history.
"""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bassopt.files.sources import Graph, History
from bassopt.formulations import problem as tables
from bassopt.formulations.curve import spread
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Complete, Curve, Equations, PastRates, Problem, Schedule
from bassopt.replanning.history import history_factor, launch_of
from bassopt.replanning.past import Past, until, without_seeding
from bassopt.replanning.relived import history_of
from bassopt.results.following import follow
from bassopt.solvers.course import Course

# A known count on a complete network is stated as a graph with named adopters, whose ties grow as the square.
MAX_COUNTED = 300


class Seen(NamedTuple):
    """The fraction that has `adopted`, if it is known, and the `network` that names them, if they are."""

    adopted: float | None
    network: tables.Graph | None = None


def observed(past: Past, adopted: Any, adopters: Any, notes: list[str]) -> Seen:
    problem = without_seeding(past.problem)
    if adopted is not None and adopters is not None:
        raise InputError("adopted and adopters both say who has adopted. Give one of them.")
    if adopters is not None:
        is_count = isinstance(adopters, Real | Mapping)
        if is_count and (nodes := _complete_nodes(problem)) > MAX_COUNTED:
            notes.append(f"past {MAX_COUNTED} nodes, the count of adopters is taken as their expected number.")
            return observed(past, _counts(problem, adopters).sum() / nodes, None, notes)
        network = _counted(problem, adopters) if is_count else _named(problem, adopters)
        return Seen(float(network.has_adopted.mean()), network)

    first = abs(round(float(past.adoption(0.0).sum()), 12))
    if adopted is not None and not (isinstance(adopted, float | int | np.floating) and first - 1e-9 <= adopted < 1):
        raise InputError(
            f"adopted is {adopted!r}, but it should be a fraction of the market, from {first:.6g} at the plan's start "
            "to below 1. Write 50% as 0.5."
        )
    return Seen(None if adopted is None else float(adopted))


def restart(past: Past, lived: Course, seen: Seen, notes: list[str]) -> dict[str, Any]:
    """The dotted keys that state the network's start. `lived` is the course up to now."""
    problem, adopted = past.problem, seen.adopted
    if seen.network:
        return {"network": seen.network, "market.adopted": 0.0, "history": None}
    if isinstance(problem.network, Equations):
        return {}
    # If nobody has adopted since the launch, the network is as it was then.
    launched = problem.seeded if problem.history else float(past.adoption(0.0).sum())
    if adopted is not None and adopted <= launched + 1e-12:
        return {"market.adopted": problem.seeded, "history": None}
    if not _is_bass(problem):
        return {"market.adopted": adopted or 0.0, "history": _history(past, lived, notes)}
    if adopted is None:
        course = follow(until(problem, past.now), past.efforts()) if lived is past else lived
        adopted = float(np.clip(course.adoption(past.now).sum(), 0.0, 1 - 1e-12))
    return {"market.adopted": adopted, "history": None}


def _is_bass(problem: Problem) -> bool:
    return isinstance(problem.network, Complete) and not problem.network.nodes and len(problem.rate_map.shares) == 1


def _history(past: Past, lived: Course, notes: list[str]) -> History | None:
    """All that has happened since the launch: by its efforts in the paper's campaign, and otherwise by its rates."""
    problem = past.problem
    seeded, *others = sorted({member.seeded for _, member in problem.members})
    if others:
        notes.append("the draws began with different shares adopted, so how their adopters cluster is approximate.")
    if problem.compiled.is_separable and not (problem.history and isinstance(problem.history.schedule, PastRates)):
        earlier, factor = None, 1.0
        if problem.history:
            earlier = launch_of(problem)[1]
            factor = 1.0 if problem.draws else history_factor(problem)
        schedule = _joined(past, earlier, factor)
        return History(schedule.end, schedule=schedule, seeded=seeded)
    if (rates := lived.rates) is None:
        efforts = past.efforts()
        rates = Curve(efforts.edges, efforts.nodes, problem.rate_map(efforts.values))
    history = history_of(problem.central, rates)
    return history and history.replace(seeded=seeded)


def _joined(past: Past, earlier: Schedule | None, factor: float) -> Schedule:
    """The efforts from launch until now. Rates scaled by a factor do what the plain ones do in that much more time."""
    latest = past.efforts(points=len(earlier.nodes) if earlier else 1)
    edges, nodes, values = latest.edges, latest.nodes, latest.values
    if earlier is None or past.problem.history is None:
        return Schedule(edges, nodes, values)
    elapsed = past.problem.history.elapsed
    before = np.r_[earlier.edges[earlier.edges < elapsed], elapsed]
    values = np.concatenate([earlier(spread(before, nodes)), values])
    return Schedule(np.r_[factor * before[:-1], factor * elapsed + edges], nodes, values)


def _named(problem: Problem, adopters: Any) -> tables.Graph:
    if not isinstance(network := problem.network, tables.Graph):
        way_out = (
            "their number" if getattr(network, "nodes", None) and network.kind == "complete" else "adopted instead"
        )
        raise InputError(f'the nodes of a network of kind "{network.kind}" have no names. Give {way_out}.')
    if isinstance(adopters, str) or not isinstance(adopters, Iterable):
        raise InputError(f"adopters is {adopters!r}, but it should be a list of nodes.")
    return network.replace(adopters=(*network.adopters, *adopters))


def _complete_nodes(problem: Problem) -> int:
    """The nodes of a finite network in which everyone influences everyone alike. Only there is a count enough."""
    network, nodes = problem.network, getattr(problem.network, "nodes", None)
    if isinstance(network, tables.Graph):
        weight = network.arcs.weight
        if len(weight) == network.nodes * (network.nodes - 1) and np.allclose(weight, weight[:1], rtol=1e-12, atol=0):
            return network.nodes
    elif isinstance(network, Complete) and nodes:
        return int(nodes)
    raise InputError("a count of adopters is enough only on a finite complete network. Name them, or give adopted.")


def _counts(problem: Problem, adopters: Any) -> Any:
    from bassopt.solvers.feedback.observations import whole_counts

    return whole_counts(problem, adopters, "adopters")


def _counted(problem: Problem, adopters: Any) -> tables.Graph:
    """A complete graph with so many of each segment named as adopters, those named before first."""
    network, segments = problem.network, problem.rate_map.segments
    if not isinstance(network, tables.Graph):
        nodes = _complete_nodes(problem)
        labels = np.repeat(segments, np.round(problem.rate_map.shares * nodes).astype(int)).tolist()
        network = Graph(1 - np.eye(nodes), segments=dict(enumerate(labels)) if problem.segments else None)
    names, labels, named = np.array(network.names), np.array(network.labels or segments * network.nodes), []
    for segment, count in zip(segments, _counts(problem, adopters), strict=True):
        before = network.has_adopted[labels == segment]
        if count < before.sum():
            raise InputError(f"adopters counts {count}, but {before.sum()} had adopted when the plan began. Count all.")
        named += names[labels == segment][np.argsort(~before, kind="stable")[:count]].tolist()
    return network.replace(adopters=named)
