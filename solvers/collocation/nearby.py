"""Integrating schedules that differ but little from one whose mesh is known."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Problem, Schedule
from bassopt.nlp.forms import system_for
from bassopt.nlp.mesh import Mesh
from bassopt.solvers.collocation.following import course_along, course_of, network_of, splitting
from bassopt.solvers.course import Course


def following_on(problem: Problem, edges: Array) -> Callable[[Schedule], Course]:
    """`follow` on this one mesh, each run starting from the last. No remeshing blurs a difference of two."""
    network, mesh = network_of(problem), Mesh(np.asarray(edges))
    system = None if problem.compiled.is_separable else system_for(network)
    last: Any = None

    def follow(schedule: Schedule) -> Course:
        nonlocal last
        if system is None:
            last = splitting(mesh, lambda on: network.run(on, network.rates(on.sample(schedule)), last))
            return course_of(problem, last.path, schedule)
        last = splitting(
            mesh, lambda on: system.run(on, system.campaign.efforts(schedule, on.times, before=True), last)
        )
        return course_along(last, schedule)

    return follow
