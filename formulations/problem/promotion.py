"""How spend turns into adoption rates, and what it costs."""

from dataclasses import dataclass
from typing import Literal

from bassopt.formulations.campaign.responses import Response, response_named
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.table import Count, Duration, Flag, Positive, Table

MAX_PERIODS = 400
ROOTS = (1.1, 20.0)


@dataclass(frozen=True, kw_only=True)
class Promotion(Table):
    """The response, who is paid for, and when and how finely the firm may spend."""

    title = "promotion"

    response: Literal["sqrt", "root", "log"] = "sqrt"
    k: Positive | None = None
    cost: Literal["per-consumer", "per-contact"] = "per-consumer"
    targeted: Flag = False
    until: Duration | None = None
    periods: Count | None = None

    def check(self) -> None:
        if self.response == "root" and self.k is None:
            raise InputError('promotion.response is "root", which needs "k". Add, for example, k = 3.')
        if self.response != "root" and self.k is not None:
            raise InputError(f'promotion.k is {self.k:g}, but only response = "root" takes it. Set that, or remove k.')
        if self.k is not None and not ROOTS[0] <= self.k <= ROOTS[1]:
            raise InputError(
                f"promotion.k is {self.k:g}, but it should be from {ROOTS[0]:g} to {ROOTS[1]:g}: "
                "without diminishing returns the best spend is an impulse."
            )
        if self.periods is not None and self.periods > MAX_PERIODS:
            raise InputError(
                f"promotion.periods is {self.periods}, past the limit of {MAX_PERIODS}. "
                "Use fewer, or leave it out and let the spend vary freely."
            )

    @property
    def law(self) -> Response:
        return response_named(self.response, self.k)

    @property
    def per_contact(self) -> bool:
        return self.cost == "per-contact"
