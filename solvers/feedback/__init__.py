"""Promotions that react to the sales so far, by dynamic programming."""

from bassopt.solvers.feedback.continuum import global_profit

__all__ = ["global_profit"]
