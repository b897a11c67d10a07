"""Each network's equations."""

from bassopt.formulations.networks.bass import InfiniteComplete
from bassopt.formulations.networks.empty import NoStates
from bassopt.formulations.networks.interface import CompiledEquations, Equations
from bassopt.formulations.networks.line import InfiniteLine
from bassopt.formulations.networks.master import MasterEquations, master_equations
from bassopt.formulations.networks.random_graph import InfiniteRandomGraph
from bassopt.formulations.networks.ring import ring_equations
from bassopt.formulations.problem import Complete, Graph, Line, Problem, RandomGraph, Ring
from bassopt.formulations.problem.model import check_equations

__all__ = ["CompiledEquations", "Equations", "MasterEquations", "equations_of"]


def equations_of(problem: Problem) -> Equations:
    """The equations of a problem's network, with the state at launch."""
    check_equations(problem)
    shares, seeded = problem.rate_map.shares, problem.seeded
    if problem.node_sets is not None:
        return master_equations(problem.node_sets, tuple(problem.label_segments), seeded)
    if problem.compiled.additions.network:
        return NoStates()
    match network := problem.network:
        case Complete():
            return InfiniteComplete(shares, network.within, seeded)
        case Line():
            return InfiniteLine(seeded)
        case Ring():
            return ring_equations(network.nodes, seeded)
        case RandomGraph():
            return InfiniteRandomGraph(network, seeded)
    assert isinstance(network, Graph)
    from bassopt.formulations.networks.message_passing import MessagePassing

    return MessagePassing(network, problem.label_segments, seeded)
