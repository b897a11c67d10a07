"""The best policy for a firm that sees only how many have adopted. The optimum is local.

This is an NLP in the efforts u(t, count), subject to the forward equations for the chance of each set of adopters.
It is solved by Krotov's method. The chances under the last policy say which sets each count stands for; a backward
pass then maximizes the Hamiltonian, averaged with those chances, of the new policy's own value. The new profit less
the old is the integral of what that maximization gains, so no round loses. The first starts from the open-loop plan.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.curve import spread
from bassopt.formulations.errors import ConvergenceError
from bassopt.solvers import progress
from bassopt.solvers.feedback import sweeps
from bassopt.solvers.feedback.bellman import Bellman, ValueAndPolicy
from bassopt.solvers.feedback.chain import Chain, space_of
from bassopt.solvers.feedback.rule import Rule, interpolate
from bassopt.solvers.feedback.start import start_of
from bassopt.solvers.feedback.who import rule_of
from bassopt.solvers.simulation.ramps import end_of, ramp_of
from bassopt.solvers.solution import Solution

TOLERANCE = 1e-8
SETTLED = 1e-6
MAX_ROUNDS = 200
KNOTS, SUBSTEPS = 48, 12


def solve(plan: Solution) -> tuple[float, Rule]:
    """The expected profit, and the rule that earns it."""
    problem = plan.problem
    space = space_of(problem, count_only=True)
    chain, start = space.chain, start_of(problem, space)
    times, efforts = ramp_of(plan.schedule, end_of(problem))
    best = ValueAndPolicy(np.zeros(0), times, np.repeat(efforts, len(chain.groups) - 1, axis=1))
    # Paid by the contact, the plan meets its limits on average only, so it is a start but no candidate.
    profit = -np.inf if problem.promotion.per_contact and problem.limits else plan.profit
    knots = _knots(plan)
    for round_ in range(1, MAX_ROUNDS + 1):
        progress.report(f"improving the policy: round {round_}")
        solution = Bellman(problem, chain, _belief(chain, start, best, knots)).solve(TOLERANCE)
        reached = float(problem.size * start @ solution.value)
        gained = reached - profit
        if gained > 0:
            best, profit = solution, reached
        if gained <= SETTLED * abs(profit):
            return profit, rule_of(space, best)
    raise ConvergenceError(f'the policy was still improving after {MAX_ROUNDS} rounds. Try observe = "who".')


def _knots(plan: Solution) -> Array:
    """Times over the campaign that are dense where the plan's own mesh is."""
    end = min(plan.problem.campaign, end_of(plan.problem))
    edges = np.r_[plan.course.edges[plan.course.edges < end], end]
    return np.asarray(np.interp(np.linspace(0, len(edges) - 1, KNOTS), np.arange(len(edges)), edges))


def _belief(chain: Chain, start: Array, policy: ValueAndPolicy, knots: Array) -> Callable[[float], Array]:
    """The chance of each state given its count, at any time.

    Implicit Euler keeps the smallest chances positive and smooth. Its error costs the policy only its square, and
    doesn't enter the policy's value.
    """
    chances, slope = [start], np.empty(len(start))
    for times in spread(knots, np.linspace(0, 1, SUBSTEPS + 1)):
        chance = chances[-1].copy()
        for left, right in pairwise(times):
            effort = interpolate(policy.times, policy.efforts, (left + right) / 2)
            sweeps.forward(chain, effort, chance, right - left, chance, slope)
        chances.append(chance)
    # A count that can't occur at the start takes the belief that it has just after.
    chances[0] = start + 1e-9 * chances[1]
    belief = np.maximum(chances, 1e-300)
    belief /= np.repeat(np.add.reduceat(belief, chain.groups[:-1], axis=1), np.diff(chain.groups), axis=1)
    return partial(interpolate, knots, belief)
