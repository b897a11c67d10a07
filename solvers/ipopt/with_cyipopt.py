"""IPOPT through cyipopt."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cyipopt
import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.calling import Bound
from bassopt.nlp.program import Outcome, Program
from bassopt.solvers.ipopt.options import Settings, bound_multipliers, options_for, row_multipliers


class _Callbacks:
    """A program in the shape that cyipopt expects."""

    def __init__(self, program: Program) -> None:
        self._functions, self._parameters, self.iterations = program.functions, program.parameters, 0
        self._values, self._gradient = Bound(self._functions.nlp), Bound(self._functions.grad_f)
        self._jacobian, self.interrupted = Bound(self._functions.jac_g), False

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

    def intermediate(self, _mode: int, iteration: int, *_: float) -> bool:
        self.iterations = iteration
        return not self.interrupted

    @contextmanager
    def deferring_ctrl_c(self) -> Iterator[None]:
        """Ctrl-C stops IPOPT at its next iteration, since an exception in a callback may be lost, or end the process.

        The condensed form's callbacks are too slow to wait for, and see to it themselves.
        """
        handler = signal.getsignal(signal.SIGINT)
        if (
            self._functions.hess_lag is None
            or threading.current_thread() is not threading.main_thread()
            or not callable(handler)
        ):
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)
        if self.interrupted:
            handler(signal.SIGINT, None)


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


def solve(program: Program, settings: Settings) -> Outcome:
    callbacks = _Callbacks(program) if program.functions.hess_lag is None else _ExactCallbacks(program)
    bounds = program.lower, program.upper, program.row_lower, program.row_upper
    options = options_for(program, settings)
    lower, upper = bound_multipliers(program, options)
    with callbacks.deferring_ctrl_c():
        solver = cyipopt.Problem(len(program.guess), len(program.row_lower), callbacks, *bounds)
        for name, value in options.items():
            solver.add_option(name, value)
        x, info = solver.solve(program.guess, lagrange=row_multipliers(program), zl=lower, zu=upper)
    return Outcome(x, info["mult_g"], callbacks.iterations, _STATUSES.get(info["status"], f"status {info['status']}"))
