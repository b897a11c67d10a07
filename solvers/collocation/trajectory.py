"""The states and costates of a large model, recomputed whenever they are asked for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.ledger import ledger_of
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.system import Run
from bassopt.nlp.transcription import Transcription
from bassopt.solvers.collocation.following import system_of
from bassopt.solvers.collocation.measures import row_prices
from bassopt.solvers.course import Course
from bassopt.solvers.prices import ConstraintResult, Multiplier, scalar_prices
from bassopt.solvers.solution import Trajectory


@dataclass(frozen=True, eq=False)
class _Recomputed:
    course: Course
    prices: Mapping[str, float]
    multipliers: Mapping[str, Multiplier]
    edges: Array

    def _run(self) -> Run:
        mesh = Mesh(self.edges)
        return system_of(self.course.problem).run(mesh, mesh.sample(self.course.schedule))

    def state(self, t: Array) -> Array:
        run = self._run()
        return np.reshape(run.orbit.states_at(t), (len(t), run.system.start.size))

    def costate(self, t: Array) -> Array:
        run = self._run()
        transcription = Transcription(run.system, ledger_of(self.course.problem), run.mesh, self.course.schedule.end)
        weights = transcription.lagrangian(row_prices(transcription, self.prices, self.multipliers))
        seeds = run.seeds(transcription.slopes(run, weights).totals)
        return np.reshape(run.orbit.costates_at(t, seeds, run.worth), (len(t), run.system.start.size))


def recomputed(
    course: Course,
    constraints: Mapping[str, ConstraintResult],
    multipliers: Mapping[str, Multiplier],
    mesh: Array,
    degree: int,
) -> Trajectory:
    """The trajectory of a collocation plan, from what the plan keeps. The costates are the discrete adjoint."""
    return _Recomputed(course, scalar_prices(constraints), multipliers, mesh)
