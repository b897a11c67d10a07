"""Which model stands for a problem's network, and the states that every method reports for it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.additions import Equations
from bassopt.formulations.problem.graph import Graph
from bassopt.formulations.problem.networks import Complete, Line, RandomGraph, Ring
from bassopt.formulations.problem.problem import Problem


@dataclass(frozen=True)
class Model:
    """The equations behind a plan: their `name`, their number of `states`, and whether they are `exact`."""

    name: str
    states: int
    exact: bool
    nodes: int | None = None
    edges: int | None = None


def is_on_runs(problem: Problem) -> bool:
    """Whether exact runs of the process take the place of equations."""
    return isinstance(problem.network, Graph) and problem.network.model == "simulated"


def passes_messages(problem: Problem) -> bool:
    return isinstance(problem.network, Graph) and problem.network.sets is None and not is_on_runs(problem)


def by_messages(problem: Problem) -> Problem:
    """A problem on runs with message passing in their place, and any other as it is."""
    if isinstance(problem.network, Graph) and is_on_runs(problem):
        return problem.replace(network=problem.network.by_messages)
    return problem


def has_upper_bound(problem: Problem) -> bool:
    """Whether message passing's best profit bounds that of every schedule on the network itself.

    It never understates adoption. That bounds the profit only where neither the cost nor the constraints depend on
    adoption, and a sale is never worth more for coming later, nor less than nothing.
    """
    campaign = problem.compiled
    margins = campaign.earnings.margin.values
    sooner_is_better = problem.price is None and margins.min() >= 0 and (np.diff(margins) <= 0).all()
    plain = (
        all(medium.paid == "consumer" and not medium.is_s_shaped for medium in campaign.media)
        and all(limit.quantity in ("spend", "change") for limit in problem.limits)
        and problem.objective == "profit"
    )
    # Counting later sales only subtracts an adoption that is itself overstated.
    return bool(plain and sooner_is_better and problem.history is None and not problem.own_parts)


def check_equations(problem: Problem, what: str = "this") -> None:
    """Refuse a problem on runs, so that message passing's figures never pass for the network's own."""
    if is_on_runs(problem):
        raise InputError(
            f'{what} needs the network\'s equations, and network.model = "simulated" has none. '
            'Set it to "auto" or "message-passing".'
        )


def model_of(problem: Problem) -> Model:
    network, segments, draws = problem.network, len(problem.rate_map.segments), len(problem.members)
    own = len(problem.own_states)
    if isinstance(network, Graph):
        if is_on_runs(problem):
            return Model("exact runs", 0, True, network.nodes, network.edges)
        if network.sets is not None:
            return Model(
                "exact master equations", draws * (len(network.sets) + own), True, network.nodes, network.edges
            )
        states = draws * (len(network.arcs.source) + segments + own)
        return Model("message passing", states, network.is_forest, network.nodes, network.edges)
    names = {
        Complete: "finite complete network" if problem.node_sets else "infinite complete network",
        Line: "infinite line",
        Ring: "ring",
        RandomGraph: "infinite random graph",
        Equations: "your own equations",
    }
    return Model(names[type(network)], draws * len(_names(problem)), True, getattr(network, "nodes", None))


def state_names(problem: Problem, among: Iterable[int] | None = None) -> tuple[str, ...]:
    """The states in their order, or only those at these places. With draws, each draw's states come in turn."""
    if is_on_runs(problem):
        return ()
    network, draws, names = problem.network, len(problem.members), _names(problem)
    arcs = len(network.arcs.source) if isinstance(network, Graph) and network.sets is None else 0

    def name(place: int) -> str:
        draw, own = divmod(place, arcs + len(names))
        plain = _message(network, own) if isinstance(network, Graph) and own < arcs else names[own - arcs]
        return plain if draws == 1 else f"{plain}#{draw + 1}"

    return tuple(map(name, range(draws * (arcs + len(names))) if among is None else among))


def _message(graph: Graph, arc: int) -> str:
    return f"m[{graph.names[graph.arcs.source[arc]]}, {graph.names[graph.arcs.target[arc]]}]"


def _names(problem: Problem) -> tuple[str, ...]:
    """Those of one draw, after any messages. A user's state keeps its name, even if the network has one so called."""
    own = problem.own_states
    return (*(f"network:{name}" if name in own else name for name in _network_names(problem)), *own)


def _network_names(problem: Problem) -> tuple[str, ...]:
    def by_segment(symbol: str) -> tuple[str, ...]:
        return tuple(f"{symbol}:{name}" for name in problem.rate_map.segments) if problem.is_segmented else (symbol,)

    if problem.node_sets is not None:
        return problem.node_sets.names()
    match network := problem.network:
        case Line():
            return ("f", "y")
        case Ring():
            return tuple(f"S^{n}" for n in range(1, network.nodes + 1))
        case RandomGraph():
            return (*(f"m[{degree}]" for degree in network.distribution[0] if degree), "y")
        case Graph():
            return by_segment("y")
        case Equations():
            return ()
    return by_segment("f")
