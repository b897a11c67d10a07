"""Which problems have a feedback policy that can be found."""

from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import Complete, Problem, SpendRate
from bassopt.solvers.feedback.chain import WAY_OUT, check_size


def is_infinite(problem: Problem) -> bool:
    return getattr(problem.network, "nodes", None) is None


def check_scope(problem: Problem) -> None:
    if problem.seeding:
        raise InputError("feedback chooses no seeds. Solve for them, and name them in network.adopters instead.")
    if problem.own_parts:
        raise InputError(
            f"feedback can't take {', '.join(problem.own_parts)}: a policy is found for the built-in model alone. "
            "Use solve for a plan, or leave them out."
        )
    if parts := problem.campaign_parts:
        raise InputError(
            f"feedback can't take {', '.join(parts)}: a policy is found for p and q in a market that doesn't change "
            "with time, at a fixed margin. Solve for a plan and use replan as the sales come in, or leave them out."
        )
    if not is_infinite(problem):
        check_size(problem)
    elif not isinstance(problem.network, Complete):
        raise InputError(f'feedback has no method for an infinite network of kind "{problem.network.kind}". {WAY_OUT}')
    elif len(problem.rate_map.segments) > 1:
        raise InputError(
            f"feedback on the infinite complete network takes one segment. {WAY_OUT} Or set network.nodes."
        )
    if problem.promotion.periods is not None:
        raise InputError("a policy reacts at any moment, so it can't keep to promotion.periods. Remove it.")
    for constraint in problem.constraints:
        if not isinstance(constraint, SpendRate):
            raise InputError(
                f'constraint "{constraint.name}" is on {constraint.on}, but a policy takes only floors and caps on '
                "the spend rate. Remove it, or solve for a plan and use replan as the sales come in."
            )
    if problem.draws is not None:
        raise InputError(f"a policy doesn't learn the market from its sales, so it takes no draws. {WAY_OUT}")
    if problem.promotion.per_contact and any(spillover.bp or spillover.bq for spillover in problem.spillovers):
        raise InputError(
            "with per-contact cost, promotion aimed at a segment with no contacts left is free but still spills over, "
            'so no policy is best. Use cost = "per-consumer", or remove the spillovers.'
        )
