"""The price as a decision."""

import math
from dataclasses import dataclass

from bassopt.formulations.campaign.additions import OwnControl
from bassopt.formulations.campaign.earnings import Pricing
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem.additions import Upper
from bassopt.formulations.problem.table import Fraction, NonNegative, Positive, Table


@dataclass(frozen=True, kw_only=True)
class Price(Table):
    """Makes the price a decision. It multiplies the adoption rates by `exp(-elasticity * (price / base - 1))`.

    Args:
        base: The price at which the rates are as stated. It is also the baseline's price, and that after the campaign.
        unit_cost: The cost of one unit. The margin is the price less this.
        elasticity: The price elasticity of the adoption rates, at the base price.
        min: The lowest price.
        max: The highest price.
        learning: The share by which the unit cost falls each time that `experience` plus the units sold doubles.
        experience: The units made before t = 0. It goes with `learning`.
    """

    title = "price"

    base: Positive
    unit_cost: NonNegative
    elasticity: NonNegative
    min: NonNegative = 0.0
    max: Upper = None
    learning: Fraction | None = None
    experience: Positive | None = None

    def check(self) -> None:
        if self.max is not None and self.min > self.max:
            raise InputError(f"price.min is {self.min:g}, above price.max = {self.max:g}. Swap them.")
        if self.elasticity == 0 and self.max is None:
            raise InputError(
                "price.elasticity is 0, so a higher price always earns more and none is best. "
                "Give a positive elasticity, or price.max."
            )
        if (self.learning is None) != (self.experience is None):
            raise InputError("price.learning and price.experience go together. Give both, or neither.")
        if self.learning == 1:
            raise InputError("price.learning is 1, but it should be below that: write a fall of 15% as 0.15.")

    def compiled(self) -> Pricing:
        exponent = math.log2(1 - (self.learning or 0.0))
        return Pricing(self.base, self.unit_cost, self.elasticity, exponent, self.experience or 1.0)

    def control(self, until: float) -> OwnControl:
        """Its guess is the price that earns most on the first sale."""
        upper = math.inf if self.max is None else self.max
        myopic = self.unit_cost + self.base / self.elasticity if self.elasticity else upper
        return OwnControl("price", self.min, upper, self.base, min(max(myopic, self.min), upper), until=until)
