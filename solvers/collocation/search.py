"""The best of the optima that the starts lead to."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from bassopt.formulations.campaign.starts import Starts, mixtures
from bassopt.formulations.errors import ConvergenceError, InfeasibleError
from bassopt.formulations.problem import Problem, Schedule
from bassopt.formulations.problem.stand_in import needs_stand_in, stand_in
from bassopt.nlp.forms import system_for
from bassopt.nlp.network import Network
from bassopt.solvers.collocation.driver import Driver, Stalled, Unmet
from bassopt.solvers.collocation.following import network_of, unpromoted
from bassopt.solvers.collocation.general import baseline_of, check_start, general_starts, likely_fault
from bassopt.solvers.collocation.general.flights import BEST_FOUND, best_flights
from bassopt.solvers.collocation.guesses import Guesses
from bassopt.solvers.collocation.refusals import refusal
from bassopt.solvers.collocation.reporting import solution_of
from bassopt.solvers.collocation.review import Review
from bassopt.solvers.collocation.settings import Settings
from bassopt.solvers.course import Course
from bassopt.solvers.feasibility import check_spend_limits
from bassopt.solvers.ipopt import Ipopt
from bassopt.solvers.reach import check_reachable, likely_obstacle
from bassopt.solvers.solution import LOST_START, Solution

# Optima whose profits agree to this share of the turnover are the same one, or as good as.
SAME_PROFIT = 1e-7


def solve(problem: Problem, settings: Settings | None = None, guess: Solution | None = None) -> Solution:
    """The optimal plan. `guess` is the plan of a nearby problem."""
    settings = settings or Settings()
    return _solve(problem, settings, guess, Ipopt(settings.backend, settings.ipopt))


def _solve(problem: Problem, settings: Settings, guess: Solution | None, ipopt: Ipopt) -> Solution:
    check_spend_limits(problem)
    network = network_of(problem)
    guess = guess if guess is not None and guess.problem.scope == problem.scope else None
    optima: list[Review] = []
    stalls: list[Stalled] = []
    idle: Course | None
    if problem.compiled.is_separable:
        check_reachable(idle := _idle(network, guess))
        driver = Driver(system_for(network, settings.form, idle.exposure(0.0)[0]), ipopt, settings)
        starts = _starts(driver, idle, guess, optima)
    else:
        driver = Driver(system_for(network, settings.form), ipopt, settings)
        check_start(driver.system, next(general_starts(problem)))
        idle, starts = baseline_of(driver.system), _general_starts(driver, guess, optima)

    for start in starts:
        try:
            found = driver.optimize(start, optima)
        except Stalled as stall:
            stalls.append(stall)
            continue
        if found and not any(_is_same(found, other) for other in optima):
            optima.append(found)
            optima.sort(key=lambda review: -review.course.objective)
    if not optima:
        raise _failure(problem, idle, stalls)
    return solution_of(optima, idle, ipopt, _doubts(optima[0], stalls), fixed_mesh=settings.mesh is not None)


def _starts(
    driver: Driver, idle: Course, guess: Solution | None, optima: list[Review]
) -> Iterator[Schedule | Solution]:
    """Each start is chosen knowing the `optima` that the earlier ones found."""
    problem = idle.problem
    trusted = len(problem.rate_map.segments) == 1 and all(limit.quantity == "spend" for limit in problem.limits)
    if guess is None and needs_stand_in(problem):
        guess = _on_a_stand_in(driver, float(idle.adoption(0.0).sum()))
        trusted |= guess is not None
    if guess is not None:
        yield guess
        yield from guess.rivals
    if guess is None or not (trusted and optima and _is_commanding(optima[0].course, idle)):
        starts = Starts(problem.compiled, problem.market.adopted)
        yield (large := starts.large())
        yield Guesses(driver.system, driver.settings).reply(starts.small(), large)
        if not optima and problem.limits and not any(map(idle.violation, problem.limits)):
            # Both may lie past a peak of sales that a cap forbids, where more promotion only looks like the way out.
            yield starts.small()
        if optima and (bolder := _using_up(optima[0])):
            yield bolder
    if len(optima) > 1:
        yield from mixtures(problem.compiled, optima[0].iterate.schedule, optima[1].iterate.schedule)


def _general_starts(driver: Driver, guess: Solution | None, optima: list[Review]) -> Iterator[Schedule | Solution]:
    problem = driver.system.problem
    if guess is not None:
        yield guess
        yield from guess.rivals
    elif small := _of_a_smaller(driver):
        # The smaller problem has been through all the starts, and each of its optima is one here.
        yield small
        yield from small.rivals
        if optima:
            return
    yield from general_starts(problem)
    if optima and any(medium.is_s_shaped for medium in problem.compiled.media):
        yield from best_flights(optima[0].iterate, driver.sketch)


def _of_a_smaller(driver: Driver) -> Solution | None:
    """The plan of a general campaign on a stand-in for its graph, or at the middle of its draws."""
    if (problem := driver.system.problem).draws is not None:
        return _roughly(driver, problem.central)
    return _on_a_stand_in(driver, 1 - driver.system.network.waiting().sum()) if needs_stand_in(problem) else None


def _on_a_stand_in(driver: Driver, adopted: float) -> Solution | None:
    return _roughly(driver, stand_in(driver.system.problem, max(adopted, 0.0)))


def _roughly(driver: Driver, small: Problem) -> Solution | None:
    with suppress(InfeasibleError, ConvergenceError):
        return _solve(small, replace(driver.settings, mesh=None), None, driver.ipopt)
    return None


def _using_up(best: Review) -> Schedule | None:
    """A schedule scaled up to a budget that it leaves slack. That budget cut the large start down, and with increasing
    returns its own optimum may lie on it."""
    course, campaign = best.course, best.iterate.campaign
    budgets = [x for x in campaign.limits if x.quantity == "spend" and x.kind == "integral" and not x.forbids_spend]
    factor = min((budget.upper / value for budget in budgets if (value := course.value(budget)) > 0), default=1.0)
    return (
        replace(course.schedule, values=campaign.effort(factor * campaign.level(course.schedule.values)))
        if 1.05 < factor < 10
        else None
    )


def _is_same(one: Review, other: Review) -> bool:
    scale = one.iterate.turnover * one.course.problem.size
    return abs(one.course.objective - other.course.objective) <= SAME_PROFIT * scale * (
        1 if one.iterate.campaign.is_separable else 10
    )


def _is_commanding(course: Course, idle: Course) -> bool:
    """Whether a plan is past the reach of another optimum, so that a sweep or a large graph may skip the fresh starts.

    Optima multiply where word of mouth has yet to take off: one stays out, and one pushes through. A plan that brings
    most of a single market in is the second kind, and if it also wins much of what promotion could ever add, the first
    kind is no rival.
    """
    problem = course.problem
    first, last = (float(course.adoption(t).sum()) for t in (0.0, min(problem.campaign, course.schedule.end)))
    potential = problem.size * problem.compiled.worth * (1 - first) - idle.profit
    return last - first >= 0.6 * (1 - first) and course.profit - idle.profit >= 0.2 * potential


def _doubts(best: Review, stalls: list[Stalled]) -> list[str]:
    problem = best.course.problem
    for stall in stalls:
        if (
            stall.profit is not None
            and stall.profit > best.course.objective + 1e-4 * best.iterate.turnover * problem.size
        ):
            raise ConvergenceError(
                f"a start was heading for a better plan than any found, but {stall} {_obstacle(problem)}"
            )
    is_lost = any(stall.profit is None and not isinstance(stall, Unmet) for stall in stalls)
    return [LOST_START] * is_lost + [BEST_FOUND] * any(medium.is_s_shaped for medium in problem.compiled.media)


def _failure(problem: Problem, idle: Course | None, stalls: list[Stalled]) -> Exception:
    """Limits are called infeasible only if no schedule is known to meet them, and doing nothing doesn't either."""
    closest = [stall.closest for stall in stalls if isinstance(stall, Unmet)]
    were_met = any(stall.profit is not None for stall in stalls) or (
        idle and not any(map(idle.violation, problem.limits))
    )
    error = refusal(closest) if closest and not were_met else None
    return error or ConvergenceError(f"no start led to an optimum: {stalls[-1]} {_obstacle(problem)}")


def _obstacle(problem: Problem) -> str:
    return likely_fault(problem.compiled) if problem.own_parts else likely_obstacle(problem)


def _idle(network: Network, guess: Solution | None) -> Course:
    if (
        guess is None
        or guess.idle is None
        # The baseline of a plan with seeds is that of the market without them.
        or guess.problem.seeds
        or not guess.problem.compiled.is_separable
        or not _same_unpromoted(network.problem, guess.problem)
    ):
        return unpromoted(network)
    return replace(guess.idle, problem=network.problem)


def _same_unpromoted(ours: Problem, theirs: Problem) -> bool:
    """Whether two markets take one course when left alone, whatever a sale is worth and whatever spend would buy."""

    def deciding(problem: Problem) -> tuple[object, ...]:
        rates = problem.rate_map
        numbers = (*rates.base.ravel(), *rates.shares, problem.market.adopted, problem.discount, problem.horizon)
        return (
            numbers,
            rates.segments,
            problem.network,
            problem.draws,
            problem.draws and (problem.market, problem.shares_amounts),
        )

    return ours.history is None and theirs.history is None and deciding(ours) == deciding(theirs)
