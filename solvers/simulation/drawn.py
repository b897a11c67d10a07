"""Runs over draws that each read the schedule in their own way: as other levels, or through stocks of their own."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from bassopt.solvers.simulation.experiment import Batch, Experiment


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnExperiment(Experiment):
    """`of_draw` sets up the experiment of one draw alone."""

    of_draw: Callable[[int], Experiment]
    _members: dict[int, Experiment] = field(default_factory=dict)

    @classmethod
    def of(cls, whole: Experiment, of_draw: Callable[[int], Experiment]) -> Self:
        return cls(**{key.name: getattr(whole, key.name) for key in fields(whole)}, of_draw=of_draw)

    def prepare(self, draw: int) -> None:
        if draw not in self._members:
            self._members[draw] = self.of_draw(draw)
            self._members[draw].prepare(0)

    def run(self, rng: np.random.Generator, draw: int, runs: int, paths: int) -> Batch:
        member = self._members[draw]
        batch, weight = member.run(rng, 0, runs, paths), member.problem.size / self.problem.size
        return batch._replace(adoption=weight * batch.adoption, contacts=weight * batch.contacts)
