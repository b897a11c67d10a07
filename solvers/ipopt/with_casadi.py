"""The IPOPT in CasADi's wheel."""

import casadi as ca

from bassopt.nlp.calling import Bound
from bassopt.nlp.program import Outcome, Program
from bassopt.solvers.ipopt.options import Settings, bound_multipliers, options_for, row_multipliers


def solve(program: Program, settings: Settings) -> Outcome:
    functions, options = program.functions, options_for(program, settings)
    lower, upper = bound_multipliers(program, options)
    bounds = program.lower, program.upper, program.row_lower, program.row_upper
    if settings not in functions.solvers:
        derivatives = {"grad_f": functions.grad_f, "jac_g": functions.jac_g, "hess_lag": functions.hess_lag}
        quiet = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
        given = {name: function for name, function in derivatives.items() if function is not None}
        solver = ca.nlpsol("ipopt", "ipopt", functions.nlp, {"ipopt": options, **quiet, **given})
        functions.solvers[settings] = Bound(solver)
    solver = functions.solvers[settings]
    x, _, _, _, multipliers, _ = solver(
        program.guess, program.parameters, *bounds, upper - lower, row_multipliers(program)
    )
    statistics = solver.statistics()
    if statistics["return_status"] == "NonIpopt_Exception_Thrown":
        # CasADi reports Ctrl-C this way: the functions that it was given raise nothing.
        raise KeyboardInterrupt
    return Outcome(x, multipliers, statistics["iter_count"], statistics["return_status"])
