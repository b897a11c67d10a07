"""IPOPT's options for a solve, and the multipliers that it starts from."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.program import Program

Options: TypeAlias = Mapping[str, float | int | str]


class Settings(NamedTuple):
    """`warm` says that the guess is close to an optimum, and `rough` that a few digits will do.

    A `cautious` solve, after a failure, stays further from the bounds and lowers the barrier at IPOPT's own pace.
    A `frugal` one, where each evaluation is dear, stops sooner. A `settled` guess should be the optimum already, with
    its multipliers, so it is left where it is and there is next to no barrier.
    """

    warm: bool = False
    rough: bool = False
    cautious: bool = False
    frugal: bool = False
    settled: bool = False
    max_iterations: int | None = None


def options_for(program: Program, settings: Settings) -> Options:
    exact = program.functions.hess_lag is not None
    tolerance = 1e-5 if settings.rough else 1e-10 if exact else 6e-6 if settings.frugal else 1e-6
    options: dict[str, float | int | str] = {
        "print_level": 0,
        "sb": "yes",
        "max_iter": 4 if settings.settled else settings.max_iterations or (200 if exact else 60),
        "tol": tolerance * (10 if settings.rough and not exact else 1),
        "constr_viol_tol": 1e-6 if settings.rough else 1e-9,
        # Late nodes weigh little, and the barrier has to fall well below their weight.
        "compl_inf_tol": 1e-7 if settings.rough else 1e-14 if exact else 1e-10 if settings.frugal else 1e-12,
        "acceptable_tol": 100 * tolerance,
        "acceptable_compl_inf_tol": 1e-11,
        "acceptable_iter": 4,
        # A root of a negative effort is NaN, so the bounds are kept to the letter.
        "bound_relax_factor": 0.0,
        "nlp_scaling_method": "none",
        "mu_strategy": "monotone",
        "mu_init": 1e-9 if settings.warm else 1e-5,
        "mu_superlinear_decrease_power": 1.8,
        "barrier_tol_factor": 1e3,
        "warm_start_init_point": "yes",
        "warm_start_bound_push": 1e-5 if settings.warm else 1e-3,
        "warm_start_slack_bound_push": 1e-6 if settings.warm else 1e-3,
        "warm_start_mult_bound_push": 1e-7 if settings.warm else 1e-4,
        "expect_infeasible_problem": "no" if settings.warm else "yes",
        "mumps_pivot_order": 0,
        "mumps_permuting_scaling": 0,
        "min_refinement_steps": 0,
    }
    if settings.frugal and settings.warm:
        # A guess that is left exactly where it is needn't be integrated again.
        options["warm_start_bound_push"] = 1e-9
    if settings.settled:
        options |= dict.fromkeys(("warm_start_bound_push", "warm_start_slack_bound_push"), 1e-13)
        options |= {"warm_start_mult_bound_push": 1e-18, "mu_init": 1e-15, "tol": 2e-6 if exact else 25 * tolerance}
        options |= {"compl_inf_tol": 1e-10, "constr_viol_tol": 1e-8}
    if settings.cautious:
        options |= {"mu_init": 1e-3, "mu_superlinear_decrease_power": 1.5, "barrier_tol_factor": 10.0}
        options |= {"min_refinement_steps": 1, "warm_start_bound_push": 1e-2, "warm_start_slack_bound_push": 1e-2}
    if program.multipliers is None:
        push = options["warm_start_bound_push"]
        options |= {"warm_start_init_point": "no", "bound_push": push, "slack_bound_push": push}
        options |= {"bound_mult_init_method": "mu-based", "constr_mult_init_max": 1e8}
    if not exact:
        options |= {
            "hessian_approximation": "limited-memory",
            "limited_memory_max_history": 20,
            "mu_strategy": "monotone" if settings.cautious else "adaptive",
            "mu_min": 1e-13,
            "mu_max": 1e-8 if settings.warm else 1e-4,
            # Close to the optimum, a step's gain is below the noise of iterated states, though the gradient isn't.
            "accept_after_max_steps": 1 if settings.warm else 8,
        }
    return options


def bound_multipliers(program: Program, options: Options) -> tuple[Array, Array]:
    """Multipliers of the lower and the upper bounds that put the guess on the central path."""
    barrier, push = float(options["mu_init"]), max(float(options["warm_start_bound_push"]), 1e-5)
    below, above = program.guess - program.lower, program.upper - program.guess
    return np.maximum(barrier / np.maximum(below, push), program.bound_prices), barrier / np.maximum(above, push)


def row_multipliers(program: Program) -> Array:
    return np.zeros(len(program.row_lower)) if program.multipliers is None else program.multipliers
