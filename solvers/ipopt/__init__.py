"""The two ways to IPOPT: the one in CasADi's wheel, and cyipopt. Both get the same exact sparse derivatives."""

import threading
from types import ModuleType

from bassopt.formulations.errors import ConvergenceError, InputError, unknown
from bassopt.nlp.program import Outcome, Program
from bassopt.solvers.ipopt import with_casadi
from bassopt.solvers.ipopt.options import COLD, EXPORTED, WARM, Options

__all__ = ["Ipopt", "Options", "backend_named"]

# IPOPT's linear solver isn't thread-safe.
_LOCK = threading.RLock()
_USERS_LIMITS = {
    "Maximum_Iterations_Exceeded": "max_iter",
    "Maximum_CpuTime_Exceeded": "max_cpu_time",
    "Maximum_WallTime_Exceeded": "max_wall_time",
}


class Ipopt:
    """A back end with the user's own `options`, which override ours. It counts its `iterations` over all solves."""

    def __init__(self, backend: str, options: Options) -> None:
        self.backend, self._options, self._module = backend, options, backend_named(backend)
        self.iterations = 0
        for name, value in options.items():
            self._module.check_option(name, value)

    def solve(self, program: Program, *, warm: bool) -> Outcome:
        ours = EXPORTED if program.multipliers is None else WARM if warm else COLD
        with _LOCK:
            outcome: Outcome = self._module.solve(program, {**ours, **self._options})
        self.iterations += outcome.iterations
        if (limit := _USERS_LIMITS.get(outcome.status, "")) in self._options:
            most = self._options[limit]
            reached = f"{most} iteration{'s' * (most != 1)}" if limit == "max_iter" else f"{most} s"
            name = "max_iterations (IPOPT's max_iter)" if limit == "max_iter" else limit
            raise ConvergenceError(
                f"IPOPT reached the limit of {reached} before an optimum. Raise {name}, or leave it out."
            )
        if outcome.status == "Invalid_Option":
            raise InputError(
                f"IPOPT can't run with the options {dict(self._options)}. Leave out what this build lacks."
            )
        return outcome


def backend_named(name: str) -> ModuleType:
    if name == "casadi":
        return with_casadi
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
    from bassopt.solvers.ipopt import with_cyipopt

    return with_cyipopt
