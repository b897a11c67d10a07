"""Ways to spoil a plan, for the tests of verification."""

from dataclasses import replace

from support import MARKET

from bassopt.formulations.problem import Schedule
from bassopt.solvers import pontryagin
from bassopt.solvers.verification import verify

# The log response buys next to nothing here, so a floor costs about as much as it spends.
POOR = MARKET.replace(margin=0.04, bp=4e-4, bq=0)


def failures(plan):
    verification = verify(plan)
    failed = {check.name for check in verification.checks if not check.passed}
    assert verification.passed == (not failed)
    return failed


def following(plan, schedule):
    """The plan with another schedule, and with the profit, the values and the costates that truly go with that."""
    course = pontryagin.follow(plan.problem, schedule)
    values = {
        limit.name: replace(plan.constraints[limit.name], value=course.value(limit)) for limit in plan.problem.limits
    }
    moved = replace(plan, course=course, profit=course.profit, constraints=values)
    return replace(moved, trajectory=pontryagin.trajectory_of(moved))


def scaled(schedule, factor):
    return Schedule(schedule.edges, schedule.nodes, schedule.values * factor)


def restated(plan, name, **figures):
    return replace(plan, constraints={**plan.constraints, name: replace(plan.constraints[name], **figures)})


def priced(plan, name, factor):
    return restated(plan, name, shadow_price=factor * plan.constraints[name].shadow_price)
