"""Each network's state and costate equations, derived by hand and apart from `bassopt.formulations.networks`."""

import numpy as np

from bassopt.formulations.problem import Graph, Line, Problem, RandomGraph, Ring
from bassopt.formulations.problem.model import check_equations
from bassopt.solvers.pontryagin.networks.bass import Bass
from bassopt.solvers.pontryagin.networks.empty import NoStates
from bassopt.solvers.pontryagin.networks.equations import Equations
from bassopt.solvers.pontryagin.networks.line import InfiniteLine
from bassopt.solvers.pontryagin.networks.master import Master
from bassopt.solvers.pontryagin.networks.random_graph import DegreeMessages
from bassopt.solvers.pontryagin.networks.sets import ring_links, set_links


def equations_of(problem: Problem) -> Equations:
    """The equations of a problem's network, for all its draws at once, starting at launch."""
    check_equations(problem)
    seeded = np.array([[member.seeded] for _, member in problem.members])
    if problem.compiled.additions.network:
        return NoStates()
    if problem.node_sets is not None:
        return Master(set_links(problem.node_sets, problem.label_segments), problem.rate_map.shares, seeded)
    match network := problem.network:
        case Line():
            return InfiniteLine(seeded)
        case Ring():
            return Master(ring_links(network.nodes), problem.rate_map.shares, seeded)
        case RandomGraph():
            return DegreeMessages(*network.distribution, network.tie_weights, seeded)
        case Graph():
            from bassopt.solvers.pontryagin.networks.messages import Messages

            return Messages(network, problem.label_segments, problem.rate_map.shares, seeded)
    return Bass(problem.rate_map.shares, getattr(network, "within", 0.0), seeded)
