"""IPOPT through cyipopt."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import cyipopt
import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.calling import BufferedFunction
from bassopt.nlp.program import Outcome, Program
from bassopt.solvers.ipopt.options import Options, bound_multipliers, refused, row_multipliers


class _Callbacks:
    """A program in the shape that cyipopt expects."""

    def __init__(self, program: Program) -> None:
        self._functions, self._parameters, self.iterations = program.functions, program.parameters, 0
        self._values, self._gradient = BufferedFunction(self._functions.nlp), BufferedFunction(self._functions.grad_f)
        self._jacobian, self._hessian = (
            BufferedFunction(self._functions.jac_g),
            BufferedFunction(self._functions.hess_lag),
        )
        self.interrupted = False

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
        """Ctrl-C stops IPOPT at its next iteration, since an exception in a callback may be lost or fatal."""
        handler = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(handler):
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)
        if self.interrupted:
            handler(signal.SIGINT, None)

    def hessian(self, x: Array, of_rows: Array, of_objective: float) -> Array:
        return self._hessian(x, self._parameters, np.array([of_objective]), of_rows)[0]

    def hessianstructure(self) -> Any:
        # CasADi holds the upper triangle, and cyipopt wants the lower.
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
    -4: "Maximum_CpuTime_Exceeded",
    -5: "Maximum_WallTime_Exceeded",
    -10: "Not_Enough_Degrees_Of_Freedom",
    -12: "Invalid_Option",
    -13: "Invalid_Number_Detected",
}


def check_option(name: str, value: float | str) -> None:
    nothing = SimpleNamespace(objective=lambda x: 0.0, gradient=lambda x: x)
    try:
        _set_option(cyipopt.Problem(1, 0, nothing), name, value)
    except TypeError:
        raise refused(name, value) from None


def _set_option(solver: Any, name: str, value: float | str) -> None:
    try:
        solver.add_option(name, value)
    except TypeError:
        if not isinstance(value, int):
            raise
        # cyipopt takes a whole number for an option of that type alone.
        solver.add_option(name, float(value))


def solve(program: Program, options: Options) -> Outcome:
    callbacks, (lower, upper) = _Callbacks(program), bound_multipliers(program, options)
    bounds = program.lower, program.upper, program.row_lower, program.row_upper
    with callbacks.deferring_ctrl_c():
        solver = cyipopt.Problem(len(program.guess), len(program.row_lower), callbacks, *bounds)
        for name, value in options.items():
            _set_option(solver, name, value)
        x, info = solver.solve(program.guess, lagrange=row_multipliers(program), zl=lower, zu=upper)
    status = _STATUSES.get(info["status"], f"status {info['status']}")
    return Outcome(x, info["mult_g"], info["mult_x_U"] - info["mult_x_L"], callbacks.iterations, status)
