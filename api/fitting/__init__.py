"""From a sales history to a market's parameters, their uncertainty, and a problem to solve."""

from bassopt.fitting.estimation import fit
from bassopt.fitting.result import Fit

__all__ = ["Fit", "fit"]
