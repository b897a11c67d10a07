"""Choosing an export's mesh, and solving an export back into a plan."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bassopt.formulations.campaign.starts import Starts
from bassopt.formulations.errors import ConvergenceError, InfeasibleError, InputError
from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.model import model_of, passes_messages
from bassopt.nlp.exports.algebra import Algebra
from bassopt.nlp.exports.algebra import Solution as ExportSolution
from bassopt.nlp.exports.statement import MAX_STATES, Export
from bassopt.nlp.flows import StepError
from bassopt.nlp.mesh import Mesh
from bassopt.nlp.system import FullSystem, Run
from bassopt.nlp.transcription import Transcription
from bassopt.solvers.collocation.export_prices import marginals_of, results_of, slacks_in_time
from bassopt.solvers.collocation.following import network_of, splitting, unpromoted
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.kinks import kinks_of
from bassopt.solvers.collocation.meshing import refined, with_exactly
from bassopt.solvers.collocation.reporting import solution_of
from bassopt.solvers.collocation.review import Review
from bassopt.solvers.collocation.search import solve
from bassopt.solvers.collocation.tail import last_spend, place_tail
from bassopt.solvers.course import Course
from bassopt.solvers.feasibility import check_spend_limits
from bassopt.solvers.ipopt import Ipopt
from bassopt.solvers.prices import TOLERANCE
from bassopt.solvers.reach import check_reachable
from bassopt.solvers.solution import Solution


def export_of(problem: Problem, breaks: Sequence[float]) -> Export:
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
    campaign, system, mesh = problem.compiled, FullSystem(network_of(problem)), Mesh(plan.course.adoption.edges)
    for time in breaks:
        if not (isinstance(time, int | float | np.number) and 0 <= time <= mesh.edges[-1]):
            raise InputError(f"a break is {time!r}, but it should be a time from 0 to {mesh.edges[-1]:g}.")
    mesh = with_exactly(mesh, np.union1d(problem.breaks, np.array(breaks, dtype=float)))
    # Where the first unit of spend has a finite yield, the schedule has corners. They move with every change, and
    # only a fine mesh follows them wherever they go.
    longest = mesh.edges[-1] / (16 if math.isinf(campaign.first_yield) else 64)
    while math.isfinite(problem.horizon) and mesh.steps.max() > longest:
        mesh = refined(mesh, 2.0 * (mesh.steps > longest))
    # Whatever the modeler does to the promotion, the market is exhausted no later than without any.
    idle = splitting(mesh, lambda on: system.run(on, np.zeros((*on.times.shape, len(plan.channels)))))
    mesh, exhausted = place_tail(idle.path, campaign, idle.mesh, None)
    stop = min(max(last_spend(campaign, exhausted), *breaks, 0.0), campaign.until)

    def transcribe(on: Mesh) -> Transcription:
        return Transcription(system, on, stop, exported=True)

    guess = splitting(mesh, lambda on: system.run(on, transcribe(on).admissible(plan.schedule)))
    return Export(transcribe(guess.mesh), guess)


class _Found(NamedTuple):
    solution: ExportSolution
    run: Run
    status: str


def solve_export(algebra: Algebra, ipopt: Ipopt, dropped: Collection[str] = ()) -> tuple[Solution, ExportSolution]:
    """The best optimum from the export's own guess and from both ends. `dropped` limits are no longer the problem's."""
    exported = algebra.export.problem
    network = network_of(exported.replace(constraints=[c for c in exported.constraints if c.name not in dropped]))
    # A limit that no effort can move has no row, so IPOPT wouldn't notice that it is broken.
    check_spend_limits(network.problem)
    check_reachable(idle := unpromoted(network))

    search = _Search(algebra, ipopt)
    optima: list[_Found] = []
    for start in _starts(algebra.export):
        found = search.solve(start)
        if found and not any(_alike(found, other) for other in optima):
            optima.append(found)
    if not optima:
        raise search.failure()
    optima.sort(key=lambda found: -found.solution.objective)
    algebra.remember(optima[0].solution)
    return _plan(algebra, optima, FullSystem(network), idle, ipopt), optima[0].solution


def _starts(export: Export) -> Iterator[Run]:
    yield export.guess
    transcription, starts = export.transcription, Starts(export.problem.compiled, export.problem.market.adopted)
    for schedule in (starts.small(), starts.large()):
        with suppress(StepError):
            yield transcription.system.run(transcription.mesh, transcription.admissible(schedule))


def _alike(one: _Found, other: _Found) -> bool:
    return math.isclose(one.solution.objective, other.solution.objective, rel_tol=1e-6, abs_tol=1e-300)


class _Search:
    def __init__(self, algebra: Algebra, ipopt: Ipopt) -> None:
        self._algebra, self._ipopt, self._transcription = algebra, ipopt, algebra.export.transcription
        self._blamed: list[str] | None = None
        self._status = ""

    def solve(self, start: Run) -> _Found | None:
        algebra, transcription = self._algebra, self._transcription
        outcome = self._ipopt.solve(algebra.program(start), warm=False)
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
            if np.abs(again.path.curve(run.mesh.times)[:, :, 0].sum(axis=-1).ravel() - values.adoption).max() < 1e-3:
                return _Found(solution, run, outcome.status)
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


def _plan(algebra: Algebra, optima: Sequence[_Found], system: FullSystem, idle: Course, ipopt: Ipopt) -> Solution:
    problem, transcription = system.problem, replace(algebra.export.transcription, system=system)
    mesh, stop = transcription.mesh, transcription.stop

    def review(found: _Found) -> Review:
        run = system.through(mesh, found.run.effort, found.run.states)
        priced = [found.solution.prices[limit.name] for limit in problem.limits if limit.name in algebra.built_in]
        prices = np.concatenate([[], *priced]) / problem.size
        multipliers = found.solution.standard["dynamics"].reshape(run.states.shape) / problem.size
        exhausted = max(stop, place_tail(run.path, system.campaign, mesh, stop)[1])
        return Review(Iterate(transcription, run, prices, multipliers, exhausted=exhausted, status=found.status))

    solution, reviews = optima[0].solution, [review(found) for found in optima]
    plan = solution_of(reviews, idle, ipopt, ())
    marginals, warnings = marginals_of(algebra, solution, mesh), list(plan.warnings)
    miss = abs(float(algebra.model.value(algebra.model.profit)) - plan.profit)
    broken = [*(marginals.breaches.values() if marginals else ()), *map(plan.course.violation, problem.limits)]
    if miss > 1e-7 * reviews[0].iterate.turnover * problem.size or max(broken, default=0.0) > TOLERANCE["pointwise"]:
        kinks = kinks_of(reviews[0].iterate, list(slacks_in_time(algebra, solution, mesh).values()))
        where = (
            f"breaks=[{', '.join(f'{kink:.6g}' for kink in kinks[:12])}], where it has corners"
            if kinks
            else "more breaks"
        )
        warnings.append(f"The export's mesh doesn't quite follow this schedule. Export it again with {where}.")
    return replace(
        plan,
        constraints=results_of(algebra, solution, plan.constraints),
        marginals=marginals,
        warnings=tuple(warnings),
    )
