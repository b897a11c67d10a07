"""A plan with seeds, and its seeds in another problem: one that it is compared with, or tried in."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from bassopt.formulations.problem import Problem
from bassopt.formulations.problem.model import check_equations, is_on_runs
from bassopt.results.plan import Plan
from bassopt.results.simulation import Simulation
from bassopt.solvers.solution import Solution

if TYPE_CHECKING:
    from bassopt.solvers.collocation import Settings


def with_seeding(
    problem: Problem, optimize: Callable[[Problem], Solution], settings: "Settings | None", guess: Plan | None
) -> Plan:
    """The plan for a problem with seeding. Without `settings`, `optimize` is one of Pontryagin's methods."""
    from bassopt.solvers.seeding import choosing

    def from_nearby(seeded: Problem, nearby: Solution | None) -> Solution:
        if settings is None:
            return optimize(seeded)
        from bassopt.solvers import collocation

        return collocation.solve(seeded, settings, nearby)

    if settings is not None and is_on_runs(problem):
        choice = choosing.on_runs(problem, settings, guess)
    else:
        check_equations(problem, "Pontryagin's method")
        choice = choosing.by_equations(problem, from_nearby, guess)
    plan = Plan.of(choice.solution).amended(seeding=choice.seeding)
    if (planned := choice.planned) is None:
        return plan
    return plan.amended(simulated=Simulation.of(planned.simulated), message_passing_bound=planned.bound)


def carrying(problem: Problem, seeds: Sequence[str]) -> Problem | None:
    """The problem with these seeds in place of any of its own, or None if it doesn't allow them."""
    if not seeds:
        return problem.unseeded
    if (seeding := problem.seeding) is None or len(seeds) > seeding.count:
        return None
    graph = problem.graph
    allowed = {name for name, is_eligible in zip(graph.names, seeding.eligible(graph), strict=True) if is_eligible}
    return problem.with_seeds(seeds) if allowed.issuperset(seeds) else None
