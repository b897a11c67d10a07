"""What every flow offers. Arrays are indexed [member, interval, node, ...], with one member for each draw.

With defects `c = differentiation @ (X - x0) - h F(X)`, the multipliers ν make `J - ν · c` stationary in the
states. They are the multipliers that the full NLP has for those defects, and `ν / weights` is dJ/dx at the node.
"""

from typing import NamedTuple, Protocol

from bassopt.formulations.arrays import Array
from bassopt.nlp.mesh import Mesh

# A large model shows only this many of its states and costates, to steer the mesh.
WATCHED = 48


class StepError(ArithmeticError):
    """The collocation equations weren't solved on an interval, which is too long for the rates on it."""

    def __init__(self, interval: int) -> None:
        super().__init__(interval)
        self.interval = interval


class Adjoint(NamedTuple):
    """The gradient by the rates, [..., 2, segment], and the costates of the watched states, if they were asked for."""

    by_rates: Array
    costates: Array | None


class Pass(Protocol):
    """The states along a mesh.

    `totals` holds the aggregates, [..., 3, segment], and `first_totals` those at the start. `states` holds the
    watched states, and `final` all the states at the end.
    """

    @property
    def totals(self) -> Array: ...

    @property
    def first_totals(self) -> Array: ...

    @property
    def states(self) -> Array: ...

    @property
    def final(self) -> Array: ...

    def adjoint(self, of_totals: Array, worth: Array | None = None) -> Adjoint:
        """The adjoint of `J = sum(of_totals * totals)`.

        Revenue is integrated by parts, so dJ/dx holds the `worth` of those who have adopted already, per unit of
        adoption at each node. Given that, the costates are returned without it, as the paper has them.
        """

    def states_at(self, t: Array) -> Array:
        """All the states, as [time, member, state]."""

    def costates_at(self, t: Array, of_totals: Array, worth: Array) -> Array:
        """All the costates, as [time, member, state]."""


class Flow(Protocol):
    def run(self, mesh: Mesh, start: Array, rates: Array, near: Pass | None = None) -> Pass:
        """The pass from `start` under `rates`. A pass `near` it, on any mesh, saves iterations."""
