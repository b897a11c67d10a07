"""How spend turns into adoption rates, and what it costs."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import TypeAdapter, WrapValidator

from bassopt.formulations.campaign.responses import Response, response_named
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.table import (
    CalendarPeriod,
    Count,
    Duration,
    Flag,
    NonNegative,
    OrDate,
    Positive,
    Table,
)

MAX_PERIODS = 400
ROOTS = (1.1, 20.0)

_STARTS: TypeAdapter[tuple[float, ...]] = TypeAdapter(tuple[Annotated[NonNegative, OrDate], ...])


def _or_starts(value: Any, validate: Any) -> Any:
    return _STARTS.validate_python(value) if isinstance(value, list | tuple) else validate(value)


@dataclass(frozen=True, kw_only=True)
class Promotion(Table):
    """The response to spend, who is paid for, and when and how finely the firm may spend.

    Args:
        response: How a level s lifts the rates: by its "sqrt", by another "root", or by "log", which is ln(1 + s).
        k: The root to take with "root", from 1.1 to 20.
        cost: "per-consumer" pays for everyone. "per-contact" pays only for non-adopters and their ties to adopters.
        targeted: Whether each segment has its own channels, `p:NAME` and `q:NAME`.
        until: The time or date at which the campaign ends. Later sales still count.
        periods: The stretches within which each level is constant: a number of equal parts of the campaign, a calendar
            period such as "month", or a list of the times at which they start.
        draws_share: Whether draws of the market's size share the "levels" per consumer or the "amounts" spent.
    """

    title = "promotion"

    response: Literal["sqrt", "root", "log"] = "sqrt"
    k: Positive | None = None
    cost: Literal["per-consumer", "per-contact"] = "per-consumer"
    targeted: Flag = False
    until: Annotated[Duration, OrDate] | None = None
    periods: Annotated[Count | tuple[float, ...] | CalendarPeriod, WrapValidator(_or_starts)] | None = None
    draws_share: Literal["levels", "amounts"] = "levels"

    def check(self) -> None:
        check_root(self)
        count = len(self.periods) if isinstance(self.periods, tuple) else self.periods
        if isinstance(count, int) and count > MAX_PERIODS:
            raise InputError(
                f"promotion.periods is {count}, past the limit of {MAX_PERIODS}. "
                "Use fewer, or leave it out and let the spend vary freely."
            )

    @property
    def law(self) -> Response:
        return response_named(self.response, self.k)

    @property
    def per_contact(self) -> bool:
        return self.cost == "per-contact"


def check_root(table: Any) -> None:
    """That a table's `k` suits its `response`."""
    key, k = table.key("k"), table.k
    if table.response == "root" and k is None:
        raise InputError(f'{table.key("response")} is "root", which needs "k". Add, for example, k = 3.')
    if table.response != "root" and k is not None:
        raise InputError(f'{key} is {k:g}, but only response = "root" takes it. Set that, or remove k.')
    if k is not None and not ROOTS[0] <= k <= ROOTS[1]:
        raise InputError(
            f"{key} is {k:g}, but it should be from {ROOTS[0]:g} to {ROOTS[1]:g}: "
            "without diminishing returns the best spend is an impulse."
        )
