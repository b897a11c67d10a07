"""`simulate`: how a plan or a policy fares when adoption is left to chance."""

from bassopt.formulations.errors import InputError
from bassopt.results.plan import Plan
from bassopt.results.policy import Policy
from bassopt.results.simulation import Simulation
from bassopt.solvers.simulation import simulate_plan, simulate_policy


def simulate(plan: Plan | Policy, *, runs: int | None = None, seed: int = 0) -> Simulation:
    """Run a plan or a policy on its finite network, exactly, event by event.

    Your own functions see the plan's expected values, so their rates, reward and salvage are the same in every run. So
    is a unit cost that falls with the units sold.

    Args:
        plan: A plan from `solve`, or a policy from `feedback`.
        runs: The number of runs. By default, enough for a standard error of 0.05%, or as many as take a few seconds.
        seed: The seed of the random numbers. The result depends on it, and not on the number of threads.
    """
    if isinstance(plan, Plan):
        return Simulation.of(simulate_plan(plan, runs=runs, seed=seed))
    if isinstance(plan, Policy):
        rule = plan.rule
        return Simulation.of(simulate_policy(plan.problem, rule.times, rule.efforts, rule.stride, runs=runs, seed=seed))
    raise InputError(f"simulate got a {type(plan).__name__}. Give it a plan from solve, or a policy from feedback.")
