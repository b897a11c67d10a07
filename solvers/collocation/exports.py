"""Making a plan of an export: by solving it, or from another solver's result."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.campaign.starts import Starts
from bassopt.formulations.errors import ConvergenceError, InfeasibleError, InputError
from bassopt.nlp.exports.algebra import Algebra
from bassopt.nlp.exports.optimality import FEASIBLE, STATIONARY, Candidate
from bassopt.nlp.exports.parts import PREFIX
from bassopt.nlp.exports.presolve import presolve
from bassopt.nlp.exports.statement import Export
from bassopt.nlp.flows import StepError
from bassopt.nlp.program import Program
from bassopt.nlp.system import FullSystem, Run
from bassopt.solvers.collocation.export_mesh import general_iterate, without_limits
from bassopt.solvers.collocation.export_prices import marginals_of, results_of
from bassopt.solvers.collocation.export_times import slacks_in_time, violations_between_nodes, window_errors
from bassopt.solvers.collocation.following import network_of, unpromoted
from bassopt.solvers.collocation.general import GeneralReview, baseline_of, general_starts
from bassopt.solvers.collocation.general.iterate import GeneralIterate
from bassopt.solvers.collocation.general.refining import general_kinks
from bassopt.solvers.collocation.iterate import Iterate
from bassopt.solvers.collocation.kinks import kinks_of
from bassopt.solvers.collocation.reporting import solution_of
from bassopt.solvers.collocation.review import Review
from bassopt.solvers.collocation.tail import place_tail
from bassopt.solvers.course import Course
from bassopt.solvers.feasibility import check_spend_limits
from bassopt.solvers.ipopt import Ipopt
from bassopt.solvers.prices import TOLERANCE, grouped
from bassopt.solvers.reach import check_reachable
from bassopt.solvers.solution import Solution

# The status and the back end of a plan that the modeler's own solver found.
ELSEWHERE, EXTERNAL = "Solved_Elsewhere", "external"
# How far the adoption, or a user's state as a share of its size, may be from its value on a finer mesh.
FOLLOWED = 1e-3
NO_DUALS = (
    "The solver gave no duals that fit this point, so shadow prices are unknown. The multipliers and costates are "
    "estimated from the point itself."
)


class _Found(NamedTuple):
    solution: Candidate
    run: Run
    status: str


def solve_export(algebra: Algebra, ipopt: Ipopt, dropped: Collection[str] = ()) -> tuple[Solution, Candidate]:
    """The best optimum from the export's own guess and from both ends. `dropped` limits are no longer the problem's."""
    if len(integers := np.flatnonzero(algebra.unknowns.integer)):
        raise InputError(
            f'the variable "{_name(algebra, integers[0])}" is an integer, and IPOPT takes continuous ones only. Fix it '
            "at each value in turn, relax it, or use a solver for integers and then from_casadi or from_pyomo."
        )
    system, idle = _market(algebra, dropped)
    search = _Search(algebra, ipopt)
    optima: list[_Found] = []
    for start in _starts(algebra.export):
        found = search.solve(start)
        if found and not any(_alike(found, other) for other in optima):
            optima.append(found)
    if not optima:
        raise search.failure()
    optima.sort(key=lambda found: -found.solution.objective)
    return _plan(optima, system, idle, ipopt), optima[0].solution


def adopt(algebra: Algebra, x: Array, multipliers: Array | None, dropped: Collection[str] = ()) -> Solution:
    """The plan at a point that another solver found, if that is feasible and stationary."""
    system, idle = _market(algebra, dropped)
    again = "Check the solver's status and tolerance, and solve the model again as it now stands."
    if not np.isfinite(x).all():
        raise ConvergenceError(f"this point is no solution: some of its values aren't finite. {again}")
    lower, upper = algebra.bounds[:2]
    for place in np.flatnonzero(algebra.unknowns.integer).tolist():
        if abs(x[place] - (whole := round(x[place]))) > 10 * FEASIBLE or not lower[place] <= whole <= upper[place]:
            raise ConvergenceError(
                f'this point is no solution: the integer "{_name(algebra, place)}" is {x[place]:.7g}. '
                "Use a solver for integers, or relax the variable."
            )
        lower[place] = upper[place] = x[place]
    has_duals = multipliers is not None and bool(np.isfinite(multipliers).all())
    given = multipliers if multipliers is not None and has_duals else np.zeros(len(algebra.row_scale))
    solution = Candidate(algebra, presolve(algebra), x, given)
    if broken := solution.broken():
        raise ConvergenceError(f"this point is no solution: it doesn't meet {', '.join(broken)}. {again}")
    if not (has_duals and solution.stationarity <= STATIONARY):
        solution = solution.with_estimates()
    if not solution.stationarity <= STATIONARY:
        if (algebra.split(x).effort > 0.99 * algebra.export.most_effort).any():
            again = "An effort is on the upper bound that the export guards it with. Raise that, or use solve."
        raise ConvergenceError(
            f"this point is feasible but no optimum: its gradient is {solution.stationarity:.1e} of the money at "
            f"stake, where {STATIONARY:.0e} would do. {again}"
        )
    if (run := _followed(solution, algebra.export.guess)) is None:
        raise ConvergenceError("this point is a schedule that the mesh can't follow. Export with more breaks.")
    # This IPOPT never runs, and so counts no iterations.
    plan = _plan([_Found(solution, run, ELSEWHERE)], system, idle, Ipopt("casadi", {}))
    return replace(plan, backend=EXTERNAL, warnings=(*plan.warnings, *[NO_DUALS] * solution.estimated))


def _name(algebra: Algebra, place: int) -> str:
    return str(algebra.x[int(place)].name().removeprefix(PREFIX))


def _market(algebra: Algebra, dropped: Collection[str]) -> tuple[FullSystem, Course | None]:
    """The system under the limits that remain, and its course without promotion."""
    system = FullSystem(network_of(without_limits(algebra.export.problem, dropped)))
    # A limit that no effort can move has no row, so no solver would notice that it is broken.
    check_spend_limits(system.problem)
    if not system.campaign.is_separable:
        return system, baseline_of(system)
    check_reachable(idle := unpromoted(system.network))
    return system, idle


def _starts(export: Export) -> Iterator[Run]:
    yield export.guess
    transcription, problem = export.transcription, export.problem
    if problem.compiled.is_separable:
        starts = Starts(problem.compiled, problem.market.adopted)
        schedules = [starts.small(), starts.large()]
    else:
        schedules = list(general_starts(problem))
    for schedule in schedules:
        with suppress(StepError):
            yield transcription.system.run(transcription.mesh, transcription.admissible(schedule))


def _alike(one: _Found, other: _Found) -> bool:
    return math.isclose(one.solution.objective, other.solution.objective, rel_tol=1e-6, abs_tol=1e-300)


def _followed(solution: Candidate, near: Run) -> Run | None:
    """The run of a solution's efforts. An optimum that only the mesh believes in has none."""
    algebra, export = solution.algebra, solution.algebra.export
    transcription, values, (lower, upper) = (
        export.transcription,
        algebra.split(solution.x),
        export.problem.compiled.bounds,
    )
    system, mesh, fine = transcription.system, transcription.mesh, transcription.mesh.halved()
    with suppress(StepError):
        run = system.run(mesh, transcription.expand(np.clip(values.effort, *export.effort_bounds)), near)
        again = system.run(fine, np.clip(fine.sample(mesh.curve(run.effort)), lower, upper), run)
        adoption = again.path.curve(mesh.times)[:, :, 0].sum(axis=-1).ravel()
        states = mesh.sample(fine.continuous_curve(system.start, again.states)).reshape(values.state.shape)
        sizes = np.maximum(algebra.split(algebra.scale).state, np.abs(values.state).max(axis=0))
        # Far in the future a control weighs too little for any solver to settle it.
        present = np.exp(-system.campaign.discount * mesh.times).reshape(-1, 1)
        strays = present * (states - values.state) / sizes
        misses = np.append(adoption - values.adoption, strays[:, export.is_own_state])
        if np.abs(misses).max() < FOLLOWED:
            return run
    return None


class _Search:
    def __init__(self, algebra: Algebra, ipopt: Ipopt) -> None:
        self._algebra, self._ipopt, self._presolved = algebra, ipopt, presolve(algebra)
        self._blamed: list[str] | None = None
        self._status = ""

    def _program(self, start: Run) -> Program:
        algebra, (lower, upper, row_lower, row_upper) = self._algebra, self._presolved.bounds
        guess, lower, upper = np.array([np.clip(algebra.point(start), lower, upper), lower, upper]) / algebra.scale
        row_lower, row_upper = row_lower / algebra.row_scale, row_upper / algebra.row_scale
        return Program(algebra.scaled, np.zeros(0), guess, lower, upper, row_lower, row_upper, None)

    def solve(self, start: Run) -> _Found | None:
        algebra, outcome = self._algebra, self._ipopt.solve(self._program(start), warm=False)
        multipliers = outcome.multipliers * algebra.money / algebra.row_scale
        solution = Candidate(algebra, self._presolved, outcome.x * algebra.scale, multipliers)
        self._status = self._status or outcome.status
        if outcome.infeasible and self._blamed is None:
            # At such a point the multipliers balance each other, and not the objective.
            prices = solution.by_block(outcome.multipliers, outcome.bound_multipliers)
            force = {name: np.abs(price).sum() for name, price in prices.items()}
            self._blamed = [f'"{name}"' for name, pull in force.items() if pull > 1e-6 * max(force.values())]
        if not outcome.converged:
            return None
        if broken := solution.broken():
            self._blamed = self._blamed or broken
        elif run := _followed(solution, start):
            return _Found(solution, run, outcome.status)
        self._status = "a schedule that the mesh can't follow"
        return None

    def failure(self) -> Exception:
        if self._blamed is not None:
            names = ", ".join(self._blamed) or "the variables' fixed values"
            return InfeasibleError(f"no schedule was found that meets {names}. Relax a bound.")
        if self._status == "Diverging_Iterates":
            return ConvergenceError(
                "the model is unbounded: IPOPT's iterates grew without limit. Bound the variables that you added, "
                "or charge for them in the objective."
            )
        return ConvergenceError(
            f"IPOPT ended in {self._status}. Check that the objective is bounded and the constraints are smooth, "
            "export with more breaks, or raise max_iterations."
        )


def _plan(optima: Sequence[_Found], system: FullSystem, idle: Course | None, ipopt: Ipopt) -> Solution:
    solution, algebra = optima[0].solution, optima[0].solution.algebra
    problem, transcription = system.problem, replace(algebra.export.transcription, system=system)
    mesh, stop = transcription.mesh, transcription.stop

    def review(found: _Found) -> Review:
        run = system.through(mesh, found.run.effort, found.run.states)
        priced = [found.solution.prices[limit.name] for limit in problem.limits if limit.name in algebra.built_in]
        prices = np.concatenate([[], *priced]) / problem.size
        multipliers = found.solution.standard["dynamics"].reshape(run.states.shape) / problem.size
        if not system.campaign.is_separable:
            return GeneralReview(general_iterate(transcription, run, prices, multipliers, found.status))
        exhausted = max(stop, place_tail(run.path, system.campaign, mesh, stop)[1])
        return Review(Iterate(transcription, run, prices, multipliers, exhausted=exhausted, status=found.status))

    reviews = [review(found) for found in optima]
    # A limit that the NLP meets at its nodes and misses between them is treated as an added one is: by a warning.
    missed = {limit.name for limit in problem.limits if reviews[0].course.violation(limit) > TOLERANCE[limit.kind]}
    plan = solution_of(reviews, idle, ipopt, (), fixed_mesh=bool(missed) and missed <= set(algebra.built_in))
    errors, warnings = window_errors(solution, plan.course), list(plan.warnings)
    breaches = violations_between_nodes(solution)
    miss = abs(float(algebra.evaluate(algebra.parts.profit, solution.x)[0]) - plan.course.objective)
    broken = [*breaches.values(), *map(plan.course.violation, problem.limits)]
    if cuts := sorted({end for window, error in errors.items() if error > TOLERANCE["integral"] for end in window}):
        listed = ", ".join(repr(cut) for cut in cuts if cut not in mesh.edges)
        warnings.append(
            "The window of an integral ends inside an interval, where the schedule can't jump. "
            f"Export it again with breaks=[{listed}]."
        )
    elif miss > 1e-7 * reviews[0].iterate.turnover * problem.size or max(broken, default=0.0) > TOLERANCE["pointwise"]:
        iterate, slacks = reviews[0].iterate, [slack for _, slack in slacks_in_time(solution)]
        kinks = general_kinks(iterate, slacks) if isinstance(iterate, GeneralIterate) else kinks_of(iterate, slacks)
        where = (
            f"breaks=[{', '.join(f'{kink:.6g}' for kink in kinks[:12])}], where it has corners"
            if kinks
            else "more breaks"
        )
        warnings.append(f"The export's mesh doesn't quite follow this schedule. Export it again with {where}.")
    breaches |= {f"integral from {start:g} to {end:g}": error for (start, end), error in errors.items()}
    solution.remember()
    return replace(
        plan,
        constraints=grouped(problem.limits, results_of(solution, plan.by_limit)),
        marginals=marginals_of(solution, breaches),
        warnings=tuple(warnings),
    )
