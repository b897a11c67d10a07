"""What a firm buys, by name: TV, search, a referral bonus."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import PlainValidator, TypeAdapter

from bassopt.formulations.campaign.media import Medium, Shape
from bassopt.formulations.campaign.series import Steps
from bassopt.formulations.errors import InputError, unknown
from bassopt.formulations.problem.constraints import Window, check_window
from bassopt.formulations.problem.promotion import Promotion, check_root
from bassopt.formulations.problem.series import Varying, levels_of
from bassopt.formulations.problem.table import LARGEST, Flag, Name, NonNegative, Positive, Table

MAX_CHANNELS = 40
LIFT_KEYS = ("bp", "bq")
SLOPES = (0.05, 10.0)
# The other columns of a plan's table and of its schedule.
TAKEN = ("t", "start", "end", "sales", "adoption", "price")


_FOR_ALL: TypeAdapter[float] = TypeAdapter(NonNegative)
_BY_SEGMENT = TypeAdapter(dict[Name, NonNegative])


def _lift(value: Any) -> float | Mapping[str, float]:
    if isinstance(value, Mapping):
        return _BY_SEGMENT.validate_python(dict(value))
    if isinstance(value, str | list | tuple):
        raise ValueError("it should be a number, or a table by segment such as { young = 0.01 }")
    return _FOR_ALL.validate_python(value)


Lift: TypeAlias = Annotated[float | Mapping[str, float], PlainValidator(_lift)]


@dataclass(frozen=True)
class Channel(Table):
    """Something that the firm buys, such as TV, search or a referral bonus.

    Its level is the money spent on it. The level over `scale`, put through the `response`, is its effect.

    Args:
        name: The name that constraints, schedules and tables use.
        bp: What an effect of 1 adds to p: a number, or a mapping by segment.
        bq: What an effect of 1 adds to q, likewise.
        response: "sqrt", "root", "log", "hill" or "logistic". By default, the promotion's.
        k: The root to take with "root".
        slope: Hill's exponent, 1 by default. Above 1 the curve is S-shaped.
        cost: With "per-consumer", the level is the whole market's spend rate. With "per-sale" or "per-referral", it is
            the money paid on each.
        scale: The level that counts as 1 in the response. For Hill, that gives half the greatest effect. By default it
            is the market's size, or 1 per sale or referral.
        half_life: The time in which the effect halves once spend stops. By default it doesn't linger.
        adstock_first: Whether it is the level that lingers, with the response applied afterwards.
        cost_index: A number or a `Series` that multiplies what the level costs.
        during: The window outside which the level is 0, as two times or dates.
        stock: What lingers at t = 0 from earlier spend.
    """

    title = "channel"

    name: Name
    _: KW_ONLY
    bp: Lift = 0.0
    bq: Lift = 0.0
    response: Literal["sqrt", "root", "log", "hill", "logistic"] | None = None
    k: Positive | None = None
    slope: Positive | None = None
    cost: Literal["per-consumer", "per-sale", "per-referral"] = "per-consumer"
    scale: Positive | None = None
    half_life: Positive | None = None
    adstock_first: Flag = False
    cost_index: Varying = 1.0
    during: Window | None = None
    stock: NonNegative = 0.0

    def check(self) -> None:
        if self.name.strip().casefold() in TAKEN:
            raise InputError(f'a channel is named "{self.name}", as is another column of a plan\'s table. Rename it.')
        check_root(self)
        # A re-plan leaves this to a channel whose window is over, since its stock still acts.
        if self.during != (0, 0):
            check_window(self)
        if self.slope is not None and self.response != "hill":
            raise InputError(f'{self.key("slope")} is for response = "hill". Set that, or remove it.')
        if self.slope is not None and not SLOPES[0] <= self.slope <= SLOPES[1]:
            raise InputError(
                f"{self.key('slope')} is {self.slope:g}, but it should be from {SLOPES[0]:g} to {SLOPES[1]:g}."
            )
        if self.half_life and self.half_life < 1 / LARGEST:
            raise InputError(f"{self.key('half_life')} is {self.half_life:g}, which is no carry-over. Remove it.")
        for key in ("adstock_first", "stock"):
            if getattr(self, key) and self.half_life is None:
                raise InputError(f"{self.key(key)} needs a half_life. Add one, or remove it.")
        if (least := min(levels_of(self.cost_index))) <= 0:
            raise InputError(
                f"{self.key('cost_index')} is {least:g}, but it should be above 0: free media have no optimum."
            )

    def lifts(self, segments: Sequence[str], is_segmented: bool) -> list[list[float]]:
        """Those of p and of q in each segment."""
        for key, lift in (("bp", self.bp), ("bq", self.bq)):
            for name in lift if isinstance(lift, Mapping) else ():
                if not (is_segmented and name in segments):
                    raise unknown(f"segment in {self.key(key)}", name, segments if is_segmented else ())
        return [[x.get(name, 0.0) if isinstance(x, Mapping) else x for name in segments] for x in (self.bp, self.bq)]

    def scale_in(self, size: float) -> float:
        """Its `scale`, given or by default, in a market of this size."""
        return self.scale or (size if self.cost == "per-consumer" else 1.0)

    def compiled(self, promotion: Promotion, size: float, cost_index: Steps) -> Medium:
        paid: Any = self.cost.removeprefix("per-")
        audience = size if paid == "consumer" else 1.0
        scale = self.scale_in(size)
        return Medium(
            shape=shape_of(self if self.response else promotion),
            unit_cost=cost_index.times_by(scale / audience),
            paid=paid,
            scale=scale,
            window=self.during or (0.0, math.inf),
            decay=math.log(2) / self.half_life if self.half_life else 0.0,
            adstock_first=self.adstock_first,
            stock=self.stock,
        )


def shape_of(table: Channel | Promotion) -> Shape:
    if table.response in ("log", "hill", "logistic"):
        return Shape(table.response, getattr(table, "slope", None) or 1.0)
    return Shape("root", 1 / (table.k or 2.0))
