"""Solving the collocation equations for the states, given the rates, and their discrete adjoint."""

from collections.abc import Sequence
from typing import cast

from bassopt.formulations.networks import CompiledEquations, Equations, MasterEquations
from bassopt.nlp.flows.interface import Adjoint, Flow, Pass, StepError
from bassopt.nlp.flows.symbolic import Evaluated, NewtonFlow

__all__ = ["Adjoint", "Flow", "Pass", "StepError", "flow_of"]

# Up to here dense Newton steps are quick, and they spare a small problem the loading of compiled kernels.
NEWTON_STATES = 12


def flow_of(members: Sequence[Equations], segments: int) -> Flow:
    """The flow that suits these models, which are one network under each draw of the parameters."""
    first = members[0]
    if len(first.start) <= NEWTON_STATES:
        return NewtonFlow(members, segments)

    from bassopt.nlp.flows.iterated import IteratedStepper
    from bassopt.nlp.flows.marching import MarchingFlow
    from bassopt.nlp.flows.triangular import TriangularFlow

    if isinstance(first, MasterEquations):
        return TriangularFlow(first, len(members))
    compiled = [cast(CompiledEquations, x) if hasattr(x, "rhs") else Evaluated(x, segments) for x in members]
    return MarchingFlow([IteratedStepper(member) for member in compiled])
