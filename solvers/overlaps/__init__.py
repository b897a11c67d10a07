"""Prices where binding limits overlap, as when caps on the channels add up to the total.

Many sets of multipliers then explain one plan, and a method ends on any of them. Relaxing one limit alone earns the
least multiplier that it has in any such set, which a linear program finds.
"""

from bassopt.solvers.overlaps.conditions import Slopes
from bassopt.solvers.overlaps.pricing import priced_alone

__all__ = ["Slopes", "priced_alone"]
