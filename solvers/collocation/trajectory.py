"""The states and costates of a large network, recomputed whenever they are asked for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.forms import system_for
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.system import Run
from bassopt.nlp.transcription import Transcription
from bassopt.solvers.collocation.following import network_of
from bassopt.solvers.collocation.measures import row_prices
from bassopt.solvers.course import Course
from bassopt.solvers.prices import ConstraintResult, Multiplier, by_limit, scalar_prices
from bassopt.solvers.solution import Trajectory


@dataclass(frozen=True, eq=False)
class _Recomputed:
    course: Course
    prices: Mapping[str, float]
    multipliers: Mapping[str, Multiplier]
    mesh: Mesh

    def state(self, t: Array) -> Array:
        course, network, mesh = self.course, network_of(self.course.problem), self.mesh
        if network.members and not course.problem.compiled.is_separable:
            return (drawn := self._run()).system.states_at(drawn, t)
        run = network.run(
            mesh, mesh.sample(course.rates)[None] if course.rates else network.rates(mesh.sample(course.schedule))
        )
        states = np.reshape(run.states.states_at(t), (len(t), network.start.size))
        return np.hstack([states, course.states(t)]) if course.states else states

    def costate(self, t: Array) -> Array:
        run = self._run()
        transcription = Transcription(run.system, self.mesh, self.course.schedule.end)
        weights = transcription.lagrangian(row_prices(transcription, self.prices, self.multipliers))
        return run.system.costates_at(run, weights, t)

    def _run(self) -> Run:
        course, network = self.course, network_of(self.course.problem)
        system = system_for(network, "corrected", course.exposure(0.0)[0])
        return system.run(self.mesh, system.campaign.efforts(course.schedule, self.mesh.times, before=True))


def recomputed(
    course: Course,
    constraints: Mapping[str, ConstraintResult],
    multipliers: Mapping[str, Multiplier],
    mesh: Array,
    degree: int,
) -> Trajectory:
    """The trajectory of a collocation plan, from what the plan keeps. The costates are the network's discrete adjoint
    under the plan's prices."""
    return _Recomputed(course, scalar_prices(by_limit(constraints)), multipliers, Mesh(mesh, degree))
