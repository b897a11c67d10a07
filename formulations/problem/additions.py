"""A user's own controls, states and equations, and their way into the campaign."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from bassopt.formulations.arrays import Expression
from bassopt.formulations.campaign import Function, Scope
from bassopt.formulations.campaign.additions import OwnControl, OwnNetwork, OwnState
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.constraints import Pointwise
from bassopt.formulations.problem.networks import Network
from bassopt.formulations.problem.table import Flag, Name, Real, Table, check_names

MAX_CONTROLS = 50
MAX_OWN_STATES = 200

Lower: TypeAlias = Annotated[Real | None, BeforeValidator(lambda bound: None if bound == -math.inf else bound)]
Upper: TypeAlias = Annotated[Real | None, BeforeValidator(lambda bound: None if bound == math.inf else bound)]


@dataclass(frozen=True)
class _Bounded(Table):
    name: Name
    _: KW_ONLY
    min: Lower = None
    max: Upper = None

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max

    def _check_within(self, *keys: str) -> None:
        lower, upper = self.bounds
        if lower > upper:
            raise InputError(f'{self.title} "{self.name}" has min = {lower:g} above max = {upper:g}. Swap them.')
        for key in keys:
            if (value := getattr(self, key)) is not None and not lower <= value <= upper:
                side = f"below its min of {lower:g}" if value < lower else f"above its max of {upper:g}"
                raise InputError(f"{self.key(key)} is {value:g}, {side}. Change one of them.")


@dataclass(frozen=True, kw_only=True)
class Control(_Bounded):
    """A decision of your own, over the whole horizon.

    With `promotion.periods` it is constant within each period, and again after `until`.

    Args:
        name: Your functions read it as `v.control[name]`.
        min: Its least value, if it has one.
        max: Its greatest value.
        constant: Whether it is one number for the whole horizon, such as a capacity.
        guess: Its value in the first of the optimizer's starts.
        baseline: Its value in the baseline. By default, its value nearest 0.
    """

    title = "control"

    constant: Flag = False
    guess: Real | None = None
    baseline: Real | None = None

    def check(self) -> None:
        self._check_within("guess")

    def compiled(self) -> OwnControl:
        baseline = float(np.clip(0.0, *self.bounds)) if self.baseline is None else self.baseline
        return OwnControl(self.name, *self.bounds, baseline, self.guess, self.constant)


@dataclass(frozen=True, kw_only=True)
class State(_Bounded):
    """A state of your own.

    Args:
        name: Your functions read it as `v.state[name]`. The price of its bounds is in `plan.constraints[name]`.
        min: Its least value at any time.
        max: Its greatest value at any time.
        start: Its value at t = 0.
        rate: Takes `v`, the model at one time, and returns the state's derivative.
    """

    title = "state"

    start: Real
    rate: Callable[[Any], Any]

    def check(self) -> None:
        self._check_within("start")

    def compiled(self, scope: Scope) -> OwnState:
        return OwnState(self.name, self.start, scope.function(f'the rate of state "{self.name}"', self.rate))

    def rule(self) -> "StateBounds":
        return StateBounds(self.name, lambda v: v.state[self.name], min=self.min, max=self.max)


@dataclass(frozen=True)
class StateBounds(Pointwise):
    """The constraint that a state's own `min` and `max` amount to."""

    title = "state"


@dataclass(frozen=True, kw_only=True)
class Equations(Network):
    """Equations of adoption of your own, in place of a network.

    Args:
        start: The states at t = 0.
        rhs: `rhs(x, p, q)` takes the states and the two rates, and returns the list of derivatives.
        adoption: `adoption(x)` returns the fraction that has adopted. Its rise is the sales.
        names: The states' names, by which your other functions read them in `v.state`.
    """

    kind = "equations"

    start: tuple[Real, ...]
    rhs: Callable[[Any, Any, Any], Any]
    adoption: Callable[[Any], Any]
    names: tuple[Name, ...] | None = None

    def check(self) -> None:
        if not 1 <= len(self.start) <= MAX_OWN_STATES:
            raise InputError(f"network.start has {len(self.start):,} values, but it should have 1 to {MAX_OWN_STATES}.")
        if self.names is not None and len(self.names) != len(self.start):
            raise InputError(f"network.names has {len(self.names)} names for {len(self.start)} states. Give one each.")
        check_names("state", list(self.state_names), MAX_OWN_STATES)

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.names or tuple(f"x[{place}]" for place in range(len(self.start)))

    def compiled(self) -> OwnNetwork:
        count, title = len(self.start), "the adoption of the network's equations"
        adoption = Function(title, lambda x: self.adoption(list(x)), count, self.adoption)

        def rhs(values: Sequence[Expression]) -> Any:
            return self.rhs(list(values[:count]), *values[count:])

        return OwnNetwork(
            self.start,
            Function("the rhs of the network's equations", rhs, count + 2, self.rhs, count),
            adoption,
            Function(title, lambda both: adoption.rate_along(both[:count], both[count:]), 2 * count, self.adoption),
        )


def rates_for(segment: str, rates: Callable[[Any, Any, Any], Any], scope: Scope) -> Function:
    """Its p and q take the places that the sales and the revenue have in a view's values."""
    return Function("rates", lambda values: rates(scope.view(values[:-2], segment), *values[-2:]), scope.size, rates, 2)
