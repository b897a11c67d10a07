"""Solve and verify seeded random problems, and try to beat each plan that passes.

A plan is held against simple schedules, against the other method (inside `verify`) and, on the infinite complete
network, against the HJB equation. A refusal is held against the same simple schedules and against shooting.
With --campaigns the problems are launches with named channels, as a firm would state them, and with --draws
their parameters are uncertain too.
"""

import argparse
import os
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import launches
import numpy as np
import scenarios

import bassopt as bo
from bassopt.formulations.problem import Schedule
from bassopt.solvers import collocation, pontryagin
from bassopt.solvers.course import Course
from bassopt.solvers.feedback import global_profit

GOOD = ("verified", "infeasible")
# Relative to revenue and cost together. HJB, on its grid, is good to about 1e-7 of the margin.
BEATEN, HJB_SLACK = 1e-6, 1e-6


class Trial(NamedTuple):
    seed: int
    outcome: str
    seconds: float
    detail: str = ""


def simple_courses(problem: bo.Problem, plan: bo.Plan | None) -> Iterator[Course]:
    """Those that meet every limit of: no promotion, flat and early spend at several sizes, and the plan, scaled.

    Without a plan, one that meets them is all that is sought, and each channel is tried alone too, at more sizes.
    """
    campaign, channels = problem.compiled, len(problem.rate_map.channels)
    span = min(problem.campaign, plan.end if plan else 3 / max(problem.discount, 1e-300))
    mixes = [np.ones(channels)] if plan else [np.ones(channels), *np.eye(channels)]
    shares = (1e-3, 1e-2, 0.1, 0.5) if plan else 10.0 ** np.arange(-4, 2.5, 0.5)
    schedules = [Schedule.idle(channels, span)]
    for mix, share, duration in product(mixes, shares, (span,) if problem.promotion.periods else (span, span / 8)):
        level = share * campaign.worth / duration / 2
        if problem.channels:
            # In units of each one's scale, and only where it is open throughout.
            level = 4 * share * np.array([channel.during is None for channel in problem.channels])
        schedules.append(Schedule.steps([0, duration], campaign.effort(level * mix[None])))
    if plan is not None:
        held = plan.schedule
        schedules += [replace(held, values=factor * held.values) for factor in (0.97, 1.03)]
    for schedule in schedules:
        with suppress(bo.ConvergenceError):
            course = collocation.follow(problem, schedule)
            if all(course.violation(limit) == 0 for limit in problem.limits):
                yield course


def fault_of(plan: bo.Plan) -> str:
    problem, stake = plan.problem, plan.course.turnover if plan.problem.objective == "profit" else plan.problem.size
    for course in simple_courses(problem, plan):
        if course.objective > plan.course.objective + BEATEN * stake:
            return f"a simple schedule reaches {course.objective:.9g}, the plan {plan.course.objective:.9g}"
    # A policy is let off a floor once the contacts are gone, and a plan never is.
    has_floor = problem.promotion.per_contact and any(limit.lower > 0 for limit in problem.limits)
    if problem.network == bo.Complete() and not (problem.segments or has_floor or problem.channels):
        with suppress(bo.BassoptError):
            best = global_profit(problem)
            if best > plan.profit + HJB_SLACK * problem.size * problem.market.margin:
                return f"HJB finds {best:.9g}, the plan {plan.profit:.9g}"
    return ""


def fault_of_refusal(problem: bo.Problem, seconds: int) -> str:
    if any(simple_courses(problem, None)):
        return "refused, but a simple schedule meets every limit"
    # Where nothing meets the limits, shooting may look for minutes.
    with suppress(bo.BassoptError, OutOfTime), at_most(seconds):
        course = pontryagin.solve(problem, "shooting").course
        if all(course.violation(limit) < 1e-6 for limit in problem.limits):
            return "refused, but shooting meets every limit"
    return ""


class OutOfTime(BaseException):
    """Not an Exception, so that nothing in between takes it for its own."""


@contextmanager
def at_most(seconds: int) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise OutOfTime

    signal.signal(signal.SIGPROF, stop)
    # It repeats, since CasADi can lose an exception that is raised while it calls back.
    signal.setitimer(signal.ITIMER_PROF, seconds, 1.0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def trial(seed: int, limit: int, draw: Callable[[int], bo.Problem]) -> Trial:
    problem, began = draw(seed), time.process_time()
    try:
        with at_most(limit):
            plan = collocation.solve(problem)
            verification = bo.verify(plan)
        failed = ", ".join(f"{check.name} {check.gap:.2g}" for check in verification.checks if not check.passed)
        outcome, detail = ("unverified", failed) if failed else ("verified", "")
    except bo.InfeasibleError as error:
        outcome, detail = "infeasible", str(error)
    except (Exception, OutOfTime) as error:
        outcome, detail = "failed", repr(error)
    seconds = time.process_time() - began
    if outcome in GOOD and (fault := fault_of(plan) if outcome == "verified" else fault_of_refusal(problem, limit)):
        outcome, detail = "wrong", fault
    return Trial(seed, outcome, seconds, detail)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--limit", type=int, default=30, help="CPU seconds after which a problem counts as failed")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--campaigns", action="store_true", help="draw launches with named channels")
    parser.add_argument("--draws", action="store_true", help="plan those over draws of their parameters")
    arguments = parser.parse_args()
    trials, draw = [], launches.uncertain if arguments.draws else (launches if arguments.campaigns else scenarios).draw
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for done in pool.map(
            partial(trial, limit=arguments.limit, draw=draw),
            range(arguments.first, arguments.first + arguments.count),
        ):
            trials.append(done)
            if done.outcome not in GOOD:
                print(f"seed {done.seed}: {done.outcome} in {done.seconds:.1f} s: {done.detail[:200]}", flush=True)
    outcomes, seconds = Counter(done.outcome for done in trials), [done.seconds for done in trials]
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    print(f"CPU seconds to solve and verify: median {np.median(seconds):.2f}, longest {max(seconds):.0f}")
    return int(outcomes["wrong"] > 0 or sum(outcomes[outcome] for outcome in GOOD) < 0.99 * len(trials))


if __name__ == "__main__":
    sys.exit(main())
