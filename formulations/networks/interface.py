"""What a network supplies: a start state, dynamics affine in each segment's p and q, and three aggregates.

The aggregates are each segment's adoption f and its exposures A and B, with `f' = p A + q B`. All three are
shares of the whole market.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from bassopt.formulations.arrays import Array, Expression

Vector: TypeAlias = Sequence[Expression]


class Point(NamedTuple):
    """A state `x` in the symbols of one modelling language, with the network's `constants` and that language's exp."""

    x: Vector
    constants: Vector
    exp: Callable[[Expression], Expression]


class Aggregates(NamedTuple):
    adoption: Vector
    advertising: Vector
    word_of_mouth: Vector


class Equations(Protocol):
    """A model written once in plain arithmetic, for CasADi and Pyomo alike.

    Models of equal `structure` differ only in `start` and `constants`, and share their built NLPs.
    """

    @property
    def structure(self) -> Hashable: ...

    @property
    def start(self) -> Array: ...

    @property
    def constants(self) -> Array: ...

    def dynamics(self, point: Point, p: Vector, q: Vector) -> Vector: ...

    def aggregates(self, point: Point) -> Aggregates: ...


class Pullback(Protocol):
    """The gradients of `v · rhs + of_totals · totals` at fixed states and rates, for any v."""

    def by_state(self, of_rhs: Array) -> Array: ...

    def by_rates(self, of_rhs: Array) -> Array: ...


class CompiledEquations(Protocol):
    """What a large model adds to its `Equations`. It is evaluated at several times at once.

    `x` is [time, state] and `rates` is [time, 2, segment]. A result the size of `x`, and a `Pullback`, last only
    until the next call.
    """

    @property
    def start(self) -> Array: ...

    def rhs(self, x: Array, rates: Array) -> Array: ...

    def decay(self, x: Array, rates: Array) -> Array:
        """The rate at which each state relaxes by itself, -dx'/dx, which is what makes a long step stiff."""

    def totals(self, x: Array) -> Array:
        """The aggregates, as [time, 3, segment]."""

    def pullback(self, x: Array, rates: Array, of_totals: Array) -> Pullback: ...
