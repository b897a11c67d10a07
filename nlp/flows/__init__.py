"""Solving the collocation equations for the states, given the rates, and their discrete adjoint."""

from collections.abc import Sequence
from typing import cast

from bassopt.formulations.networks import CompiledEquations, Equations, MasterEquations, in_symbols
from bassopt.nlp.flows.interface import Adjoint, Flow, Orbit, StepError
from bassopt.nlp.flows.newton import NewtonFlow
from bassopt.nlp.symbolic import Evaluated

__all__ = ["Adjoint", "Flow", "Orbit", "StepError", "flow_of"]

# Up to here dense Newton steps are quick, and they spare a small problem the loading of compiled kernels.
NEWTON_STATES = 12


def flow_of(members: Sequence[Equations | CompiledEquations], segments: int) -> Flow:
    """The flow that suits these models, which are one network under each draw of the parameters."""
    first = members[0]
    if in_symbols(first) and len(first.start) <= NEWTON_STATES:
        return NewtonFlow(cast(Sequence[Equations], members), segments)

    from bassopt.nlp.flows.iterated import IteratedStepper
    from bassopt.nlp.flows.marching import MarchingFlow
    from bassopt.nlp.flows.triangular import TriangularFlow

    if isinstance(first, MasterEquations):
        return TriangularFlow(first, len(members))
    compiled = [Evaluated(x, segments) if in_symbols(x) else cast(CompiledEquations, x) for x in members]
    return MarchingFlow([IteratedStepper(member) for member in compiled])
