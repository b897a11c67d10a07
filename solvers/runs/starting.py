"""Where the descent on runs starts: at the optima of a model with equations, which has been through all its starts."""

from contextlib import suppress
from typing import NamedTuple

from bassopt.formulations.campaign.starts import Starts
from bassopt.formulations.errors import ConvergenceError, InfeasibleError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.formulations.problem.model import has_upper_bound
from bassopt.formulations.problem.stand_in import needs_stand_in, stand_in
from bassopt.nlp.network import Network
from bassopt.solvers import collocation
from bassopt.solvers.collocation.general import general_starts
from bassopt.solvers.solution import Solution


class Beginning(NamedTuple):
    """The `starts`, best first, and message passing's `bound` on the profit, where it holds."""

    starts: list[Schedule | Solution]
    bound: float | None


def beginning(network: Network, settings: collocation.Settings, guess: Solution | None) -> Beginning:
    """The `network` is that of message passing, with every target in the mean."""
    problem, rough = network.problem, None
    guess = guess if guess is not None and guess.problem.scope == problem.scope else None
    is_bounded = has_upper_bound(problem)
    if is_bounded or not guess:
        is_dear = needs_stand_in(problem) and not is_bounded
        # A model that overstates adoption can't tell whether the network meets a limit.
        with suppress(InfeasibleError, ConvergenceError):
            small = stand_in(problem, max(1 - float(network.waiting().sum()), 0.0)) if is_dear else problem
            rough = collocation.solve(small, settings, guess)
    first = guess or rough
    starts: list[Schedule | Solution] = [first, *(rough or first).rivals] if first else [plain_starts(problem)[0]]
    return Beginning(starts, rough.profit if rough and is_bounded else None)


def plain_starts(problem: Problem) -> list[Schedule]:
    """A large promotion, and a small one."""
    if not problem.compiled.is_separable:
        return list(general_starts(problem))[:2]
    starts = Starts(problem.compiled, problem.market.adopted)
    return [starts.large(), starts.small()]
