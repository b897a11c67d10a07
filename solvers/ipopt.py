"""The two ways to IPOPT: the one in CasADi's wheel, and cyipopt. Both get the same exact sparse derivatives."""

import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.formulations.errors import InputError, unknown
from bassopt.nlp.calling import Bound
from bassopt.nlp.program import Outcome, Program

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


Backend: TypeAlias = Callable[[Program, Settings], Outcome]


_LOCK = threading.RLock()


def _one_at_a_time(backend: Backend) -> Backend:
    """IPOPT's linear solver isn't thread-safe."""

    def locked(program: Program, settings: Settings) -> Outcome:
        with _LOCK:
            return backend(program, settings)

    return locked


def backend_named(name: str) -> Backend:
    if name == "casadi":
        return _through_casadi
    if name != "cyipopt":
        raise unknown("backend", name, ("casadi", "cyipopt"))
    try:
        import cyipopt  # noqa: F401
    except ImportError:
        raise InputError(
            'the backend "cyipopt" isn\'t installed. Install IPOPT (on Debian: apt-get install coinor-libipopt-dev '
            'liblapack-dev libblas-dev pkg-config), then run pip install ".[cyipopt]" in the checkout. '
            "Or run conda install -c conda-forge cyipopt. The default backend needs none of this."
        ) from None
    return _through_cyipopt


def _options(program: Program, settings: Settings) -> Options:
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


def _bound_multipliers(program: Program, options: Options) -> tuple[Array, Array]:
    """Multipliers of the lower and the upper bounds that put the guess on the central path."""
    barrier, push = float(options["mu_init"]), max(float(options["warm_start_bound_push"]), 1e-5)
    below, above = program.guess - program.lower, program.upper - program.guess
    return np.maximum(barrier / np.maximum(below, push), program.bound_prices), barrier / np.maximum(above, push)


def _row_multipliers(program: Program) -> Array:
    return np.zeros(len(program.row_lower)) if program.multipliers is None else program.multipliers


@_one_at_a_time
def _through_casadi(program: Program, settings: Settings) -> Outcome:
    functions, options = program.functions, _options(program, settings)
    lower, upper = _bound_multipliers(program, options)
    bounds = program.lower, program.upper, program.row_lower, program.row_upper
    if settings not in functions.solvers:
        derivatives = {"grad_f": functions.grad_f, "jac_g": functions.jac_g, "hess_lag": functions.hess_lag}
        quiet = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
        given = {name: function for name, function in derivatives.items() if function is not None}
        solver = ca.nlpsol("ipopt", "ipopt", functions.nlp, {"ipopt": options, **quiet, **given})
        functions.solvers[settings] = Bound(solver)
    solver = functions.solvers[settings]
    x, _, _, _, multipliers, _ = solver(
        program.guess, program.parameters, *bounds, upper - lower, _row_multipliers(program)
    )
    statistics = solver.statistics()
    if statistics["return_status"] == "NonIpopt_Exception_Thrown":
        # CasADi reports Ctrl-C this way: the functions that it was given raise nothing.
        raise KeyboardInterrupt
    return Outcome(x, multipliers, statistics["iter_count"], statistics["return_status"])


class _Callbacks:
    """A program in the shape that cyipopt expects."""

    def __init__(self, program: Program) -> None:
        self._functions, self._parameters, self.iterations = program.functions, program.parameters, 0
        self._values, self._gradient = Bound(self._functions.nlp), Bound(self._functions.grad_f)
        self._jacobian = Bound(self._functions.jac_g)

    def objective(self, x: Array) -> float:
        return float(self._values(x, self._parameters)[0][0])

    def constraints(self, x: Array) -> Array:
        return self._values(x, self._parameters)[1]

    def gradient(self, x: Array) -> Array:
        return self._gradient(x, self._parameters)[1]

    def jacobian(self, x: Array) -> Array:
        return self._jacobian(x, self._parameters)[1]

    def jacobianstructure(self) -> Any:
        return self._functions.jac_g.sparsity_out(1).get_triplet()

    def intermediate(self, _mode: int, iteration: int, *_: float) -> None:
        self.iterations = iteration


class _ExactCallbacks(_Callbacks):
    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._hessian = Bound(self._functions.hess_lag)

    def hessian(self, x: Array, of_rows: Array, of_objective: float) -> Array:
        return self._hessian(x, self._parameters, np.array([of_objective]), of_rows)[0]

    def hessianstructure(self) -> Any:
        # CasADi holds the upper triangle, and cyipopt wants the lower.
        assert self._functions.hess_lag is not None
        return self._functions.hess_lag.sparsity_out(0).get_triplet()[::-1]


_STATUSES = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    4: "Diverging_Iterates",
    -1: "Maximum_Iterations_Exceeded",
    -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation",
    -10: "Not_Enough_Degrees_Of_Freedom",
    -13: "Invalid_Number_Detected",
}


@_one_at_a_time
def _through_cyipopt(program: Program, settings: Settings) -> Outcome:
    import cyipopt

    callbacks = _Callbacks(program) if program.functions.hess_lag is None else _ExactCallbacks(program)
    bounds = program.lower, program.upper, program.row_lower, program.row_upper
    solver = cyipopt.Problem(len(program.guess), len(program.row_lower), callbacks, *bounds)
    options = _options(program, settings)
    for name, value in options.items():
        solver.add_option(name, value)
    lower, upper = _bound_multipliers(program, options)
    x, info = solver.solve(program.guess, lagrange=_row_multipliers(program), zl=lower, zu=upper)
    return Outcome(x, info["mult_g"], callbacks.iterations, _STATUSES.get(info["status"], f"status {info['status']}"))
