"""Verifying a plan on runs, by runs that neither its descent nor its figures saw.

There are no costates to compare, and Pontryagin's method has no equations to search with. So the figures are replayed,
and the plan is held against the best reply to the network's gradient there.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bassopt.formulations.errors import BassoptError
from bassopt.formulations.problem.model import by_messages
from bassopt.solvers.chances import in_the_mean, restated, targets_of
from bassopt.solvers.collocation import Settings
from bassopt.solvers.collocation.following import follow_system, network_of
from bassopt.solvers.prices import TOLERANCE
from bassopt.solvers.progress import report
from bassopt.solvers.runs import following
from bassopt.solvers.runs.calibration import Calibration
from bassopt.solvers.runs.descent import FIRST, LEAST_SAMPLE, Descent, movement, spend_of, tolerance
from bassopt.solvers.runs.effort import Use, entropy_for
from bassopt.solvers.runs.limits import misses_of
from bassopt.solvers.simulation.gradients import Sampler
from bassopt.solvers.simulation.limits import left_to_chance
from bassopt.solvers.simulation.sampling import Runs
from bassopt.solvers.solution import Solution
from bassopt.solvers.verification.result import BY_RUNS, PROFIT, Check, VerificationResult

# Two estimates agree within so many standard errors of their difference. Chance alone fails one check in 100,000.
ERRORS = 4.5
# The best reply may lie so many times the descent's tolerance away, and so many times as far as two replies lie apart.
TOLERANCES, NOISES = 10.0, 4.0
# Each of the two replies rests on this share of the plan's runs.
REPLY = 1 / 4
# What smooth curves may miss of the network, as a share of the turnover.
FIT = 1e-4

SCOPE = (
    "Runs have no costates, so those checks and the search by Pontryagin's method don't apply, and neither the shadow "
    "prices nor a better optimum far from this one are checked."
)
NO_REPLY = "No best reply to the plan was found, so only its figures are checked."


def verify(plan: Solution, runs: int, bound: float | None) -> VerificationResult:
    """The plan's figures came from so many `runs`. `bound` is message passing's, where it holds."""
    report("verifying: fresh runs")
    replay = following.simulate(plan.problem, plan.schedule, runs, Use.CHECKS)
    checks, notes = [*_figures(plan, replay), *_limits(plan, replay)], [SCOPE]
    if bound is not None:
        checks.append(
            _compared("upper bound", max(plan.profit - bound, 0.0), replay.result.standard_error, _money(plan))
        )
    report("verifying: the best reply")
    spend_gap = None
    with suppress(BassoptError):
        on_gradient, spend_gap = _best_reply(plan, replay)
        checks += on_gradient
    nothing = np.zeros((0, 0))
    return VerificationResult(
        method=BY_RUNS,
        checks=tuple(checks),
        profit_gap=checks[0].gap,
        spend_gap=spend_gap,
        costate_gap=None,
        seeded=False,
        notes=(*notes, *[NO_REPLY] * (spend_gap is None)),
        t=np.zeros(0),
        state_names=(),
        plan_costates=nothing,
        costates=nothing,
    )


def _money(plan: Solution) -> float:
    return max(abs(plan.profit), 1e-2 * plan.course.turnover, 1e-300)


def _compared(name: str, difference: float, error: float, size: float) -> Check:
    """That of two figures, each with about this standard error."""
    return Check(name, float(abs(difference) / size), float(ERRORS * math.sqrt(2) * error / size) + 10 * PROFIT)


def _figures(plan: Solution, replay: Runs) -> Iterator[Check]:
    result = replay.result
    yield _compared("profit", plan.profit - result.profit, result.standard_error, _money(plan))
    if plan.idle is not None:
        idle = following.simulate(plan.problem.unseeded, plan.idle.schedule, result.runs, Use.CHECKS).result
        size = max(abs(plan.baseline), _money(plan))
        yield _compared("baseline", plan.baseline - idle.profit, idle.standard_error, size)
    t = replay.course.adoption.edges
    ours, theirs = (course.adoption(t).sum(axis=-1) for course in (plan.course, replay.course))
    # One adopter in one run is the least that two samples can differ by.
    error = replay.spread.max() / math.sqrt(result.runs) + 1 / (result.runs * (plan.model.nodes or 1))
    yield _compared("adoption", np.abs(ours - theirs).max(), error, max(theirs.max(), 1e-300))


def _limits(plan: Solution, replay: Runs) -> Iterator[Check]:
    chancy, worst = {limit.name for limit in left_to_chance(plan.problem)}, dict[str, Check]()
    for limit in (limit for limit in plan.problem.limits if limit.name not in chancy):
        check = Check(f"constraint {limit.title}", replay.course.violation(limit), TOLERANCE[limit.kind])
        worst[limit.title] = max(worst.get(limit.title, check), check, key=lambda x: x.gap)
    yield from worst.values()
    for name, miss in misses_of(replay).items():
        yield _compared(f"constraint {name}", max(miss.amount, 0.0), miss.error, miss.size)
    for target in targets_of(plan.problem):
        ours, theirs, runs = (
            plan.constraints[target.name].chance or 0.0,
            replay.result.chances[target.name],
            replay.result.runs,
        )
        share = (ours + theirs) / 2
        yield _compared(
            f"chance of {target.name}", ours - theirs, math.sqrt((share * (1 - share) + 1 / runs) / runs), 1.0
        )


def _best_reply(plan: Solution, replay: Runs) -> tuple[list[Check], float]:
    """The checks, and the distance to the reply as a share of the plan's own effort.

    Two replies from separate samples err independently, so the product of the ways to them has no part of their noise.
    """
    start, runs = replace(in_the_mean(restated(plan, by_messages(plan.problem))), solver=None), replay.result.runs
    network = network_of(start.problem)
    descent = Descent(Sampler(plan.problem), Settings(), runs, entropy_for(plan.problem, Use.CHECKS))
    first = Calibration.first(network)
    rough = descent.refit(first, descent.point(network, first, start), max(round(FIRST * runs), LEAST_SAMPLE), 1.0)
    point = descent.point(network, rough, start)

    fits = [descent.refit(rough, point, max(round(REPLY * runs), LEAST_SAMPLE), 1.0) for _ in range(2)]
    at, other = (descent.solve(network, fitted, start)[1] for fitted in fits)
    one, two = (movement(at, plan.schedule, each.schedule) for each in (at, other))
    distance, noise = max(float(np.vdot(one, two)), 0.0), float(np.vdot(one - two, one - two))
    allowed = TOLERANCES * tolerance(at) + NOISES * noise
    spend = max(spend_of(at), spend_of(point), tolerance(at))
    # These runs have a kernel of their own, and their money is counted by the model and not by the simulator.
    modelled = np.mean([follow_system(fitted.system(network), plan.schedule).profit for fitted in fits])
    error = replay.result.standard_error / math.sqrt(REPLY) + FIT * plan.course.turnover
    checks = [
        _compared("profit in the fitted model", plan.profit - float(modelled), error, _money(plan)),
        Check("best reply", distance / at.turnover, allowed / at.turnover),
    ]
    return checks, math.sqrt(distance / spend)
