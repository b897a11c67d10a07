"""Constraints as users state them. Every bound is a total for the whole market, except adoption, a fraction."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, ClassVar, TypeAlias

from pydantic import BeforeValidator

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.table import (
    CalendarPeriod,
    Flag,
    Name,
    NonNegative,
    OrDate,
    Positive,
    Real,
    Table,
    Time,
)

Window: TypeAlias = tuple[Annotated[NonNegative, OrDate], Annotated[Time, OrDate]]
Names: TypeAlias = Annotated[
    tuple[Name, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)
]


@dataclass(frozen=True)
class Constraint(Table):
    """The base of every constraint. `on` is its kind in a scenario file."""

    title = "constraint"
    on: ClassVar[str]
    ceiling: ClassVar[float | None] = None
    signed: ClassVar[bool] = False

    name: Name
    _: KW_ONLY
    min: Real | None = None
    max: Real | None = None

    def check(self) -> None:
        if self.min is None and self.max is None:
            raise InputError(f'constraint "{self.name}" has no bound. Give it "min", "max" or both.')
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f'constraint "{self.name}" has min = {self.min:g} above max = {self.max:g}. Swap them.')
        for key, bound in (("min", self.min), ("max", self.max)):
            if bound is not None and bound < 0 and not self.signed:
                raise InputError(f"{self.key(key)} is {bound:g}, but it should be 0 or more.")
            if bound is not None and self.ceiling is not None and bound > self.ceiling:
                raise InputError(f"{self.key(key)} is {bound:g}, but adoption is a fraction: write 50% as 0.5.")
        check_window(self)


def check_window(table: Table) -> None:
    during = getattr(table, "during", None)
    # A date and a number are compared once the problem has turned the date into one.
    if during is not None and type(during[0]) is type(during[1]) and not during[0] < during[1]:
        listed = ", ".join(map(str, during))
        raise InputError(f"{table.key('during')} is [{listed}], but a window should end after it starts.")


@dataclass(frozen=True, kw_only=True)
class _OnSpend(Constraint):
    during: Window | None = None
    channels: Names | None = None
    discounted: Flag = False


@dataclass(frozen=True, kw_only=True)
class Budget(_OnSpend):
    """Bounds the money spent over a window of time.

    Args:
        name: The name under which the plan reports it.
        min: The least that must be spent.
        max: The most that may be spent. 0 forbids the spend.
        during: The window, as two times or dates. By default, the whole horizon.
        channels: The channels whose spend is summed. By default, all.
        discounted: Whether the spend counts at its present value.
        every: A length of time, or "week", "month", "quarter" or "year". The bounds then hold in each such part of the
            window, within the campaign.
    """

    on = "budget"

    every: Positive | CalendarPeriod | None = None


@dataclass(frozen=True, kw_only=True)
class SpendRate(_OnSpend):
    """Bounds the spend per unit of time, at every time in a window.

    Args:
        name: The name under which the plan reports it.
        min: The lowest rate allowed.
        max: The highest rate allowed. 0 forbids the spend.
        during: The window, as two times or dates. By default, the campaign.
        channels: The channels whose spend is summed. By default, all.
        discounted: Whether the spend counts at its present value.
    """

    on = "spend-rate"


@dataclass(frozen=True, kw_only=True)
class Adoption(Constraint):
    """Bounds the fraction that has adopted at one time.

    Args:
        name: The name under which the plan reports it.
        min: The least fraction, from 0 to 1.
        max: The greatest fraction.
        at: The time or the date.
        segment: The segment whose adoption counts. By default, the whole market.
        probability: The share of the runs, or of the draws, in which the bound must hold. By default it holds in the
            mean.
    """

    on = "adoption"
    ceiling = 1.0

    at: Annotated[NonNegative, OrDate]
    segment: Name | None = None
    probability: Real | None = None

    def check(self) -> None:
        super().check()
        if self.probability is None:
            return
        if not 0 < self.probability < 1:
            raise InputError(
                f"{self.key('probability')} is {self.probability:g}, but it should lie between 0 and 1, and be "
                "neither. Write 90% as 0.9."
            )
        if self.min is not None and self.max is not None:
            raise InputError(
                f'{self.key("probability")} goes with one bound, but there are both "min" and "max". '
                "Give each a constraint of its own."
            )


@dataclass(frozen=True, kw_only=True)
class SalesRate(Constraint):
    """Bounds the sales per unit of time, at every time in a window.

    Args:
        name: The name under which the plan reports it.
        min: The lowest rate allowed.
        max: The highest rate allowed, such as a factory's capacity.
        during: The window, as two times or dates. By default, the whole horizon.
        segment: The segment whose sales count. By default, the whole market.
    """

    on = "sales-rate"

    during: Window | None = None
    segment: Name | None = None


@dataclass(frozen=True, kw_only=True)
class Cash(Constraint):
    """Bounds the cash balance at every time: revenue less spend, summed from t = 0 and not discounted.

    Args:
        name: The name under which the plan reports it.
        min: The lowest balance. A negative one caps the funding that a launch needs.
        max: The highest balance.
        during: The window in which it holds, as two times or dates. By default, the whole horizon.
    """

    on = "cash"
    signed = True

    during: Window | None = None


@dataclass(frozen=True, kw_only=True)
class Ramp(Constraint):
    """Bounds the change in the amount spent from each period to the next. It needs `promotion.periods`.

    Args:
        name: The name under which the plan reports it.
        min: The least change, which is negative for a fall.
        max: The greatest rise.
        channels: The channels whose spend is summed. By default, all.
        previous: The amount of the period before the first. If it is given, the step to the first period counts too.
        under_way: What the first period has spent so far, if it began before t = 0.
    """

    on = "ramp"
    signed = True

    channels: Names | None = None
    previous: NonNegative | None = None
    under_way: NonNegative = 0.0


@dataclass(frozen=True)
class _Custom(Constraint):
    signed = True

    function: Callable[[Any], Any]


@dataclass(frozen=True)
class Integral(_Custom):
    """Bounds the integral over time, not discounted, of a function of your own.

    Args:
        name: The name under which the plan reports it.
        function: Takes `v`, the model at one time, and returns the integrand.
        min: The least value of the integral.
        max: Its greatest value.
        during: The window to integrate over, as two times or dates. By default, the whole horizon.
    """

    on = "integral"

    _: KW_ONLY
    during: Window | None = None


@dataclass(frozen=True)
class Pointwise(_Custom):
    """Bounds a function of your own at every time.

    Args:
        name: The name under which the plan reports it.
        function: Takes `v`, the model at one time, and returns the value to bound.
        min: Its least value.
        max: Its greatest value.
        during: The window in which it holds, as two times or dates. By default, the whole horizon.
    """

    on = "pointwise"

    _: KW_ONLY
    during: Window | None = None


@dataclass(frozen=True)
class Final(_Custom):
    """Bounds a function of your own at one time.

    Args:
        name: The name under which the plan reports it.
        function: Takes `v`, the model at that time, and returns the value to bound.
        min: Its least value.
        max: Its greatest value.
        at: The time or the date. By default, the horizon.
    """

    on = "final"

    _: KW_ONLY
    at: Annotated[Positive, OrDate] | None = None
