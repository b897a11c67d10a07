"""The IPOPT in CasADi's wheel."""

import io
from contextlib import redirect_stdout

import casadi as ca

from bassopt.nlp.calling import BufferedFunction
from bassopt.nlp.program import Outcome, Program
from bassopt.solvers.ipopt.options import Options, bound_multipliers, refused, row_multipliers

_QUIET = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}


def check_option(name: str, value: float | str) -> None:
    x = ca.SX.sym("x")
    try:
        # IPOPT prints its own complaint.
        with redirect_stdout(io.StringIO()):
            ca.nlpsol("check", "ipopt", {"x": x, "f": x}, {"ipopt": {"option_file_name": "", name: value}})
    except RuntimeError:
        raise refused(name, value) from None


def solve(program: Program, options: Options) -> Outcome:
    functions, key = program.functions, tuple(options.items())
    if key not in functions.solvers:
        derivatives = {"grad_f": functions.grad_f, "jac_g": functions.jac_g, "hess_lag": functions.hess_lag}
        solver = ca.nlpsol("ipopt", "ipopt", functions.nlp, {"ipopt": dict(options), **_QUIET, **derivatives})
        functions.solvers[key] = BufferedFunction(solver)
    solver, (lower, upper) = functions.solvers[key], bound_multipliers(program, options)
    bounds = program.lower, program.upper, program.row_lower, program.row_upper
    x, _, _, of_bounds, of_rows, _ = solver(
        program.guess, program.parameters, *bounds, upper - lower, row_multipliers(program)
    )
    statistics = solver.statistics()
    if statistics["return_status"] == "NonIpopt_Exception_Thrown":
        # CasADi reports Ctrl-C this way: the functions that it was given raise nothing.
        raise KeyboardInterrupt
    return Outcome(x, of_rows, of_bounds, statistics["iter_count"], statistics["return_status"])
