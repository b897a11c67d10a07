"""What a scenario remembers of the fit that made it. No solver reads it: it is for warnings and reports."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.table import Name, NonNegative, Positive, Real, Table


@dataclass(frozen=True, kw_only=True)
class FitRecord(Table):
    """What a problem remembers of the fit that made it, for its plans' warnings and reports.

    Args:
        warnings: The fit's warnings, which every plan repeats.
        keys: The dotted keys whose values were estimated.
        estimates: Those values, by which a report tells one that was changed since.
        least_spend: The whole market's least spend rate in the data, by channel.
        greatest_spend: The same for the greatest.
        prices: The least and the greatest price in the data.
        t: The edges of the past periods. They are in the problem's own time, so they end at 0 where the plan starts
            after the data.
        sales: The units sold in each of those periods.
    """

    title = "fit"

    warnings: tuple[Annotated[str, Field(strict=True)], ...] = ()
    keys: tuple[Annotated[str, Field(strict=True)], ...] = ()
    estimates: Mapping[str, Real | tuple[Real, ...]] | None = None
    least_spend: Mapping[Name, NonNegative] | None = None
    greatest_spend: Mapping[Name, NonNegative] | None = None
    prices: tuple[Positive, Positive] | None = None
    t: tuple[Real, ...] = ()
    sales: tuple[Real, ...] = ()

    def check(self) -> None:
        if len(self.t) != len(self.sales) + bool(self.sales):
            raise InputError(
                f"fit.t has {len(self.t):,} times for {len(self.sales):,} periods of fit.sales, but it should have "
                "each period's start, and the last one's end. Fit again, or remove both."
            )
        if any(later <= earlier for earlier, later in pairwise(self.t)):
            raise InputError("the times in fit.t are out of order. Fit again, or remove fit.t and fit.sales.")

    def __hash__(self) -> int:
        return hash((self.warnings, self.keys, self.t, self.sales))

    def seen_from(self, now: float) -> Self:
        """The same record with its times counted from `now`, as a re-plan's are."""
        return self.replace(t=tuple(time - now for time in self.t))
