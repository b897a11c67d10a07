"""From one start to one local optimum: solve, review, refine the mesh, and solve again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import ConvergenceError
from bassopt.formulations.networks import Equations
from bassopt.formulations.problem import Schedule
from bassopt.nlp.condensed import CondensedForm
from bassopt.nlp.flows import StepError
from bassopt.nlp.full import FullForm
from bassopt.nlp.ledger import ledger_of
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.program import Outcome
from bassopt.nlp.scales import scales_at
from bassopt.nlp.system import Run, System
from bassopt.nlp.transcription import Transcription, is_steady
from bassopt.solvers.collocation.following import run_on
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.kinks import kinks_of
from bassopt.solvers.collocation.measures import row_prices
from bassopt.solvers.collocation.meshing import MAX_INTERVALS, first_mesh, last_time, refined, with_edges
from bassopt.solvers.collocation.review import SPEND_TOLERANCE, Review
from bassopt.solvers.collocation.starts import within_spend_limits
from bassopt.solvers.collocation.tail import last_spend, place_tail
from bassopt.solvers.ipopt import Backend, Settings
from bassopt.solvers.plan import Plan
from bassopt.solvers.prices import scalar_prices
from bassopt.solvers.progress import report

MAX_ROUNDS = 24
# The full form's factorization grows with the cube of the states. The condensed form needs an adjoint for each
# row of a pointwise limit on the states, so with one of those the full form pays for longer.
FULL_STATES, FULL_STATES_WITH_PATH_LIMIT = 12, 40


class Stalled(ConvergenceError):
    """A descent that reached no optimum. `infeasible` says that it couldn't meet the limits."""

    def __init__(self, message: str, *, infeasible: bool = False, profit: float | None = None) -> None:
        super().__init__(message)
        self.infeasible, self.profit = infeasible, profit


@dataclass
class Optimizer:
    """Descents on one problem. With a `goal`, as in `Transcription`, a few digits will do."""

    system: System
    backend: Backend
    max_iterations: int | None = None
    goal: tuple[int, float] | None = None
    iterations: int = 0

    def __post_init__(self) -> None:
        self._problem, self._ledger = self.system.problem, ledger_of(self.system.problem)
        self._end = last_time(self.system)

    def descend(self, start: Schedule, known: Sequence[Review] = (), near: Plan | None = None) -> Review | None:
        """The optimum that a start leads to, or None if that is one of those `known`.

        `near` is the plan that the start comes from, whose mesh and prices are then a start too.
        """
        mesh = self._mesh_for(start) if near is None else self._borrowed_mesh(near)
        transcription, guess, exhausted = self._transcribe(mesh, start, None, None)
        if near is None and any(limit.quantity == "spend" for limit in self._problem.limits):
            start = Iterate(
                transcription, replace(guess, effort=within_spend_limits(transcription, guess)), mesh.edges
            ).schedule
            transcription, guess, exhausted = self._transcribe(self._mesh_for(start), start, None, None)
        prices = None if near is None else row_prices(transcription, scalar_prices(near.constraints), near.multipliers)

        settings = Settings(warm=near is not None, rough=bool(known), max_iterations=self.max_iterations)
        failures, refits, profit = 0, 0, None
        for round_ in range(MAX_ROUNDS):
            report(f"Optimizing on {len(transcription.mesh)} intervals")
            iterate, outcome = self._solve(transcription, guess, prices, settings)
            if iterate is None or self._breach(iterate) > 1e-4:
                if (failures := failures + 1) > 2 or len(transcription.mesh) > 400:
                    infeasible = outcome.infeasible or iterate is not None
                    raise Stalled(f"IPOPT stopped with {outcome.status}.", infeasible=infeasible, profit=profit)
                if iterate is not None and not outcome.infeasible:
                    start = iterate.schedule
                mesh = transcription.mesh.halved() if failures == 2 else transcription.mesh
                transcription, guess, exhausted = self._transcribe(mesh, start, exhausted, guess)
                prices, settings = None, settings._replace(warm=False, cautious=True)
                continue
            if any(_same(iterate, other) for other in known):
                return None

            mesh, start = iterate.run.mesh, iterate.schedule
            settled = place_tail(iterate.run, mesh, exhausted)[1] == exhausted
            optimal = iterate.stationarity <= SPEND_TOLERANCE / 5 and iterate.complementarity <= 1e-8
            try:
                review = Review(iterate, max(exhausted, self._problem.breaks[-1]))
                errors = review.errors
            except StepError as error:
                errors = 1e9 * (np.arange(len(mesh)) == error.interval // 2)
            else:
                profit = review.course.profit if errors.max() < 1e3 else profit
                if self.goal is not None and outcome.converged and errors.max() < 100:
                    return review
                if settled and optimal and errors.max() <= 1 and self._breach(iterate) <= 1e-8:
                    return review
            if errors.max() > 300 and near is None and refits < 2 and round_ < 3 and self._misfits(mesh, start):
                mesh, refits = self._mesh_for(start), refits + 1
            elif iterate.stationarity < 1e-2:
                # An effort that hasn't converged looks like an error of the mesh, and isn't one.
                errors = np.where(errors > 2 * iterate.stationarity / SPEND_TOLERANCE * (not optimal), errors, 0.0)
                fixed = np.append(self._problem.breaks, [self._end, exhausted, transcription.stop])
                mesh = refined(mesh, errors, kinks_of(iterate) if errors.max() > 1 else (), fixed)
            if len(mesh) > MAX_INTERVALS:
                break
            transcription, guess, exhausted = self._transcribe(mesh, start, exhausted, iterate.run)
            prices = iterate.prices_on(transcription)
            settings = Settings(warm=errors.max() < 1e3 and settled, max_iterations=self.max_iterations)
        raise Stalled(
            f"the schedule still moved after {round_ + 1} refinements of the mesh. The best spend may be close to an "
            "impulse: cap the spend rate, or set promotion.periods.",
            profit=profit,
        )

    def _mesh_for(self, schedule: Schedule) -> Mesh:
        problem, end = self._problem, self._end
        required = np.unique(np.minimum([*problem.breaks, end], end))
        mesh = first_mesh(self.system, schedule, required, 0.55, end / 6)
        extra = []
        if (problem.promotion.law.k or 2) > 2 and not problem.promotion.periods:
            # The effort on word of mouth starts as a fractional power of t.
            extra += list(mesh.steps[0] * 0.3 ** np.arange(1, 4))
        if problem.promotion.periods and any(
            x.kind == "pointwise" and not is_steady(x, problem) for x in problem.limits
        ):
            # A quantity that jumps with the period may peak at once, before an ordinary interval's first node.
            first = np.isin(mesh.edges[:-1], problem.breaks)
            extra += list(mesh.edges[:-1][first] + 1e-4 * mesh.steps[first])
        return with_edges(mesh, extra)

    def _misfits(self, mesh: Mesh, schedule: Schedule) -> bool:
        """Whether the schedule runs on quite another time scale than the one the mesh was made for."""
        fresh = self._mesh_for(schedule)
        ratio = (
            np.interp(fresh.edges[:-1] + fresh.steps / 2, mesh.edges[:-1] + mesh.steps / 2, mesh.steps) / fresh.steps
        )
        return bool(np.abs(np.log(ratio)).max() > math.log(3))

    def _borrowed_mesh(self, near: Plan) -> Mesh:
        """A plan's own mesh, stretched so that its breaks land on this problem's."""
        theirs = np.unique(np.minimum([*near.problem.breaks, near.course.end], near.course.end))
        ours = np.unique(np.minimum([*self._problem.breaks, self._end], self._end))
        edges = near.course.adoption.edges[::2]
        if near.method != "collocation" or len(theirs) != len(ours) or not np.isin(theirs, edges).all():
            return self._mesh_for(near.schedule)
        fresh = self._mesh_for(near.schedule) if len(edges) > 24 else None
        # Meshes only ever grow, so along a sweep one is made afresh now and then.
        if fresh is not None and len(edges) > 4 * len(fresh):
            return fresh
        return Mesh(np.interp(edges, theirs, ours))

    def _transcribe(
        self, mesh: Mesh, schedule: Schedule, exhausted: float | None, last: Run | None
    ) -> tuple[Transcription, Run, float]:
        """The transcription on a mesh with its tail placed, a run of the schedule there, and where the tail starts."""
        if last is None:
            last = run_on(
                self.system, mesh, lambda m: m.sample(schedule) * m.covers((0, self._problem.campaign))[:, None, None]
            )
            mesh = last.mesh
        mesh, exhausted = place_tail(last, mesh, exhausted)
        stop = last_spend(last, exhausted)

        def effort(mesh: Mesh) -> Array:
            transcription = Transcription(self.system, self._ledger, mesh, stop)
            return transcription.expand(transcription.average(mesh.sample(schedule)))

        unchanged = np.array_equal(mesh.edges, last.mesh.edges)
        if unchanged and np.allclose(effort(mesh), last.effort, rtol=1e-12, atol=0):
            guess = last
        else:
            guess = run_on(self.system, last.mesh if unchanged else mesh, effort, last)
        return Transcription(self.system, self._ledger, guess.mesh, stop, self.goal), guess, exhausted

    def _solve(
        self, transcription: Transcription, guess: Run, prices: Array | None, settings: Settings
    ) -> tuple[Iterate | None, Outcome]:
        if not transcription.variables:
            nothing = np.zeros(len(transcription.rows.owner))
            return Iterate(transcription, guess, nothing), Outcome(nothing, nothing, 0, "Solve_Succeeded")
        form = (FullForm if self._suits_full_form() else CondensedForm)(transcription, guess, prices)
        outcome = self.backend(form.program, settings)
        self.iterations += outcome.iterations
        effort, prices, costates = form.solution(outcome)
        if outcome.status == "Maximum_Iterations_Exceeded" and self.max_iterations is not None:
            raise ConvergenceError(
                f"IPOPT reached the limit of {self.max_iterations} iteration{'s' * (self.max_iterations > 1)} "
                "before an optimum. Raise max_iterations, or leave it out."
            )
        # L-BFGS may be cut short and go on from a better scaling. A full NLP's iterate means little until it converges.
        if not (
            np.isfinite(effort).all() and (outcome.converged or outcome.infeasible or isinstance(form, CondensedForm))
        ):
            return None, outcome
        try:
            with np.errstate(over="raise", invalid="raise"):
                return _snapped(Iterate(transcription, form.run_at(effort), prices, costates)), outcome
        except (StepError, FloatingPointError):
            return None, outcome

    def _suits_full_form(self) -> bool:
        problem, equations = self._problem, self.system.equations
        on_states = any(
            x.kind == "pointwise" and (x.quantity != "spend" or problem.promotion.per_contact) for x in problem.limits
        )
        most = FULL_STATES_WITH_PATH_LIMIT if on_states else FULL_STATES
        return len(equations) == 1 and isinstance(equations[0], Equations) and len(equations[0].start) <= most

    @staticmethod
    def _breach(iterate: Iterate) -> float:
        if not len(iterate.prices):
            return 0.0
        return float((-np.minimum(*iterate.slack) / scales_at(iterate.transcription, iterate.run).rows).max())


def _snapped(iterate: Iterate) -> Iterate:
    """An interior point method ends a hair above each active bound. Put those efforts at 0."""
    transcription, run = iterate.transcription, iterate.run
    spend = iterate.plain_price / run.mesh.weights[..., None] * iterate.problem.promotion.law.level(run.effort)
    idle = transcription.expand(iterate.best_effort) == 0
    idle &= transcription.expand(transcription.average(spend)) <= 1e-7 * iterate.peak_spend
    if not run.effort[idle].any():
        return iterate
    return replace(iterate, run=run.system.run(run.mesh, np.where(idle, 0.0, run.effort), run))


def _same(iterate: Iterate, other: Review) -> bool:
    """Whether an iterate, however rough, spends as a known optimum does."""
    law, mesh = iterate.problem.promotion.law, iterate.run.mesh
    ours, theirs = (
        law.level(effort) * iterate.plain_price for effort in (iterate.run.effort, mesh.sample(other.iterate.schedule))
    )
    return bool(np.abs(ours - theirs).sum() <= 0.03 * (ours + theirs).sum() + 1e-7 * iterate.stake)
