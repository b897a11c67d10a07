"""Which channels an NLP needs variables for. One on which spend can only be wasted is held at 0."""

import numpy as np

from bassopt.formulations.arrays import Mask
from bassopt.formulations.problem import Limit, Problem
from bassopt.nlp.system import System


def is_floor_from_launch(limit: Limit, problem: Problem) -> bool:
    is_floor = limit.kind == "pointwise" and limit.demands_spend and limit.window[0] == 0
    return is_floor and problem.promotion.per_contact and not (problem.promotion.periods or problem.has_adopters)


def useful(system: System) -> Mask:
    """The channels on which spend can earn something or meet a constraint."""
    problem = system.problem
    wanted = problem.market.margin > 0 or any(limit.quantity != "spend" for limit in problem.limits)
    return np.asarray((system.matrix.any(axis=(0, 1, 2)) & wanted) | demanded_of(problem))


def demanded_of(problem: Problem) -> Mask:
    """The channels on which a limit may call for spend, whether or not it buys anything."""
    demanded = np.zeros(len(problem.rates.channels), dtype=bool)
    for limit in problem.limits:
        if limit.function or limit.demands_spend:
            demanded |= True if limit.function else limit.weights > 0
    return demanded


def stirs(system: System, free: Mask) -> bool:
    """Whether anyone can ever adopt: word of mouth needs a first adopter."""
    advertised = system.base[:, 0].any() or system.matrix[:, 0][..., free.any(axis=(0, 1))].any()
    return bool(advertised or system.problem.has_adopters)
