"""How a problem's limits bear on its seeds: how many can be paid for, and how much each target calls for them."""

import math
from collections.abc import Iterable

import numpy as np

from bassopt.formulations.problem import Limit, Problem
from bassopt.solvers.chances import targets_of
from bassopt.solvers.seeding.trial import Trial

# Prices for a target that has none, in margins for each adopter: one that only breaks ties, and one that outweighs all.
TRACE, OVERRIDING = 1e-6, 1e3
# A target that is passed by less than this share counts as just met.
LEAST_ROOM = 1e-2


def floors_of(problem: Problem) -> list[Limit]:
    """The targets that ask for more adoption."""
    return [target for target in targets_of(problem) if target.lower > 0]


def urgency(problem: Problem, trial: Trial, trials: Iterable[Trial]) -> dict[str, float]:
    """What is added to each target's price. Under a plan that is a trace, most for the target with least room. With
    none yet it outweighs all else, and a target counts by how often and how far it has been missed."""
    targets = floors_of(problem)
    margins = problem.size * problem.compiled.worth + problem.graph.nodes * problem.cost_of_a_seed
    unit = problem.size if problem.objective == "adopters" else margins
    if solution := trial.solution:
        rooms = {x.name: max(solution.by_limit[x.name].value / x.lower - 1, LEAST_ROOM) for x in targets}
        return {name: unit * TRACE * min(rooms.values()) / room for name, room in rooms.items()}
    failures = dict.fromkeys((trial, *trials))
    missed = {x.name: sum(other.missed.get(x.name, 0.0) for other in failures) for x in targets}
    most = max(missed.values(), default=0.0)
    shares = {name: miss / most if most else float(trial.error is not None) for name, miss in missed.items()}
    return {name: unit * (TRACE + OVERRIDING * share) for name, share in shares.items()}


def most_seeds(problem: Problem) -> int:
    """As many as are allowed and can be paid for. Somebody has to be left to buy."""
    assert problem.seeding is not None
    most = min(problem.seeding.count, int((~problem.graph.has_adopted).sum()) - 1)
    funds = [x.upper if x.counts_seeds else -x.lower for x in problem.limits if pays_for_seeds(x)]
    if not (each := problem.cost_of_a_seed):
        return most
    return int(np.clip(min(funds, default=math.inf) / each * (1 + 1e-9), 0, most))


def pays_for_seeds(limit: Limit) -> bool:
    return limit.counts_seeds or (limit.is_on_cash and limit.window[0] == 0)
