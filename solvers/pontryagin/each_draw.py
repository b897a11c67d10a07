"""Where each draw stands at the start and at the end of one schedule."""

from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem, Schedule
from bassopt.solvers.pontryagin.following import TOLERANCE, general_system_of, run_along, system_of


class Ends(NamedTuple):
    """The `adoption` [2, draw] and the campaign's own `states` [2, draw, state], at t = 0 and at the horizon."""

    adoption: Array
    states: Array


def ends_of(problem: Problem, schedule: Schedule) -> Ends:
    """All the draws are integrated together. The horizon is finite."""
    draws, ends = len(problem.members), ([0, -1], [0, -1])
    if problem.compiled.is_separable:
        forward, states = run_along(system_of(problem), schedule).forward, np.zeros((2, draws, 0))
    else:
        run = general_system_of(problem).follow(schedule, np.zeros(0), TOLERANCE)
        forward, states = run.forward, run.states[ends].reshape(2, draws, len(problem.own_states))
    return Ends(forward.observed[ends][:, :, 0].sum(axis=-1), states)
