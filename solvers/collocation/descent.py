"""From one start to one local optimum: solve, review, refine the mesh, and solve again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError
from bassopt.formulations.problem import Schedule
from bassopt.nlp.flows import StepError
from bassopt.nlp.program import Outcome
from bassopt.nlp.system import System
from bassopt.solvers.collocation.ascent import ascend
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.refining import Refiner
from bassopt.solvers.collocation.review import SPEND_TOLERANCE, Review, lenience
from bassopt.solvers.collocation.solving import Solver
from bassopt.solvers.collocation.staging import Stage, Stager
from bassopt.solvers.collocation.tail import place_tail
from bassopt.solvers.ipopt import Settings
from bassopt.solvers.plan import Plan
from bassopt.solvers.progress import report

MAX_ROUNDS = 24
MAX_INTERVALS = 450
# Where more refinement makes things worse, errors of this many times their aim will do: verification allows more.
ADEQUATE = 4
# How far the spend may be from its best, relative to the peak, at a point that is near an optimum, or at one.
NEAR, SETTLED = 0.2, 1e-5


class Stalled(ConvergenceError):
    """A descent that reached no optimum: because the limits seem `infeasible`, or on its way to about this `profit`."""

    def __init__(self, message: str, *, infeasible: bool = False, profit: float | None = None) -> None:
        super().__init__(message)
        self.infeasible, self.profit = infeasible, profit


@dataclass
class Optimizer:
    """Descents on one problem. With a `goal`, as in `Transcription`, a few digits will do."""

    system: System
    solver: Solver
    goal: tuple[int, float] | None = None

    def __post_init__(self) -> None:
        self._stager = Stager(self.system, self.goal)

    def descend(self, start: Schedule | Plan, known: Sequence[Review] = ()) -> Review | None:
        """The optimum that a schedule, or a nearby problem's plan, leads to. None if it is one of those `known`."""
        try:
            return self._descend(start, known)
        except StepError:
            raise Stalled("its equations couldn't be integrated. Check the units of the rates.") from None

    def _descend(self, start: Schedule | Plan, known: Sequence[Review]) -> Review | None:
        stager = self._stager
        stage = stager.warm(start) if isinstance(start, Plan) else stager.cold(start)
        settings = Settings(warm=isinstance(start, Plan), rough=bool(known))
        refine, failures, polishes = Refiner(stager), 0, 0
        profit: float | None = None
        adequate: Review | None = None
        for _ in range(MAX_ROUNDS):
            mesh, exhausted = stage.guess.run.mesh, stage.exhausted
            if len(mesh) > MAX_INTERVALS + 6 * len(stager.required):
                break
            report(f"Optimizing on {len(mesh)} intervals")
            guess = stage.guess
            if not settings.cautious:
                guess, miss = self._climb(guess, known)
                if miss < NEAR and any(_same(guess, other) for other in known):
                    return None
                if miss <= SETTLED * lenience(guess.problem):
                    settings = Settings(warm=True, settled=True)
            iterate, outcome = self.solver.solve(guess, settings, condensed=settings.cautious and failures % 2 == 1)
            if iterate is None or iterate.breach > 100:
                # If the full form finds no way, on a finer mesh too, L-BFGS won't.
                failures += 1 + outcome.infeasible
                if adequate:
                    break
                if failures > 3 or (outcome.infeasible and iterate and iterate.breach > 5e4):
                    raise Stalled(f"IPOPT ended in {outcome.status}.", infeasible=iterate is not None, profit=profit)
                stage, settings = self._retry(stage, iterate, outcome, failures), Settings(cautious=True)
                continue
            if any(_same(iterate, other) for other in known):
                return None

            placed = place_tail(iterate.run, mesh, exhausted)[1] == exhausted
            review, errors = self._review(iterate, exhausted)
            worst = float(errors.max())
            if review is not None and worst < 1e3:
                profit = review.course.profit
                if self.goal is not None and outcome.converged and worst < 100:
                    return review
                if placed and not settings.rough:
                    polishes += worst <= 1
                    if worst <= 1 and _is_optimal(iterate, strictly=polishes <= 2):
                        return review
                    if worst * lenience(iterate.problem) <= ADEQUATE and _is_optimal(iterate, strictly=False):
                        adequate = review
            if adequate and worst > 30:
                break
            stage = stager.after(iterate, refine(iterate, errors, exhausted), exhausted)
            settings = Settings(warm=worst < 1e3 and placed)
        if adequate:
            return adequate
        raise Stalled(
            "the schedule still moved after many refinements of the mesh. The best spend may be close to an impulse: "
            "cap the spend rate, or set promotion.periods.",
            profit=profit,
        )

    def _climb(self, guess: Iterate, known: Sequence[Review]) -> tuple[Iterate, float]:
        """A better guess and its miss, if the sweeps get near an optimum. They stop at one that is `known`."""
        settled = SETTLED * lenience(guess.problem)

        def enough(point: Iterate, miss: float) -> bool:
            return miss <= settled or (miss < NEAR and any(_same(point, other) for other in known))

        iterate, miss, sweeps = ascend(guess, enough, self.solver.max_iterations)
        self.solver.iterations += sweeps
        return iterate if miss < NEAR else guess, miss

    def _retry(self, stage: Stage, iterate: Iterate | None, outcome: Outcome, failures: int) -> Stage:
        """After a failure the other form gets its turn, and then both do again on a finer mesh."""
        guess = stage.guess if iterate is None or outcome.infeasible else iterate
        mesh = guess.run.mesh.halved() if failures == 2 and len(guess.run.mesh) < 100 else guess.run.mesh
        return self._stager.after(guess, mesh, stage.exhausted)

    def _review(self, iterate: Iterate, exhausted: float) -> tuple[Review | None, Array]:
        try:
            with np.errstate(over="raise", invalid="raise"):
                review = Review(iterate, max(exhausted, self.system.problem.breaks[-1]))
                return review, review.errors
        except StepError as error:
            return None, 1e9 * (np.arange(len(iterate.run.mesh)) == error.interval // 2)
        except FloatingPointError:
            return None, np.full(len(iterate.run.mesh), 2.0)


def _is_optimal(iterate: Iterate, *, strictly: bool) -> bool:
    """The KKT conditions in the user's terms. IPOPT's own test is relative to a guess that may have been far off.

    `strictly` aims well inside the tolerance on spend.
    """
    tolerance = lenience(iterate.problem) * SPEND_TOLERANCE / (5 if strictly else 1)
    stationary = not iterate.transcription.variables or iterate.stationarity <= tolerance
    return stationary and iterate.complementarity <= 3e-8 and iterate.breach <= 0.1


def _same(iterate: Iterate, other: Review) -> bool:
    """Whether an iterate, however rough, spends as a known optimum does."""
    level = iterate.problem.promotion.law.level(iterate.run.mesh.sample(other.iterate.schedule))
    ours, theirs = iterate.run.level * iterate.plain_price, level * iterate.plain_price
    return bool(np.abs(ours - theirs).sum() <= 0.03 * (ours + theirs).sum() + 1e-7 * iterate.stake)
