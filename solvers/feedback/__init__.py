"""Promotions that react to the sales so far, by dynamic programming.

The methods load numba, so they are imported only once a problem is known to be in scope.
"""

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Problem
from bassopt.solvers.feedback.scope import check_scope, is_infinite

__all__ = ["global_profit"]


def global_profit(problem: Problem) -> float:
    """The best profit of any schedule on the infinite complete network, by its HJB equation."""
    check_scope(problem)
    if not is_infinite(problem):
        raise InputError("on a finite network the HJB equations give a policy's profit, not a plan's. Use feedback.")
    from bassopt.solvers.feedback import continuum

    return continuum.solve(problem)[0]
