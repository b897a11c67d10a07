"""The best of the optima that the starts lead to."""

from collections.abc import Iterator
from contextlib import suppress

from bassopt.formulations.errors import ConvergenceError, InfeasibleError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.formulations.problem.stand_in import needs_stand_in, stand_in
from bassopt.nlp.condensed import check_path_limits
from bassopt.nlp.system import System
from bassopt.solvers.collocation.attempts import Stalled
from bassopt.solvers.collocation.conflicts import diagnose
from bassopt.solvers.collocation.descent import Optimizer, Start
from bassopt.solvers.collocation.following import system_of, unpromoted
from bassopt.solvers.collocation.reach import check_reachable
from bassopt.solvers.collocation.reporting import plan_of
from bassopt.solvers.collocation.review import Review
from bassopt.solvers.collocation.solving import Solver
from bassopt.solvers.collocation.starts import Starts, mixtures
from bassopt.solvers.course import Course
from bassopt.solvers.feasibility import check_spend_limits, named
from bassopt.solvers.ipopt import backend_named
from bassopt.solvers.solution import LOST_START, Solution


def solve(
    problem: Problem, *, backend: str = "casadi", guess: Solution | None = None, max_iterations: int | None = None
) -> Solution:
    """The optimal plan. `guess` is the plan of a nearby problem."""
    solver = Solver(backend_named(backend), max_iterations)
    check_spend_limits(problem)
    check_path_limits(problem)
    system = system_of(problem)
    guess = guess if guess is not None and guess.channels == problem.rates.channels else None
    idle = _idle(system, guess)
    check_reachable(idle)

    search = _Search(Optimizer(system, solver))
    for start in _starts(search, idle, guess, backend):
        search.try_from(start)
    if not search.optima:
        # If doing nothing meets the limits, they aren't in conflict.
        may_idle = problem.limits and not any(map(idle.violation, problem.limits))
        search.try_from(idle.schedule if may_idle else diagnose(search.optimizer, search.stalls))
    if not search.optima:
        raise ConvergenceError(f"no start led to an optimum: {search.stalls[-1]} {_advice(problem)}")
    return plan_of(search.optima, idle, backend, solver.iterations, search.doubts())


def _advice(problem: Problem) -> str:
    """The likely cause of a failure. Per contact, effort on the last few is free, so there may be no optimum."""
    floors = [limit for limit in problem.limits if limit.demands_spend]
    if problem.promotion.per_contact and floors:
        return (
            f"Per contact, the best way to meet {named(floors)} may be ever more spend on ever fewer contacts. "
            "End the window before the market runs out, or use per-consumer cost."
        )
    if problem.promotion.per_contact and problem.spillovers:
        return (
            "Per contact, a spillover is free once its source has run out of contacts. "
            "Remove the spillover, or use per-consumer cost."
        )
    if floors := [limit for limit in problem.limits if limit.quantity == "sales" and limit.lower > 0]:
        return f"The best plan may all but use up the market to meet {named(floors)}. Lower it, or shorten its window."
    return "The best spend may be close to an impulse: cap the spend rate, or set promotion.periods."


class _Search:
    def __init__(self, optimizer: Optimizer) -> None:
        self.optimizer = optimizer
        self.optima: list[Review] = []
        self.stalls: list[Stalled] = []

    def try_from(self, start: Start | None) -> None:
        try:
            if start is not None and (optimum := self.optimizer.descend(start, self.optima)):
                self.optima = sorted([*self.optima, optimum], key=lambda review: -review.course.profit)
        except Stalled as stall:
            self.stalls.append(stall)

    def doubts(self) -> list[str]:
        best = self.optima[0]
        margin = 1e-4 * best.iterate.stake * best.course.problem.size
        for stall in self.stalls:
            if stall.profit is not None and stall.profit > best.course.profit + margin:
                advice = _advice(best.course.problem)
                raise ConvergenceError(f"a start was heading for a better plan than any found, but {stall} {advice}")
        if any(stall.profit is None for stall in self.stalls):
            return [LOST_START]
        return []


def _starts(search: _Search, idle: Course, guess: Solution | None, backend: str) -> Iterator[Schedule | Solution]:
    """Each start is chosen knowing what the earlier ones found."""
    problem = idle.problem
    trusted = len(problem.rates.segments) == 1 and all(limit.quantity == "spend" for limit in problem.limits)
    if guess is None and needs_stand_in(problem):
        small = stand_in(problem, max(float(idle.adoption(0.0).sum()), 0.0))
        with suppress(InfeasibleError, ConvergenceError):
            guess, trusted = solve(small, backend=backend), True
    if guess is not None:
        yield guess
        yield from guess.rivals
    if guess is None or not (trusted and search.optima and _commanding(search.optima[0].course, idle)):
        starts = Starts(search.optimizer.system)
        yield starts.large()
        yield starts.small()
    if len(search.optima) > 1:
        best, other = (optimum.iterate.schedule for optimum in search.optima[:2])
        yield from mixtures(problem, best, other)


def _commanding(course: Course, idle: Course) -> bool:
    """Whether a plan is past the reach of another optimum, so that a sweep or a large graph may skip the fresh starts.

    Optima multiply where word of mouth has yet to take off: one stays out, and one pushes through. A plan that brings
    most of a single market in is the second kind, and if it also wins much of what promotion could ever add, the first
    kind is no rival.
    """
    problem = course.problem
    first, last = (float(course.adoption(t).sum()) for t in (0.0, min(problem.campaign, course.schedule.end)))
    potential = problem.size * problem.market.margin * (1 - first) - idle.profit
    return last - first >= 0.6 * (1 - first) and course.profit - idle.profit >= 0.2 * potential


def _idle(system: System, guess: Solution | None) -> Course:
    problem = system.problem
    if guess is None or (held := guess.idle) is None or not _same_unpromoted(problem, guess.problem):
        return unpromoted(system)
    return Course(problem, held.schedule, held.adoption, held.exposure, held.sales)


def _same_unpromoted(ours: Problem, theirs: Problem) -> bool:
    """Whether two markets take one course when left alone, whatever a sale is worth and whatever spend would buy."""

    def deciding(problem: Problem) -> tuple[object, ...]:
        rates = problem.rates
        numbers = (*rates.base.ravel(), *rates.shares, problem.market.adopted, problem.discount, problem.horizon)
        return numbers, rates.segments, problem.network, problem.draws, problem.draws and problem.market

    return ours.history is None and theirs.history is None and deciding(ours) == deciding(theirs)
