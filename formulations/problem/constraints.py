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
    """Bounds the money spent on `channels` (all of them, by default) `during` a window.

    With `every`, a length of time or a calendar period, it holds in each such part of that window in the campaign.
    """

    on = "budget"

    every: Positive | CalendarPeriod | None = None


@dataclass(frozen=True, kw_only=True)
class SpendRate(_OnSpend):
    """Bounds the summed spend per unit of time on `channels`, at every time `during` a window."""

    on = "spend-rate"


@dataclass(frozen=True, kw_only=True)
class Adoption(Constraint):
    """Bounds the fraction of the market, or of one `segment`, that has adopted `at` a time.

    The bound holds in the mean or, with a `probability`, in that share of the runs or of the draws.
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
    """Bounds the sales per unit of time, in the market or in one `segment`, at every time `during` a window."""

    on = "sales-rate"

    during: Window | None = None
    segment: Name | None = None


@dataclass(frozen=True, kw_only=True)
class Cash(Constraint):
    """Bounds revenue less spend, summed from t = 0 and not discounted, at every time `during` a window.

    A negative `min` caps the funding that a launch needs.
    """

    on = "cash"
    signed = True

    during: Window | None = None


@dataclass(frozen=True, kw_only=True)
class Ramp(Constraint):
    """Bounds the change in the amount spent on `channels` from each period to the next. `min` is negative for a fall.

    Given the `previous` period's amount, the step to the first period counts too. If that period began before t = 0,
    `under_way` is what it has spent so far.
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
    """Bounds the plain integral over time of `function(v)`, where `v` is the model at one time."""

    on = "integral"

    _: KW_ONLY
    during: Window | None = None


@dataclass(frozen=True)
class Pointwise(_Custom):
    """Bounds `function(v)` at every time, where `v` is the model at that time."""

    on = "pointwise"

    _: KW_ONLY
    during: Window | None = None


@dataclass(frozen=True)
class Final(_Custom):
    """Bounds `function(v)` at the horizon, or `at` another time, where `v` is the model at that time."""

    on = "final"

    _: KW_ONLY
    at: Annotated[Positive, OrDate] | None = None
