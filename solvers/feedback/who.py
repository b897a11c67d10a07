"""The best policy for a firm that sees the whole state of a finite market, by the HJB equations. It is global."""

import numpy as np

from bassopt.formulations.problem import Problem
from bassopt.solvers.feedback.bellman import Bellman, ValueAndPolicy
from bassopt.solvers.feedback.chain import Space, space_of
from bassopt.solvers.feedback.rule import Rule
from bassopt.solvers.feedback.start import start_of

TOLERANCE = 1e-9


def solve(problem: Problem) -> tuple[float, Rule]:
    """The expected profit, and the rule that earns it."""
    space = space_of(problem, count_only=False)
    solution = Bellman(problem, space.chain).solve(TOLERANCE)
    return float(problem.size * start_of(problem, space) @ solution.value), rule_of(space, solution)


def rule_of(space: Space, solution: ValueAndPolicy) -> Rule:
    first, audience = space.chain.groups[:-1], space.chain.audience
    most, least = np.maximum.reduceat(audience, first), np.minimum.reduceat(audience, first)
    adoption = space.counts[first].sum(axis=1) / space.counts[-1].sum()
    known = np.where(most - least <= 1e-12 * most, most, np.nan)
    return Rule(solution.times, solution.efforts, adoption, known, space.stride)
