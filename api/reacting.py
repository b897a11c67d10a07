"""`feedback`: the best promotion that reacts to the sales so far."""

import math
from collections.abc import Iterator

from bassopt.formulations.errors import ConvergenceError, InputError, unknown
from bassopt.formulations.problem import Complete, Graph, Problem
from bassopt.results.extrapolation import fit_warnings
from bassopt.results.plan import Plan
from bassopt.results.policy import AGREEMENT, Policy
from bassopt.solvers import progress
from bassopt.solvers.feedback.scope import check_scope, is_infinite

OBSERVATIONS = ("count", "who")


def feedback(problem: Problem, observe: str = "count") -> Policy:
    """The best policy for a firm that reacts to adoption as it happens.

    On the infinite complete network it is a global check on `solve`: see `Policy.agrees`.

    Args:
        problem: A problem with the paper's channels, on a complete network that is infinite or has up to 10,000 nodes,
            or on a graph or a ring of up to 16.
        observe: What the firm sees: the "count" of adopters, or "who" they are.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"feedback got a {type(problem).__name__}. Give it a Problem, such as plan.problem.")
    if observe not in OBSERVATIONS:
        raise unknown("value of observe", observe, OBSERVATIONS)
    check_scope(problem)
    from bassopt.solvers.feedback import continuum, count, who

    plan = _open_loop(problem)
    is_global = observe == "who" or (isinstance(problem.network, Complete) and len(problem.rate_map.segments) == 1)
    progress.report("finding the policy")
    if is_infinite(problem):
        profit, rule = continuum.solve(problem)
    else:
        profit, rule = who.solve(problem) if is_global else count.solve(plan)
    warnings = (*fit_warnings(plan.course), *_check(problem, profit, plan.profit))
    return Policy(
        problem=problem,
        observe=observe,
        profit=profit,
        open_loop=plan,
        is_global=is_global,
        rule=rule,
        warnings=warnings,
    )


def _open_loop(problem: Problem) -> Plan:
    """The best fixed plan by the exact equations: message passing would flatter it."""
    from bassopt.solving import solve

    if isinstance(network := problem.network, Graph) and network.sets is None:
        problem = problem.replace(network=network.replace(model="exact"))
    return solve(problem)


def _check(problem: Problem, profit: float, open_loop: float) -> Iterator[str]:
    """Warnings on a policy's profit. A plan is a policy too, so one that earns more reveals a fault."""
    margin = AGREEMENT * abs(open_loop) + 1e-9 * problem.size * problem.compiled.margin
    if problem.promotion.per_contact and problem.limits and not is_infinite(problem):
        yield (
            "with per-contact cost, the policy keeps to the limits on the spend rate in every state, and the "
            "open-loop plan only on average. A floor lapses where there are no contacts to pay for."
        )
    elif not math.isfinite(profit) or profit < open_loop - margin:
        raise ConvergenceError(
            f"the policy earns {profit:.8g}, less than the open-loop plan's {open_loop:.8g}, so one of them is wrong. "
            "Check the plan with verify, and please report the scenario."
        )
    elif is_infinite(problem) and profit > open_loop + margin:
        yield f"solve found only a local optimum, {open_loop:.6g}. Follow this policy, which earns {profit:.6g}."
