"""Choosing an export's mesh, and solving an export back into a plan."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.formulations.errors import ConvergenceError, InfeasibleError, InputError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.model import model_of, passes_messages
from bassopt.nlp.exports.algebra import Algebra
from bassopt.nlp.exports.algebra import Solution as ExportSolution
from bassopt.nlp.exports.blueprint import MAX_STATES, Blueprint
from bassopt.nlp.flows import StepError
from bassopt.nlp.full import costates_from
from bassopt.nlp.ledger import ledger_of
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.system import Run, System
from bassopt.nlp.transcription import Transcription
from bassopt.solvers.collocation.export_prices import marginals_of, results_of, slacks_in_time
from bassopt.solvers.collocation.following import run_on, system_of, unpromoted
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.kinks import kinks_of
from bassopt.solvers.collocation.meshing import refined
from bassopt.solvers.collocation.reach import check_reachable
from bassopt.solvers.collocation.reporting import plan_of
from bassopt.solvers.collocation.review import Review
from bassopt.solvers.collocation.search import solve
from bassopt.solvers.collocation.starts import Starts
from bassopt.solvers.collocation.tail import last_spend, light_from, place_tail
from bassopt.solvers.course import Course
from bassopt.solvers.feasibility import check_spend_limits
from bassopt.solvers.ipopt import Backend, Settings, backend_named
from bassopt.solvers.prices import TOLERANCE
from bassopt.solvers.solution import Solution, StoredTrajectory


def blueprint_of(problem: Problem, breaks: Sequence[float]) -> Blueprint:
    """The mesh is the unchanged optimum's, halved to leave room for what a modeler will add."""
    if problem.draws is not None or passes_messages(problem) or model_of(problem).states > MAX_STATES:
        raise InputError(
            f"an export holds every state at every time, so it takes an exact model of at most {MAX_STATES} states, "
            f"without draws; this one has {model_of(problem).states:,}. Use Integral and Pointwise constraints instead."
        )
    try:
        plan = solve(problem)
    except (InfeasibleError, ConvergenceError):
        # The modeler may be about to repair it.
        plan = solve(problem.replace(constraints=()))
    system, mesh = system_of(problem), Mesh(plan.course.adoption.edges)
    for time in breaks:
        if not (isinstance(time, int | float | np.number) and 0 <= time <= mesh.edges[-1]):
            raise InputError(f"a break is {time!r}, but it should be a time from 0 to {mesh.edges[-1]:g}.")
    mesh = _with_exactly(mesh, np.union1d(problem.breaks, np.array(breaks, dtype=float)))
    # The corners of a log response move with every change, and only a fine mesh follows them wherever they go.
    longest = mesh.edges[-1] / (16 if problem.promotion.law.k else 64)
    while math.isfinite(problem.horizon) and mesh.steps.max() > longest:
        mesh = refined(mesh, 2.0 * (mesh.steps > longest))
    # Whatever the modeler does to the promotion, the market is exhausted no later than without any.
    idle = run_on(system, mesh, lambda mesh: np.zeros((*mesh.times.shape, len(plan.channels))))
    mesh, exhausted = place_tail(idle, idle.mesh, None)
    stop = min(max(last_spend(problem, exhausted), *breaks, 0.0), problem.campaign)

    def transcribe(mesh: Mesh) -> Transcription:
        return Transcription(system, ledger_of(problem), mesh, stop, exported=True)

    guess = run_on(system, mesh, lambda mesh: transcribe(mesh).admissible(plan.schedule))
    return Blueprint(transcribe(guess.mesh), guess)


def _with_exactly(mesh: Mesh, times: Array) -> Mesh:
    """A mesh with these very edges. One that was within rounding of them gives way."""
    near = np.abs(mesh.edges[:, None] - times).min(axis=1) <= 1e-7 * mesh.edges
    return Mesh(np.union1d(mesh.edges[~near], times))


class _Found(NamedTuple):
    solution: ExportSolution
    run: Run


def solve_export(
    algebra: Algebra, backend: str, max_iterations: int | None, dropped: Collection[str] = ()
) -> tuple[Solution, ExportSolution]:
    """The best optimum from the export's own guess and from both ends. `dropped` limits are no longer the problem's."""
    exported = algebra.blueprint.problem
    system = system_of(exported.replace(constraints=[c for c in exported.constraints if c.name not in dropped]))
    # A limit that no effort can move has no row, so IPOPT wouldn't notice that it is broken.
    check_spend_limits(system.problem)
    check_reachable(idle := unpromoted(system))

    search = _Search(algebra, backend_named(backend), max_iterations)
    optima: list[_Found] = []
    for start in _starts(algebra.blueprint):
        found = search.descend(start)
        if found and not any(_alike(found, other) for other in optima):
            optima.append(found)
    if not optima:
        raise search.failure()
    optima.sort(key=lambda found: -found.solution.objective)
    algebra.remember(optima[0].solution)
    return _plan(algebra, optima, system, idle, backend, search.iterations), optima[0].solution


def _starts(blueprint: Blueprint) -> Iterator[Run]:
    yield blueprint.guess
    transcription = blueprint.transcription
    starts = Starts(transcription.system)
    for schedule in (starts.small(), starts.large()):
        with suppress(StepError):
            yield transcription.system.run(transcription.mesh, transcription.admissible(schedule))


def _alike(one: _Found, other: _Found) -> bool:
    return math.isclose(one.solution.objective, other.solution.objective, rel_tol=1e-6, abs_tol=1e-300)


class _Search:
    def __init__(self, algebra: Algebra, backend: Backend, max_iterations: int | None) -> None:
        self._algebra, self._backend, self._max_iterations = algebra, backend, max_iterations
        self._transcription = algebra.blueprint.transcription
        self._blamed: list[str] | None = None
        self._status, self.iterations = "", 0

    def descend(self, start: Run) -> _Found | None:
        """Light efforts are held, as in `Transcription`, so it solves again if the solution makes others light."""
        for _ in range(6):
            held = replace(self._transcription, held_from=light_from(start)).held
            if (found := self._solve(start, held)) is None:
                return None
            start = found.run
            if not (held & ~replace(self._transcription, held_from=light_from(start)).held).any():
                break
        return found

    def _solve(self, start: Run, held: Mask) -> _Found | None:
        algebra, transcription = self._algebra, self._transcription
        program = algebra.program(start, held)
        for settings in (Settings(warm=start is algebra.blueprint.guess), Settings(cautious=True)):
            outcome = self._backend(program, settings._replace(max_iterations=self._max_iterations))
            self.iterations += outcome.iterations
            if outcome.converged or start is not algebra.blueprint.guess:
                break
        self._status, solution = self._status or outcome.status, algebra.solution(outcome)
        if outcome.infeasible and self._blamed is None:
            force = {name: np.abs(price * algebra.row_sizes()[name]).sum() for name, price in solution.prices.items()}
            self._blamed = [name for name, pull in force.items() if pull > 1e-6 * max(force.values())]
        if not outcome.converged:
            return None
        values = algebra.split(solution.x)
        with suppress(StepError):
            run = transcription.system.run(transcription.mesh, transcription.expand(values.effort), start)
            fine = transcription.mesh.halved()
            again = transcription.system.run(fine, np.maximum(fine.sample(run.mesh.curve(run.effort)), 0.0), run)
            # An optimum that only the mesh believes in is none.
            if np.abs(again.curve(run.mesh.times)[:, :, 0].sum(axis=-1).ravel() - values.adoption).max() < 1e-3:
                return _Found(solution, run)
        self._status = "a schedule that the mesh can't follow"
        return None

    def failure(self) -> Exception:
        if self._blamed is not None:
            names = ", ".join(f'"{name}"' for name in self._blamed) or "the variables' bounds"
            return InfeasibleError(f"no schedule was found that meets {names}. Relax a bound.")
        return ConvergenceError(
            f"IPOPT ended in {self._status}. Check that the objective is bounded and the constraints are smooth, "
            "export with more breaks, or raise max_iterations."
        )


def _plan(
    algebra: Algebra, optima: Sequence[_Found], system: System, idle: Course, backend: str, iterations: int
) -> Solution:
    problem = system.problem
    transcription = replace(algebra.blueprint.transcription, system=system, ledger=ledger_of(problem))
    mesh, end = transcription.mesh, problem.horizon if math.isfinite(problem.horizon) else None

    def review(found: _Found) -> Review:
        priced = [found.solution.prices[limit.name] for limit in problem.limits if limit.name in algebra.built_in]
        iterate = Iterate(
            transcription, replace(found.run, system=system), np.concatenate([[], *priced]) / problem.size
        )
        shown = place_tail(found.run, mesh, transcription.stop)[1]
        return Review(iterate, end or max(transcription.stop, shown, problem.breaks[-1]))

    (solution, run), reviews = optima[0], [review(found) for found in optima]
    plan = plan_of(reviews, idle, backend, iterations, ())
    states = algebra.split(solution.x).state.reshape(*mesh.times.shape, -1)
    costates = costates_from(run, states, solution.standard["dynamics"].reshape(states.shape) / problem.size)
    marginals, warnings = marginals_of(algebra, solution, mesh), list(plan.warnings)
    miss = abs(float(algebra.model.value(algebra.model.profit)) - plan.profit)
    broken = [*(marginals.breaches.values() if marginals else ()), *map(plan.course.violation, problem.limits)]
    if miss > 1e-7 * reviews[0].iterate.stake * problem.size or max(broken, default=0.0) > TOLERANCE["pointwise"]:
        kinks = kinks_of(reviews[0].iterate, list(slacks_in_time(algebra, solution, mesh).values()))
        where = (
            f"breaks=[{', '.join(f'{kink:.6g}' for kink in kinks[:12])}], where it has corners"
            if kinks
            else "more breaks"
        )
        warnings.append(f"The export's mesh doesn't quite follow this schedule. Export it again with {where}.")
    return replace(
        plan,
        trajectory=StoredTrajectory(mesh.continuous_curve(system.start[0], states), mesh.curve(costates)),
        constraints=results_of(algebra, solution, plan.constraints),
        marginals=marginals,
        warnings=tuple(warnings),
    )
