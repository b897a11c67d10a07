"""Solving one NLP on one mesh, in the form that suits it."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bassopt.formulations.errors import ConvergenceError
from bassopt.formulations.networks import in_symbols
from bassopt.nlp.condensed import CondensedForm
from bassopt.nlp.flows import StepError
from bassopt.nlp.full import FullForm
from bassopt.nlp.program import Outcome
from bassopt.nlp.system import System
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.review import is_optimal, lenience
from bassopt.solvers.collocation.tail import swept
from bassopt.solvers.ipopt import Backend, Settings

MAX_LINEARIZATIONS = 10
# The full form's factorization grows with the cube of the states. With a pointwise limit or a floor on spend,
# L-BFGS is slow to learn the curvature, and an exact Hessian pays for longer.
FULL_STATES, FULL_STATES_IF_HARD = 12, 24


@dataclass
class Solver:
    """It counts the `iterations` over all its solves: IPOPT's, and the sweeps before them."""

    backend: Backend
    max_iterations: int | None = None
    iterations: int = 0

    def solve(self, guess: Iterate, settings: Settings, *, condensed: bool = False) -> tuple[Iterate | None, Outcome]:
        """The solution, if there is a usable one. `condensed` asks for that form whatever the model's size."""
        if not guess.transcription.variables:
            return replace(guess, prices=0 * guess.prices), Outcome(guess.prices, guess.prices, 0, "Solve_Succeeded")
        condensed = condensed or not _suits_full_form(guess.run.system)
        for _ in range(MAX_LINEARIZATIONS):
            with suppress(StepError):
                lighter = swept(guess)
                guess = guess if settings.settled and not is_optimal(lighter, strictly=True) else lighter
            form = CondensedForm(guess, settled=settings.settled) if condensed else FullForm(guess)
            iterate, outcome = self._solve_form(form, guess, settings)
            if settings.settled:
                return (iterate if iterate and _is_polished(guess, iterate) else guess), outcome
            if not form.linearized or iterate is None or (iterate.breach < 1 and iterate.stationarity < 1e-3):
                break
            if not outcome.converged and iterate.breach > 0.5 * guess.breach:
                break
            guess = replace(iterate, prices=iterate.prices * (not outcome.infeasible))
        return iterate, outcome

    def _solve_form(
        self, form: FullForm | CondensedForm, guess: Iterate, settings: Settings
    ) -> tuple[Iterate | None, Outcome]:
        transcription = guess.transcription
        outcome = self.backend(
            form.program,
            settings._replace(max_iterations=self.max_iterations, frugal=lenience(transcription.problem) > 1),
        )
        self.iterations += outcome.iterations
        effort, prices = form.solution(outcome)
        if settings.settled and outcome.converged and not outcome.iterations:
            # IPOPT took the point as it was, and its multipliers too, which are the discrete adjoint.
            return guess, outcome
        costates = form.costates(outcome) if isinstance(form, FullForm) else None
        if outcome.status == "Maximum_Iterations_Exceeded" and self.max_iterations is not None and not settings.settled:
            raise ConvergenceError(
                f"IPOPT reached the limit of {self.max_iterations} iteration{'s' * (self.max_iterations > 1)} "
                "before an optimum. Raise max_iterations, or leave it out."
            )
        # L-BFGS may be cut short, to go on from a better scaling. A full NLP's iterate means little until it converges.
        if not (np.isfinite(effort).all() and (outcome.converged or outcome.infeasible or costates is None)):
            return None, outcome
        try:
            with np.errstate(over="raise", invalid="raise"):
                return _snapped(Iterate(transcription, form.run_at(effort), prices, costates)), outcome
        except (StepError, FloatingPointError):
            return None, outcome


def _is_polished(guess: Iterate, iterate: Iterate) -> bool:
    """Where money buys nothing, any schedule is optimal, and IPOPT may trade a smooth one for a ragged one."""
    moved = np.abs(iterate.spend - guess.spend) > 1e-2 * np.maximum(guess.spend, guess.peak_spend)
    return not moved.any() and is_optimal(iterate, strictly=True)


def _suits_full_form(system: System) -> bool:
    problem, equations = system.problem, system.equations
    hard = any(limit.kind == "pointwise" or limit.demands_spend for limit in problem.limits)
    most = FULL_STATES_IF_HARD if hard else FULL_STATES
    return len(equations) == 1 and in_symbols(equations[0]) and len(equations[0].start) <= most


def _snapped(iterate: Iterate) -> Iterate:
    """An interior point method ends a hair above each active bound. Put those efforts at 0."""
    transcription, run = iterate.transcription, iterate.run
    idle = transcription.expand(iterate.best_effort) == 0
    if not run.effort[idle].any():
        return iterate
    idle &= transcription.expand(transcription.average(iterate.spend)) <= 1e-6 * iterate.peak_spend
    return replace(iterate, run=run.system.run(run.mesh, np.where(idle, 0.0, run.effort), run))
