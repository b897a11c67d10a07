"""From a guess to a solution of its NLP: the sweeps first, then IPOPT, and other ways in turn where that fails."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bassopt.formulations.errors import ConvergenceError
from bassopt.nlp.program import Outcome
from bassopt.solvers.collocation.ascent import MAX_SWEEPS, Ascent, ascend
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.meshing import refined
from bassopt.solvers.collocation.review import Review, is_optimal, lenience
from bassopt.solvers.collocation.solving import Solver
from bassopt.solvers.collocation.staging import Stage, Stager
from bassopt.solvers.ipopt import Settings

MAX_CLIMBS, MAX_FAILURES = 6, 3
# How far the spend may be from its best, relative to the peak, at a point that is near an optimum, or at one.
NEAR, SETTLED = 0.2, 1e-5


class Stalled(ConvergenceError):
    """A descent that reached no optimum: because the limits seem `infeasible`, or on its way to about this `profit`."""

    def __init__(self, message: str, *, infeasible: bool = False) -> None:
        super().__init__(message)
        self.infeasible = infeasible
        self.profit: float | None = None


class Solution(NamedTuple):
    """A `rough` one has only a few digits."""

    iterate: Iterate
    exhausted: float
    rough: bool


class Attempts:
    """Those of one descent, which has so many failures to spare. `hasty` ones leave out the second opinions."""

    def __init__(self, stager: Stager, solver: Solver, known: Sequence[Review], *, hasty: bool) -> None:
        self._stager, self._solver, self._known, self._hasty = stager, solver, known, hasty
        self._failures, self._strained, self._is_first = 0, False, True

    def solve(self, stage: Stage, settings: Settings, *, retry: bool = True) -> Solution | None:
        """None if the solution is one of the optima that are known."""
        stage, ascent = self._climb(stage)
        if ascent.miss < NEAR and self._is_known(stage.guess):
            return None
        if self._hasty and self._strained:
            raise Stalled("the limits weren't met at any price.", infeasible=True)
        settings = Settings(warm=True, settled=True) if ascent.done else settings
        iterate, outcome = self._solver.solve(stage.guess, settings)
        infeasible = self._strained
        while iterate is None or iterate.breach > 100:
            # If the full form finds no way, on a finer mesh too, L-BFGS won't.
            self._failures += 1 + outcome.infeasible
            infeasible |= outcome.infeasible and not ascent.cramped.any()
            if ascent.cramped.any() and not stage.guess.problem.limits:
                raise Stalled("the efforts grew without bound.")
            hopeless = self._strained or (outcome.infeasible and iterate is not None and iterate.breach > 5e4)
            if hopeless or not retry or self._failures > (1 if self._hasty else MAX_FAILURES):
                raise Stalled(f"IPOPT ended in {outcome.status}.", infeasible=infeasible)
            stage, settings = self._after_failure(stage, iterate, outcome), Settings(cautious=True)
            iterate, outcome = self._solver.solve(stage.guess, settings, condensed=self._failures % 2 == 1)
        if self._is_known(iterate):
            return None
        return Solution(iterate, stage.exhausted, settings.rough)

    def _climb(self, stage: Stage) -> tuple[Stage, Ascent]:
        """The stage with a better guess, if the sweeps get near an optimum. They stop short of one that is known."""
        stager, settled = self._stager, SETTLED * lenience(stage.guess.problem)

        def enough(point: Iterate, miss: float) -> bool:
            if miss <= settled and point.breach < 0.01 and is_optimal(point, strictly=True):
                return True
            return miss < NEAR and self._is_known(point)

        self._strained, most_sweeps = False, min(self._solver.max_iterations or MAX_SWEEPS, MAX_SWEEPS)
        first = stage
        for left in reversed(range(MAX_CLIMBS)):
            ascent, mesh = ascend(stage.guess, enough, most_sweeps), stage.guess.run.mesh
            self._solver.iterations += ascent.sweeps
            self._strained = ascent.strained or (self._strained and ascent.miss >= NEAR)
            if not (left and ascent.cramped.any()) or self._is_known(ascent.iterate):
                break
            # The bounds on the efforts recede with each new stage, on the same mesh too.
            if not ascent.done and self._is_first:
                mesh = stager.mesh_for(ascent.last.schedule)
            elif not ascent.done:
                mesh = refined(mesh, np.where(ascent.cramped, 2.0, 0.0))
            stage = stager.after(ascent.last, mesh, stage.exhausted)
        self._is_first = False
        # Efforts that the mesh still holds back might yet meet the limits.
        self._strained &= not ascent.cramped.any()
        if ascent.miss < NEAR:
            return stage._replace(guess=ascent.iterate), ascent
        # Where the sweeps ran away under limits, the stages that followed them are no place to start from.
        return (first if first.guess.problem.limits else stage), ascent

    def _after_failure(self, stage: Stage, iterate: Iterate | None, outcome: Outcome) -> Stage:
        """The other form gets its turn, and then both do again on a finer mesh."""
        guess = stage.guess if iterate is None or outcome.infeasible else iterate
        mesh = guess.run.mesh.halved() if self._failures == 2 and len(guess.run.mesh) < 100 else guess.run.mesh
        return self._stager.after(guess, mesh, stage.exhausted)

    def _is_known(self, iterate: Iterate) -> bool:
        """Whether an iterate, however rough, spends as one of the known optima does."""
        for other in self._known:
            level = iterate.problem.promotion.law.level(iterate.run.mesh.sample(other.iterate.schedule))
            ours, theirs = iterate.run.level * iterate.plain_price, level * iterate.plain_price
            if np.abs(ours - theirs).sum() <= 0.03 * (ours + theirs).sum() + 1e-7 * iterate.stake:
                return True
        return False
