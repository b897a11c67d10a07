"""From one start to one local optimum: solve, review, refine the mesh, and solve again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.problem import Schedule
from bassopt.nlp.flows import StepError
from bassopt.nlp.system import System
from bassopt.solvers.collocation.attempts import Attempts, Stalled
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.refining import Refiner
from bassopt.solvers.collocation.review import Review, is_optimal, lenience
from bassopt.solvers.collocation.solving import Solver
from bassopt.solvers.collocation.staging import Stager
from bassopt.solvers.collocation.tail import place_tail
from bassopt.solvers.ipopt import Settings
from bassopt.solvers.progress import report
from bassopt.solvers.solution import Solution

MAX_ROUNDS = 24
MAX_INTERVALS = 450
# Where more refinement makes things worse, errors of this many times their aim will do: verification allows more.
ADEQUATE = 4

# A rough guess, the plan of a nearby problem, or a solution that meets the limits and is taken as it is.
Start: TypeAlias = Schedule | Solution | Review


@dataclass
class Optimizer:
    """Descents on one problem. With a `goal`, as in `Transcription`, a few digits will do, and they are hasty."""

    system: System
    solver: Solver
    goal: tuple[int, float] | None = None

    def __post_init__(self) -> None:
        self._stager = Stager(self.system, self.goal)

    def descend(self, start: Start, known: Sequence[Review] = ()) -> Review | None:
        """The optimum that a start leads to. None if it is one of those `known`."""
        progress = _Progress()
        try:
            return self._descend(start, known, progress)
        except (Stalled, StepError) as error:
            if progress.adequate:
                return progress.adequate
            if isinstance(error, StepError):
                raise Stalled("its equations couldn't be integrated. Check the units of the rates.") from None
            error.profit = progress.latest.course.profit if progress.latest else None
            raise

    def _descend(self, start: Start, known: Sequence[Review], progress: "_Progress") -> Review | None:
        stager = self._stager
        if isinstance(start, Review):
            stage = stager.on(start.iterate.run.mesh, start.iterate.schedule)
        else:
            stage = stager.warm(start) if isinstance(start, Solution) else stager.cold(start)
        settings = Settings(warm=isinstance(start, Solution), rough=bool(known))
        refine, attempts = Refiner(stager), Attempts(stager, self.solver, known, hasty=self.goal is not None)
        for _ in range(MAX_ROUNDS):
            if (intervals := len(stage.guess.run.mesh)) > MAX_INTERVALS + 6 * len(stager.required):
                break
            report(f"optimizing on {intervals} intervals")
            if (solution := attempts.solve(stage, settings, retry=not progress.adequate)) is None:
                return None
            iterate, exhausted, rough = solution
            placed = place_tail(iterate.run, iterate.run.mesh, exhausted)[1] == exhausted
            review, errors = self._review(iterate, exhausted)
            worst = float(errors.max())
            if review is not None and worst < 1e3:
                progress.latest = review
                if self.goal is not None and worst < 100 and iterate.stationarity < 0.01:
                    return review
                if placed and not rough and progress.accepts(review, worst):
                    return review
            if progress.adequate and worst > 30:
                break
            stage = stager.after(iterate, refine(iterate, errors, exhausted), exhausted)
            settings = Settings(warm=worst < 1e3 and placed)
        raise Stalled("the schedule still moved after many refinements of the mesh.")

    def _review(self, iterate: Iterate, exhausted: float) -> tuple[Review | None, Array]:
        try:
            with np.errstate(over="raise", invalid="raise"):
                review = Review(iterate, max(exhausted, self.system.problem.breaks[-1]))
                return review, review.errors
        except StepError as error:
            return None, 1e9 * (np.arange(len(iterate.run.mesh)) == error.interval // 2)
        except FloatingPointError:
            return None, np.full(len(iterate.run.mesh), 2.0)


@dataclass
class _Progress:
    """The `latest` review whose profit means something, and the latest that is `adequate` if nothing better comes."""

    latest: Review | None = None
    adequate: Review | None = None
    polishes: int = 0

    def accepts(self, review: Review, worst: float) -> bool:
        iterate = review.iterate
        self.polishes += worst <= 1
        if worst <= 1 and is_optimal(iterate, strictly=self.polishes <= 2):
            return True
        if worst * lenience(iterate.problem) <= ADEQUATE and is_optimal(iterate, strictly=False):
            self.adequate = review
        return False
